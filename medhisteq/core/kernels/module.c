/* The Python bindings of all kernels.
 *
 * Each binding parses its arrays with the converters below. It then gives RUN a condition on their
 * types and sizes, under which the kernel stays inside them, and the call itself. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "typed.h"

typedef struct {
    Py_buffer view;
    Items items;
} Array;

/* OTHER_TYPE also stands for misaligned items, and for those in the other byte order. */
static enum Type type_of(const Py_buffer *view)
{
    const char *format = view->format ? view->format : "B";
    format += *format == '=' || *format == '@' || *format == (PY_LITTLE_ENDIAN ? '<' : '>');
    size_t size = (size_t)view->itemsize, rank = size == 8 ? 3 : size / 2;
    if (!*format || format[1] || !size || size > 8 || (view->len && (uintptr_t)view->buf % size))
        return OTHER_TYPE;
    if (strchr("?BHILQ", *format))
        return U8 + rank;
    if (strchr("bhilq", *format))
        return I8 + rank;
    return *format == 'f' ? F32 : *format == 'd' ? F64 : OTHER_TYPE;
}

/* A converter for "O&". None becomes an array without items. If a later argument cannot be parsed,
 * Python calls the converter again with NULL, to release the buffer. */
static int convert(PyObject *object, Array *array, int flags)
{
    if (!object) {
        PyBuffer_Release(&array->view);
        return 1;
    }
    *array = (Array){.items.type = OTHER_TYPE};
    if (object == Py_None)
        return 1;
    if (PyObject_GetBuffer(object, &array->view, flags | PyBUF_FORMAT) < 0)
        return 0;
    Py_buffer *view = &array->view;
    array->items = (Items){view->buf, view->itemsize ? view->len / view->itemsize : 0, type_of(view)};
    return Py_CLEANUP_SUPPORTED;
}

static int in(PyObject *o, void *array) { return convert(o, array, PyBUF_C_CONTIGUOUS); }
static int out(PyObject *o, void *array) { return convert(o, array, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE); }
static int strided_in(PyObject *o, void *array) { return convert(o, array, PyBUF_STRIDES); }
static int strided_out(PyObject *o, void *array) { return convert(o, array, PyBUF_STRIDED); }

static int is_float(const Array *array) { return array->items.type == F32 || array->items.type == F64; }
static int is_number(const Array *array) { return array->items.type != OTHER_TYPE; }
static int is_wide(const Array *array) { return is_number(array) && array->view.itemsize >= 4; }

static int is(const Array *array, enum Type type, size_t size)
{
    return array->items.type == type && array->items.size == size;
}

static int is_none_or(const Array *array, enum Type type, size_t size)
{
    return !array->items.at || is(array, type, size);
}

/* For kernels that handle an integer's bits alike whether it is signed or not. */
static int is_any_sign(const Array *array, enum Type unsigned_type, size_t size)
{
    return is(array, unsigned_type, size) || is(array, unsigned_type - U8 + I8, size);
}

static size_t last_length(const Array *array)
{
    return array->view.ndim ? (size_t)array->view.shape[array->view.ndim - 1] : 0;
}

/* Releases the arrays. Returns false, with an exception set, if the kernel could not run. */
static int finish(int fits, int status, Array **arrays)
{
    for (; *arrays; arrays++)
        PyBuffer_Release(&(*arrays)->view);
    if (!fits)
        PyErr_SetString(PyExc_ValueError, "the arrays' types or sizes do not fit this kernel");
    else if (status < 0)
        PyErr_NoMemory();
    return fits && status >= 0;
}

/* Runs `statement` if `fits`, releases the listed arrays, and returns NULL from the binding on
 * failure. The statement may set `status` to -1, which means that memory ran out. */
#define RUN_WITH_GIL(fits, statement, ...) \
    do { \
        int ready = (fits), status = 0; \
        if (ready) { statement; } \
        if (!finish(ready, status, (Array *[]){__VA_ARGS__, NULL})) \
            return NULL; \
    } while (0)

/* The same, while other Python threads go on. */
#define RUN(fits, statement, ...) \
    RUN_WITH_GIL(fits, Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS, __VA_ARGS__)

/* global.c and bytes.c */

