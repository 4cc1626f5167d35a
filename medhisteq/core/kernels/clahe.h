/* What clahe.c and clahe_avx2.c share. */
#ifndef MEDHISTEQ_CLAHE_H
#define MEDHISTEQ_CLAHE_H

#include "kernels.h"

#define WEIGHT_BITS 12
#define WEIGHT (1u << WEIGHT_BITS)
#define RUN 256 /* The most pixels of a row that are processed together. */

/* The pixels that lie between the same four tile centres. */
typedef struct {
    size_t top, bottom, left, right;
    const uint16_t *corners[4];     /* those tiles' tables, row by row */
    const uint16_t *across, *down;  /* the second tile's weight, for each column and each row */
} Cell;

typedef struct {
    uint16_t low, span, fill;
} Outputs;

/* Returns 0 and writes nothing if the processor lacks AVX2, or the cell does not suit it. `scratch`
 * must have room for four tables. */
int map_cell_avx2(const uint16_t *positions, Grid grid, const Cell *cell, Outputs outputs,
                  uint16_t *scratch, uint16_t *out);

#endif
