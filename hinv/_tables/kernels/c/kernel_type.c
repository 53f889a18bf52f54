/* The Python face of one table. A Kernel owns a checked copy of its rows, so nothing that a caller
 * does later can move an index out of range. */
#include "face.h"

#include <stdlib.h>

#define TABLE_OF(object) (&((Kernel *)(object))->table)
/* From this many values on, atoms.c saves more in cache misses than its scalar loop costs. */
#define LONG_LIST 32768

static int is_atom(const Row *row)
{
    uint64_t bits = bits_of(row->inverse_width);
    for (int k = 1; k < 6; k++)
        bits |= bits_of(row->c[k]);
    return !bits && bits_of(row->c[0]) != bits_of(-0.0); /* which the polynomial would make 0 */
}

static int adopt_rows(Kernel *self, const double *rows, size_t size, Py_ssize_t lower_rows)
{
    Table *table = &self->table;
    const size_t count = size / 8;
    if (size % 8 || count >= MAX_ROWS || lower_rows < 1 || (size_t)lower_rows >= count) {
        PyErr_SetString(PyExc_ValueError, "each half needs whole rows of 8 numbers, 1 at least");
        return 0;
    }
    if (!(self->row_memory = malloc((count + 1) * sizeof(Row))))
        return PyErr_NoMemory() != NULL;
    char *aligned = (char *)self->row_memory + -(uintptr_t)self->row_memory % sizeof(Row);
    table->rows = memcpy(aligned, rows, count * sizeof(Row));
    table->first[1] = (size_t)lower_rows, table->first[2] = count;
    if (!starts_are_ordered(table)) {
        PyErr_SetString(PyExc_ValueError, "each half's rows must start at 0 and rise to 1/2 at most");
        return 0;
    }
    table->only_atoms = 1;
    for (size_t i = 0; i < count; i++) {
        table->rounds |= signbit(table->rows[i].inverse_width) != 0;
        table->only_atoms &= is_atom(table->rows + i);
    }
    const int is_long_list = table->only_atoms && count >= LONG_LIST;
    return (build_guide(table) && (!is_long_list || list_atoms(table))) || PyErr_NoMemory();
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Kernel *self = (Kernel *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    Table *table = &self->table;
    PyObject *rows_object = NULL;
    Py_ssize_t lower_rows;
    size_t size;
    Call call = {0};
    call.failed = !PyArg_ParseTuple(args, "On(dd)(dd)dO&", &rows_object, &lower_rows,
                                    &table->support[0], &table->support[1], &table->flag_below[0],
                                    &table->flag_below[1], &table->offset, as_path, &table->path);
    const double *rows = borrow(&call, rows_object, 0, &size);
    call.failed = call.failed || !adopt_rows(self, rows, size, lower_rows);
    Py_XDECREF(finish(&call, 0));
    if (call.failed)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void kernel_dealloc(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    free(((Kernel *)object)->row_memory);
    free(TABLE_OF(object)->guide);
    free(TABLE_OF(object)->list.atoms);
    free(TABLE_OF(object)->index.keys);
    PyObject_Free(object);
    Py_DECREF(type);
}

const Table *table_of(PyObject *object)
{
    if (PyType_GetSlot(Py_TYPE(object), Py_tp_dealloc) == (void *)kernel_dealloc)
        return TABLE_OF(object);
    PyErr_SetString(PyExc_TypeError, "a compiled kernel is needed");
    return NULL;
}

/* The rows, read-only, so that a large table is held only once. */
static int kernel_show_rows(PyObject *object, Py_buffer *view, int request)
{
    const Table *table = TABLE_OF(object);
    Py_ssize_t size = (Py_ssize_t)(table->first[2] * sizeof(Row));
    return PyBuffer_FillInfo(view, object, (void *)table->rows, size, 1, request);
}

/* The index is made on first use, while the GIL or a lock keeps other threads out. */
static int is_indexed(Table *table)
{
#ifdef Py_GIL_DISABLED
    static PyMutex lock;
    PyMutex_Lock(&lock);
#endif
    const int ready = table->index.keys || index_values(table);
#ifdef Py_GIL_DISABLED
    PyMutex_Unlock(&lock);
#endif
    return ready || PyErr_NoMemory();
}

typedef int (*const Loops[])(const Table *, const double *, double *, size_t, int);

static PyObject *run_loop(const Table *table, PyObject *args, Loops loops)
{
    PyObject *in_object, *out_object;
    int mode;
    if (!PyArg_ParseTuple(args, "OOi", &in_object, &out_object, &mode))
        return NULL;
    Call call = {0};
    size_t n, size;
    const double *in = borrow(&call, in_object, 0, &n);
    double *out = borrow(&call, out_object, 1, &size);
    return finish(&call, begin(&call, n == size, n) ? loops[table->path](table, in, out, n, mode) : 0);
}

static PyObject *kernel_map(PyObject *object, PyObject *args)
{
    return run_loop(TABLE_OF(object), args, map_points);
}

static PyObject *kernel_ask(PyObject *object, PyObject *args)
{
    return is_indexed(TABLE_OF(object)) ? run_loop(TABLE_OF(object), args, ask_table) : NULL;
}

static PyObject *kernel_map_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    int mode = mode_after(args, count, 1, 0), flags = 0;
    if (mode < 0)
        return NO_FLOAT(mode);
    const double x = map_with_care(TABLE_OF(object), PyFloat_AsDouble(args[0]), mode, &flags);
    return UNLESS_FLAGGED(x, flags);
}

static PyObject *kernel_ask_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    const int ask = mode_after(args, count, 1, 0);
    if (ask < 0 || !is_indexed(TABLE_OF(object)))
        return NO_FLOAT(ask);
    double x = PyFloat_AsDouble(args[0]);
    ask_table[PORTABLE](TABLE_OF(object), &x, &x, 1, ask);
    return PyFloat_FromDouble(x);
}

