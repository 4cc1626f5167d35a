/* Floats and wide integers to 16-bit words, and back; see floats_reference.py. */
#include <stdlib.h>

#include "typed.h"

#define CHUNK 1024
#define EXACT_IN_FLOAT32 (1 << 24)

/* NaN and values that are too large become 0 before the cast, and so fail the comparison. */
#define WHOLE_WORDS(T, FITS) \
    VECTORIZED static int whole_##T(const T *pixels, size_t size, uint16_t *restrict words, \
                                    int64_t *lowest, int64_t *highest) \
    { \
        int32_t low = INT32_MAX, high = INT32_MIN, differs = 0; \
        for (size_t done = 0; done < size && !differs; done += 4 * CHUNK) \
            for (size_t i = done, end = LESSER(size, done + 4 * CHUNK); i < end; i++) { \
                T value = pixels[i]; \
                int32_t whole = (int32_t)((FITS) ? value : 0); \
                differs |= (T)whole != value; \
                low = LESSER(whole, low); \
                high = GREATER(whole, high); \
                words[i] = (uint16_t)whole; \
            } \
        *lowest = low; \
        *highest = high; \
        return !differs && low > -EXACT_IN_FLOAT32 && high < EXACT_IN_FLOAT32; \
    }
WHOLE_WORDS(float, fabsf(value) < EXACT_IN_FLOAT32)
WHOLE_WORDS(double, fabs(value) < EXACT_IN_FLOAT32)
WHOLE_WORDS(int32_t, 1)
WHOLE_WORDS(int64_t, 1)
WHOLE_WORDS(uint32_t, value < EXACT_IN_FLOAT32)
WHOLE_WORDS(uint64_t, value < EXACT_IN_FLOAT32)

int whole_words(Items pixels, uint16_t *words, int64_t *lowest, int64_t *highest)
{
    switch (pixels.type) {
    case F32: return whole_float(pixels.at, pixels.size, words, lowest, highest);
    case F64: return whole_double(pixels.at, pixels.size, words, lowest, highest);
    case I32: return whole_int32_t(pixels.at, pixels.size, words, lowest, highest);
    case I64: return whole_int64_t(pixels.at, pixels.size, words, lowest, highest);
    case U32: return whole_uint32_t(pixels.at, pixels.size, words, lowest, highest);
    case U64: return whole_uint64_t(pixels.at, pixels.size, words, lowest, highest);
    default: return 0;
    }
}

static int is_wide(Items items)
{
    return items.type == F64 || items.type == I64 || items.type == U64;
}

INLINED uint64_t pattern_at(const void *pixels, size_t i, int wide)
{
    return wide ? ((const uint64_t *)pixels)[i] : ((const uint32_t *)pixels)[i];
}

/* A hash table that is at most half full. A slot holds an index plus one, or 0. */
#define SLOT_BITS 17

INLINED size_t index_with(uint32_t *slots, Items pixels, int wide, uint16_t *words,
                          uint64_t *patterns)
{
    uint32_t found = 0;
    for (size_t i = 0; i < pixels.size; i++) {
        uint64_t pattern = pattern_at(pixels.at, i, wide);
        size_t slot = (pattern ^ pattern >> 32) * 0x9E3779B97F4A7C15u >> (64 - SLOT_BITS);
        while (slots[slot] && patterns[slots[slot] - 1] != pattern)
            slot = (slot + 1) % (1 << SLOT_BITS);
        if (!slots[slot]) {
            if (found == WORD_VALUES)
                return 0;
            patterns[found] = pattern;
            slots[slot] = ++found;
        }
        words[i] = (uint16_t)(slots[slot] - 1);
    }
    return found;
}

int index_distinct(Items pixels, uint16_t *words, uint64_t *patterns, size_t *found)
{
    uint32_t *slots = calloc(1 << SLOT_BITS, sizeof *slots);
    if (!slots)
        return -1;
    *found = is_wide(pixels) ? index_with(slots, pixels, 1, words, patterns)
                             : index_with(slots, pixels, 0, words, patterns);
    free(slots);
    return 0;
}

