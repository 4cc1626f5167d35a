/* The Python face of the kernels: checks every size, then runs a loop without the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernels.h"

enum Outcome { DONE = 0, NO_MEMORY = -1, BAD_SIZES = -2 };

#define WITHOUT_GIL(statement) \
    do { Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS } while (0)
#define FINISH(outcome, extent, ...) finish(outcome, extent, (Py_buffer *[]){__VA_ARGS__, NULL})
#define GRID_FORMAT "(nnnnnI)"
#define GRID_FIELDS(g) &g.rows, &g.columns, &g.down, &g.across, &g.bins, &g.shift

static PyObject *finish(int outcome, const Extent *extent, Py_buffer **buffers)
{
    for (; *buffers; buffers++)
        PyBuffer_Release(*buffers);
    if (outcome == NO_MEMORY)
        return PyErr_NoMemory();
    if (outcome == BAD_SIZES)
        return PyErr_Format(PyExc_ValueError, "the buffers' sizes do not fit this kernel");
    return extent ? Py_BuildValue("ii", extent->first, extent->last) : Py_BuildValue("");
}

static int holds(const Py_buffer *buffer, size_t items, size_t item_size)
{
    size_t bytes = (size_t)buffer->len;
    return bytes % item_size == 0 && bytes / item_size == items
           && (uintptr_t)buffer->buf % item_size == 0;
}

static int mask_fits(const Py_buffer *mask, size_t size)
{
    return !mask->buf || holds(mask, size, 1);
}

static int grid_fits(Grid grid, const Py_buffer *positions)
{
    size_t longest = (size_t)1 << 24;
    return grid.rows <= longest && grid.columns <= longest && grid.down >= 1
           && grid.down <= grid.rows && grid.across >= 1 && grid.across <= grid.columns
           && grid.bins >= 1 && grid.bins < 8192 && grid.shift < 16
           && grid.bins << grid.shift < PADDING_POSITION
           && holds(positions, grid.rows * grid.columns, 2);
}

static PyObject *py_count(PyObject *self, PyObject *args)
{
    Py_buffer pixels, mask, counts;
    unsigned short flip;
    Extent extent;
    if (!PyArg_ParseTuple(args, "y*z*Hw*", &pixels, &mask, &flip, &counts))
        return NULL;
    size_t size = (size_t)pixels.len / 2;
    int outcome = BAD_SIZES;
    if (size && holds(&pixels, size, 2) && mask_fits(&mask, size) && holds(&counts, WORD_VALUES, 8))
        WITHOUT_GIL(outcome = count(pixels.buf, mask.buf, size, flip, counts.buf, &extent));
    return FINISH(outcome, &extent, &pixels, &mask, &counts);
}

static PyObject *py_lookup(PyObject *self, PyObject *args)
{
    Py_buffer pixels, table, out;
    if (!PyArg_ParseTuple(args, "y*y*w*", &pixels, &table, &out))
        return NULL;
    size_t size = (size_t)pixels.len / 2;
    int narrow = holds(&out, size, 1);
    int fits = holds(&pixels, size, 2) && holds(&table, WORD_VALUES, 2)
               && (narrow || holds(&out, size, 2));
    if (fits && narrow)
        WITHOUT_GIL(lookup_narrowing(pixels.buf, size, table.buf, out.buf));
    else if (fits)
        WITHOUT_GIL(lookup(pixels.buf, size, table.buf, out.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &pixels, &table, &out);
}

static PyObject *py_count_bytes(PyObject *self, PyObject *args)
{
    Py_buffer pixels, mask, counts;
    if (!PyArg_ParseTuple(args, "y*z*w*", &pixels, &mask, &counts))
        return NULL;
    size_t size = (size_t)pixels.len;
    int outcome = BAD_SIZES;
    if (mask_fits(&mask, size) && holds(&counts, BYTE_VALUES, 8))
        WITHOUT_GIL(outcome = count_bytes(pixels.buf, mask.buf, size, counts.buf));
    return FINISH(outcome, NULL, &pixels, &mask, &counts);
}

static PyObject *py_lookup_bytes(PyObject *self, PyObject *args)
{
    Py_buffer pixels, table, out;
    if (!PyArg_ParseTuple(args, "y*y*w*", &pixels, &table, &out))
        return NULL;
    size_t size = (size_t)pixels.len, out_size = out.len == pixels.len ? 1 : 2;
    int fits = holds(&table, BYTE_VALUES, 2) && holds(&out, size, out_size);
    if (fits)
        WITHOUT_GIL(lookup_bytes(pixels.buf, size, table.buf, out_size, out.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &pixels, &table, &out);
}

static PyObject *py_rank(PyObject *self, PyObject *args)
{
    Py_buffer values, steps, out;
    if (!PyArg_ParseTuple(args, "y*y*w*", &values, &steps, &out))
        return NULL;
    size_t size = (size_t)values.len / 8, length = (size_t)steps.len / 8;
    int fits = holds(&values, size, 8) && holds(&steps, length, 8) && holds(&out, size, 8);
    if (fits)
        WITHOUT_GIL(rank(values.buf, size, steps.buf, length, out.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &values, &steps, &out);
}

static PyObject *py_equalize_planes(PyObject *self, PyObject *args)
{
    Py_buffer pixels, out;
    Py_ssize_t planes;
    unsigned short flip, span;
    int formula, low;
    Extent extent;
    if (!PyArg_ParseTuple(args, "y*nHiiHw*", &pixels, &planes, &flip, &formula, &low, &span, &out))
        return NULL;
    size_t size = planes > 0 ? (size_t)pixels.len / 2 / planes : 0;
    int outcome = BAD_SIZES;
    if (size && holds(&pixels, planes * size, 2) && holds(&out, planes * size, 2))
        WITHOUT_GIL(outcome = equalize_planes(pixels.buf, planes, size, flip, formula, low, span,
                                              out.buf, &extent));
    return FINISH(outcome, &extent, &pixels, &out);
}

static PyObject *py_tile_count(PyObject *self, PyObject *args)
{
    Py_buffer positions, mask, counts;
    Grid grid;
    size_t first, end;
    if (!PyArg_ParseTuple(args, "y*z*" GRID_FORMAT "nnw*", &positions, &mask, GRID_FIELDS(grid),
                          &first, &end, &counts))
        return NULL;
    int fits = grid_fits(grid, &positions) && mask_fits(&mask, grid.rows * grid.columns)
               && first <= end && end <= grid.down
               && holds(&counts, (end - first) * grid.across * grid.bins, 4);
    if (fits)
        WITHOUT_GIL(tile_count(positions.buf, mask.buf, grid, first, end, counts.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &positions, &mask, &counts);
}

static PyObject *py_tile_tables(PyObject *self, PyObject *args)
{
    Py_buffer counts, tables;
    unsigned short bins;
    unsigned int limit;
    if (!PyArg_ParseTuple(args, "y*HIw*", &counts, &bins, &limit, &tables))
        return NULL;
    size_t tiles = bins ? (size_t)counts.len / 4 / bins : 0;
    int fits = tiles && holds(&counts, tiles * bins, 4) && holds(&tables, tiles * (bins + 2), 2);
    if (fits)
        WITHOUT_GIL(tile_tables(counts.buf, tiles, bins, limit, tables.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &counts, &tables);
}

static PyObject *py_tile_blend(PyObject *self, PyObject *args)
{
    Py_buffer from, to, out;
    unsigned int weight;
    if (!PyArg_ParseTuple(args, "y*y*Iw*", &from, &to, &weight, &out))
        return NULL;
    size_t size = (size_t)from.len / 2;
    int fits = holds(&from, size, 2) && holds(&to, size, 2) && holds(&out, size, 2);
    if (fits)
        WITHOUT_GIL(tile_blend(from.buf, to.buf, size, weight, out.buf));
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &from, &to, &out);
}

static PyObject *py_tile_map(PyObject *self, PyObject *args)
{
    Py_buffer positions, tables, out;
    Grid grid;
    size_t first, end;
    int low, span, fill;
    if (!PyArg_ParseTuple(args, "y*" GRID_FORMAT "nny*iiiw*", &positions, GRID_FIELDS(grid),
                          &first, &end, &tables, &low, &span, &fill, &out))
        return NULL;
    int outcome = BAD_SIZES;
    if (grid_fits(grid, &positions) && first < end && end <= grid.rows
        && holds(&out, grid.rows * grid.columns, 2)
        && holds(&tables, tile_rows_needed(grid, first, end) * grid.across * (grid.bins + 2), 2))
        WITHOUT_GIL(outcome = tile_map(positions.buf, grid, first, end, tables.buf, low, span,
                                       fill, out.buf));
    return FINISH(outcome, NULL, &positions, &tables, &out);
}

static int resize_fits(Resize r, const Py_buffer *pixels)
{
    size_t longest = 65535, bytes = (size_t)pixels->len;
    if ((r.item_size != 1 && r.item_size != 2) || !r.stride)
        return 0;
    size_t rows = bytes / r.item_size / r.stride;
    return holds(pixels, rows * r.stride, r.item_size) && r.rows - 1 < longest
           && r.columns - 1 < longest && r.height - 1 < longest && r.width - 1 < longest
           && r.top < rows && r.rows <= rows - r.top && r.left < r.stride
           && r.columns <= r.stride - r.left;
}

static PyObject *py_resize_area(PyObject *self, PyObject *args)
{
    Py_buffer pixels, out;
    Resize r;
    if (!PyArg_ParseTuple(args, "y*nn(nnnn)(nn)Hw*", &pixels, &r.item_size, &r.stride, &r.top,
                          &r.left, &r.rows, &r.columns, &r.height, &r.width, &r.flip, &out))
        return NULL;
    int outcome = BAD_SIZES;
    if (resize_fits(r, &pixels) && holds(&out, r.height * r.width, 2))
        WITHOUT_GIL(outcome = resize_area(pixels.buf, r, out.buf));
    return FINISH(outcome, NULL, &pixels, &out);
}

static PyObject *py_sliding_map(PyObject *self, PyObject *args)
{
    Py_buffer counted, positions, out;
    Neighbourhood window;
    size_t first, end, longest = (size_t)1 << 30;
    unsigned int limit;
    int low, span, outcome = BAD_SIZES;
    if (!PyArg_ParseTuple(args, "y*y*" GRID_FORMAT "nnIiiw*", &counted, &positions,
                          GRID_FIELDS(window), &first, &end, &limit, &low, &span, &out))
        return NULL;
    size_t size = window.rows * window.columns;
    if (window.rows <= longest && window.columns <= longest && size && window.down <= window.rows
        && window.across <= window.columns && window.bins >= 1 && window.bins <= longest
        && window.shift < 16 && (limit || !window.shift) && first < end && end <= window.columns
        && holds(&counted, size, 4) && holds(&positions, size, 4) && holds(&out, size, 2))
        WITHOUT_GIL(outcome = sliding_map(counted.buf, positions.buf, window, first, end, limit,
                                          low, span, out.buf));
    return FINISH(outcome, NULL, &counted, &positions, &out);
}

/* The rows of a binary plane, or 0 if the buffer is none. */
static size_t bitmap_rows(const Py_buffer *bits, Py_ssize_t words)
{
    size_t rows = words > 0 && words < 1 << 24 ? (size_t)bits->len / 8 / words : 0;
    return rows <= INT32_MAX && holds(bits, rows * words, 8) ? rows : 0;
}