static int read_accuracy(PyObject *accuracy, Windows *windows)
{
    return PyArg_Parse(accuracy, "(dddd)", &windows->resolution, &windows->tail_resolution,
                       &windows->tail_limits[0], &windows->tail_limits[1]);
}

static PyObject *kernel_window(PyObject *object, PyObject *args)
{
    PyObject *u_object, *low_object, *high_object, *x_object, *accuracy;
    Windows windows;
    int mode, flags = 0;
    if (!PyArg_ParseTuple(args, "OOOOiO", &u_object, &low_object, &high_object, &x_object, &mode,
                          &accuracy) ||
        !read_accuracy(accuracy, &windows) || !is_indexed(TABLE_OF(object)))
        return NULL;
    Call call = {0};
    size_t n, lows, highs, size;
    const double *u = borrow(&call, u_object, 0, &n);
    windows.low = borrow(&call, low_object, 0, &lows);
    windows.high = borrow(&call, high_object, 0, &highs);
    windows.low_step = lows != 1, windows.high_step = highs != 1;
    double *x = borrow(&call, x_object, 1, &size);
    if (begin(&call, n == size && (lows == n || lows == 1) && (highs == n || highs == 1), n))
        flags = map_in_windows[TABLE_OF(object)->path](TABLE_OF(object), &windows, u, x, n, mode);
    return finish(&call, flags);
}

static PyObject *kernel_window_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    const int mode = mode_after(args, count, 3, 1);
    double low, high, u, x;
    Windows windows = {.low = &low, .high = &high};
    if (mode < 0 || !read_accuracy(args[4], &windows) || !is_indexed(TABLE_OF(object)))
        return NO_FLOAT(mode);
    u = PyFloat_AsDouble(args[0]), low = PyFloat_AsDouble(args[1]), high = PyFloat_AsDouble(args[2]);
    const int flags = map_in_windows[PORTABLE](TABLE_OF(object), &windows, &u, &x, 1, mode);
    return UNLESS_FLAGGED(x, flags);
}

