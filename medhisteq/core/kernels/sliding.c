/* CLAHE in a window that slides over every pixel. sliding_reference.py defines the result.
 *
 * The window winds down one column and up the next, and each move trades one line of pixels for
 * another. The sums that a pixel needs are kept up to date as the lines pass:
 *
 * - With a limit there are few bins. The clipped sum below the last pixel's bin is kept, and is
 *   carried from there to the next pixel's, which is seldom far.
 * - Without one, each distinct value has a bin. They are gathered in groups, about as many as a
 *   group has bins, so that a rank is one pass over the groups and one over a group. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define MASS_BITS 30
#define MASS ((uint64_t)1 << MASS_BITS)

/* With a limit of `whole` pixels plus a fraction, a clipped count is min(count, whole), plus the
 * fraction if the count is higher. So a sum of clipped counts is kept as the sum of those minima
 * and the number of higher counts. */
typedef struct {
    uint32_t minima, higher;
} Sum;

typedef struct {
    uint32_t *counts; /* Its length is a power of two, so `index_mask` keeps indices inside. */
    uint32_t index_mask;
    size_t area;

    uint32_t *groups; /* NULL if there is a clip limit. */
    unsigned group_bits;

    uint32_t *line; /* room for one row of the window */
    uint32_t whole, pivot;
    Sum total, below; /* The sums over all bins, and over those below `pivot`. */
} Histogram;

static inline Sum clipped_sum(const uint32_t *counts, size_t size, uint32_t whole)
{
    Sum sum = {0, 0};
    for (size_t i = 0; i < size; i++) {
        sum.minima += counts[i] < whole ? counts[i] : whole;
        sum.higher += counts[i] > whole;
    }
    return sum;
}

static inline void add(Sum *sum, Sum more, int sign)
{
    sum->minima += more.minima * sign;
    sum->higher += more.higher * sign;
}

/* For each pixel that entered or left the window, `without` is its bin's count without it. */
static inline void update_sums(Histogram *h, const uint32_t *bins, const uint32_t *without,
                               size_t size, int sign)
{
    Sum total = {0, 0}, below = {0, 0};
    for (size_t i = 0; i < size; i++) {
        uint32_t under = without[i] < h->whole, at = without[i] == h->whole;
        total.minima += under;
        total.higher += at;
        below.minima += under & (bins[i] < h->pivot);
        below.higher += at & (bins[i] < h->pivot);
    }
    add(&h->total, total, sign);
    add(&h->below, below, sign);
}

/* Adds a line of pixels to the histogram if `sign` is 1, and removes it if -1. */
static inline void count_line(Histogram *h, const uint32_t *bins, size_t size, int sign)
{
    uint32_t *restrict counts = h->counts, *restrict without = h->line;
    uint32_t *groups = h->groups, mask = h->index_mask;
    h->area += size * sign;
    if (groups) {
        unsigned bits = h->group_bits;
        for (size_t i = 0; i < size; i++) {
            counts[bins[i] & mask] += sign;
            groups[(bins[i] & mask) >> bits] += sign;
        }
        return;
    }
#ifdef __GNUC__
#pragma GCC unroll 4
#endif
    for (size_t i = 0; i < size; i++)
        without[i] = sign > 0 ? counts[bins[i] & mask]++ : --counts[bins[i] & mask];
    update_sums(h, bins, without, size, sign);
}

/* Either line may be NULL, at a border. */
static inline void trade_rows(Histogram *h, const uint32_t *in, const uint32_t *out, size_t size)
{
    if (in && out && !memcmp(in, out, size * sizeof *in))
        return; /* Both lines are the same, as in a flat background. */
    if (in)
        count_line(h, in, size, 1);
    if (out)
        count_line(h, out, size, -1);
}

static inline uint64_t rank_of(const Histogram *h, size_t bin)
{
    uint32_t below = 0;
    for (size_t i = 0; i < bin >> h->group_bits; i++)
        below += h->groups[i];
    for (size_t i = bin >> h->group_bits << h->group_bits; i < bin; i++)
        below += h->counts[i];
    return below;
}

/* Moves the pivot to `bin`, starting from either end of the histogram if that is nearer. */
static inline void move_pivot(Histogram *h, uint32_t bin, uint32_t end)
{
    if (2 * bin < h->pivot) {
        h->pivot = 0;
        h->below = (Sum){0, 0};
    } else if (2 * bin > h->pivot + end) {
        h->pivot = end;
        h->below = h->total;
    }
    uint32_t lower = bin < h->pivot ? bin : h->pivot, upper = bin + h->pivot - lower;
    add(&h->below, clipped_sum(h->counts + lower, upper - lower, h->whole), bin == upper ? 1 : -1);
    h->pivot = bin;
}

static inline uint64_t as_mass(Sum sum, uint64_t fraction)
{
    return ((uint64_t)sum.minima << MASS_BITS) + sum.higher * fraction;
}

