/* Tile histograms, their clipped tables, and the interpolation between them, for CLAHE.
 * clahe_reference.py derives the arithmetic. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define MASS_BITS 30
#define MASS ((uint64_t)1 << MASS_BITS)
#define WEIGHT_BITS 12
#define WEIGHT (1u << WEIGHT_BITS)

typedef struct {
    size_t before, after;
    uint32_t weight;
} Neighbours;

/* The first pixel whose centre lies in `tile`. */
static size_t tile_start(size_t tile, size_t tiles, size_t length)
{
    return (2 * tile * length + tiles - 1) / (2 * tiles);
}

static Neighbours neighbours(size_t pixel, size_t tiles, size_t length)
{
    size_t centre = (2 * pixel + 1) * tiles;
    size_t offset = centre > length ? centre - length : 0, before = offset / (2 * length);
    return (Neighbours){before, before + 1 < tiles ? before + 1 : before,
                        (uint32_t)((offset % (2 * length) * WEIGHT + length) / (2 * length))};
}

/* The same as (from * (2^bits - weight) + to * weight) / 2^bits, rounded, with one product. */
static inline uint32_t mix(uint32_t from, uint32_t to, uint32_t weight, unsigned bits)
{
    return ((from << bits) + (to - from) * weight + (1u << bits >> 1)) >> bits;
}

static inline void count_row(const uint16_t *positions, const uint8_t *mask, size_t size,
                             uint32_t bins, unsigned shift, uint32_t *tile)
{
    for (size_t i = 0; i < size; i++) {
        uint32_t bin = (positions[i] - 1u) >> shift; /* position 0 wraps, past the last bin */
        if (bin < bins && (!mask || mask[i]))
            tile[bin]++;
    }
}

void tile_count(const uint16_t *positions, const uint8_t *mask, Grid grid, size_t first_tile_row,
                size_t end_tile_row, uint32_t *counts)
{
    for (size_t down = first_tile_row; down < end_tile_row; down++) {
        size_t top = tile_start(down, grid.down, grid.rows);
        size_t bottom = tile_start(down + 1, grid.down, grid.rows);
        for (size_t row = top; row < bottom; row++)
            for (size_t across = 0, left = 0; across < grid.across; across++) {
                size_t right = tile_start(across + 1, grid.across, grid.columns);
                size_t at = row * grid.columns + left;
                count_row(positions + at, mask ? mask + at : NULL, right - left,
                          (uint32_t)grid.bins, grid.shift,
                          counts + (down * grid.across + across) * grid.bins);
                left = right;
            }
    }
}

static inline uint64_t clipped_mass(uint32_t count, uint64_t unit, uint64_t limit)
{
    uint64_t mass = count * unit >> 32;
    return mass < limit ? mass : limit;
}

VECTORIZED void tile_tables(const uint32_t *counts, size_t tiles, size_t bins, uint64_t limit,
                            uint16_t *tables)
{
    for (size_t tile = 0; tile < tiles; tile++, counts += bins, tables += bins + 2) {
        uint64_t pixels = 0, kept = 0;
        for (size_t bin = 0; bin < bins; bin++)
            pixels += counts[bin];
        uint64_t unit = (MASS << 32) / (pixels ? pixels : 1);
        for (size_t bin = 0; bin < bins; bin++)
            kept += clipped_mass(counts[bin], unit, limit);
        uint64_t room = bins * limit - kept;
        uint64_t share = ((bins * limit - MASS) << 20) / (room ? room : 1);
        uint64_t step = ((MASS << 20) - kept * share) / bins, below = 0;
        tables[0] = 0;
        for (size_t bin = 0; bin < bins; bin++) {
            below += clipped_mass(counts[bin], unit, limit) * share + step;
            tables[bin + 1] = (uint16_t)(((below >> 20) * 65535 + MASS / 2) >> MASS_BITS);
        }
        tables[bins + 1] = tables[bins];
    }
}

VECTORIZED void tile_blend(const uint16_t *from, const uint16_t *to, size_t size, uint32_t weight,
                           uint16_t *out)
{
    for (size_t i = 0; i < size; i++)
        out[i] = (uint16_t)mix(from[i], to[i], weight, WEIGHT_BITS);
}

