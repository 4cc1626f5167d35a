/* Counting and mapping, for the global method. */
#include <stdlib.h>

#include "kernels.h"

#ifdef X86_DISPATCH
#include <immintrin.h>
#endif

/* Neighbours go to different counters: in a run of one value (air), each increment of a single
 * counter would wait for the one before. */
#define LANES 4
/* Few enough pixels that a 32-bit counter cannot overflow. */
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

/* `wrap` keeps the low bits of a pixel, which tell apart all values of the extent. */
static void tally(const uint16_t *pixels, const uint8_t *mask, size_t size, size_t wrap,
                  uint32_t *lanes, size_t stride)
{
    size_t i = 0;
    if (mask) {
        for (; i + LANES <= size; i += LANES)
            for (size_t lane = 0; lane < LANES; lane++)
                lanes[lane * stride + (pixels[i + lane] & wrap)] += mask[i + lane] != 0;
    } else {
        for (; i + 2 * LANES <= size; i += 2 * LANES)
            for (size_t step = 0; step < 2 * LANES; step++)
                lanes[step % LANES * stride + (pixels[i + step] & wrap)]++;
    }
    for (; i < size; i++)
        lanes[pixels[i] & wrap] += !mask || mask[i];
}

int count(const uint16_t *pixels, const uint8_t *mask, size_t size, uint16_t flip,
          int64_t *counts, Extent *extent)
{
    *extent = extent_of(pixels, size, flip);
    size_t first = extent->first, last = extent->last, width = 1;
    while (first + width <= last)
        width *= 2;
    /* The odd offset keeps the lanes out of each other's cache sets. */
    size_t stride = width + 80;
    for (size_t value = first; value <= last; value++)
        counts[value] = 0;
    for (size_t done = 0; done < size; done += BATCH) {
        uint32_t *lanes = calloc(LANES * stride, sizeof *lanes);
        if (!lanes)
            return -1;
        tally(pixels + done, mask ? mask + done : NULL, size - done < BATCH ? size - done : BATCH,
              width - 1, lanes, stride);
        for (size_t value = first; value <= last; value++)
            for (size_t lane = 0; lane < LANES; lane++)
                counts[value] += lanes[lane * stride + ((value ^ flip) & (width - 1))];
        free(lanes);
    }
    return 0;
}

static inline void lookup_each(const uint16_t *restrict pixels, size_t size,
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
    size_t i = 0;
    for (; i + 32 <= size; i += 32) {
        __m512i values = _mm512_loadu_si512(pixels + i);
        int base = pixels[i + 16] - 64;
        base = base < 0 ? 0 : base > PATTERNS - 128 ? PATTERNS - 128 : base;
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

static void fill_table(const int64_t *counts, Extent extent, size_t size, uint16_t flip,
                       enum Formula formula, int low, int span, uint16_t *table)
{
    int64_t skipped = formula == FULL_RANGE ? counts[extent.first] : 0;
    int64_t total = (int64_t)size - skipped, below = -skipped;
    int64_t half = formula == CDF_FLOOR ? 0 : total, code = 0;
    int constant = extent.first == extent.last || total <= 0;
    for (size_t value = extent.first; value <= extent.last; value++) {
        below += counts[value];
        if (counts[value] && !constant)
            code = (2 * below * span + half) / (2 * total);
        table[value ^ flip] = (uint16_t)(low + code);
    }
}

int equalize_planes(const uint16_t *pixels, size_t planes, size_t size, uint16_t flip,
                    enum Formula formula, int low, int span, uint16_t *out, Extent *extent)
{
    int64_t *counts = malloc(PATTERNS * sizeof *counts);
    uint16_t *table = calloc(PATTERNS, sizeof *table);
    int status = counts && table ? 0 : -1;
    *extent = (Extent){0xFFFF, 0};
    for (size_t plane = 0; plane < planes && !status; plane++) {
        Extent own;
        status = count(pixels + plane * size, NULL, size, flip, counts, &own);
        if (status)
            break;
        fill_table(counts, own, size, flip, formula, low, span, table);
        lookup(pixels + plane * size, size, table, out + plane * size);
        extent->first = own.first < extent->first ? own.first : extent->first;
        extent->last = own.last > extent->last ? own.last : extent->last;
    }
    free(counts);
    free(table);
    return status;
}
