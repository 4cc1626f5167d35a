/* The hot loops. Each has a NumPy reference, which is its definition; see reference.py.
 *
 * Pixels are 16-bit words; `flip` (0, or 0x8000 when signed) puts them in numeric order.
 * Every index that comes from a pixel is masked or clamped where it is used, so not even a
 * buffer that changes during a call can lead outside a table. module.c checks the sizes. */
#ifndef MEDHISTEQ_KERNELS_H
#define MEDHISTEQ_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#define BYTE_VALUES 256
#define WORD_VALUES 65536
#define PADDING_POSITION 65535

/* GCC and Clang on x86-64 build extra copies of a loop, and one is chosen at run time. */
#if defined(__x86_64__) && defined(__GNUC__)
#define X86_DISPATCH 1
#endif
/* GCC needs glibc's loader to choose. Clang can do so on Windows too. */
#if defined(X86_DISPATCH) && ((defined(__GLIBC__) && __GNUC__ >= 12) || \
                              ((defined(__GLIBC__) || defined(_WIN32)) && __clang_major__ >= 19))
#define VECTORIZED __attribute__((target_clones("arch=x86-64-v4", "avx2", "default")))
#elif defined(X86_DISPATCH) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORIZED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORIZED
#endif

/* GCC turns table look-ups into emulated gathers, which are slower than plain loads. */
#if defined(__GNUC__) && !defined(__clang__)
#define SCALAR __attribute__((noinline, optimize("no-tree-vectorize", "unroll-loops")))
#else
#define SCALAR
#endif

#ifdef __GNUC__
#define PREFETCH(address) __builtin_prefetch((const void *)(address))
#else
#define PREFETCH(address)
#endif

typedef struct {
    uint16_t first, last;
} Extent;

enum Formula { FULL_RANGE, CDF, CDF_FLOOR };

typedef struct {
    size_t rows, columns;   /* of the plane */
    size_t down, across;    /* tiles */
    size_t bins;
    unsigned shift;         /* a bin is 2^shift positions wide */
} Grid;

typedef struct {
    size_t rows, columns;   /* of the plane */
    size_t down, across;    /* how far the window reaches from its centre */
    size_t bins;
    unsigned shift;
} Neighbourhood;

typedef struct {
    int32_t row, start, end;
} Run;

typedef struct {
    int64_t area, top, bottom, left, right;
} Part;

typedef struct {
    size_t item_size, stride;           /* of the plane: bytes in a pixel, pixels in a row */
    size_t top, left, rows, columns;    /* the box that is read */
    size_t height, width;               /* of the output */
    uint16_t flip;
} Resize;

/* A kernel that returns int gives 0, or -1 when memory ran out. */
int count(const uint16_t *pixels, const uint8_t *mask, size_t size, uint16_t flip,
          int64_t *counts, Extent *extent);
void lookup(const uint16_t *pixels, size_t size, const uint16_t *table, uint16_t *out);
void lookup_narrowing(const uint16_t *pixels, size_t size, const uint16_t *table, uint8_t *out);
int count_bytes(const uint8_t *pixels, const uint8_t *mask, size_t size, int64_t *counts);
void lookup_bytes(const uint8_t *pixels, size_t size, const uint16_t *table, size_t out_size,
                  void *out);
void rank(const double *values, size_t size, const double *steps, size_t length, int64_t *out);
int equalize_planes(const uint16_t *pixels, size_t planes, size_t size, uint16_t flip,
                    enum Formula formula, int low, int span, uint16_t *out, Extent *extent);

int dilate(const uint64_t *bits, size_t rows, size_t words, size_t radius, uint64_t *out);
size_t find_runs(const uint64_t *bits, size_t rows, size_t words, Run *runs, size_t room);
int label_runs(const Run *runs, size_t size, int64_t *labels, Part *parts, size_t *found);
void paint_runs(const Run *runs, size_t size, size_t rows, size_t words, uint64_t *out);

typedef struct {
    float *at;
    size_t rows, columns;
} Plane;

int pyramid_reduce(Plane fine, Plane coarse);
int pyramid_expand(Plane coarse, size_t rows, size_t first_row, Plane part);

int resize_area(const void *pixels, Resize resize, uint16_t *out);

void tile_count(const uint16_t *positions, const uint8_t *mask, Grid grid, size_t first_tile_row,
                size_t end_tile_row, uint32_t *counts);
void tile_tables(const uint32_t *counts, size_t tiles, size_t bins, uint64_t limit,
                 uint16_t *tables);
void tile_blend(const uint16_t *from, const uint16_t *to, size_t size, uint32_t weight,
                uint16_t *out);
size_t tile_rows_needed(Grid grid, size_t first_row, size_t end_row);
int tile_map(const uint16_t *positions, Grid grid, size_t first_row, size_t end_row,
             const uint16_t *tables, int low, int span, int fill, uint16_t *out);
int sliding_map(const uint32_t *counted, const uint32_t *positions, Neighbourhood window,
                size_t first, size_t end, uint64_t limit, int low, int span, uint16_t *out);

#endif