static PyObject *py_count(PyObject *self, PyObject *args)
{
    Array pixels, mask, counts;
    unsigned short flip;
    Extent extent = {0};
    if (!PyArg_ParseTuple(args, "O&O&HO&", in, &pixels, in, &mask, &flip, out, &counts))
        return NULL;
    size_t size = pixels.items.size;
    RUN(size && is_any_sign(&pixels, U16, size) && is_none_or(&mask, U8, size)
            && is(&counts, I64, WORD_VALUES),
        status = count(pixels.items.at, mask.items.at, size, flip, counts.items.at, &extent),
        &pixels, &mask, &counts);
    return Py_BuildValue("ii", extent.first, extent.last);
}

static PyObject *py_count_bytes(PyObject *self, PyObject *args)
{
    Array pixels, mask, counts;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &pixels, in, &mask, out, &counts))
        return NULL;
    size_t size = pixels.items.size;
    RUN(is(&pixels, U8, size) && is_none_or(&mask, U8, size) && is(&counts, I64, BYTE_VALUES),
        status = count_bytes(pixels.items.at, mask.items.at, size, counts.items.at),
        &pixels, &mask, &counts);
    Py_RETURN_NONE;
}

static int is_bytes_or_words(const Array *array, size_t size)
{
    return is_any_sign(array, U8, size) || is_any_sign(array, U16, size);
}

static PyObject *py_lookup(PyObject *self, PyObject *args)
{
    Array pixels, table, result;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &pixels, in, &table, out, &result))
        return NULL;
    size_t size = pixels.items.size;
    RUN(is_any_sign(&pixels, U16, size) && is_any_sign(&table, U16, WORD_VALUES)
            && is_bytes_or_words(&result, size),
        if (result.view.itemsize == 1)
            lookup_narrowing(pixels.items.at, size, table.items.at, result.items.at);
        else
            lookup(pixels.items.at, size, table.items.at, result.items.at),
        &pixels, &table, &result);
    Py_RETURN_NONE;
}

static PyObject *py_lookup_bytes(PyObject *self, PyObject *args)
{
    Array pixels, table, result;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &pixels, in, &table, out, &result))
        return NULL;
    size_t size = pixels.items.size;
    RUN(is(&pixels, U8, size) && is_any_sign(&table, U16, BYTE_VALUES)
            && is_bytes_or_words(&result, size),
        lookup_bytes(pixels.items.at, size, table.items.at, result.view.itemsize, result.items.at),
        &pixels, &table, &result);
    Py_RETURN_NONE;
}

static PyObject *py_rank(PyObject *self, PyObject *args)
{
    Array values, steps, ranks;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &values, in, &steps, out, &ranks))
        return NULL;
    size_t size = values.items.size;
    RUN(values.items.type == F64 && steps.items.type == F64 && is(&ranks, I64, size),
        rank(values.items.at, size, steps.items.at, steps.items.size, ranks.items.at),
        &values, &steps, &ranks);
    Py_RETURN_NONE;
}

static PyObject *py_equalize_planes(PyObject *self, PyObject *args)
{
    Array pixels, result;
    Py_ssize_t planes;
    unsigned short flip, span;
    int formula, low;
    Extent extent = {0};
    if (!PyArg_ParseTuple(args, "O&nHiiHO&", in, &pixels, &planes, &flip, &formula, &low, &span,
                          out, &result))
        return NULL;
    size_t size = planes > 0 ? pixels.items.size / planes : 0;
    RUN(size && is_any_sign(&pixels, U16, planes * size) && is_any_sign(&result, U16, planes * size),
        status = equalize_planes(pixels.items.at, planes, size, flip, formula, low, span,
                                 result.items.at, &extent),
        &pixels, &result);
    return Py_BuildValue("ii", extent.first, extent.last);
}

/* clahe.c and sliding.c */

#define GRID_FORMAT "(nnnnnI)"
#define GRID_FIELDS(g) &g.rows, &g.columns, &g.down, &g.across, &g.bins, &g.shift

static int grid_fits(Grid grid, const Array *positions)
{
    size_t longest = (size_t)1 << 24;
    return grid.rows <= longest && grid.columns <= longest && grid.down >= 1
           && grid.down <= grid.rows && grid.across >= 1 && grid.across <= grid.columns
           && grid.bins >= 1 && grid.bins < 8192 && grid.shift < 16
           && grid.bins << grid.shift < PADDING_POSITION
           && is_any_sign(positions, U16, grid.rows * grid.columns);
}

