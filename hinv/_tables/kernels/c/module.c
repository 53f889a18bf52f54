/* The module, and the reading of the arrays that tables and routines are given. */
#define IMPORTS_NUMPY
#include "face.h"

void *fail(PyObject *kind, const char *message)
{
    if (!PyErr_Occurred())
        PyErr_SetString(kind, message);
    return NULL;
}

int as_path(PyObject *name, Path *path)
{
    const char *text = PyUnicode_AsUTF8AndSize(name, NULL);
    return (text && (*path = find_path(text)) != NO_PATH) || fail(PyExc_ValueError, "this processor has no such path");
}

double *doubles_of(PyObject *object, int is_written, size_t *size)
{
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_Check(object) || PyArray_TYPE(array) != NPY_DOUBLE ||
        !(is_written ? PyArray_ISCARRAY(array) : PyArray_ISCARRAY_RO(array)))
        return fail(PyExc_ValueError, "the kernel needs contiguous, aligned, native float64 arrays");
    *size = (size_t)PyArray_SIZE(array);
    return PyArray_DATA(array);
}

/* Reads a tuple of whole numbers, and the arrays from `first` on, of which the last are written to. */
int read_given(PyObject *numbers, int number_count, PyObject *args, Py_ssize_t first, int arrays, int written,
               Given *given)
{
    if (PyTuple_Size(numbers) != number_count || PyTuple_Size(args) != first + arrays)
        return fail(PyExc_TypeError, "wrong number of arguments") != NULL;
    for (int i = 0; i < number_count && !PyErr_Occurred(); i++)
        given->number[i] = PyLong_AsSize_t(PyTuple_GetItem(numbers, i));
    for (int i = 0; i < arrays && !PyErr_Occurred(); i++)
        given->data[i] = doubles_of(PyTuple_GetItem(args, first + i), i >= arrays - written, given->size + i);
    return !PyErr_Occurred();
}

static PyObject *can_run(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    return PyArg_ParseTuple(args, "s", &name) ? PyBool_FromLong(find_path(name) != NO_PATH) : NULL;
}

static PyMethodDef module_methods[] = {
    {"can_run", can_run, METH_VARARGS, NULL},
    {"map_columns", FAST(run_columns), NULL},
    {"run", run_routine, METH_VARARGS, NULL},
    {"uniforms", FAST(run_uniforms), NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef module_definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1, .m_methods = module_methods,
};

PyMODINIT_FUNC PyInit__kernel(void)
{
    if (PyArray_ImportNumPyAPI() < 0 || !find_names())
        return NULL;
    PyObject *module = PyModule_Create(&module_definition), *type = module ? PyType_FromSpec(&kernel_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Kernel", type) < 0)
        Py_CLEAR(module);
    Py_XDECREF(type);
#ifdef Py_GIL_DISABLED
    if (module) /* or the import would turn the GIL on for the whole process */
        PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
