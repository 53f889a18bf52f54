/* What the files that talk to Python share. */
#ifndef HINV_FACE_H
#define HINV_FACE_H

/* setup.py defines Py_LIMITED_API, which Windows needs before pyconfig.h is read. */
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL hinv_array_api
#ifndef IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#endif
#include <numpy/arrayobject.h>
#include <numpy/random/bitgen.h>

#include "kernel.h"

/* The headers of 3.12 and later take no reference here, which drains None on 3.11. */
#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_NewRef(Py_None)

#define FAST(function) (PyCFunction)(void (*)(void))(function), METH_FASTCALL

/* Under this many points, releasing the GIL costs more than other threads gain. */
#define RELEASE_GIL_FROM 1024
#define WITHOUT_GIL(work, statement)                                                               \
    do {                                                                                           \
        PyThreadState *thread = (work) >= RELEASE_GIL_FROM ? PyEval_SaveThread() : NULL;           \
        statement;                                                                                 \
        if (thread)                                                                                \
            PyEval_RestoreThread(thread);                                                          \
    } while (0)

typedef struct {
    PyObject_HEAD
    Handle *handle;
    PyObject *arguments; /* keeps its arrays and its inner table alive */
} Kernel;

#define HANDLE_OF(object) (((Kernel *)(object))->handle)

/* module.c. These set an error where they return 0 or NULL. */
void *fail(PyObject *kind, const char *message);
int as_path(PyObject *name, Path *path);
double *doubles_of(PyObject *array, int is_written, size_t *size);
int read_given(PyObject *numbers, int number_count, PyObject *args, Py_ssize_t first, int arrays, int written, Given *);

/* kernel_type.c */
extern PyType_Spec kernel_spec;
Handle *handle_of(PyObject *object);
int prepare(Handle *, int goes_back, size_t n);
PyObject *run_columns(PyObject *module, PyObject *const *args, Py_ssize_t count);

/* entry.c */
PyObject *kernel_enter(PyObject *self, PyObject *const *args, Py_ssize_t count);
PyObject *kernel_fill(PyObject *self, PyObject *const *args, Py_ssize_t count);
PyObject *kernel_run(PyObject *self, PyObject *const *args, Py_ssize_t count);

/* sources.c. The uniforms of a NumPy generator, of a PCG64 stream from some place on, or of a Sobol sequence. */
typedef struct {
    _Alignas(64) double batch[BATCH];
    size_t taken, made, left;
    Path path;
    bitgen_t *bits;
    PyObject *lock;
    Lanes lanes;
    Sobol sobol;
} Source;

int find_names(void);
int is_generator(PyObject *object);
/* Takes the generator's lock. `close_source` must follow a success. */
int open_source(Source *, PyObject *object, Path, size_t skip, size_t count);
int close_source(Source *);
/* Returns the next uniforms, and may lower their count. */
const double *take(Source *, size_t *count);
PyObject *run_uniforms(PyObject *module, PyObject *const *args, Py_ssize_t count);

/* routines.c */
PyObject *run_routine(PyObject *module, PyObject *args);

#endif