static PyObject *py_tile_count(PyObject *self, PyObject *args)
{
    Array positions, mask, counts;
    Grid grid;
    size_t first, end;
    if (!PyArg_ParseTuple(args, "O&O&" GRID_FORMAT "nnO&", in, &positions, in, &mask,
                          GRID_FIELDS(grid), &first, &end, out, &counts))
        return NULL;
    RUN(grid_fits(grid, &positions) && is_none_or(&mask, U8, positions.items.size) && first <= end
            && end <= grid.down && is(&counts, U32, (end - first) * grid.across * grid.bins),
        tile_count(positions.items.at, mask.items.at, grid, first, end, counts.items.at),
        &positions, &mask, &counts);
    Py_RETURN_NONE;
}

static PyObject *py_tile_tables(PyObject *self, PyObject *args)
{
    Array counts, tables;
    unsigned short bins;
    unsigned int limit;
    if (!PyArg_ParseTuple(args, "O&HIO&", in, &counts, &bins, &limit, out, &tables))
        return NULL;
    size_t tiles = bins ? counts.items.size / bins : 0;
    RUN(tiles && is(&counts, U32, tiles * bins) && is(&tables, U16, tiles * (bins + 2)),
        tile_tables(counts.items.at, tiles, bins, limit, tables.items.at), &counts, &tables);
    Py_RETURN_NONE;
}

static PyObject *py_tile_blend(PyObject *self, PyObject *args)
{
    Array from, to, result;
    unsigned int weight;
    if (!PyArg_ParseTuple(args, "O&O&IO&", in, &from, in, &to, &weight, out, &result))
        return NULL;
    size_t size = from.items.size;
    RUN(is(&from, U16, size) && is(&to, U16, size) && is(&result, U16, size),
        tile_blend(from.items.at, to.items.at, size, weight, result.items.at), &from, &to, &result);
    Py_RETURN_NONE;
}

static PyObject *py_tile_map(PyObject *self, PyObject *args)
{
    Array positions, tables, result;
    Grid grid;
    size_t first, end;
    int low, span, fill;
    if (!PyArg_ParseTuple(args, "O&" GRID_FORMAT "nnO&iiiO&", in, &positions, GRID_FIELDS(grid),
                          &first, &end, in, &tables, &low, &span, &fill, out, &result))
        return NULL;
    RUN(grid_fits(grid, &positions) && first < end && end <= grid.rows
            && is_any_sign(&result, U16, positions.items.size)
            && is(&tables, U16, tile_rows_needed(grid, first, end) * grid.across * (grid.bins + 2)),
        status = tile_map(positions.items.at, grid, first, end, tables.items.at, low, span, fill,
                          result.items.at),
        &positions, &tables, &result);
    Py_RETURN_NONE;
}

static int window_fits(Neighbourhood window)
{
    size_t longest = (size_t)1 << 30;
    return window.rows <= longest && window.columns <= longest && window.down <= window.rows
           && window.across <= window.columns && window.bins >= 1 && window.bins <= longest
           && window.shift < 16;
}

static PyObject *py_sliding_map(PyObject *self, PyObject *args)
{
    Array counted, positions, result;
    Neighbourhood window;
    size_t first, end;
    unsigned int limit;
    int low, span;
    if (!PyArg_ParseTuple(args, "O&O&" GRID_FORMAT "nnIiiO&", in, &counted, in, &positions,
                          GRID_FIELDS(window), &first, &end, &limit, &low, &span, out, &result))
        return NULL;
    size_t size = window.rows * window.columns;
    RUN(size && window_fits(window) && (limit || !window.shift) && first < end
            && end <= window.columns && is(&counted, U32, size) && is(&positions, U32, size)
            && is_any_sign(&result, U16, size),
        status = sliding_map(counted.items.at, positions.items.at, window, first, end, limit, low,
                             span, result.items.at),
        &counted, &positions, &result);
    Py_RETURN_NONE;
}

/* resize.c */

