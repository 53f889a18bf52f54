/* The Python face of a family's table. It owns a checked copy of all its arrays. */
#include "face.h"

#include <stdlib.h>

typedef struct {
    PyObject_HEAD
    Surface surface;
    PyObject *scores; /* keeps the table of normal scores alive */
    void *memory;
} SurfaceKernel;

#define SURFACE_OF(object) (&((SurfaceKernel *)(object))->surface)
#define DOUBLES(type) (sizeof(type) / sizeof(double))

static int adopt(SurfaceKernel *self, const double *const arrays[3], const size_t sizes[3])
{
    Surface *surface = &self->surface;
    surface->strip_count = sizes[1] / DOUBLES(Strip);
    if (!(self->memory = malloc((sizes[0] + sizes[1] + sizes[2] + 8) * sizeof(double))))
        return PyErr_NoMemory() != NULL;
    double *cells = (double *)((char *)self->memory + -(uintptr_t)self->memory % 64), *next = cells;
    for (int i = 0; i < 3; next += sizes[i++]) {
        if (sizes[i])
            memcpy(next, arrays[i], sizes[i] * sizeof(double));
    }
    surface->cells = cells;
    surface->strips = (const Strip *)(cells + sizes[0]);
    surface->curves = (const Curve *)(cells + sizes[0] + sizes[1]);
    if (sizes[2] != surface->strip_count * CURVES * DOUBLES(Curve) || surface->link < 0 ||
        surface->link > LINK_INTEGERS || !strips_are_inside(surface, sizes[0] / 8)) {
        PyErr_SetString(PyExc_ValueError, "each strip needs its curves, and rows inside the cells");
        return 0;
    }
    prepare_surface(surface);
    return 1;
}

static PyObject *surface_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    SurfaceKernel *self = (SurfaceKernel *)PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    Surface *surface = &self->surface;
    PyObject *scores = NULL, *objects[3] = {NULL};
    const double *arrays[3];
    size_t sizes[3];
    Call call = {0};
    call.failed = !PyArg_ParseTuple(args, "OOOOid(dd)", &scores, objects, objects + 1, objects + 2,
                                    &surface->link, &surface->end, &surface->tail_limits[0],
                                    &surface->tail_limits[1]) ||
                  !(surface->scores = table_of(scores));
    for (int i = 0; i < 3; i++)
        arrays[i] = borrow(&call, objects[i], 0, sizes + i);
    call.failed = call.failed || !adopt(self, arrays, sizes);
    Py_XDECREF(finish(&call, 0));
    if (call.failed)
        Py_CLEAR(self);
    else
        self->scores = Py_NewRef(scores);
    return (PyObject *)self;
}

static void surface_dealloc(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    free(((SurfaceKernel *)object)->memory);
    Py_XDECREF(((SurfaceKernel *)object)->scores);
    PyObject_Free(object);
    Py_DECREF(type);
}

const Surface *surface_of(PyObject *object)
{
    if ((destructor)PyType_GetSlot(Py_TYPE(object), Py_tp_dealloc) == surface_dealloc)
        return SURFACE_OF(object);
    PyErr_SetString(PyExc_TypeError, "a leaf must be a SurfaceKernel");
    return NULL;
}

static PyObject *surface_map(PyObject *object, PyObject *args)
{
    const Surface *surface = SURFACE_OF(object);
    PyObject *u_object, *theta_object, *x_object;
    int mode, flags = 0;
    if (!PyArg_ParseTuple(args, "OOOi", &u_object, &theta_object, &x_object, &mode))
        return NULL;
    Call call = {0};
    size_t n, thetas, size;
    const double *u = borrow(&call, u_object, 0, &n), *theta = borrow(&call, theta_object, 0, &thetas);
    double *x = borrow(&call, x_object, 1, &size);
    if (begin(&call, n == size && (thetas == n || thetas == 1), n))
        flags = map_surface[surface->scores->path](surface, u, theta, thetas != 1, x, n, mode & 3);
    return finish(&call, flags);
}

static PyObject *surface_map_float(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    const int mode = mode_after(args, count, 2, 0);
    if (mode < 0)
        return NO_FLOAT(mode);
    double u = PyFloat_AsDouble(args[0]), theta = PyFloat_AsDouble(args[1]), x;
    const int flags = map_surface[PORTABLE](SURFACE_OF(object), &u, &theta, 0, &x, 1, mode);
    return UNLESS_FLAGGED(x, flags);
}

static PyMethodDef surface_methods[] = {
    {"map", surface_map, METH_VARARGS, NULL},
    {"map_float", FAST(surface_map_float), NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot surface_slots[] = {
    {Py_tp_new, surface_new},
    {Py_tp_dealloc, surface_dealloc},
    {Py_tp_methods, surface_methods},
    {0, NULL},
};

PyType_Spec surface_spec = {
    "hinv._tables.kernels._kernel.SurfaceKernel", sizeof(SurfaceKernel), 0,
    Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, surface_slots,
};
