/* Tile histograms, their clipped tables, and the interpolation between them, for CLAHE.
 * clahe_reference.py derives the arithmetic. */
#include <stdlib.h>
#include <string.h>

#include "clahe.h"

#define LANES 4
#define MOST_LANE_BINS 1024
#define MASS_BITS 30
#define MASS ((uint64_t)1 << MASS_BITS)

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

/* Finds each pixel's bin. Those that are not counted get bin 0, and their number is returned. */
static inline uint32_t find_bins(const uint16_t *positions, const uint8_t *mask, size_t size,
                                 Grid grid, uint16_t *bins)
{
    uint16_t top = (uint16_t)(grid.bins << grid.shift), skipped = 0;
    for (size_t i = 0; i < size; i++) {
        /* Position 0 wraps round, and so is not counted. */
        uint16_t below = (uint16_t)(positions[i] - 1);
        uint16_t counted = (below < top) & (!mask || mask[i]);
        bins[i] = counted ? (uint16_t)(below >> (grid.shift & 15)) : 0;
        skipped += !counted;
    }
    return skipped;
}

/* Neighbours often share a bin, and each increment would wait for the one before. So they go to
 * separate sets of counters (lanes), `stride` apart. If there is only one lane, the loop alternates
 * between distant stretches of the row instead. */
SCALAR static void count_bins(const uint16_t *bins, size_t size, uint32_t *lanes, size_t stride)
{
    uint32_t *a = lanes, *b = a + stride, *c = b + stride, *d = c + stride;
    size_t stretch = size / LANES;
    if (stride)
        for (size_t i = 0; i < stretch; i++) {
            uint64_t four;
            memcpy(&four, bins + LANES * i, sizeof four);
            a[four & 0xFFFF]++;
            b[four >> 16 & 0xFFFF]++;
            c[four >> 32 & 0xFFFF]++;
            d[four >> 48]++;
        }
    else
        for (size_t i = 0; i < stretch; i++) {
            a[bins[i]]++;
            a[bins[i + stretch]]++;
            a[bins[i + 2 * stretch]]++;
            a[bins[i + 3 * stretch]]++;
        }
    for (size_t i = LANES * stretch; i < size; i++)
        a[bins[i]]++;
}

VECTORIZED static void count_tile(const uint16_t *positions, const uint8_t *mask, Grid grid,
                                  size_t rows, size_t columns, uint32_t *tile)
{
    uint16_t bins[8 * RUN];
    uint32_t lanes[LANES * MOST_LANE_BINS];
    size_t held = 0;
    size_t stride = grid.bins <= MOST_LANE_BINS && 4 * grid.bins <= rows * columns ? grid.bins : 0;
    uint32_t *counters = stride ? memset(lanes, 0, LANES * stride * sizeof *lanes) : tile;
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column += RUN) {
            size_t at = row * grid.columns + column;
            size_t size = columns - column < RUN ? columns - column : RUN;
            for (size_t ahead = 0; ahead < size; ahead += 32)
                PREFETCH((uintptr_t)(positions + at + ahead) + 4 * grid.columns * sizeof *positions);
            uint32_t skipped = mask ? find_bins(positions + at, mask + at, size, grid, bins + held)
                                    : find_bins(positions + at, NULL, size, grid, bins + held);
            if (skipped == size)
                continue;
            tile[0] -= skipped;
            if ((held += size) > 7 * RUN) {
                count_bins(bins, held, counters, stride);
                held = 0;
            }
        }
    if (held)
        count_bins(bins, held, counters, stride);
    for (size_t lane = 0; lane < LANES; lane++)
        for (size_t bin = 0; bin < stride; bin++)
            tile[bin] += lanes[lane * stride + bin];
}

