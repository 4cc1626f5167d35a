/* Counting and mapping, for the global method. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#ifdef X86_DISPATCH
#include <immintrin.h>
#endif

/* Neighbouring pixels go to separate sets of counters, called lanes. In a run of one value, such as
 * air, each increment of a single counter would wait for the one before. */
#define LANES 4
/* The odd offset keeps the lanes out of each other's cache sets. */
#define STRIDE (WORD_VALUES + 80)
/* A chunk of pixels stays in the L1 cache between the two passes over it. */
#define CHUNK 4096
/* Pixels are counted in batches, so that a 32-bit counter cannot overflow. */
#define BATCH ((size_t)1 << 30)

VECTORIZED static Extent extent_of(const uint16_t *pixels, size_t size, uint16_t flip)
{
    uint16_t first = 0xFFFF, last = 0;
    for (size_t i = 0; i < size; i++) {
        uint16_t value = pixels[i] ^ flip;
        first = value < first ? value : first;
        last = value > last ? value : last;
    }
    return (Extent){first, last};
}

/* In noise, neighbours seldom share a value, so one lane is enough and uses less cache. */
static int is_noisy(const uint16_t *pixels, size_t size)
{
    size_t alike = 0;
    for (size_t i = 2; i < size; i += 128)
        alike += (uint16_t)(pixels[i] - pixels[i - 2] + 2) <= 4;
    return alike * 1024 < size;
}

static void count_chunk(const uint16_t *pixels, const uint8_t *mask, size_t size, uint32_t *lanes)
{
    size_t i = 0;
    if (mask) {
        for (; i + LANES <= size; i += LANES)
            for (size_t lane = 0; lane < LANES; lane++)
                lanes[lane * STRIDE + pixels[i + lane]] += mask[i + lane] != 0;
    } else if (is_noisy(pixels, size)) {
        for (; i + 16 <= size; i += 16) {
            PREFETCH((uintptr_t)(pixels + i) + CHUNK * sizeof *pixels);
            for (size_t step = 0; step < 16; step++)
                lanes[pixels[i + step]]++;
        }
    } else {
        for (; i + 4 * LANES <= size; i += 4 * LANES) {
            PREFETCH((uintptr_t)(pixels + i) + CHUNK * sizeof *pixels);
            for (size_t step = 0; step < 4 * LANES; step++)
                lanes[step % LANES * STRIDE + pixels[i + step]]++;
        }
    }
    for (; i < size; i++)
        lanes[pixels[i]] += !mask || mask[i];
}

/* Counters are indexed by the unflipped word. Returns how many values from `first` on, up to `end`,
 * have consecutive counters. */
static size_t adjacent(size_t first, size_t end, uint16_t flip)
{
    size_t block = flip ? flip & (0u - flip) : WORD_VALUES, left = block - first % block;
    return end - first < left ? end - first : left;
}

static void clear(size_t first, size_t end, uint16_t flip, uint32_t *lanes, int64_t *counts)
{
    for (size_t many; first < end; first += many) {
        many = adjacent(first, end, flip);
        memset(counts + first, 0, many * sizeof *counts);
        for (size_t lane = 0; lane < LANES; lane++)
            memset(lanes + lane * STRIDE + (first ^ flip), 0, many * sizeof *lanes);
    }
}

VECTORIZED static void empty_lanes(size_t first, size_t end, uint16_t flip, uint32_t *lanes,
                                   int64_t *counts)
{
    for (size_t many; first < end; first += many) {
        many = adjacent(first, end, flip);
        uint32_t *own = lanes + (first ^ flip);
        for (size_t i = 0; i < many; i++) {
            uint32_t sum = 0;
            for (size_t lane = 0; lane < LANES; lane++) {
                sum += own[lane * STRIDE + i];
                own[lane * STRIDE + i] = 0;
            }
            counts[first + i] += sum;
        }
    }
}

/* Most images use few of the 65,536 counters, so each is cleared only once the range of values seen
 * so far includes it. */
static Extent count_with(uint32_t *lanes, const uint16_t *pixels, const uint8_t *mask, size_t size,
                         uint16_t flip, int64_t *counts)
{
    size_t first = pixels[0] ^ flip, end = first;
    for (size_t done = 0; done < size; done += CHUNK) {
        size_t length = size - done < CHUNK ? size - done : CHUNK;
        Extent own = extent_of(pixels + done, length, flip);
        clear(own.first, first, flip, lanes, counts);
        clear(end, own.last + 1u, flip, lanes, counts);
        first = own.first < first ? own.first : first;
        end = own.last < end ? end : own.last + 1u;
        count_chunk(pixels + done, mask ? mask + done : NULL, length, lanes);
        if (done + length == size || (done + length) % BATCH == 0)
            empty_lanes(first, end, flip, lanes, counts);
    }
    return (Extent){(uint16_t)first, (uint16_t)(end - 1)};
}

int count(const uint16_t *pixels, const uint8_t *mask, size_t size, uint16_t flip,
          int64_t *counts, Extent *extent)
{
    uint32_t *lanes = malloc(LANES * STRIDE * sizeof *lanes);
    if (!lanes)
        return -1;
    *extent = count_with(lanes, pixels, mask, size, flip, counts);
    free(lanes);
    return 0;
}

