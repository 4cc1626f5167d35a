/* Morphology and labelling of binary planes, 64 pixels at a time; see bitmap_reference.py. */
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define FIRST_PIXEL ((uint64_t)1 << 63)

/* The word must not be 0. */
static unsigned leading_zeros(uint64_t word)
{
#ifdef __GNUC__
    return (unsigned)__builtin_clzll(word);
#else
    unsigned zeros = 0;
    for (unsigned step = 32; step; step /= 2)
        if (!(word >> (64 - step))) {
            zeros += step;
            word <<= step;
        }
    return zeros;
#endif
}

/* After a dilation by `reach`, a copy shifted by reach + 1 joins it without a gap, even at the
 * border. So each pass doubles the reach. */
static size_t next_step(size_t reach, size_t radius, size_t most)
{
    size_t step = radius - reach < reach + 1 ? radius - reach : reach + 1;
    return step < most ? step : most;
}

int dilate(const uint64_t *bits, size_t rows, size_t words, size_t radius, uint64_t *out)
{
    size_t size = rows * words, step;
    uint64_t *before = malloc(size * sizeof *before);
    if (!before)
        return -1;
    memmove(out, bits, size * sizeof *out);
    for (size_t reach = 0; reach < radius; reach += step) {
        step = next_step(reach, radius, 63);
        memcpy(before, out, size * sizeof *out);
        for (size_t start = 0; start < size; start += words) {
            uint64_t left = 0;
            for (size_t i = start; i < start + words; i++) {
                uint64_t word = before[i], right = i + 1 < start + words ? before[i + 1] : 0;
                out[i] = word | word << step | word >> step | left << (64 - step)
                         | right >> (64 - step);
                left = word;
            }
        }
        memcpy(before, out, size * sizeof *out);
        size_t offset = step * words;
        for (size_t i = offset; i < size; i++)
            out[i] |= before[i - offset];
        for (size_t i = offset; i < size; i++)
            out[i - offset] |= before[i];
    }
    free(before);
    return 0;
}

/* Returns how many runs there are, and writes as many as there is room for. */
size_t find_runs(const uint64_t *bits, size_t rows, size_t words, Run *runs, size_t room)
{
    size_t found = 0;
    for (size_t row = 0; row < rows; row++) {
        uint64_t carry = 0;
        int32_t start = -1;
        for (size_t i = 0; i <= words; i++) {
            uint64_t word = i < words ? bits[row * words + i] : 0;
            uint64_t changes = word ^ (word >> 1 | carry);
            carry = word << 63;
            while (changes) {
                unsigned place = leading_zeros(changes);
                int32_t column = (int32_t)(64 * i + place);
                changes ^= FIRST_PIXEL >> place;
                if (start >= 0 && found++ < room)
                    runs[found - 1] = (Run){(int32_t)row, start, column};
                start = start < 0 ? column : -1;
            }
        }
    }
    return found;
}

static size_t root_of(size_t *parents, size_t run)
{
    while (parents[run] != run) {
        parents[run] = parents[parents[run]];
        run = parents[run];
    }
    return run;
}

/* Labels by union-find, with a part's first run as its root. `parts` must be as long as `runs`. */
int label_runs(const Run *runs, size_t size, int64_t *labels, Part *parts, size_t *found)
{
    size_t *parents = malloc((size + 1) * sizeof *parents), above = 0;
    if (!parents)
        return -1;
    for (size_t i = 0; i < size; i++) {
        Run run = runs[i];
        int64_t row_above = (int64_t)run.row - 1;
        parents[i] = i;
        while (above < i && (runs[above].row < row_above
                             || (runs[above].row == row_above && runs[above].end <= run.start)))
            above++;
        for (size_t j = above; j < i && runs[j].row == row_above && runs[j].start < run.end; j++) {
            size_t one = root_of(parents, i), other = root_of(parents, j);
            parents[one > other ? one : other] = one > other ? other : one;
        }
    }
    *found = 0;
    for (size_t i = 0; i < size; i++) {
        Run run = runs[i];
        size_t root = root_of(parents, i), label;
        if (root == i) {
            label = (*found)++;
            parts[label] = (Part){0, run.row, 0, run.start, run.end};
        } else if ((label = (size_t)labels[root]) >= *found)
            continue;
        labels[i] = (int64_t)label;
        Part *part = parts + label;
        part->area += (int64_t)run.end - run.start;
        part->bottom = (int64_t)run.row + 1;
        part->left = run.start < part->left ? run.start : part->left;
        part->right = run.end > part->right ? run.end : part->right;
    }
    free(parents);
    return 0;
}

void paint_runs(const Run *runs, size_t size, size_t rows, size_t words, uint64_t *out)
{
    for (size_t i = 0; i < size; i++) {
        size_t row = (size_t)runs[i].row, at = (size_t)runs[i].start, end = (size_t)runs[i].end;
        if (row >= rows || end > 64 * words)
            continue;
        for (; at < end; at = (at | 63) + 1) {
            uint64_t beyond = end <= (at | 63) ? UINT64_MAX >> end % 64 : 0;
            out[row * words + at / 64] |= UINT64_MAX >> at % 64 & ~beyond;
        }
    }
}
