/* Fit and subtract the lighting's surface. Sums are taken in the order of surface_reference.py, so
 * that they round alike. */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "typed.h"

#define CHUNK 256
/* Rows are summed side by side, since in one row each addition waits for the last. */
#define ROWS 8
#define POWERS 3 /* A quadratic fit needs the values times 1, x and x^2. */

INLINED void read_values(Items pixels, Lit lit, size_t start, size_t count, double *restrict values)
{
    as_doubles(pixels, start, count, values);
    if (lit.padding[0] <= lit.padding[1])
        for (size_t i = 0; i < count; i++)
            values[i] = (values[i] >= lit.padding[0] && values[i] <= lit.padding[1]) ? NAN : values[i];
    if (lit.slope != 1 || lit.intercept != 0)
        for (size_t i = 0; i < count; i++)
            values[i] = values[i] * lit.slope + lit.intercept;
}

/* Four powers fill a vector, so the table of them is padded to eight. */
typedef struct {
    double of[2][4];
} Powers;

INLINED void add_products(double (*factors)[CHUNK], size_t count, const Powers *powers, int half,
                          double (*sums)[4])
{
#ifdef __GNUC__
    typedef double Four __attribute__((vector_size(32), aligned(8)));
    Four own[ROWS];
    for (size_t row = 0; row < ROWS; row++)
        own[row] = *(Four *)sums[row];
    for (size_t i = 0; i < count; i++)
        for (size_t row = 0; row < ROWS; row++)
            own[row] += factors[row][i] * *(const Four *)powers[i].of[half];
    for (size_t row = 0; row < ROWS; row++)
        *(Four *)sums[row] = own[row];
#else
    for (size_t i = 0; i < count; i++)
        for (size_t row = 0; row < ROWS; row++)
            for (size_t power = 0; power < 4; power++)
                sums[row][power] += factors[row][i] * powers[i].of[half][power];
#endif
}

/* Sums up to ROWS rows: the weights times powers 0-3, the weights times powers 4-7, and the values
 * times powers 0-3. While no pixel is left out, all weights are 1, so their sums are taken from the
 * `running` sums of the powers. */
VECTORIZED static void sum_rows(Items pixels, const uint8_t *mask, Lit lit, size_t top,
                                const Powers *powers, const Powers *running, size_t many,
                                double sums[3][ROWS][4])
{
    _Alignas(64) double values[ROWS][CHUNK], weights[ROWS][CHUNK];
    double low = GREATER(lit.low, -DBL_MAX), high = LESSER(lit.high, DBL_MAX);
    int64_t left_out = 0;
    for (size_t left = 0; left < lit.columns; left += CHUNK) {
        size_t count = LESSER(CHUNK, lit.columns - left);
        for (size_t row = 0; row < ROWS; row++) {
            size_t start = LESSER(top + row, lit.rows - 1) * lit.columns + left;
            read_values(pixels, lit, start, count, values[row]);
            for (size_t i = 0; mask && i < count; i++)
                values[row][i] = mask[start + i] ? values[row][i] : NAN;
            for (size_t i = 0; i < count; i++)
                left_out |= !((values[row][i] >= low) & (values[row][i] <= high));
        }
        for (size_t row = 0; left_out && row < ROWS; row++)
            for (size_t i = 0; i < count; i++) {
                double value = values[row][i];
                weights[row][i] = ((value >= low) & (value <= high)) ? 1.0 : 0.0;
                values[row][i] = ((value >= low) & (value <= high)) ? value : 0.0;
            }
        for (int half = 0; half <= (many > 4); half++)
            if (left_out)
                add_products(weights, count, powers + left, half, sums[half]);
            else
                for (size_t row = 0; row < ROWS; row++)
                    memcpy(sums[half][row], running[left + count].of[half], sizeof sums[0][0]);
        add_products(values, count, powers + left, 0, sums[2]);
    }
}

int row_moments(Items pixels, const uint8_t *mask, Lit lit, const double *powers, size_t count,
                double *out)
{
    Powers *padded = calloc(2 * lit.columns + 1, sizeof *padded);
    if (!padded)
        return -1;
    Powers *running = padded + lit.columns;
    for (size_t column = 0; column < lit.columns; column++)
        for (size_t power = 0; power < count; power++) {
            size_t half = power / 4, lane = power % 4;
            double own = padded[column].of[half][lane] = powers[column * count + power];
            running[column + 1].of[half][lane] = running[column].of[half][lane] + own;
        }
    for (size_t top = 0; top < lit.rows; top += ROWS) {
        double sums[3][ROWS][4] = {{{0}}};
        sum_rows(pixels, mask, lit, top, padded, running, count, sums);
        for (size_t row = top; row < LESSER(top + ROWS, lit.rows); row++)
            for (size_t power = 0; power < count; power++) {
                out[row * count + power] = sums[power / 4][row - top][power % 4];
                out[(lit.rows + row) * count + power] = power < POWERS ? sums[2][row - top][power] : 0;
            }
    }
    free(padded);
    return 0;
}

/* `terms` and `rounding` are constants wherever this is inlined. */
enum Rounding { NONE, WHOLE, STEPS };

INLINED void correct(size_t terms, enum Rounding rounding, double step, Lit lit,
                     const double *by_row, const double *by_column, size_t count,
                     double *restrict values)
{
    for (size_t i = 0; i < count; i++) {
        double x = by_column[lit.columns + i], excess = by_row[0] + by_row[1] * x;
        if (terms == 4)
            excess = excess + by_row[2] + by_row[3];
        else
            excess = excess + by_row[2] * by_column[2 * lit.columns + i] + by_row[3] + by_row[4] * x
                     + by_row[5] + by_row[6] + by_row[7] * x + by_row[8] + by_row[9];
        if (rounding != NONE)
            excess = rounding == WHOLE ? rint(excess) : rint(excess / step) * step;
        double value = values[i], corrected = value - excess;
        values[i] = ((value < lit.low) | (value > lit.high)) ? value : corrected;
    }
}

#define BY_TERMS(...) (terms == 4 ? correct(4, __VA_ARGS__) : correct(MOST_TERMS, __VA_ARGS__))

VECTORIZED void subtract_surface(Items pixels, Lit lit, const double *by_row,
                                 const double *by_column, size_t terms, double step, Items out)
{
    _Alignas(64) double values[CHUNK];
    for (size_t row = 0; row < lit.rows; row++, by_row += terms)
        for (size_t left = 0; left < lit.columns; left += CHUNK) {
            size_t count = LESSER(CHUNK, lit.columns - left), start = row * lit.columns + left;
            read_values(pixels, lit, start, count, values);
            if (step == 1)
                BY_TERMS(WHOLE, step, lit, by_row, by_column + left, count, values);
            else if (step)
                BY_TERMS(STEPS, step, lit, by_row, by_column + left, count, values);
            else
                BY_TERMS(NONE, step, lit, by_row, by_column + left, count, values);
            if (out.type == F32)
                for (size_t i = 0; i < count; i++)
                    ((float *)out.at)[start + i] = (float)values[i];
            else if (out.type == I16)
                for (size_t i = 0; i < count; i++)
                    ((int16_t *)out.at)[start + i] = (int16_t)(int32_t)values[i];
            else
                memcpy((double *)out.at + start, values, count * sizeof *values);
        }
}