static int resize_fits(Resize r, const Array *pixels)
{
    size_t longest = 65535;
    if (r.item_size != (size_t)pixels->view.itemsize || !r.stride)
        return 0;
    size_t rows = pixels->items.size / r.stride;
    return is_bytes_or_words(pixels, rows * r.stride) && r.rows - 1 < longest
           && r.columns - 1 < longest && r.height - 1 < longest && r.width - 1 < longest
           && r.top < rows && r.rows <= rows - r.top && r.left < r.stride
           && r.columns <= r.stride - r.left;
}

static PyObject *py_resize_area(PyObject *self, PyObject *args)
{
    Array pixels, result;
    Resize r;
    if (!PyArg_ParseTuple(args, "O&nn(nnnn)(nn)HO&", in, &pixels, &r.item_size, &r.stride, &r.top,
                          &r.left, &r.rows, &r.columns, &r.height, &r.width, &r.flip, out, &result))
        return NULL;
    RUN(resize_fits(r, &pixels) && is(&result, U16, r.height * r.width),
        status = resize_area(pixels.items.at, r, result.items.at), &pixels, &result);
    Py_RETURN_NONE;
}

/* pyramid.c */

/* A plane without rows, unless the array is a matrix of float32. */
static Plane plane_of(const Array *array)
{
    if (array->items.type != F32 || array->view.ndim != 2 || !array->items.size)
        return (Plane){0};
    return (Plane){array->items.at, array->view.shape[0], array->view.shape[1]};
}

static int is_same_or_half(size_t coarse, size_t fine)
{
    return coarse && (coarse == fine || coarse == (fine + 1) / 2);
}

static PyObject *py_pyramid_reduce(PyObject *self, PyObject *args)
{
    Array source, result;
    if (!PyArg_ParseTuple(args, "O&O&", in, &source, out, &result))
        return NULL;
    Plane fine = plane_of(&source), coarse = plane_of(&result);
    RUN(is_same_or_half(coarse.rows, fine.rows) && is_same_or_half(coarse.columns, fine.columns),
        status = pyramid_reduce(fine, coarse), &source, &result);
    Py_RETURN_NONE;
}

static PyObject *py_pyramid_expand(PyObject *self, PyObject *args)
{
    Array source, result;
    size_t rows, first_row;
    if (!PyArg_ParseTuple(args, "O&nnO&", in, &source, &rows, &first_row, out, &result))
        return NULL;
    Plane coarse = plane_of(&source), part = plane_of(&result);
    RUN(is_same_or_half(coarse.rows, rows) && is_same_or_half(coarse.columns, part.columns)
            && first_row <= rows && part.rows <= rows - first_row,
        status = pyramid_expand(coarse, rows, first_row, part), &source, &result);
    Py_RETURN_NONE;
}

/* bitmap.c. The kernels for runs keep the GIL, as they take less time than handing it over. */

/* The number of rows in a bitmap that has `words` in each, or 0 if the array is no such bitmap. */
static size_t bitmap_rows(const Array *bits, Py_ssize_t words)
{
    size_t rows = words > 0 && words < 1 << 24 ? bits->items.size / words : 0;
    return rows <= INT32_MAX && is(bits, U64, rows * words) ? rows : 0;
}

static PyObject *py_dilate(PyObject *self, PyObject *args)
{
    Array bits, result;
    Py_ssize_t words, radius;
    if (!PyArg_ParseTuple(args, "O&nnO&", in, &bits, &words, &radius, out, &result))
        return NULL;
    size_t rows = bitmap_rows(&bits, words);
    RUN(rows && radius >= 0 && is(&result, U64, rows * words),
        status = dilate(bits.items.at, rows, words, radius, result.items.at), &bits, &result);
    Py_RETURN_NONE;
}

#define RUN_FIELDS (sizeof(Run) / sizeof(int32_t))
#define PART_FIELDS (sizeof(Part) / sizeof(int64_t))

static PyObject *py_find_runs(PyObject *self, PyObject *args)
{
    Array bits, runs;
    Py_ssize_t words;
    if (!PyArg_ParseTuple(args, "O&nO&", in, &bits, &words, out, &runs))
        return NULL;
    size_t rows = bitmap_rows(&bits, words), room = runs.items.size / RUN_FIELDS, found = 0;
    RUN_WITH_GIL(rows && is(&runs, I32, room * RUN_FIELDS),
                 found = find_runs(bits.items.at, rows, words, runs.items.at, room), &bits, &runs);
    return PyLong_FromSize_t(found);
}

