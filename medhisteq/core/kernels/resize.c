/* Area averaging in exact integers; resize_reference.py derives it. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

VECTORIZED static void add_bytes(const uint8_t *row, size_t size, uint16_t flip, uint16_t weight,
                                 uint32_t *restrict sums)
{
    for (size_t x = 0; x < size; x++)
        sums[x] += (uint32_t)(uint8_t)(row[x] ^ flip) * weight;
}

VECTORIZED static void add_words(const uint16_t *row, size_t size, uint16_t flip, uint16_t weight,
                                 uint32_t *restrict sums)
{
    for (size_t x = 0; x < size; x++)
        sums[x] += (uint32_t)(uint16_t)(row[x] ^ flip) * weight;
}

/* Each column's sum over output row `y`. The weights add up to the box's rows. */
static void sum_down(const void *pixels, Resize r, size_t y, uint32_t *sums)
{
    uint64_t at = (uint64_t)y * r.rows, end = at + r.rows;
    memset(sums, 0, r.columns * sizeof *sums);
    for (size_t row = at / r.height; at < end; row++) {
        uint64_t edge = (uint64_t)(row + 1) * r.height, next = edge < end ? edge : end;
        size_t first = (r.top + row) * r.stride + r.left;
        if (r.item_size == 1)
            add_bytes((const uint8_t *)pixels + first, r.columns, r.flip, next - at, sums);
        else
            add_words((const uint16_t *)pixels + first, r.columns, r.flip, next - at, sums);
        at = next;
    }
}

static void average_across(const uint32_t *sums, Resize r, uint64_t *before, uint16_t *out)
{
    uint64_t area = (uint64_t)r.rows * r.columns, total = 0, last = 0;
    for (size_t x = 0; x <= r.columns; x++) {
        before[x] = total;
        total += sums[x];
    }
    size_t whole = r.columns / r.width, rest = r.columns % r.width, column = 0, part = 0;
    for (size_t x = 0; x < r.width; x++) {
        size_t carry = part + rest >= r.width;
        column += whole + carry;
        part += rest - carry * r.width;
        uint64_t integral = before[column] * r.width + (uint64_t)sums[column] * part;
        /* Below 2^49, dividing doubles and truncating equals integer division, and is faster. */
        double mean = (double)(int64_t)(integral - last + area / 2) / (double)(int64_t)area;
        out[x] = (uint16_t)mean ^ r.flip;
        last = integral;
    }
}

int resize_area(const void *pixels, Resize r, uint16_t *out)
{
    uint32_t *sums = calloc(r.columns + 1, sizeof *sums);
    uint64_t *before = malloc((r.columns + 1) * sizeof *before);
    int outcome = sums && before ? 0 : -1;
    for (size_t y = 0; !outcome && y < r.height; y++) {
        sum_down(pixels, r, y, sums);
        average_across(sums, r, before, out + y * r.width);
    }
    free(sums);
    free(before);
    return outcome;
}