static inline uint64_t clipped_share(Histogram *h, Neighbourhood w, uint64_t pixels, uint64_t own,
                                     uint64_t limit)
{
    uint64_t most = pixels * limit, fraction = most & (MASS - 1);
    uint32_t bin = (uint32_t)(own >> w.shift);
    /* The limit changes at borders and masks, where fewer pixels are counted. */
    if (h->whole != most >> MASS_BITS) {
        h->whole = (uint32_t)(most >> MASS_BITS);
        h->total = clipped_sum(h->counts, w.bins + 1, h->whole);
        h->below = (Sum){0, 0};
        h->pivot = 0;
    }
    move_pivot(h, bin, (uint32_t)w.bins + 1);
    uint64_t partly = as_mass(clipped_sum(h->counts + bin, 1, h->whole), fraction);
    uint64_t below = as_mass(h->below, fraction) + (partly >> w.shift) * (own % (1u << w.shift));
    Sum counted = h->total;
    add(&counted, clipped_sum(h->counts + w.bins, 1, h->whole), -1);
    uint64_t kept = as_mass(counted, fraction) / pixels, headroom = w.bins * limit - kept;
    uint64_t share = ((w.bins * limit - MASS) << 20) / (headroom ? headroom : 1);
    uint64_t step = ((MASS << 20) - kept * share) / (w.bins << w.shift);
    return (below / pixels * share + step * own) >> 20;
}

static inline size_t from(size_t centre, size_t reach)
{
    return centre > reach ? centre - reach : 0;
}

static inline size_t length(size_t centre, size_t reach, size_t size)
{
    return (centre + reach < size ? centre + reach + 1 : size) - from(centre, reach);
}

/* Returns NULL outside the plane. A negative row has wrapped round to a large one. */
static inline const uint32_t *row_at(const uint32_t *left, size_t row, Neighbourhood w)
{
    return row < w.rows ? left + row * w.columns : NULL;
}

static inline void count_column(Histogram *h, const uint32_t *counted, Neighbourhood w, size_t row,
                                size_t column, int sign)
{
    for (size_t i = 0; column < w.columns && i < length(row, w.down, w.rows); i++)
        count_line(h, counted + (from(row, w.down) + i) * w.columns + column, 1, sign);
}

VECTORIZED static void slide(Histogram *h, const uint32_t *counted, const uint32_t *positions,
                             Neighbourhood w, size_t first, size_t end, uint64_t limit, int low,
                             uint64_t span, uint16_t *out)
{
    size_t row = 0, top = w.bins << w.shift;
    for (size_t i = 0; i < length(0, w.down, w.rows); i++)
        count_line(h, counted + i * w.columns + from(first, w.across),
                   length(first, w.across, w.columns), 1);
    for (size_t column = first; column < end; column++) {
        const uint32_t *left = counted + from(column, w.across);
        size_t width = length(column, w.across, w.columns), downward = (column - first) % 2 == 0;
        for (size_t moves = w.rows - 1;; moves--) {
            size_t at = row * w.columns + column;
            uint64_t pixels = h->area - h->counts[w.bins];
            uint64_t own = positions[at] < top ? positions[at] : top;
            if (pixels && limit)
                out[at] = (uint16_t)(low + ((clipped_share(h, w, pixels, own, limit) * span
                                             + MASS / 2) >> MASS_BITS));
            else if (pixels)
                out[at] = (uint16_t)(low + (2 * rank_of(h, own) * span + pixels) / (2 * pixels));
            if (!moves)
                break;
            size_t entering = downward ? row + 1 + w.down : row - 1 - w.down;
            size_t leaving = downward ? row - w.down : row + w.down;
            trade_rows(h, row_at(left, entering, w), row_at(left, leaving, w), width);
            row = downward ? row + 1 : row - 1;
        }
        count_column(h, counted, w, row, column + 1 + w.across, 1);
        count_column(h, counted, w, row, column - w.across, -1);
    }
}

int sliding_map(const uint32_t *counted, const uint32_t *positions, Neighbourhood window,
                size_t first, size_t end, uint64_t limit, int low, int span, uint16_t *out)
{
    unsigned bits = 0;
    while (window.bins >> bits)
        bits++;
    Histogram h = {.index_mask = (uint32_t)(((uint64_t)1 << bits) - 1), .group_bits = bits / 2};
    h.counts = calloc((size_t)1 << bits, sizeof *h.counts);
    if (limit)
        h.line = malloc(window.columns * sizeof *h.line);
    else
        h.groups = calloc((size_t)1 << (bits - h.group_bits), sizeof *h.groups);
    int status = h.counts && (h.line || h.groups) ? 0 : -1;
    if (!status)
        slide(&h, counted, positions, window, first, end, limit, low, (uint64_t)span, out);
    free(h.counts);
    free(h.line);
    free(h.groups);
    return status;
}