static PyObject *py_label_runs(PyObject *self, PyObject *args)
{
    Array runs, labels, parts;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &runs, out, &labels, out, &parts))
        return NULL;
    size_t size = runs.items.size / RUN_FIELDS, found = 0;
    RUN_WITH_GIL(is(&runs, I32, size * RUN_FIELDS) && is(&labels, I64, size)
                     && is(&parts, I64, size * PART_FIELDS),
                 status = label_runs(runs.items.at, size, labels.items.at, parts.items.at, &found),
                 &runs, &labels, &parts);
    return PyLong_FromSize_t(found);
}

static PyObject *py_paint_runs(PyObject *self, PyObject *args)
{
    Array runs, bits;
    Py_ssize_t words;
    if (!PyArg_ParseTuple(args, "O&nO&", in, &runs, &words, out, &bits))
        return NULL;
    size_t rows = bitmap_rows(&bits, words), size = runs.items.size / RUN_FIELDS;
    RUN_WITH_GIL(rows && is(&runs, I32, size * RUN_FIELDS),
                 paint_runs(runs.items.at, size, rows, words, bits.items.at), &runs, &bits);
    Py_RETURN_NONE;
}

/* floats.c and staircase.c */

static PyObject *py_whole_words(PyObject *self, PyObject *args)
{
    Array pixels, words;
    int64_t lowest = 0, highest = 0;
    int whole = 0;
    if (!PyArg_ParseTuple(args, "O&O&", in, &pixels, out, &words))
        return NULL;
    RUN(is_wide(&pixels) && is(&words, U16, pixels.items.size),
        whole = whole_words(pixels.items, words.items.at, &lowest, &highest), &pixels, &words);
    return whole ? Py_BuildValue("LL", (long long)lowest, (long long)highest) : Py_BuildValue("");
}

static PyObject *py_index_distinct(PyObject *self, PyObject *args)
{
    Array pixels, words, patterns;
    size_t found = 0;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &pixels, out, &words, out, &patterns))
        return NULL;
    RUN(is_wide(&pixels) && is(&words, U16, pixels.items.size) && is(&patterns, U64, WORD_VALUES),
        status = index_distinct(pixels.items, words.items.at, patterns.items.at, &found),
        &pixels, &words, &patterns);
    return PyLong_FromSize_t(found);
}

static PyObject *py_float_bins(PyObject *self, PyObject *args)
{
    Array pixels, segments, bins;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &pixels, in, &segments, out, &bins))
        return NULL;
    RUN(is_float(&pixels) && is(&segments, U32, SEGMENTS) && is(&bins, U16, pixels.items.size),
        float_bins(pixels.items, segments.items.at, bins.items.at), &pixels, &segments, &bins);
    Py_RETURN_NONE;
}

static PyObject *py_pick(PyObject *self, PyObject *args)
{
    Array pixels, bins, wanted, picked;
    size_t found = 0;
    if (!PyArg_ParseTuple(args, "O&O&O&O&", in, &pixels, in, &bins, in, &wanted, out, &picked))
        return NULL;
    RUN(is_wide(&pixels) && is(&bins, U16, pixels.items.size) && is(&wanted, U8, WORD_VALUES)
            && picked.items.type == pixels.items.type,
        found = pick(pixels.items, bins.items.at, wanted.items.at, picked.items),
        &pixels, &bins, &wanted, &picked);
    return PyLong_FromSize_t(found);
}

static PyObject *py_float_positions(PyObject *self, PyObject *args)
{
    Array pixels, positions;
    double lowest, highest, last;
    unsigned short top;
    if (!PyArg_ParseTuple(args, "O&dddHO&", in, &pixels, &lowest, &highest, &last, &top, out,
                          &positions))
        return NULL;
    RUN(is_number(&pixels) && is(&positions, U16, pixels.items.size) && highest > lowest
            && isfinite(highest - lowest),
        float_positions(pixels.items, lowest, highest, last, top, positions.items.at),
        &pixels, &positions);
    Py_RETURN_NONE;
}

