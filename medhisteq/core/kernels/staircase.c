/* A curve applied to floats, without a binary search for each: exactly by `staircase`, and
 * nearly so, but faster, by `map_bins`.
 *
 * A float's ordered bits fall into a segment, and each segment is cut into equal cells, a few for
 * each of its steps. A cell knows how many steps lie below it, so two comparisons mostly finish
 * the search. The index decides the speed alone, never the result. */
#include <math.h>
#include <stdlib.h>

#include "typed.h"

#define CHUNK 512
#define CELLS_PER_STEP 2 /* Or up to twice that, as a segment's cells are a power of two. */

typedef struct {
    uint32_t segments[SEGMENTS]; /* first cell << 5 | the bits that a cell spans */
    uint32_t *below;             /* For each cell, the number of steps below it. */
    /* A copy, with 0 before it and two NaN after it to end each search. */
    double *steps;
} Index;

INLINED uint32_t cell_in(uint32_t segment, uint32_t key)
{
    return (segment >> 5) + (key % (1 << SEGMENT_SHIFT) >> segment % 32);
}

static int build(Index *index, Staircase stairs)
{
    if (!(index->steps = malloc((stairs.length + 3) * sizeof(double))))
        return -1;
    double *steps = memcpy(index->steps + 1, stairs.steps, stairs.length * sizeof(double));
    steps[-1] = 0;
    steps[stairs.length] = steps[stairs.length + 1] = NAN;
    for (size_t step = 0; step < stairs.length; step++)
        index->segments[ordered_bits((float)steps[step]) >> SEGMENT_SHIFT] += CELLS_PER_STEP;
    uint32_t cells = 0;
    for (size_t segment = 0; segment < SEGMENTS; segment++) {
        uint32_t bits = 0;
        while (bits < SEGMENT_SHIFT && 1u << bits < index->segments[segment])
            bits++;
        index->segments[segment] = cells << 5 | (SEGMENT_SHIFT - bits);
        cells += 1u << bits;
    }
    if (!(index->below = calloc(cells + 1, sizeof(uint32_t))))
        return -1;
    for (size_t step = 0; step < stairs.length; step++) {
        uint32_t key = ordered_bits((float)steps[step]);
        index->below[cell_in(index->segments[key >> SEGMENT_SHIFT], key) + 1]++;
    }
    for (uint32_t cell = 1, total = 0; cell <= cells; cell++)
        index->below[cell] = total += index->below[cell];
    return 0;
}

VECTORIZED static void find_cells(const Index *index, Items pixels, size_t start, size_t count,
                                  double *restrict values, uint32_t *restrict cells)
{
    as_doubles(pixels, start, count, values);
    uint32_t keys[CHUNK] = {0};
    for (size_t i = 0; i < count; i++)
        keys[i] = ordered_bits((float)values[i]);
    gather(index->segments, keys, 1, count, cells);
    for (size_t i = 0; i < count; i++)
        cells[i] = cell_in(cells[i], keys[i]);
}

static uint32_t search(const double *steps, uint32_t first, uint32_t end, double value)
{
    while (first < end) {
        uint32_t middle = first + (end - first) / 2;
        if (value >= steps[middle])
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}

SCALAR static void find_ranks(const Index *index, const double *values, const uint32_t *cells,
                              size_t count, uint32_t *restrict ranks)
{
    const double *steps = index->steps + 1;
    for (size_t i = 0; i < count; i++)
        ranks[i] = index->below[cells[i]];
    for (size_t i = 0; i < count; i++) {
        uint32_t rank = ranks[i];
        rank += (values[i] >= steps[rank]) + (values[i] >= steps[rank + 1]);
        if (values[i] >= steps[rank])
            rank = search(steps, rank, index->below[cells[i] + 1], values[i]);
        ranks[i] = rank;
    }
}

VECTORIZED static void find_outputs(const Index *index, Staircase stairs, const double *values,
                                    const uint32_t *ranks, size_t count, uint16_t *restrict out)
{
    const double *starts = index->steps, last = starts[stairs.length];
    for (size_t i = 0; i < count; i++)
        out[i] = stairs.outputs[ranks[i]];
    for (size_t i = 0; stairs.slopes && i < count; i++) {
        double rise = (values[i] - starts[ranks[i]]) * stairs.slopes[ranks[i]];
        rise = GREATER(rise, 0);
        out[i] += (uint16_t)(int32_t)(LESSER(rise, 65535) + 0.5);
    }
    for (size_t i = 0; i < count; i++) {
        uint16_t output = values[i] > last ? stairs.above : out[i];
        out[i] = values[i] == values[i] ? output : stairs.missing;
    }
}

int staircase(Items pixels, Staircase stairs, uint16_t *out)
{
    Index *index = calloc(1, sizeof *index);
    if (!index)
        return -1;
    int outcome = build(index, stairs);
    for (size_t done = 0; !outcome && done < pixels.size; done += CHUNK) {
        double values[CHUNK];
        uint32_t cells[CHUNK], ranks[CHUNK];
        size_t count = LESSER(CHUNK, pixels.size - done);
        find_cells(index, pixels, done, count, values, cells);
        find_ranks(index, values, cells, count, ranks);
        find_outputs(index, stairs, values, ranks, count, out + done);
    }
    free(index->steps);
    free(index->below);
    free(index);
    return outcome;
}

static uint16_t output_at(Staircase stairs, double value)
{
    if (!(value <= stairs.steps[stairs.length - 1]))
        return value == value ? stairs.above : stairs.missing;
    return stairs.outputs[search(stairs.steps, 0, (uint32_t)stairs.length, value)];
}

/* Most pixels that need a search have the same value, so the last result is reused. */
VECTORIZED void map_bins(Items pixels, const uint32_t *segments, const uint32_t *entries,
                         Staircase stairs, uint16_t *restrict out)
{
    uint32_t keys[CHUNK], segment[CHUNK], bins[CHUNK], entry[CHUNK];
    double last = 0;
    uint16_t last_output = output_at(stairs, last);
    for (size_t done = 0; done < pixels.size; done += CHUNK, out += CHUNK) {
        size_t count = LESSER(CHUNK, pixels.size - done);
        uint32_t searched = 0;
        keys_of(pixels, done, count, 1, keys);
        gather(segments, keys, 1, count, segment);
        for (size_t i = 0; i < count; i++) {
            keys[i] %= 1 << SEGMENT_SHIFT;
            bins[i] = ((segment[i] >> 5) + (keys[i] >> segment[i] % 32)) % WORD_VALUES;
        }
        gather(entries, bins, 0, count, entry);
        for (size_t i = 0; i < count; i++) {
            uint32_t shift = segment[i] % 32, across = keys[i] & ((1u << shift) - 1);
            uint32_t rise = (across * (entry[i] % 65536) + (1u << shift)) / 2 >> shift;
            out[i] = (uint16_t)((entry[i] >> 16) + rise);
            searched |= entry[i] % 2;
        }
        for (size_t i = 0; searched && i < count; i++)
            if (entry[i] % 2) {
                double value = pixels.type == F32 ? ((const float *)pixels.at)[done + i]
                                                  : ((const double *)pixels.at)[done + i];
                if (value != last)
                    last_output = output_at(stairs, last = value);
                out[i] = last_output;
            }
    }
}
