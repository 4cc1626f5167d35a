/* CLAHE's interpolation with AVX2, bit for bit as in clahe.c.
 *
 * A cell's four tables are interleaved, so that one load gives all eight entries for a pixel.
 * They are shifted to be signed, since one instruction then multiplies and adds a pair. */
#include "clahe.h"

#ifdef X86_DISPATCH
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define INLINE_AVX2 __attribute__((target("avx2"), always_inline)) static inline
#define STEP 16 /* pixels in a register */
#define SIGN 0x8000
#define WORDS(value) _mm256_set1_epi16((short)(value))
#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))

/* Checks that the tables rise, in steps that fit a signed word. */
AVX2 static int interleave(const uint16_t *const corners[4], size_t entries, uint16_t *restrict out)
{
    uint16_t steps = 0;
    for (int corner = 0; corner < 4; corner++) {
        const uint16_t *table = corners[corner];
        for (size_t i = 1; i < entries; i++)
            steps |= (uint16_t)(table[i] - table[i - 1]) | (uint16_t)-(table[i] < table[i - 1]);
    }
    const uint16_t *a = corners[0], *b = corners[1], *c = corners[2], *d = corners[3];
    for (size_t i = 0; i < entries; i++) {
        out[4 * i] = a[i] ^ SIGN;
        out[4 * i + 1] = b[i] ^ SIGN;
        out[4 * i + 2] = c[i] ^ SIGN;
        out[4 * i + 3] = d[i] ^ SIGN;
    }
    return steps < SIGN;
}

/* The weighted mean of each pair of neighbouring words, first of `a` and then of `b`. */
INLINE_AVX2 __m256i mix_pairs(__m256i a, __m256i a_weights, __m256i b, __m256i b_weights)
{
    __m256i half = _mm256_set1_epi32(WEIGHT / 2);
    a = _mm256_srai_epi32(_mm256_add_epi32(_mm256_madd_epi16(a, a_weights), half), WEIGHT_BITS);
    b = _mm256_srai_epi32(_mm256_add_epi32(_mm256_madd_epi16(b, b_weights), half), WEIGHT_BITS);
    return _mm256_packs_epi32(a, b);
}

/* AVX2 treats a register's halves separately, so the upper half holds the pixel 8 places on. */
INLINE_AVX2 __m256i entries_at(const uint16_t *tables, const uint16_t *bins)
{
    __m128i lower = _mm_loadu_si128((const __m128i *)(tables + 4 * (size_t)bins[0]));
    __m128i upper = _mm_loadu_si128((const __m128i *)(tables + 4 * (size_t)bins[8]));
    return _mm256_inserti128_si256(_mm256_castsi128_si256(lower), upper, 1);
}

/* Interpolates the four tiles' curves within a bin, for two pixels in each half. */
INLINE_AVX2 __m256i curves_at(const uint16_t *tables, const uint16_t *bins, __m256i parts)
{
    __m256i first = entries_at(tables, bins), second = entries_at(tables, bins + 1);
    __m256i from = _mm256_unpacklo_epi64(first, second), to = _mm256_unpackhi_epi64(first, second);
    return _mm256_add_epi16(from, _mm256_mulhrs_epi16(_mm256_sub_epi16(to, from), parts));
}

/* Interpolates across the upper and the lower pair of tiles, for four pixels in each half. */
INLINE_AVX2 __m256i mix_across(const uint16_t *tables, const uint16_t *bins, __m256i parts,
                               __m256i weights)
{
    return mix_pairs(curves_at(tables, bins, _mm256_unpacklo_epi32(parts, parts)),
                     _mm256_unpacklo_epi32(weights, weights),
                     curves_at(tables, bins + 2, _mm256_unpackhi_epi32(parts, parts)),
                     _mm256_unpackhi_epi32(weights, weights));
}

/* (value * span + 32767) / 65535. With the product as high * 2^16 + low, that is
 * high + (high + low + 32767) / 65535. The second term is 1 from a sum of 2^15, and 2 from one
 * of 2^15 + 65535; an average, which rounds up, halves the sum so that it fits a word. */