static PyObject *py_word_shares(PyObject *self, PyObject *args)
{
    Array words, missing, shares;
    if (!PyArg_ParseTuple(args, "O&O&O&", in, &words, in, &missing, out, &shares))
        return NULL;
    size_t size = shares.items.size;
    RUN(is_float(&shares) && is(&words, U16, size) && is_none_or(&missing, U8, size),
        word_shares(words.items.at, missing.items.at, shares.items), &words, &missing, &shares);
    Py_RETURN_NONE;
}

static PyObject *py_staircase(PyObject *self, PyObject *args)
{
    Array pixels, steps, outputs, slopes, words;
    unsigned short above, missing;
    if (!PyArg_ParseTuple(args, "O&O&O&O&HHO&", in, &pixels, in, &steps, in, &outputs, in, &slopes,
                          &above, &missing, out, &words))
        return NULL;
    size_t length = steps.items.size;
    Staircase stairs = {steps.items.at, slopes.items.at, outputs.items.at, length, above, missing};
    RUN(is_number(&pixels) && steps.items.type == F64 && length - 1 < 1 << 24
            && is(&outputs, U16, length + 1) && is_none_or(&slopes, F64, length + 1)
            && is(&words, U16, pixels.items.size),
        status = staircase(pixels.items, stairs, words.items.at),
        &pixels, &steps, &outputs, &slopes, &words);
    Py_RETURN_NONE;
}

static PyObject *py_map_bins(PyObject *self, PyObject *args)
{
    Array pixels, segments, entries, steps, outputs, words;
    unsigned short above, missing;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&HHO&", in, &pixels, in, &segments, in, &entries, in,
                          &steps, in, &outputs, &above, &missing, out, &words))
        return NULL;
    size_t length = steps.items.size;
    Staircase stairs = {steps.items.at, NULL, outputs.items.at, length, above, missing};
    RUN(is_float(&pixels) && is(&segments, U32, SEGMENTS) && is(&entries, U32, WORD_VALUES)
            && steps.items.type == F64 && length - 1 < 1 << 24 && is(&outputs, U16, length + 1)
            && is(&words, U16, pixels.items.size),
        map_bins(pixels.items, segments.items.at, entries.items.at, stairs, words.items.at),
        &pixels, &segments, &entries, &steps, &outputs, &words);
    Py_RETURN_NONE;
}

/* colour.c */

static int is_colour(const Array *array, size_t pixels, size_t channels)
{
    size_t size = pixels * channels;
    return (channels == 3 || channels == 4)
           && (is(array, U8, size) || is(array, U16, size) || is(array, F32, size));
}

static PyObject *py_brightness(PyObject *self, PyObject *args)
{
    Array pixels, levels;
    int by_value;
    if (!PyArg_ParseTuple(args, "O&pO&", in, &pixels, &by_value, out, &levels))
        return NULL;
    size_t channels = last_length(&pixels);
    RUN(is_colour(&pixels, levels.items.size, channels) && levels.items.type == pixels.items.type,
        brightness(pixels.items, channels, by_value, levels.items), &pixels, &levels);
    Py_RETURN_NONE;
}

static PyObject *py_recolour(PyObject *self, PyObject *args)
{
    Array pixels, wanted, result;
    int by_value;
    float gain, white;
    if (!PyArg_ParseTuple(args, "O&pO&ffO&", in, &pixels, &by_value, in, &wanted, &gain, &white,
                          out, &result))
        return NULL;
    size_t channels = last_length(&pixels), size = wanted.items.size;
    RUN(is_colour(&pixels, size, channels) && is_colour(&result, size, channels)
            && wanted.items.type == result.items.type && is_float(&pixels) == is_float(&result),
        recolour(pixels.items, channels, by_value, wanted.items, gain, white, result.items),
        &pixels, &wanted, &result);
    Py_RETURN_NONE;
}

/* surface.c */

#define LIT_FIELDS(lit) &lit.slope, &lit.intercept, lit.padding, lit.padding + 1, &lit.low, &lit.high

static int is_plane(const Array *pixels, Lit *lit)
{
    lit->columns = last_length(pixels);
    lit->rows = lit->columns ? pixels->items.size / lit->columns : 0;
    return is_number(pixels) && lit->rows;
}

