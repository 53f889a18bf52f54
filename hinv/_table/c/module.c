/* The Python face of the kernel. A Kernel owns a checked copy of its rows, so nothing that a
 * caller does later can move an index out of range. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdlib.h>

#include "kernel.h"

/* The headers of 3.12 and later take no reference here, which drains None on 3.11. */
#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_NewRef(Py_None)

/* Under this many points, releasing the GIL costs more than other threads gain. */
#define RELEASE_GIL_FROM 1024

typedef struct {
    PyObject_HEAD
    Table table;
    Path path;
    void *row_memory;
} Kernel;

static int get_doubles(PyObject *object, Py_buffer *view, int writable)
{
    int request = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(object, view, request) < 0)
        return 0;
    if (view->format && strcmp(view->format, "d") == 0 &&
        (view->len == 0 || (uintptr_t)view->buf % sizeof(double) == 0))
        return 1;
    PyBuffer_Release(view);
    PyErr_SetString(PyExc_ValueError, "the kernel needs aligned, native float64 buffers");
    return 0;
}

static int adopt_rows(Kernel *self, const Py_buffer *rows, Py_ssize_t lower_rows)
{
    size_t count = (size_t)rows->len / sizeof(Row);
    if ((size_t)rows->len % sizeof(Row) || count >= MAX_ROWS || lower_rows < 1 ||
        (size_t)lower_rows >= count) {
        PyErr_SetString(PyExc_ValueError, "each half needs whole rows of 8 numbers, 1 at least");
        return 0;
    }
    self->row_memory = malloc((count + 1) * sizeof(Row));
    if (!self->row_memory) {
        PyErr_NoMemory();
        return 0;
    }
    char *aligned = (char *)self->row_memory + -(uintptr_t)self->row_memory % sizeof(Row);
    self->table.rows = memcpy(aligned, rows->buf, count * sizeof(Row));
    self->table.first[1] = (size_t)lower_rows;
    self->table.first[2] = count;
    if (!starts_are_ordered(&self->table)) {
        PyErr_SetString(PyExc_ValueError, "each half's rows must start at 0 and rise to 1/2 at most");
        return 0;
    }
    for (size_t i = 0; i < count; i++)
        self->table.rounds |= signbit(self->table.rows[i].inverse_width) != 0;
    if (!build_guide(&self->table)) {
        PyErr_NoMemory();
        return 0;
    }
    return 1;
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *rows_object;
    Py_ssize_t lower_rows;
    const char *path_name;
    Py_buffer rows;
    Kernel *self = (Kernel *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    Table *table = &self->table;
    int ready = PyArg_ParseTuple(args, "On(dd)(dd)ds", &rows_object, &lower_rows,
                                 &table->support[0], &table->support[1], &table->flag_below[0],
                                 &table->flag_below[1], &table->offset, &path_name);
    if (ready && !(self->path = find_path(path_name))) {
        PyErr_Format(PyExc_ValueError, "this processor has no path '%s'", path_name);
        ready = 0;
    }
    if (ready && (ready = get_doubles(rows_object, &rows, 0))) {
        ready = adopt_rows(self, &rows, lower_rows);
        PyBuffer_Release(&rows);
    }
    if (!ready)
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void kernel_dealloc(PyObject *object)
{
    Kernel *self = (Kernel *)object;
    PyTypeObject *type = Py_TYPE(object);
    free(self->row_memory);
    free(self->table.guide);
    PyObject_Free(object);
    Py_DECREF(type);
}

/* The rows, read-only, so that a large table is held only once. */
static int kernel_show_rows(PyObject *object, Py_buffer *view, int request)
{
    const Table *table = &((Kernel *)object)->table;
    Py_ssize_t size = (Py_ssize_t)(table->first[2] * sizeof(Row));
    return PyBuffer_FillInfo(view, object, (void *)table->rows, size, 1, request);
}

static PyObject *kernel_map(PyObject *object, PyObject *args)
{
    const Kernel *self = (Kernel *)object;
    PyObject *u_object, *x_object, *result = NULL;
    Py_buffer u, x;
    int mode;
    if (!PyArg_ParseTuple(args, "OOi", &u_object, &x_object, &mode) ||
        !get_doubles(u_object, &u, 0))
        return NULL;
    if (get_doubles(x_object, &x, 1)) {
        size_t n = (size_t)u.len / sizeof(double);
        if (u.len != x.len) {
            PyErr_SetString(PyExc_ValueError, "input and output differ in size");
        } else {
            PyThreadState *thread = n >= RELEASE_GIL_FROM ? PyEval_SaveThread() : NULL;
            int flags = self->path(&self->table, u.buf, x.buf, n, mode);
            if (thread)
                PyEval_RestoreThread(thread);
            result = PyLong_FromLong(flags);
        }
        PyBuffer_Release(&x);
    }
    PyBuffer_Release(&u);
    return result;
}

static PyObject *kernel_map_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    if (count != 2) {
        PyErr_SetString(PyExc_TypeError, "map_float takes a point and a mode");
        return NULL;
    }
    if (!PyFloat_Check(args[0]))
        Py_RETURN_NONE;
    long mode = PyLong_AsLong(args[1]);
    if (mode == -1 && PyErr_Occurred())
        return NULL;
    int flags = 0;
    double x = map_with_care(&((Kernel *)object)->table, PyFloat_AsDouble(args[0]), (int)mode, &flags);
    if (flags)
        Py_RETURN_NONE;
    return PyFloat_FromDouble(x);
}

#ifdef HINV_PCG64
static PyObject *kernel_draw_pcg64(PyObject *object, PyObject *args)
{
    const Kernel *self = (Kernel *)object;
    unsigned long long state[2], increment[2];
    PyObject *x_object;
    Py_buffer x;
    if (!PyArg_ParseTuple(args, "O(KK)(KK)", &x_object, &state[0], &state[1], &increment[0],
                          &increment[1]) ||
        !get_doubles(x_object, &x, 1))
        return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    draw_pcg64(&self->table, self->path, state, increment, x.buf, (size_t)x.len / sizeof(double));
    PyEval_RestoreThread(thread);
    PyBuffer_Release(&x);
    Py_RETURN_NONE;
}
#endif

static PyObject *can_run(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    return PyArg_ParseTuple(args, "s", &name) ? PyBool_FromLong(find_path(name) != NULL) : NULL;
}

static PyMethodDef kernel_methods[] = {
    {"map", kernel_map, METH_VARARGS, "map(u, x, mode): fill x, and return the flags raised."},
    {"map_float", (PyCFunction)(void (*)(void))kernel_map_float, METH_FASTCALL,
     "map_float(u, mode): the value, or None if u is no float or raises a flag."},
#ifdef HINV_PCG64
    {"draw_pcg64", kernel_draw_pcg64, METH_VARARGS,
     "draw_pcg64(x, state, increment): fill x with the variates of a PCG64 stream."},
#endif
    {NULL, NULL, 0, NULL},
};

static PyType_Slot kernel_slots[] = {
    {Py_tp_new, kernel_new},
    {Py_tp_dealloc, kernel_dealloc},
    {Py_tp_methods, kernel_methods},
    {Py_bf_getbuffer, kernel_show_rows},
    {Py_tp_doc, "Kernel(rows, lower_rows, support, flag_below, offset, path)"},
    {0, NULL},
};

static PyType_Spec kernel_spec = {
    "hinv._table._kernel.Kernel", sizeof(Kernel), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE,
    kernel_slots,
};

static PyMethodDef module_methods[] = {
    {"can_run", can_run, METH_VARARGS, "can_run(path): whether this processor can run the path."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1, .m_methods = module_methods,
};

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&module_definition);
    PyObject *type = module ? PyType_FromSpec(&kernel_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Kernel", type) < 0)
        Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
