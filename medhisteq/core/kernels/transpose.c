/* Transpose matrices tile by tile, so that memory is read and written in whole cache lines.
 *
 * Interleaving the halves of a tile rotates each item's index by one bit. As many rotations as a
 * side has bits swap row and column, and compilers turn each into vector shuffles. */
#include "typed.h"

#define TRANSPOSE(T, BITS) \
    INLINED void copy_##T(void *to, const void *from, size_t count) \
    { \
        if (count == 1 << BITS) /* a known size is copied without a call */ \
            memcpy(to, from, sizeof(T) << BITS); \
        else \
            memcpy(to, from, sizeof(T) * count); \
    } \
    VECTORIZED static void transpose_##T(Matrices from, Matrices to, size_t count, size_t lines, \
                                         size_t length) \
    { \
        enum { SIDE = 1 << BITS, HALF = SIDE * SIDE / 2 }; \
        _Alignas(64) T tiles[2][SIDE * SIDE] = {{0}}; \
        for (; count--; from.at += from.matrix, to.at += to.matrix) \
            for (size_t left = 0; left < length; left += SIDE) \
                for (size_t top = 0; top < lines; top += SIDE) { \
                    size_t height = LESSER(SIDE, lines - top), width = LESSER(SIDE, length - left); \
                    const char *source = from.at + (ptrdiff_t)top * from.line + left * sizeof(T); \
                    char *target = to.at + (ptrdiff_t)left * to.line + top * sizeof(T); \
                    for (size_t line = 0; line < SIDE; line++) /* Prefetch the next tile. */ \
                        for (size_t byte = 0; byte < SIDE * sizeof(T); byte += 64) { \
                            PREFETCH((uintptr_t)source + (SIDE + line) * from.line + byte + 63); \
                            PREFETCH((uintptr_t)target + line * to.line + SIDE * sizeof(T) + byte + 63); \
                        } \
                    for (size_t y = 0; y < height; y++) \
                        copy_##T(tiles[0] + y * SIDE, source + (ptrdiff_t)y * from.line, width); \
                    for (int turn = 0; turn < BITS; turn++) { \
                        const T *restrict before = tiles[turn % 2]; \
                        T *restrict after = tiles[1 - turn % 2]; \
                        for (size_t i = 0; i < HALF; i++) { \
                            after[2 * i] = before[i]; \
                            after[2 * i + 1] = before[HALF + i]; \
                        } \
                    } \
                    for (size_t x = 0; x < width; x++) \
                        copy_##T(target + (ptrdiff_t)x * to.line, tiles[BITS % 2] + x * SIDE, height); \
                } \
    }
TRANSPOSE(uint8_t, 6)
TRANSPOSE(uint16_t, 6)
TRANSPOSE(uint32_t, 5)
TRANSPOSE(uint64_t, 5)

void transpose(Matrices from, Matrices to, size_t count, size_t lines, size_t length,
               size_t item_size)
{
    switch (item_size) {
    case 1: transpose_uint8_t(from, to, count, lines, length); break;
    case 2: transpose_uint16_t(from, to, count, lines, length); break;
    case 4: transpose_uint32_t(from, to, count, lines, length); break;
    case 8: transpose_uint64_t(from, to, count, lines, length); break;
    }
}
