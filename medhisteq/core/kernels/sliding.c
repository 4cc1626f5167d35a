/* CLAHE in a window that slides over every pixel. sliding_reference.py defines the result.
 *
 * The window winds down one column and up the next, and each move trades one line of pixels for
 * another. Bins are gathered in groups, about as many as a group has bins, and each group keeps its
 * clipped sum up to date. A pixel then costs two lines, one pass over the groups and one over a
 * group's bins. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define MASS_BITS 30
#define MASS ((uint64_t)1 << MASS_BITS)

/* A limit of `whole` pixels and a fraction clips a count to min(count, whole), plus the fraction
 * if the count is higher. So a sum has two halves: the minima, and above them the higher bins. */
typedef uint64_t Sum;

typedef struct {
    uint32_t *counts; /* a power of two of them, so that a mask keeps any index inside */
    Sum *gained, *lost; /* by each group; apart, so that one need not wait for the other */
    Sum total;
    uint32_t index_mask, whole;
    unsigned group_bits;
    size_t groups, area;
} Histogram;

/* What one more pixel adds to the sum of a bin that holds `count`. */
static inline Sum increment(uint32_t count, uint32_t whole)
{
    return (Sum)(count < whole) | (Sum)(count == whole) << 32;
}

static inline Sum clipped_sum(const uint32_t *counts, size_t size, uint32_t whole)
{
    uint32_t minima = 0, higher = 0;
    for (size_t i = 0; i < size; i++) {
        minima += counts[i] < whole ? counts[i] : whole;
        higher += counts[i] > whole;
    }
    return minima | (Sum)higher << 32;
}

/* Either line may be NULL, at a border. */
static inline void trade(Histogram *h, const uint32_t *in, const uint32_t *out, size_t size,
                         size_t stride)
{
    uint32_t *counts = h->counts, mask = h->index_mask, whole = h->whole;
    Sum *gained = h->gained, *lost = h->lost, total = h->total;
    unsigned bits = h->group_bits;
    if (in && out && stride == 1 && !memcmp(in, out, size * sizeof *in))
        return; /* a flat background, where each update would wait for the last */
    for (size_t i = 0; i < size * stride; i += stride) {
        if (in) {
            uint32_t bin = in[i] & mask;
            Sum more = increment(counts[bin]++, whole);
            gained[bin >> bits] += more;
            total += more;
        }
        if (out) {
            uint32_t bin = out[i] & mask;
            Sum less = increment(--counts[bin], whole);
            lost[bin >> bits] += less;
            total -= less;
        }
    }
    h->total = total;
    h->area += (in ? size : 0) - (out ? size : 0);
}

/* The limit follows the number of counted pixels, which changes at borders and masks. */
static inline void clip_anew(Histogram *h, uint32_t whole)
{
    h->whole = whole;
    h->total = 0;
    for (size_t group = 0, size = (size_t)1 << h->group_bits; group < h->groups; group++) {
        h->total += h->gained[group] = clipped_sum(h->counts + group * size, size, whole);
        h->lost[group] = 0;
    }
}

static inline Sum sum_below(const Histogram *h, size_t bin)
{
    size_t group = bin >> h->group_bits, start = group << h->group_bits;
    Sum sum = clipped_sum(h->counts + start, bin - start, h->whole);
    for (size_t i = 0; i < group; i++)
        sum += h->gained[i] - h->lost[i];
    return sum;
}

static inline uint64_t as_mass(Sum sum, uint64_t fraction)
{
    return ((sum & UINT32_MAX) << MASS_BITS) + (sum >> 32) * fraction;
}

static inline uint64_t clipped_share(Histogram *h, Neighbourhood w, uint64_t pixels, uint64_t own,
                                     uint64_t limit)
{
    uint64_t most = pixels * limit, fraction = most & (MASS - 1), bin = own >> w.shift;
    if (h->whole != most >> MASS_BITS)
        clip_anew(h, (uint32_t)(most >> MASS_BITS));
    uint64_t below = as_mass(sum_below(h, bin), fraction);
    uint64_t partly = as_mass(clipped_sum(h->counts + bin, 1, h->whole), fraction);
    below += (partly >> w.shift) * (own - (bin << w.shift));
    Sum uncounted = clipped_sum(h->counts + w.bins, 1, h->whole);
    uint64_t kept = as_mass(h->total - uncounted, fraction) / pixels;
    uint64_t headroom = w.bins * limit - kept;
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

/* Line `index` of `size`, or NULL outside them; a negative index has wrapped past the end. */
static inline const uint32_t *line(const uint32_t *first, size_t index, size_t size, size_t stride)
{
    return index < size ? first + index * stride : NULL;
}

VECTORIZED static void slide(Histogram *h, const uint32_t *counted, const uint32_t *positions,
                             Neighbourhood w, size_t first, size_t end, uint64_t limit, int low,
                             uint64_t span, uint16_t *out)
{
    size_t row = 0, top = w.bins << w.shift;
    for (size_t i = 0; i < length(0, w.down, w.rows); i++)
        trade(h, counted + i * w.columns + from(first, w.across), NULL,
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
                out[at] = (uint16_t)(low + (2 * sum_below(h, own) * span + pixels) / (2 * pixels));
            if (!moves)
                break;
            size_t entering = downward ? row + 1 + w.down : row - 1 - w.down;
            size_t leaving = downward ? row - w.down : row + w.down;
            trade(h, line(left, entering, w.rows, w.columns), line(left, leaving, w.rows, w.columns),
                  width, 1);
            row = downward ? row + 1 : row - 1;
        }
        const uint32_t *upper = counted + from(row, w.down) * w.columns;
        trade(h, line(upper, column + 1 + w.across, w.columns, 1),
              line(upper, column - w.across, w.columns, 1), length(row, w.down, w.rows), w.columns);
    }
}

int sliding_map(const uint32_t *counted, const uint32_t *positions, Neighbourhood window,
                size_t first, size_t end, uint64_t limit, int low, int span, uint16_t *out)
{
    unsigned bits = 0;
    while (window.bins >> bits)
        bits++;
    Histogram h = {.index_mask = (uint32_t)(((uint64_t)1 << bits) - 1),
                   .whole = limit ? 0 : UINT32_MAX, .group_bits = (bits + 1) / 2};
    h.groups = (size_t)1 << (bits - h.group_bits);
    h.counts = calloc((size_t)1 << bits, sizeof *h.counts);
    h.gained = calloc(2 * h.groups, sizeof(Sum));
    int status = h.counts && h.gained ? 0 : -1;
    if (!status) {
        h.lost = h.gained + h.groups;
        slide(&h, counted, positions, window, first, end, limit, low, (uint64_t)span, out);
    }
    free(h.counts);
    free(h.gained);
    return status;
}