void tile_count(const uint16_t *positions, const uint8_t *mask, Grid grid, size_t first_tile_row,
                size_t end_tile_row, uint32_t *counts)
{
    for (size_t down = first_tile_row; down < end_tile_row; down++) {
        size_t top = tile_start(down, grid.down, grid.rows);
        size_t bottom = tile_start(down + 1, grid.down, grid.rows);
        for (size_t across = 0, left = 0; across < grid.across; across++, counts += grid.bins) {
            size_t right = tile_start(across + 1, grid.across, grid.columns);
            size_t at = top * grid.columns + left;
            count_tile(positions + at, mask ? mask + at : NULL, grid, bottom - top, right - left,
                       counts);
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
        /* Working in runs lets the compiler vectorize everything but the running sum. */
        for (size_t bin = 0; bin < bins; bin += RUN) {
            size_t size = bins - bin < RUN ? bins - bin : RUN;
            uint64_t sums[RUN];
            for (size_t i = 0; i < size; i++)
                sums[i] = clipped_mass(counts[bin + i], unit, limit) * share + step;
            for (size_t i = 0; i < size; i++)
                sums[i] = below += sums[i];
            for (size_t i = 0; i < size; i++)
                tables[bin + i + 1] = (uint16_t)(((sums[i] >> 20) * 65535 + MASS / 2) >> MASS_BITS);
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

/* Loads two neighbouring entries at once, the first into the low half. */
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
                               const uint16_t *const corners[4], const uint16_t *weights,
                               uint32_t down_weight, Outputs outputs, uint16_t *out)
{
    uint32_t pairs[4][RUN], top = (uint32_t)grid.bins << grid.shift;
    /* The positions are copied, since `out` may be the same array. */
    uint16_t copied[RUN], bins[RUN];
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
        uint32_t scaled = mix(upper, lower, down_weight, WEIGHT_BITS) * outputs.span + 32767;
        /* This divides `scaled` by 65535. */
        uint32_t value = ((scaled + (scaled >> 16) + 1) >> 16) + outputs.low;
        out[i] = (uint16_t)(position == PADDING_POSITION ? outputs.fill : value);
    }
}

size_t tile_rows_needed(Grid grid, size_t first_row, size_t end_row)
{
    return neighbours(end_row - 1, grid.down, grid.rows).after + 1
           - neighbours(first_row, grid.down, grid.rows).before;
}

static void map_cell(const uint16_t *positions, Grid grid, const Cell *cell, Outputs outputs,
                     uint16_t *out)
{
    for (size_t row = cell->top; row < cell->bottom; row++)
        for (size_t column = cell->left; column < cell->right; column += RUN) {
            size_t at = row * grid.columns + column, left = cell->right - column;
            map_run(positions + at, left < RUN ? left : RUN, grid, cell->corners,
                    cell->across + column, cell->down[row], outputs, out + at);
        }
}

/* Fills in each pixel's weight, up to the first that lies past the next tile centre. */
static size_t weigh(size_t pixel, size_t end, size_t tiles, size_t length, uint16_t *weights)
{
    for (size_t tile = neighbours(pixel, tiles, length).before; pixel < end; pixel++) {
        Neighbours own = neighbours(pixel, tiles, length);
        if (own.before != tile)
            break;
        weights[pixel] = (uint16_t)own.weight;
    }
    return pixel;
}

int tile_map(const uint16_t *positions, Grid grid, size_t first_row, size_t end_row,
             const uint16_t *tables, int low, int span, int fill, uint16_t *out)
{
    size_t entries = grid.bins + 2, first = neighbours(first_row, grid.down, grid.rows).before;
    uint16_t *across = malloc((grid.columns + grid.rows + 4 * entries) * sizeof *across);
    size_t *rights = calloc(grid.across, sizeof *rights);
    if (!across || !rights) {
        free(across);
        free(rights);
        return -1;
    }
    uint16_t *down = across + grid.columns;
    for (size_t column = 0, i = 0; column < grid.columns; i++)
        rights[i] = column = weigh(column, grid.columns, grid.across, grid.columns, across);
    Outputs outputs = {(uint16_t)low, (uint16_t)span, (uint16_t)fill};
    Cell cell = {.across = across, .down = down};
    for (cell.top = first_row; cell.top < end_row; cell.top = cell.bottom) {
        cell.bottom = weigh(cell.top, end_row, grid.down, grid.rows, down);
        Neighbours rows = neighbours(cell.top, grid.down, grid.rows);
        const uint16_t *upper = tables + (rows.before - first) * grid.across * entries;
        const uint16_t *lower = tables + (rows.after - first) * grid.across * entries;
        cell.left = 0;
        for (size_t i = 0; cell.left < grid.columns; cell.left = rights[i++]) {
            Neighbours columns = neighbours(cell.left, grid.across, grid.columns);
            cell.right = rights[i];
            cell.corners[0] = upper + columns.before * entries;
            cell.corners[1] = upper + columns.after * entries;
            cell.corners[2] = lower + columns.before * entries;
            cell.corners[3] = lower + columns.after * entries;
            if (!map_cell_avx2(positions, grid, &cell, outputs, down + grid.rows, out))
                map_cell(positions, grid, &cell, outputs, out);
        }
    }
    free(across);
    free(rights);
    return 0;
}
