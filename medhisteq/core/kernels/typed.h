/* The kernels whose pixels are not 16-bit words. Each is compiled once for every type that it
 * takes, and without fused multiply-adds, which would round differently from NumPy. */
#ifndef MEDHISTEQ_TYPED_H
#define MEDHISTEQ_TYPED_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "kernels.h"

#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

#if defined(__GNUC__)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

enum Type { U8, U16, U32, U64, I8, I16, I32, I64, F32, F64, OTHER_TYPE };

typedef struct {
    void *at;
    size_t size; /* in items */
    enum Type type;
} Items;

/* floats.c */
#define SEGMENT_SHIFT 18
#define SEGMENTS (1 << (32 - SEGMENT_SHIFT))

int whole_words(Items pixels, uint16_t *words, int64_t *lowest, int64_t *highest);
int index_distinct(Items pixels, uint16_t *words, uint64_t *patterns, size_t *found);
void float_bins(Items pixels, const uint32_t *segments, uint16_t *bins);
size_t pick(Items pixels, const uint16_t *bins, const uint8_t *wanted, Items out);
void float_positions(Items pixels, double lowest, double highest, double last, int top,
                     uint16_t *out);
void word_shares(const uint16_t *words, const uint8_t *missing, Items out);

/* staircase.c */
typedef struct {
    const double *steps, *slopes; /* the slopes may be NULL */
    const uint16_t *outputs;
    size_t length;
    uint16_t above, missing;
} Staircase;

int staircase(Items pixels, Staircase stairs, uint16_t *out);
void map_bins(Items pixels, const uint32_t *segments, const uint32_t *entries, Staircase stairs,
              uint16_t *out);

/* colour.c */
void brightness(Items pixels, size_t channels, int by_value, Items out);
void recolour(Items pixels, size_t channels, int by_value, Items wanted, float gain, float white,
              Items out);

/* surface.c */
#define MOST_POWERS 5
#define MOST_TERMS 10

typedef struct {
    size_t rows, columns;
    double slope, intercept; /* from stored to modality values */
    double padding[2];       /* its first and last stored value */
    double low, high;        /* the modality values that take part */
} Lit;

int row_moments(Items pixels, const uint8_t *mask, Lit lit, const double *powers, size_t count,
                double *out);
void subtract_surface(Items pixels, Lit lit, const double *by_row, const double *by_column,
                      size_t terms, double step, Items out);

/* transpose.c */
typedef struct {
    char *at;
    ptrdiff_t matrix, line; /* strides in bytes; items along a line are adjacent */
} Matrices;

void transpose(Matrices from, Matrices to, size_t count, size_t lines, size_t length,
               size_t item_size);

/* Maps a float32 to an integer key that rises with the value. -0 and +0 get the same key. */
INLINED uint32_t ordered_bits(float value)
{
    uint32_t bits;
    value += 0.0f;
    memcpy(&bits, &value, sizeof bits);
    return bits ^ (-(bits >> 31) | 0x80000000u);
}

/* The keys of `count` pixels. A float64 is first rounded to float32, `down` or to the nearest. NaN
 * and the infinities get the highest key. */
INLINED void keys_of(Items pixels, size_t start, size_t count, int down, uint32_t *restrict keys)
{
    size_t bytes = pixels.type == F32 ? 4 : 8;
    const void *first = (const char *)pixels.at + start * bytes;
    const float *singles = first;
    const double *doubles = first;
    for (size_t ahead = 0; ahead < count * bytes; ahead += 64)
        PREFETCH((uintptr_t)first + count * bytes + ahead);
    if (pixels.type == F32)
        for (size_t i = 0; i < count; i++)
            keys[i] = ordered_bits(singles[i]) | -(uint32_t)!(fabsf(singles[i]) <= FLT_MAX);
    else
        for (size_t i = 0; i < count; i++) {
            double value = doubles[i], below = LESSER(value, FLT_MAX);
            float nearest = (float)GREATER(below, -FLT_MAX);
            keys[i] = (ordered_bits(nearest) - (down & (nearest > value)))
                      | -(uint32_t)!(fabs(value) <= DBL_MAX);
        }
}

/* Looks up each index, or its segment, in `table`. Plain loads are faster than vector gathers. */
void gather(const uint32_t *table, const uint32_t *indices, int by_segment, size_t count,
            uint32_t *restrict out);

/* Converts `count` pixels of any type to doubles, from `start` on. */
INLINED void as_doubles(Items pixels, size_t start, size_t count, double *restrict out)
{
#define WIDEN(T) \
    for (size_t ahead = 0; ahead < count * sizeof(T); ahead += 64) \
        PREFETCH((uintptr_t)((const T *)pixels.at + start) + 8192 + ahead); \
    for (size_t i = 0; i < count; i++) \
        out[i] = (double)((const T *)pixels.at + start)[i]; \
    break
    switch (pixels.type) {
    case U8: WIDEN(uint8_t);
    case I8: WIDEN(int8_t);
    case U16: WIDEN(uint16_t);
    case I16: WIDEN(int16_t);
    case U32: WIDEN(uint32_t);
    case I32: WIDEN(int32_t);
    case U64: WIDEN(uint64_t);
    case I64: WIDEN(int64_t);
    case F32: WIDEN(float);
    default: WIDEN(double);
    }
#undef WIDEN
}

#endif