INLINE_AVX2 __m256i scaled(__m256i value, __m256i span)
{
    __m256i high = _mm256_mulhi_epu16(value, span), low = _mm256_mullo_epi16(value, span);
    __m256i once = _mm256_srli_epi16(_mm256_adds_epu16(high, low), 15);
    __m256i half = _mm256_avg_epu16(high, low);
    __m256i twice = _mm256_srli_epi16(_mm256_subs_epu16(half, WORDS(SIGN / 2)), 15);
    return _mm256_add_epi16(high, _mm256_add_epi16(once, twice));
}

/* Maps between STEP and RUN pixels. The last step may overlap the one before it. */
INLINE_AVX2 void map_run(const uint16_t *positions, size_t size, Grid grid, const uint16_t *tables,
                         const uint16_t *weights, __m256i down, Outputs outputs, uint16_t *out)
{
    /* The positions are copied, since `out` may be the same array. */
    uint16_t copied[RUN], bins[RUN], parts[RUN];
    for (size_t next = 0; next < size; next += STEP) {
        size_t i = next < size - STEP ? next : size - STEP;
        __m256i position = LOAD(positions + i);
        __m256i inside = _mm256_min_epu16(position, WORDS(grid.bins << grid.shift));
        __m256i part = _mm256_sll_epi16(inside, _mm_cvtsi32_si128(16 - (int)grid.shift));
        _mm256_storeu_si256((__m256i *)(copied + next), position);
        _mm256_storeu_si256((__m256i *)(parts + next), _mm256_srli_epi16(part, 1));
        _mm256_storeu_si256((__m256i *)(bins + next),
                            _mm256_srl_epi16(inside, _mm_cvtsi32_si128((int)grid.shift)));
    }
    for (size_t next = 0; next < size; next += STEP) {
        size_t i = next < size - STEP ? next : size - STEP;
        PREFETCH((uintptr_t)(positions + i) + 4 * grid.columns * sizeof *positions);
        __m256i part = LOAD(parts + next), right = LOAD(weights + i);
        __m256i left = _mm256_sub_epi16(WORDS(WEIGHT), right);
        __m256i first = mix_across(tables, bins + next, _mm256_unpacklo_epi16(part, part),
                                   _mm256_unpacklo_epi16(left, right));
        __m256i second = mix_across(tables, bins + next + 4, _mm256_unpackhi_epi16(part, part),
                                    _mm256_unpackhi_epi16(left, right));
        __m256i mixed = _mm256_xor_si256(mix_pairs(first, down, second, down), WORDS(SIGN));
        __m256i value = _mm256_add_epi16(scaled(mixed, WORDS(outputs.span)), WORDS(outputs.low));
        __m256i padding = _mm256_cmpeq_epi16(LOAD(copied + next), WORDS(PADDING_POSITION));
        _mm256_storeu_si256((__m256i *)(out + i),
                            _mm256_blendv_epi8(value, WORDS(outputs.fill), padding));
    }
}

AVX2 static void map_rows(const uint16_t *positions, Grid grid, Cell cell, Outputs outputs,
                          const uint16_t *tables, uint16_t *out)
{
    for (size_t row = cell.top; row < cell.bottom; row++) {
        uint32_t lower = cell.down[row];
        __m256i down = _mm256_set1_epi32((int)(lower << 16 | (WEIGHT - lower)));
        for (size_t column = cell.left, size; column < cell.right; column += size) {
            size_t at = row * grid.columns + column;
            size = cell.right - column <= RUN ? cell.right - column : RUN - STEP;
            map_run(positions + at, size, grid, tables, cell.across + column, down, outputs,
                    out + at);
        }
    }
}
#endif

int map_cell_avx2(const uint16_t *positions, Grid grid, const Cell *cell, Outputs outputs,
                  uint16_t *scratch, uint16_t *out)
{
#ifdef X86_DISPATCH
    size_t rows = cell->bottom - cell->top, columns = cell->right - cell->left;
    int worthwhile = columns >= STEP && 4 * rows * columns >= grid.bins;
    if (worthwhile && __builtin_cpu_supports("avx2")
        && interleave(cell->corners, grid.bins + 2, scratch)) {
        map_rows(positions, grid, *cell, outputs, scratch, out);
        return 1;
    }
#endif
    return 0;
}
