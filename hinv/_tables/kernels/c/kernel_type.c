/* The Python face of a handle: Kernel(kind, path, facts, inner, numbers, *arrays). */
#include "face.h"
#include "spline.h"

static const Kind *const kinds[] = {
    &spline_kind, &bundle_kind, &cells_kind, &mixed_kind, &scaled_kind, &tree_kind, &tiles_kind, &counts_kind, NULL,
};

static void kernel_dealloc(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    if (HANDLE_OF(object))
        disown(HANDLE_OF(object));
    PyMem_Free(HANDLE_OF(object));
    Py_XDECREF(((Kernel *)object)->arguments);
    PyObject_Free(object);
    Py_DECREF(type);
}

Handle *handle_of(PyObject *object)
{
    if (PyType_GetSlot(Py_TYPE(object), Py_tp_dealloc) == (void *)kernel_dealloc)
        return HANDLE_OF(object);
    return fail(PyExc_TypeError, "a compiled kernel is needed");
}

static int adopt(Kernel *self, PyObject *args)
{
    enum { KIND, PATH_NAME, FACTS, INNER, NUMBERS, ARRAYS };
    const char *name = PyTuple_Size(args) < ARRAYS ? "" : PyUnicode_AsUTF8AndSize(PyTuple_GetItem(args, KIND), NULL);
    const Kind *const *kind = kinds;
    while (name && *kind && strcmp((*kind)->name, name))
        kind++;
    if (!name || !*kind)
        return fail(PyExc_TypeError, "there is no such kind of table") != NULL;
    Handle *handle = self->handle = PyMem_Calloc(1, (*kind)->size);
    if (!handle)
        return PyErr_NoMemory() != NULL;
    Given given = {0};
    PyObject *inner = PyTuple_GetItem(args, INNER);
    size_t size;
    const double *facts = doubles_of(PyTuple_GetItem(args, FACTS), 0, &size);
    if (!facts || !as_path(PyTuple_GetItem(args, PATH_NAME), &handle->path) ||
        (inner != Py_None && !(given.inner = handle_of(inner))) ||
        !read_given(PyTuple_GetItem(args, NUMBERS), (*kind)->numbers, args, ARRAYS, (*kind)->arrays, 0, &given))
        return 0;
    memcpy(&handle->facts, facts, LESSER(size, DOUBLES(Facts)) * sizeof *facts);
    handle->draw = draw_one, handle->kind = *kind, handle->parameters = clamped_index(handle->facts.parameters, 3);
    if (size != DOUBLES(Facts) || !(*kind)->adopt(handle, &given))
        return fail(handle->is_out_of_memory ? PyExc_MemoryError : PyExc_ValueError, "the arrays form no table") != NULL;
    self->arguments = Py_NewRef(args);
    return 1;
}

static PyObject *kernel_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Kernel *self = (Kernel *)PyType_GenericAlloc(type, 0);
    if (self && !adopt(self, args))
        Py_CLEAR(self);
    return (PyObject *)self;
}

/* The GIL or a lock keeps other threads out. */
int prepare(Handle *handle, int goes_back, size_t n)
{
    if (!handle->kind->prepare)
        return 1;
#ifdef Py_GIL_DISABLED
    static PyMutex lock;
    PyMutex_Lock(&lock);
#endif
    const int is_ready = handle->kind->prepare(handle, goes_back, n);
#ifdef Py_GIL_DISABLED
    PyMutex_Unlock(&lock);
#endif
    return is_ready || PyErr_NoMemory();
}

static PyObject *kernel_address(PyObject *object, PyObject *Py_UNUSED(none))
{
    return prepare(HANDLE_OF(object), 0, SIZE_MAX) ? PyLong_FromVoidPtr(HANDLE_OF(object)) : NULL;
}

static int read_columns(PyObject *object, int is_written, size_t d, Columns *columns, size_t *n)
{
    PyArrayObject *array = (PyArrayObject *)object;
    const int axes = PyArray_Check(object) ? PyArray_NDIM(array) : 0;
    if (axes < 1 || axes > 2 || PyArray_TYPE(array) != NPY_DOUBLE || (size_t)PyArray_DIM(array, axes - 1) != d ||
        !(is_written ? PyArray_ISBEHAVED(array) : PyArray_ISBEHAVED_RO(array)))
        return fail(PyExc_ValueError, "the kernel needs aligned, native float64 points") != NULL;
    const ptrdiff_t size = sizeof(double);
    *columns = (Columns){PyArray_DATA(array), PyArray_STRIDE(array, 0) / size, PyArray_STRIDE(array, axes - 1) / size};
    *n = axes == 1 ? 1 : (size_t)PyArray_DIM(array, 0);
    return 1;
}

/* map_columns(kernels, u, x, mode) */
PyObject *run_columns(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    if (count != 4 || !PyTuple_Check(args[0]))
        return fail(PyExc_TypeError, "wrong arguments");
    const size_t d = (size_t)PyTuple_Size(args[0]);
    const long code = PyLong_AsLong(args[3]);
    const int goes_back = code == ASK_SIGNED || code == ASK_CDF, mode = (int)(goes_back ? code : code & 3);
    Columns u, x;
    size_t n, size;
    if (PyErr_Occurred() || !read_columns(args[1], 0, d, &u, &n) || !read_columns(args[2], 1, d, &x, &size))
        return NULL;
    const Handle **tables = n == size ? PyMem_Malloc((d + 1) * sizeof *tables) : NULL;
    int is_sound = tables != NULL, flags = 0;
    for (size_t k = 0; is_sound && k < d; k++) { /* the tuple keeps each kernel alive */
        PyObject *kernel = PyTuple_GetItem(args[0], (Py_ssize_t)k);
        Handle *handle = kernel == Py_None ? NULL : handle_of(kernel);
        const int fits = handle && (handle->kind == &spline_kind || (handle->kind == &cells_kind && !goes_back));
        is_sound = kernel == Py_None ? !goes_back : fits && prepare(handle, goes_back, n);
        tables[k] = handle;
    }
    if (is_sound)
        WITHOUT_GIL(n * d, flags = map_columns(tables, d, u, x, n, mode));
    PyMem_Free(tables);
    return is_sound ? PyLong_FromLong(flags) : fail(PyExc_ValueError, "the kernels and the sizes do not fit");
}

/* loops.py gives the arguments and their meaning. */
static PyMethodDef kernel_methods[] = {
    {"enter", FAST(kernel_enter), NULL},
    {"fill", FAST(kernel_fill), NULL},
    {"run", FAST(kernel_run), NULL},
    {"address", kernel_address, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot kernel_slots[] = {
    {Py_tp_new, kernel_new},
    {Py_tp_dealloc, kernel_dealloc},
    {Py_tp_methods, kernel_methods},
    {0, NULL},
};

PyType_Spec kernel_spec = {
    "hinv._tables.kernels._kernel.Kernel", sizeof(Kernel), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE,
    kernel_slots,
};