static PyObject *py_row_moments(PyObject *self, PyObject *args)
{
    Array pixels, mask, powers, sums;
    Lit lit;
    if (!PyArg_ParseTuple(args, "O&O&(dddddd)O&O&", in, &pixels, in, &mask, LIT_FIELDS(lit), in,
                          &powers, out, &sums))
        return NULL;
    size_t count = last_length(&powers);
    RUN(is_plane(&pixels, &lit) && is_none_or(&mask, U8, pixels.items.size) && count <= MOST_POWERS
            && is(&powers, F64, lit.columns * count) && is(&sums, F64, 2 * lit.rows * count),
        status = row_moments(pixels.items, mask.items.at, lit, powers.items.at, count, sums.items.at),
        &pixels, &mask, &powers, &sums);
    Py_RETURN_NONE;
}

static PyObject *py_subtract_surface(PyObject *self, PyObject *args)
{
    Array pixels, by_row, by_column, result;
    Lit lit;
    double step;
    if (!PyArg_ParseTuple(args, "O&(dddddd)O&O&dO&", in, &pixels, LIT_FIELDS(lit), in, &by_row, in,
                          &by_column, &step, out, &result))
        return NULL;
    size_t terms = last_length(&by_row);
    RUN(is_plane(&pixels, &lit) && (terms == 4 || terms == MOST_TERMS)
            && is(&by_row, F64, lit.rows * terms) && is(&by_column, F64, 3 * lit.columns)
            && (is_float(&result) || result.items.type == I16) && result.items.size == pixels.items.size,
        subtract_surface(pixels.items, lit, by_row.items.at, by_column.items.at, terms, step,
                         result.items),
        &pixels, &by_row, &by_column, &result);
    Py_RETURN_NONE;
}

/* transpose.c */

static int are_matrices(const Array *array)
{
    const Py_buffer *view = &array->view;
    return is_number(array) && view->ndim == 3
           && (view->strides[2] == view->itemsize || view->shape[2] < 2);
}

static Matrices matrices_of(const Array *array)
{
    return (Matrices){array->items.at, array->view.strides[0], array->view.strides[1]};
}

static PyObject *py_transpose(PyObject *self, PyObject *args)
{
    Array from, to;
    if (!PyArg_ParseTuple(args, "O&O&", strided_in, &from, strided_out, &to))
        return NULL;
    const Py_ssize_t *shape = from.view.shape, *turned = to.view.shape;
    RUN(are_matrices(&from) && are_matrices(&to) && from.items.type == to.items.type
            && shape[0] == turned[0] && shape[1] == turned[2] && shape[2] == turned[1],
        transpose(matrices_of(&from), matrices_of(&to), shape[0], shape[1], shape[2],
                  from.view.itemsize),
        &from, &to);
    Py_RETURN_NONE;
}

#define KERNEL(name) {#name, py_##name, METH_VARARGS, NULL}

static PyMethodDef methods[] = {
    KERNEL(count),
    KERNEL(count_bytes),
    KERNEL(lookup),
    KERNEL(lookup_bytes),
    KERNEL(rank),
    KERNEL(equalize_planes),
    KERNEL(tile_count),
    KERNEL(tile_tables),
    KERNEL(tile_blend),
    KERNEL(tile_map),
    KERNEL(sliding_map),
    KERNEL(resize_area),
    KERNEL(pyramid_reduce),
    KERNEL(pyramid_expand),
    KERNEL(dilate),
    KERNEL(find_runs),
    KERNEL(label_runs),
    KERNEL(paint_runs),
    KERNEL(whole_words),
    KERNEL(index_distinct),
    KERNEL(float_bins),
    KERNEL(pick),
    KERNEL(float_positions),
    KERNEL(word_shares),
    KERNEL(staircase),
    KERNEL(map_bins),
    KERNEL(brightness),
    KERNEL(recolour),
    KERNEL(row_moments),
    KERNEL(subtract_surface),
    KERNEL(transpose),
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods};

PyMODINIT_FUNC PyInit__native(void)
{
#ifdef X86_DISPATCH
    __builtin_cpu_init(); /* Not every runtime calls this when it loads a library. */
#endif
    return PyModuleDef_Init(&module);
}
