/* The Python face of the kernels in typed.h: checks each type and size, then lets go of the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>

#include "typed.h"

typedef struct {
    Py_buffer view;
    Items items;
} Array;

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

/* A converter for "O&". None is an array without items. */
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

static int is(const Array *array, enum Type type, size_t size)
{
    return array->items.type == type && array->items.size == size;
}

static int is_none_or(const Array *array, enum Type type, size_t size)
{
    return !array->items.at || is(array, type, size);
}

static int is_float(const Array *array) { return array->items.type == F32 || array->items.type == F64; }
static int is_number(const Array *array) { return array->items.type != OTHER_TYPE; }
static int is_wide(const Array *array) { return is_number(array) && array->view.itemsize >= 4; }

/* Releases the arrays. False, with an exception set, if the kernel could not run. */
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

/* Runs `statement` if `fits`, and leaves the function on failure. It may set `status`. */
#define RUN(fits, statement, ...) \
    do { \
        int ready = (fits), status = 0; \
        if (ready) { Py_BEGIN_ALLOW_THREADS statement; Py_END_ALLOW_THREADS } \
        if (!finish(ready, status, (Array *[]){__VA_ARGS__, NULL})) \
            return NULL; \
    } while (0)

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

static int is_colour(const Array *array, size_t pixels, size_t channels)
{
    size_t size = pixels * channels;
    return (channels == 3 || channels == 4)
           && (is(array, U8, size) || is(array, U16, size) || is(array, F32, size));
}

static size_t last_length(const Array *array)
{
    return array->view.ndim ? (size_t)array->view.shape[array->view.ndim - 1] : 0;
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
    KERNEL(whole_words), KERNEL(index_distinct), KERNEL(float_bins), KERNEL(pick),
    KERNEL(float_positions), KERNEL(word_shares), KERNEL(staircase), KERNEL(map_bins),
    KERNEL(brightness), KERNEL(recolour),
    KERNEL(row_moments), KERNEL(subtract_surface),
    KERNEL(transpose),
    {NULL, NULL, 0, NULL},
};

int add_typed_kernels(PyObject *module)
{
    return PyModule_AddFunctions(module, methods);
}