/* An empty array need not be aligned. */
static int holds_runs(const Py_buffer *runs)
{
    return !runs->len || holds(runs, (size_t)runs->len / sizeof(Run) * 3, 4);
}

static PyObject *counted(PyObject *finished, size_t count)
{
    if (!finished)
        return NULL;
    Py_DECREF(finished);
    return PyLong_FromSize_t(count);
}

static PyObject *py_dilate(PyObject *self, PyObject *args)
{
    Py_buffer bits, out;
    Py_ssize_t words, radius;
    if (!PyArg_ParseTuple(args, "y*nnw*", &bits, &words, &radius, &out))
        return NULL;
    size_t rows = bitmap_rows(&bits, words);
    int outcome = BAD_SIZES;
    if (rows && radius >= 0 && holds(&out, rows * words, 8))
        WITHOUT_GIL(outcome = dilate(bits.buf, rows, words, radius, out.buf));
    return FINISH(outcome, NULL, &bits, &out);
}

/* The kernels for runs keep the GIL: they take less time than handing it over. */
static PyObject *py_find_runs(PyObject *self, PyObject *args)
{
    Py_buffer bits, runs;
    Py_ssize_t words;
    if (!PyArg_ParseTuple(args, "y*nw*", &bits, &words, &runs))
        return NULL;
    size_t rows = bitmap_rows(&bits, words), room = (size_t)runs.len / sizeof(Run);
    int fits = rows && holds_runs(&runs);
    size_t found = fits ? find_runs(bits.buf, rows, words, runs.buf, room) : 0;
    return counted(FINISH(fits ? DONE : BAD_SIZES, NULL, &bits, &runs), found);
}

