/* Counting and mapping of 8-bit pixels, which need not be widened first. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#ifdef X86_DISPATCH
#include <immintrin.h>
#endif

#define LANES 8 /* Separate sets of counters; global.c says why. */
/* Pixels are counted in batches, so that a 32-bit counter cannot overflow. */
#define BATCH ((size_t)1 << 30)
/* With fewer pixels, clearing and adding up the counters of pairs takes longer than it saves. */
#define FEWEST_FOR_PAIRS ((size_t)1 << 18)

static void count_singly(const uint8_t *pixels, const uint8_t *mask, size_t size, int64_t *counts)
{
    uint32_t lanes[LANES][BYTE_VALUES + 8] = {{0}};
    size_t i = 0;
    for (; !mask && i + LANES <= size; i += LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            lanes[lane][pixels[i + lane]]++;
    for (; i < size; i++)
        lanes[i % LANES][pixels[i]] += !mask || mask[i];
    for (size_t lane = 0; lane < LANES; lane++)
        for (size_t value = 0; value < BYTE_VALUES; value++)
            counts[value] += lanes[lane][value];
}

/* `pairs` is a 256 x 256 histogram of pixel pairs. Its row and column sums give the counts. */
VECTORIZED static void add_pairs(const uint32_t *pairs, int64_t *counts)
{
    uint32_t columns[BYTE_VALUES] = {0};
    for (size_t row = 0; row < BYTE_VALUES; row++, pairs += BYTE_VALUES) {
        uint32_t sum = 0;
        for (size_t column = 0; column < BYTE_VALUES; column++) {
            sum += pairs[column];
            columns[column] += pairs[column];
        }
        counts[row] += sum;
    }
    for (size_t column = 0; column < BYTE_VALUES; column++)
        counts[column] += columns[column];
}

/* Counts two neighbouring pixels with one increment. */
static int count_in_pairs(const uint8_t *pixels, size_t size, int64_t *counts)
{
    uint32_t *pairs = calloc(WORD_VALUES, sizeof *pairs);
    if (!pairs)
        return -1;
    /* Neighbours often have the same value, and increments of one counter cannot overlap. So the
     * loop alternates between distant stretches of the image. They are shortened a little, so that
     * they start in different columns and cache sets. */
    size_t stretch = size / LANES / 2 * 2 - 328;
    for (size_t i = 0; i < stretch; i += 2)
        for (size_t lane = 0; lane < LANES; lane++) {
            uint16_t pair;
            memcpy(&pair, pixels + lane * stretch + i, sizeof pair);
            pairs[pair]++;
        }
    for (size_t i = LANES * stretch; i < size; i++)
        counts[pixels[i]]++;
    add_pairs(pairs, counts);
    free(pairs);
    return 0;
}

int count_bytes(const uint8_t *pixels, const uint8_t *mask, size_t size, int64_t *counts)
{
    memset(counts, 0, BYTE_VALUES * sizeof *counts);
    for (size_t done = 0; done < size; done += BATCH) {
        size_t length = size - done < BATCH ? size - done : BATCH;
        if (mask || length < FEWEST_FOR_PAIRS)
            count_singly(pixels + done, mask ? mask + done : NULL, length, counts);
        else if (count_in_pairs(pixels + done, length, counts))
            return -1;
    }
    return 0;
}

#ifdef X86_DISPATCH
#define VBMI __attribute__((target("avx512f,avx512bw,avx512vbmi")))

/* A table of 256 bytes fits in four registers. */
VBMI static inline __m512i entries_at(__m512i index, const uint8_t *table)
{
    __m512i lower = _mm512_permutex2var_epi8(_mm512_loadu_si512(table), index,
                                             _mm512_loadu_si512(table + 64));
    __m512i upper = _mm512_permutex2var_epi8(_mm512_loadu_si512(table + 128), index,
                                             _mm512_loadu_si512(table + 192));
    return _mm512_mask_blend_epi8(_mm512_movepi8_mask(index), lower, upper);
}

/* Looks up the low and the high bytes separately. Returns how many pixels it has mapped. */
VBMI static size_t lookup_avx512(const uint8_t *pixels, size_t size, const uint16_t *table,
                                 size_t out_size, uint8_t *out)
{
    uint8_t lows[BYTE_VALUES], highs[BYTE_VALUES];
    for (size_t value = 0; value < BYTE_VALUES; value++) {
        lows[value] = (uint8_t)table[value];
        highs[value] = (uint8_t)(table[value] >> 8);
    }
    const __m512i unpacking_order = _mm512_setr_epi64(0, 4, 1, 5, 2, 6, 3, 7);
    size_t i = 0;
    for (; i + 64 <= size; i += 64) {
        __m512i index = _mm512_loadu_si512(pixels + i);
        if (out_size == 1) {
            _mm512_storeu_si512(out + i, entries_at(index, lows));
            continue;
        }
        index = _mm512_permutexvar_epi64(unpacking_order, index);
        __m512i low = entries_at(index, lows), high = entries_at(index, highs);
        _mm512_storeu_si512(out + 2 * i, _mm512_unpacklo_epi8(low, high));
        _mm512_storeu_si512(out + 2 * i + 64, _mm512_unpackhi_epi8(low, high));
    }
    return i;
}
#endif

SCALAR void lookup_bytes(const uint8_t *restrict pixels, size_t size,
                         const uint16_t *restrict table, size_t out_size, void *restrict out)
{
    size_t i = 0;
#ifdef X86_DISPATCH
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vbmi"))
        i = lookup_avx512(pixels, size, table, out_size, out);
#endif
    if (out_size == 1)
        for (; i < size; i++)
            ((uint8_t *)out)[i] = (uint8_t)table[pixels[i]];
    else
        for (; i < size; i++)
            ((uint16_t *)out)[i] = table[pixels[i]];
}
