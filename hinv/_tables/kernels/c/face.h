/* What the files that talk to Python share. */
#ifndef HINV_FACE_H
#define HINV_FACE_H

/* setup.py defines Py_LIMITED_API, which Windows needs before pyconfig.h is read. */
#include <Python.h>

#include "kernel.h"

/* The headers of 3.12 and later take no reference here, which drains None on 3.11. */
#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_NewRef(Py_None)

#define FAST(function) (PyCFunction)(void (*)(void))(function), METH_FASTCALL

typedef struct {
    PyObject_HEAD
    Table table;
    void *row_memory;
} Kernel;

#define MOST_ARRAYS 10

/* The float64 arrays of one call. After a failure, each further `borrow` does nothing. */
typedef struct {
    Py_buffer views[MOST_ARRAYS];
    int count, failed;
    PyThreadState *thread;
} Call;

double *borrow(Call *call, PyObject *object, int writable, size_t *size);
/* Says whether the work may start, and lets other threads run during much of it. */
int begin(Call *call, int sizes_agree, size_t work);
/* Returns the flags as a Python int, or NULL after a failure. */
PyObject *finish(Call *call, int flags);
int as_path(PyObject *name, void *path);

/* Returns the mode that follows `floats` floats, -1 if one is no float, and -2 after an error. */
int mode_after(PyObject *const *args, Py_ssize_t count, Py_ssize_t floats, Py_ssize_t more);
#define UNLESS_FLAGGED(x, flags) ((flags) ? Py_NewRef(Py_None) : PyFloat_FromDouble(x))
#define NO_FLOAT(mode) ((mode) == -1 ? Py_NewRef(Py_None) : NULL)

/* NULL, with an error set, unless the object is a Kernel. */
const Table *table_of(PyObject *object);

/* The same for a SurfaceKernel. */
const Surface *surface_of(PyObject *object);

/* The arguments of a routine. Those before `call` are plain data. */
typedef struct {
    Path path;
    size_t number[4], size[MOST_ARRAYS];
    double *data[MOST_ARRAYS];
    Call call;
} Arguments;

typedef struct {
    const char *name;
    int (*run)(Arguments *);
    int numbers, arrays, written;
} Routine;

extern const Routine routines[];
PyObject *run_routine(PyObject *module, PyObject *args);

extern PyType_Spec kernel_spec, surface_spec, tree_spec, bound_routine_spec;

#endif