static PyObject *py_label_runs(PyObject *self, PyObject *args)
{
    Py_buffer runs, labels, parts;
    if (!PyArg_ParseTuple(args, "y*w*w*", &runs, &labels, &parts))
        return NULL;
    size_t size = (size_t)runs.len / sizeof(Run), found = 0;
    int outcome = BAD_SIZES;
    if (holds_runs(&runs) && (!size || (holds(&labels, size, 8) && holds(&parts, 5 * size, 8))))
        outcome = label_runs(runs.buf, size, labels.buf, parts.buf, &found);
    return counted(FINISH(outcome, NULL, &runs, &labels, &parts), found);
}

static PyObject *py_paint_runs(PyObject *self, PyObject *args)
{
    Py_buffer runs, out;
    Py_ssize_t words;
    if (!PyArg_ParseTuple(args, "y*nw*", &runs, &words, &out))
        return NULL;
    size_t rows = bitmap_rows(&out, words);
    int fits = rows && holds_runs(&runs);
    if (fits)
        paint_runs(runs.buf, (size_t)runs.len / sizeof(Run), rows, words, out.buf);
    return FINISH(fits ? DONE : BAD_SIZES, NULL, &runs, &out);
}

static PyMethodDef methods[] = {
    {"count", py_count, METH_VARARGS, NULL},
    {"lookup", py_lookup, METH_VARARGS, NULL},
    {"count_bytes", py_count_bytes, METH_VARARGS, NULL},
    {"lookup_bytes", py_lookup_bytes, METH_VARARGS, NULL},
    {"rank", py_rank, METH_VARARGS, NULL},
    {"equalize_planes", py_equalize_planes, METH_VARARGS, NULL},
    {"dilate", py_dilate, METH_VARARGS, NULL},
    {"find_runs", py_find_runs, METH_VARARGS, NULL},
    {"label_runs", py_label_runs, METH_VARARGS, NULL},
    {"paint_runs", py_paint_runs, METH_VARARGS, NULL},
    {"tile_count", py_tile_count, METH_VARARGS, NULL},
    {"tile_tables", py_tile_tables, METH_VARARGS, NULL},
    {"tile_blend", py_tile_blend, METH_VARARGS, NULL},
    {"tile_map", py_tile_map, METH_VARARGS, NULL},
    {"resize_area", py_resize_area, METH_VARARGS, NULL},
    {"sliding_map", py_sliding_map, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

int add_typed_kernels(PyObject *module); /* typed_module.c */

static PyModuleDef_Slot slots[] = {{Py_mod_exec, (void *)add_typed_kernels}, {0, NULL}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_native", NULL, 0, methods, slots};

PyMODINIT_FUNC PyInit__native(void)
{
#ifdef X86_DISPATCH
    __builtin_cpu_init(); /* not every runtime does so on loading */
#endif
    return PyModuleDef_Init(&module);
}