#define RUN 256

/* Two neighbouring entries with one load: the first in the low half, the next in the high. */
static inline uint32_t pair_at(const uint16_t *entry)
{
    uint32_t pair;
    memcpy(&pair, entry, sizeof pair);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    pair = pair << 16 | pair >> 16;
#endif
    return pair;
}

SCALAR static void fetch(const uint16_t *bins, size_t size, const uint16_t *a, const uint16_t *b,
                         const uint16_t *c, const uint16_t *d, uint32_t pairs[4][RUN])
{
    for (size_t i = 0; i < size; i++) {
        size_t bin = bins[i];
        pairs[0][i] = pair_at(a + bin);
        pairs[1][i] = pair_at(b + bin);
        pairs[2][i] = pair_at(c + bin);
        pairs[3][i] = pair_at(d + bin);
    }
}

/* Maps at most RUN pixels that share their four tiles. Fetching first leaves the arithmetic in a
 * loop of its own, which the compiler turns into vector instructions. */
VECTORIZED static void map_run(const uint16_t *positions, size_t size, Grid grid,
                               const uint16_t *corners[4], const uint32_t *weights,
                               uint32_t down_weight, int low, uint32_t span, int fill,
                               uint16_t *out)
{
    uint32_t pairs[4][RUN], top = (uint32_t)grid.bins << grid.shift;
    uint16_t copied[RUN], bins[RUN]; /* `out` may be `positions` itself */
    if (!size)
        return;
    for (size_t i = 0; i < size; i++) {
        uint32_t position = copied[i] = positions[i];
        bins[i] = (uint16_t)((position < top ? position : top) >> grid.shift);
    }
    fetch(bins, size, corners[0], corners[1], corners[2], corners[3], pairs);
    for (size_t i = 0; i < size; i++) {
        uint32_t position = copied[i], own[4];
        uint32_t part = (position < top ? position : top) & ((1u << grid.shift) - 1);
        for (int corner = 0; corner < 4; corner++)
            own[corner] = mix(pairs[corner][i] & 0xFFFF, pairs[corner][i] >> 16, part, grid.shift);
        uint32_t upper = mix(own[0], own[1], weights[i], WEIGHT_BITS);
        uint32_t lower = mix(own[2], own[3], weights[i], WEIGHT_BITS);
        uint32_t scaled = mix(upper, lower, down_weight, WEIGHT_BITS) * span + 32767;
        uint32_t value = ((scaled + (scaled >> 16) + 1) >> 16) + (uint32_t)low; /* scaled / 65535 */
        out[i] = (uint16_t)(position == PADDING_POSITION ? (uint32_t)fill : value);
    }
}

int tile_map(const uint16_t *positions, Grid grid, size_t first_row, size_t end_row,
             const uint16_t *tables, int low, int span, int fill, uint16_t *out)
{
    uint32_t *weights = malloc(grid.columns * sizeof *weights);
    size_t *ends = calloc(grid.across, sizeof *ends);
    int status = weights && ends ? 0 : -1;
    for (size_t column = 0; column < grid.columns && !status; column++) {
        Neighbours across = neighbours(column, grid.across, grid.columns);
        weights[column] = across.weight;
        ends[across.before] = column + 1;
    }
    size_t entries = grid.bins + 2;
    for (size_t row = first_row; row < end_row && !status; row++) {
        Neighbours down = neighbours(row, grid.down, grid.rows);
        const uint16_t *upper = tables + down.before * grid.across * entries;
        const uint16_t *lower = tables + down.after * grid.across * entries;
        for (size_t left = 0, column = 0; left < grid.across; left++) {
            size_t right = left + 1 < grid.across ? left + 1 : left;
            const uint16_t *corners[4] = {upper + left * entries, upper + right * entries,
                                          lower + left * entries, lower + right * entries};
            while (column < ends[left]) {
                size_t size = ends[left] - column < RUN ? ends[left] - column : RUN;
                size_t at = row * grid.columns + column;
                map_run(positions + at, size, grid, corners, weights + column, down.weight, low,
                        (uint32_t)span, fill, out + at);
                column += size;
            }
        }
    }
    free(weights);
    free(ends);
    return status;
}
