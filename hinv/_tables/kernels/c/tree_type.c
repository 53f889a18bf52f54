/* The Python face of a family in pieces. It is made from a tuple of (kind, count, start, leaf) for the nodes. */
#include "face.h"

#include <stdlib.h>

#define MOST_LEVELS 70

typedef struct {
    PyObject_HEAD
    PieceNode *nodes;
    PyObject *rows; /* keeps the leaves alive */
    Path path;
    Usual usual;
} TreeKernel;

static int read_nodes(TreeKernel *self, size_t count)
{
    if (!(self->nodes = calloc(count + 1, sizeof *self->nodes)))
        return PyErr_NoMemory() != NULL;
    for (size_t i = 0; i < count; i++) {
        PieceNode *node = self->nodes + i;
        PyObject *leaf;
        Py_ssize_t children;
        if (!PyArg_ParseTuple(PyTuple_GetItem(self->rows, (Py_ssize_t)i), "indO", &node->kind, &children, &node->start,
                              &leaf) ||
            (leaf != Py_None && !(node->leaf = surface_of(leaf))))
            return 0;
        node->count = (size_t)children;
    }
    if (count && measure_tree(self->nodes, count, MOST_LEVELS) == count)
        return 1;
    PyErr_SetString(PyExc_ValueError, "the nodes form no tree");
    return 0;
}

static PyObject *tree_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *rows;
    Path path;
    Usual usual;
    if (!PyArg_ParseTuple(args, "O!(ddd)O&", &PyTuple_Type, &rows, &usual.deep, &usual.low, &usual.high, as_path, &path))
        return NULL;
    TreeKernel *self = (TreeKernel *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    self->rows = Py_NewRef(rows);
    self->path = path;
    self->usual = usual;
    if (!read_nodes(self, (size_t)PyTuple_Size(rows)))
        Py_CLEAR(self);
    return (PyObject *)self;
}

static void tree_dealloc(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    free(((TreeKernel *)object)->nodes);
    Py_XDECREF(((TreeKernel *)object)->rows);
    PyObject_Free(object);
    Py_DECREF(type);
}

static PyObject *tree_map(PyObject *object, PyObject *args)
{
    const TreeKernel *self = (TreeKernel *)object;
    PyObject *u_object, *theta_object, *x_object;
    int mode, only_usual, is_left = 0;
    if (!PyArg_ParseTuple(args, "OOOip", &u_object, &theta_object, &x_object, &mode, &only_usual))
        return NULL;
    Call call = {0};
    size_t n, thetas, size;
    const double *u = borrow(&call, u_object, 0, &n), *theta = borrow(&call, theta_object, 0, &thetas);
    double *x = borrow(&call, x_object, 1, &size);
    if (begin(&call, n == size && (thetas == n || thetas == 1), n))
        is_left = map_tree[self->path](self->nodes, self->path, u, theta, thetas != 1, x, n, mode & 3,
                                       only_usual ? &self->usual : NULL);
    return finish(&call, is_left);
}

static PyObject *tree_map_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    const int mode = mode_after(args, count, 2, 0);
    if (mode < 0)
        return NO_FLOAT(mode);
    double u = PyFloat_AsDouble(args[0]), theta = PyFloat_AsDouble(args[1]), x;
    const TreeKernel *self = (TreeKernel *)object;
    const int is_left = map_tree[PORTABLE](self->nodes, PORTABLE, &u, &theta, 0, &x, 1, mode, &self->usual);
    return UNLESS_FLAGGED(x, is_left);
}

static PyMethodDef tree_methods[] = {
    {"map", tree_map, METH_VARARGS, NULL},
    {"map_float", FAST(tree_map_float), NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot tree_slots[] = {
    {Py_tp_new, tree_new},
    {Py_tp_dealloc, tree_dealloc},
    {Py_tp_methods, tree_methods},
    {0, NULL},
};

PyType_Spec tree_spec = {
    "hinv._tables.kernels._kernel.TreeKernel", sizeof(TreeKernel), 0,
    Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, tree_slots,
};
