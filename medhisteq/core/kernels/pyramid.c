/* The two steps of an image pyramid; pyramid_reference.py defines them. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define SMOOTHED(a, b, c, d, e) (((a) + (e) + 4 * ((b) + (d)) + 6 * (c)) * 0.0625f)
#define EVEN(before, own, after) (((before) + (after) + 6 * (own)) * 0.125f)
#define ODD(own, after) (((own) + (after)) * 0.5f)

enum { MARGIN = 2 }; /* A line has this many copies of its end pixels on either side. */

static const float *row_of(Plane plane, size_t row, int offset)
{
    size_t clipped = offset < 0 && row < (size_t)-offset ? 0 : row + offset;
    return plane.at + (clipped < plane.rows ? clipped : plane.rows - 1) * plane.columns;
}

static void repeat_ends(float *line, size_t size)
{
    line[-2] = line[-1] = line[0];
    line[size] = line[size + 1] = line[size - 1];
}

VECTORIZED static void reduce_row(Plane fine, Plane coarse, size_t y, float *restrict line)
{
    float *restrict out = coarse.at + y * coarse.columns;
    if (fine.rows == coarse.rows) {
        memcpy(line, row_of(fine, y, 0), fine.columns * sizeof *line);
    } else {
        const float *a = row_of(fine, 2 * y, -2), *b = row_of(fine, 2 * y, -1);
        const float *c = row_of(fine, 2 * y, 0), *d = row_of(fine, 2 * y, 1);
        const float *e = row_of(fine, 2 * y, 2);
        for (size_t x = 0; x < fine.columns; x++)
            line[x] = SMOOTHED(a[x], b[x], c[x], d[x], e[x]);
    }
    if (fine.columns == coarse.columns) {
        memcpy(out, line, fine.columns * sizeof *line);
        return;
    }
    repeat_ends(line, fine.columns);
    const float *p = line - MARGIN;
    for (size_t x = 0; x < coarse.columns; x++)
        out[x] = SMOOTHED(p[2 * x], p[2 * x + 1], p[2 * x + 2], p[2 * x + 3], p[2 * x + 4]);
}

int pyramid_reduce(Plane fine, Plane coarse)
{
    float *line = malloc((fine.columns + 2 * MARGIN) * sizeof *line);
    if (!line)
        return -1;
    for (size_t y = 0; y < coarse.rows; y++)
        reduce_row(fine, coarse, y, line + MARGIN);
    free(line);
    return 0;
}

VECTORIZED static void expand_row(Plane coarse, size_t rows, size_t y, size_t columns,
                                  float *restrict line, float *restrict out)
{
    const float *before = row_of(coarse, y / 2, -1), *own = row_of(coarse, y / 2, 0);
    const float *after = row_of(coarse, y / 2, 1);
    if (rows == coarse.rows)
        memcpy(line, row_of(coarse, y, 0), coarse.columns * sizeof *line);
    else if (y % 2)
        for (size_t x = 0; x < coarse.columns; x++)
            line[x] = ODD(own[x], after[x]);
    else
        for (size_t x = 0; x < coarse.columns; x++)
            line[x] = EVEN(before[x], own[x], after[x]);
    if (columns == coarse.columns) {
        memcpy(out, line, columns * sizeof *line);
        return;
    }
    repeat_ends(line, coarse.columns);
    const float *p = line - 1;
    size_t pairs = columns / 2;
    for (size_t x = 0; x < pairs; x++) {
        out[2 * x] = EVEN(p[x], p[x + 1], p[x + 2]);
        out[2 * x + 1] = ODD(p[x + 1], p[x + 2]);
    }
    if (columns % 2)
        out[columns - 1] = EVEN(p[pairs], p[pairs + 1], p[pairs + 2]);
}

int pyramid_expand(Plane coarse, size_t rows, size_t first_row, Plane part)
{
    float *line = malloc((coarse.columns + 2 * MARGIN) * sizeof *line);
    if (!line)
        return -1;
    for (size_t y = 0; y < part.rows; y++)
        expand_row(coarse, rows, first_row + y, part.columns, line + MARGIN,
                   part.at + y * part.columns);
    free(line);
    return 0;
}