static PyObject *kernel_map_columns(PyObject *Py_UNUSED(object), PyObject *args)
{
    PyObject *kernels, *u_object, *x_object;
    int mode;
    if (!PyArg_ParseTuple(args, "O!OOi", &PyTuple_Type, &kernels, &u_object, &x_object, &mode))
        return NULL;
    const size_t d = (size_t)PyTuple_Size(kernels);
    const Table **tables = PyMem_Malloc((d + 1) * sizeof *tables);
    if (!tables)
        return PyErr_NoMemory();
    Call call = {0};
    for (size_t k = 0; k < d && !call.failed; k++) /* the tuple keeps each kernel alive */
        call.failed = !(tables[k] = table_of(PyTuple_GetItem(kernels, (Py_ssize_t)k)));
    size_t n, size;
    const double *u = borrow(&call, u_object, 0, &n);
    double *x = borrow(&call, x_object, 1, &size);
    const int ready = begin(&call, d && n == size && n % d == 0, n);
    PyObject *result = finish(&call, ready ? map_columns(tables, d, u, x, n / d, mode) : 0);
    PyMem_Free(tables);
    return result;
}

static PyObject *kernel_draw_sobol(PyObject *object, PyObject *args)
{
    const Table *table = TABLE_OF(object);
    PyObject *x_object, *numbers_object;
    Py_ssize_t d, at;
    int mapped, done = 1;
    if (!PyArg_ParseTuple(args, "OOnnp", &x_object, &numbers_object, &d, &at, &mapped))
        return NULL;
    Call call = {0};
    size_t n, size;
    double *x = borrow(&call, x_object, 1, &n);
    const double *numbers = borrow(&call, numbers_object, 0, &size);
    const size_t rows = d > 0 && at >= 0 ? size / (size_t)d : 0;
    if (begin(&call, rows && rows < 64 && !((((uint64_t)at + n) / (size_t)d + 1) >> (rows - 1)), n))
        done = draw_sobol[table->path](table, mapped, numbers, (size_t)d, (uint64_t)at, x, n);
    PyObject *result = finish(&call, 0);
    if (done)
        return result;
    Py_XDECREF(result);
    return PyErr_NoMemory();
}

static PyObject *kernel_draw_pcg64(PyObject *object, PyObject *args)
{
    const Table *table = TABLE_OF(object);
    unsigned long long state[2], increment[2], skip;
    PyObject *x_object;
    int mapped;
    if (!PyArg_ParseTuple(args, "O(KK)(KK)Kp", &x_object, &state[0], &state[1], &increment[0],
                          &increment[1], &skip, &mapped))
        return NULL;
    Call call = {0};
    size_t n;
    double *x = borrow(&call, x_object, 1, &n);
    if (begin(&call, 1, n))
        draw_pcg64(mapped ? table : NULL, table->path, state, increment, skip, x, n);
    return finish(&call, 0);
}

/* _kernel.pyi gives the arguments, and reference.py the meaning. */
static PyMethodDef kernel_methods[] = {
    {"map", kernel_map, METH_VARARGS, NULL},
    {"map_float", FAST(kernel_map_float), NULL},
    {"ask", kernel_ask, METH_VARARGS, NULL},
    {"ask_float", FAST(kernel_ask_float), NULL},
    {"window", kernel_window, METH_VARARGS, NULL},
    {"window_float", FAST(kernel_window_float), NULL},
    {"draw_sobol", kernel_draw_sobol, METH_VARARGS, NULL},
    {"map_columns", kernel_map_columns, METH_VARARGS, NULL},
    {"draw_pcg64", kernel_draw_pcg64, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot kernel_slots[] = {
    {Py_tp_new, kernel_new},
    {Py_tp_dealloc, kernel_dealloc},
    {Py_tp_methods, kernel_methods},
    {Py_bf_getbuffer, kernel_show_rows},
    {0, NULL},
};

PyType_Spec kernel_spec = {
    "hinv._tables.kernels._kernel.Kernel", sizeof(Kernel), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE,
    kernel_slots,
};
