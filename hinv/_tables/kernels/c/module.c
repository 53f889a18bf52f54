/* The module, the borrowing of arrays, and the functions that belong to no one table. */
#include "face.h"

/* Under this many points, releasing the GIL costs more than other threads gain. */
#define RELEASE_GIL_FROM 1024

/* Arrays from files and from shared memory spell out the byte order, as in "<d". On Windows and on
   Apple's ARM processors, NumPy's longdouble is a double too, with a letter of its own. */
static int is_native_double(const char *format, Py_ssize_t size)
{
    const int has_order = *format == '@' || *format == '=' || *format == (PY_LITTLE_ENDIAN ? '<' : '>');
    const char *letter = format + has_order;
    return strcmp(letter, "d") == 0 || (strcmp(letter, "g") == 0 && size == sizeof(double));
}

double *borrow(Call *call, PyObject *object, int writable, size_t *size)
{
    Py_buffer *view = call->views + call->count;
    const int request = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writable ? PyBUF_WRITABLE : 0);
    *size = 0;
    if (call->failed || (call->failed = PyObject_GetBuffer(object, view, request) < 0))
        return NULL;
    call->count++;
    if (!view->format || !is_native_double(view->format, view->itemsize) ||
        (view->len && (uintptr_t)view->buf % sizeof(double))) {
        PyErr_SetString(PyExc_ValueError, "the kernel needs aligned, native float64 buffers");
        call->failed = 1;
        return NULL;
    }
    *size = (size_t)view->len / sizeof(double);
    return view->buf;
}

int begin(Call *call, int sizes_agree, size_t work)
{
    if (!call->failed && (call->failed = !sizes_agree))
        PyErr_SetString(PyExc_ValueError, "the buffers differ in size");
    if (!call->failed && work >= RELEASE_GIL_FROM)
        call->thread = PyEval_SaveThread();
    return !call->failed;
}

PyObject *finish(Call *call, int flags)
{
    if (call->thread)
        PyEval_RestoreThread(call->thread);
    while (call->count)
        PyBuffer_Release(call->views + --call->count);
    return call->failed ? NULL : PyLong_FromLong(flags);
}

int mode_after(PyObject *const *args, Py_ssize_t count, Py_ssize_t floats, Py_ssize_t more)
{
    if (count != floats + 1 + more) {
        PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
        return -2;
    }
    for (Py_ssize_t i = 0; i < floats; i++) {
        if (!PyFloat_Check(args[i]))
            return -1;
    }
    const long mode = PyLong_AsLong(args[floats]);
    return mode == -1 && PyErr_Occurred() ? -2 : (int)(mode & 3);
}

int as_path(PyObject *name, void *path)
{
    const char *text = PyUnicode_AsUTF8AndSize(name, NULL);
    if (text && (*(Path *)path = find_path(text)) == NO_PATH)
        PyErr_Format(PyExc_ValueError, "this processor has no path '%s'", text);
    return !PyErr_Occurred();
}

static PyObject *can_run(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    return PyArg_ParseTuple(args, "s", &name) ? PyBool_FromLong(find_path(name) != NO_PATH) : NULL;
}

static PyObject *mix(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *factor_object, *z_object;
    Py_ssize_t rows;
    Path path;
    if (!PyArg_ParseTuple(args, "OnOO&", &factor_object, &rows, &z_object, as_path, &path))
        return NULL;
    Call call = {0};
    size_t entries, size, d = (size_t)rows;
    const double *factor = borrow(&call, factor_object, 0, &entries);
    double *z = borrow(&call, z_object, 1, &size);
    if (begin(&call, rows > 0 && entries / d == d && size % d == 0, size))
        mix_scores[path](factor, d, z, size / d);
    return finish(&call, 0);
}

static PyObject *fold(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *z_object;
    double given[3];
    if (!PyArg_ParseTuple(args, "Oddd", &z_object, given, given + 1, given + 2))
        return NULL;
    const double largest = given[0], shift = given[1], scale = given[2];
    Call call = {0};
    size_t size;
    double *z = borrow(&call, z_object, 1, &size);
    const size_t n = begin(&call, 1, size) ? size : 0;
    for (size_t i = 0; i < n; i++)
        z[i] = copysign((LESSER(largest, fabs(z[i])) + shift) * scale, z[i]);
    return finish(&call, 0);
}

static PyMethodDef module_methods[] = {
    {"run", run_routine, METH_VARARGS, "run(name, path, numbers, *arrays): call a routine, and return its flags."},
    {"fold", fold, METH_VARARGS, "fold(z, largest, shift, scale): move each size, keep each sign."},
    {"can_run", can_run, METH_VARARGS, "can_run(path): whether this processor can run the path."},
    {"mix", mix, METH_VARARGS, "mix(factor, d, z, path): multiply the d rows of z by a triangle."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1, .m_methods = module_methods,
};

static int add_type(PyObject *module, const char *name, PyType_Spec *spec)
{
    PyObject *type = PyType_FromSpec(spec);
    const int added = type && PyModule_AddObjectRef(module, name, type) == 0;
    Py_XDECREF(type);
    return added;
}

PyMODINIT_FUNC PyInit__kernel(void)
{
    PyObject *module = PyModule_Create(&module_definition);
    if (module && !(add_type(module, "Kernel", &kernel_spec) && add_type(module, "SurfaceKernel", &surface_spec) &&
                    add_type(module, "TreeKernel", &tree_spec) && add_type(module, "BoundRoutine", &bound_routine_spec)))
        Py_CLEAR(module);
#ifdef Py_GIL_DISABLED
    if (module) /* or the import would turn the GIL on for the whole process */
        PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