SCALAR void gather(const uint32_t *table, const uint32_t *indices, int by_segment, size_t count,
                   uint32_t *restrict out)
{
    if (by_segment)
        for (size_t i = 0; i < count; i++)
            out[i] = table[indices[i] >> SEGMENT_SHIFT];
    else
        for (size_t i = 0; i < count; i++)
            out[i] = table[indices[i]];
}

INLINED void bins_of(const uint32_t *keys, size_t count, const uint32_t *segments,
                               uint16_t *restrict bins)
{
    uint32_t own[CHUNK];
    gather(segments, keys, 1, count, own);
    for (size_t i = 0; i < count; i++) {
        uint32_t segment = own[i];
        bins[i] = (uint16_t)((segment >> 5) + (keys[i] % (1 << SEGMENT_SHIFT) >> segment % 32));
    }
}

VECTORIZED void float_bins(Items pixels, const uint32_t *segments, uint16_t *bins)
{
    uint32_t keys[CHUNK];
    for (size_t done = 0; done < pixels.size; done += CHUNK) {
        size_t count = LESSER(CHUNK, pixels.size - done);
        keys_of(pixels, done, count, 0, keys);
        bins_of(keys, count, segments, bins + done);
    }
}

/* Few pixels are wanted, so the search tests eight at a time. */
#define PICK(T) \
    SCALAR static size_t pick_##T(const T *pixels, const uint16_t *bins, size_t size, \
                                  const uint8_t *wanted, T *out, size_t room) \
    { \
        size_t found = 0, i = 0; \
        for (; i + 8 <= size && found + 8 <= room; i += 8) { \
            unsigned any = 0; \
            for (size_t next = 0; next < 8; next++) \
                any |= wanted[bins[i + next]]; \
            for (size_t next = 0; any && next < 8; next++) { \
                out[found] = pixels[i + next]; \
                found += wanted[bins[i + next]] != 0; \
            } \
        } \
        for (; i < size && found < room; i++) \
            if (wanted[bins[i]]) \
                out[found++] = pixels[i]; \
        return found; \
    }
PICK(uint32_t)
PICK(uint64_t)

size_t pick(Items pixels, const uint16_t *bins, const uint8_t *wanted, Items out)
{
    return is_wide(pixels) ? pick_uint64_t(pixels.at, bins, pixels.size, wanted, out.at, out.size)
                           : pick_uint32_t(pixels.at, bins, pixels.size, wanted, out.at, out.size);
}

VECTORIZED void float_positions(Items pixels, double lowest, double highest, double last, int top,
                                uint16_t *out)
{
    double values[CHUNK];
    for (size_t done = 0; done < pixels.size; done += CHUNK) {
        size_t count = LESSER(CHUNK, pixels.size - done);
        as_doubles(pixels, done, count, values);
        for (size_t i = 0; i < count; i++) {
            double value = values[i], above = GREATER(value, lowest);
            double place = (LESSER(above, highest) - lowest) / (highest - lowest) * top + 0.5;
            place = value > last ? PADDING_POSITION - 1 : place;
            out[done + i] = (uint16_t)(int32_t)(value == value ? place : PADDING_POSITION);
        }
    }
}

#define WORD_SHARES(T) \
    VECTORIZED static void shares_##T(const uint16_t *words, const uint8_t *missing, size_t size, \
                                      T *restrict out) \
    { \
        if (missing) \
            for (size_t i = 0; i < size; i++) { \
                T share = words[i] / (T)65535; \
                out[i] = missing[i] ? (T)NAN : share; \
            } \
        else \
            for (size_t i = 0; i < size; i++) \
                out[i] = words[i] / (T)65535; \
    }
WORD_SHARES(float)
WORD_SHARES(double)

void word_shares(const uint16_t *words, const uint8_t *missing, Items out)
{
    if (out.type == F32)
        shares_float(words, missing, out.size, out.at);
    else
        shares_double(words, missing, out.size, out.at);
}