SCALAR static void lookup_each(const uint16_t *restrict pixels, size_t size,
                               const uint16_t *restrict table, uint16_t *restrict out)
{
    for (size_t i = 0; i < size; i++)
        out[i] = table[pixels[i]];
}

#ifdef X86_DISPATCH
/* Neighbouring pixels are mostly alike. Where 32 of them lie within 128 table entries, those
 * entries fit in four registers, and two permutations replace 32 loads. */
__attribute__((target("avx512f,avx512bw"))) static void
lookup_avx512(const uint16_t *pixels, size_t size, const uint16_t *table, uint16_t *out)
{
    /* The vector loop starts where no store straddles a cache line. */
    size_t i = -(uintptr_t)out % 64 / sizeof *out;
    i = i < size ? i : size;
    lookup_each(pixels, i, table, out);
    for (; i + 32 <= size; i += 32) {
        PREFETCH((uintptr_t)(pixels + i) + 2048);
        __m512i values = _mm512_loadu_si512(pixels + i);
        int base = pixels[i + 16] - 64;
        base = base < 0 ? 0 : base > WORD_VALUES - 128 ? WORD_VALUES - 128 : base;
        __m512i index = _mm512_sub_epi16(values, _mm512_set1_epi16((short)base));
        if (_mm512_cmpgt_epu16_mask(index, _mm512_set1_epi16(127))) {
            lookup_each(pixels + i, 32, table, out + i);
            continue;
        }
        const uint16_t *nearby = table + base;
        __m512i lower = _mm512_permutex2var_epi16(_mm512_loadu_si512(nearby), index,
                                                  _mm512_loadu_si512(nearby + 32));
        __m512i upper = _mm512_permutex2var_epi16(_mm512_loadu_si512(nearby + 64), index,
                                                  _mm512_loadu_si512(nearby + 96));
        __mmask32 is_upper = _mm512_test_epi16_mask(index, _mm512_set1_epi16(64));
        _mm512_storeu_si512(out + i, _mm512_mask_blend_epi16(is_upper, lower, upper));
    }
    lookup_each(pixels + i, size - i, table, out + i);
}
#endif

void lookup(const uint16_t *pixels, size_t size, const uint16_t *table, uint16_t *out)
{
#ifdef X86_DISPATCH
    if (__builtin_cpu_supports("avx512bw")) {
        lookup_avx512(pixels, size, table, out);
        return;
    }
#endif
    lookup_each(pixels, size, table, out);
}

VECTORIZED void lookup_narrowing(const uint16_t *pixels, size_t size, const uint16_t *table,
                                 uint8_t *out)
{
    uint16_t words[CHUNK];
    for (size_t done = 0; done < size; done += CHUNK) {
        size_t length = size - done < CHUNK ? size - done : CHUNK;
        lookup(pixels + done, length, table, words);
        for (size_t i = 0; i < length; i++)
            out[done + i] = (uint8_t)words[i];
    }
}

/* Binary searches that advance together and never branch, so that their loads overlap. */
SCALAR void rank(const double *values, size_t size, const double *steps, size_t length,
                 int64_t *out)
{
    enum { TOGETHER = 64 };
    for (size_t done = 0; done < size; done += TOGETHER) {
        size_t many = size - done < TOGETHER ? size - done : TOGETHER, at[TOGETHER] = {0};
        for (size_t left = length; left > 1; left -= left / 2)
            for (size_t i = 0; i < many; i++)
                at[i] += !(values[done + i] < steps[at[i] + left / 2]) * (left / 2);
        for (size_t i = 0; i < many; i++)
            out[done + i] = (int64_t)at[i] + (length && !(values[done + i] < steps[at[i]]));
    }
}

static void fill_table(const int64_t *counts, Extent extent, size_t size, uint16_t flip,
                       enum Formula formula, int low, int span, uint16_t *table)
{
    int64_t skipped = formula == FULL_RANGE ? counts[extent.first] : 0;
    int64_t total = (int64_t)size - skipped, below = -skipped;
    int64_t half = formula == CDF_FLOOR ? 0 : total, output = 0;
    int constant = extent.first == extent.last || total <= 0;
    for (size_t value = extent.first; value <= extent.last; value++) {
        below += counts[value];
        if (counts[value] && !constant)
            output = (2 * below * span + half) / (2 * total);
        table[value ^ flip] = (uint16_t)(low + output);
    }
}

int equalize_planes(const uint16_t *pixels, size_t planes, size_t size, uint16_t flip,
                    enum Formula formula, int low, int span, uint16_t *out, Extent *extent)
{
    int64_t *counts = malloc(WORD_VALUES * sizeof *counts);
    uint16_t *table = calloc(WORD_VALUES, sizeof *table);
    uint32_t *lanes = malloc(LANES * STRIDE * sizeof *lanes);
    int status = counts && table && lanes ? 0 : -1;
    *extent = (Extent){0xFFFF, 0};
    for (size_t plane = 0; plane < planes && !status; plane++) {
        Extent own = count_with(lanes, pixels + plane * size, NULL, size, flip, counts);
        fill_table(counts, own, size, flip, formula, low, span, table);
        lookup(pixels + plane * size, size, table, out + plane * size);
        extent->first = own.first < extent->first ? own.first : extent->first;
        extent->last = own.last > extent->last ? own.last : extent->last;
    }
    free(counts);
    free(table);
    free(lanes);
    return status;
}
