/* Streams of uniforms as the loops take them. sources.py says what stands for each. */
#include "face.h"

static PyObject *generator_type, *legacy_type, *bits_name, *legacy_bits_name, *capsule_name, *lock_name;
static PyObject *acquire_name, *release_name;

int find_names(void)
{
    PyObject *random = PyImport_ImportModule("numpy.random");
    const int found = random && (generator_type = PyObject_GetAttrString(random, "Generator")) &&
                      (legacy_type = PyObject_GetAttrString(random, "RandomState")) &&
                      (bits_name = PyUnicode_InternFromString("bit_generator")) &&
                      (legacy_bits_name = PyUnicode_InternFromString("_bit_generator")) &&
                      (capsule_name = PyUnicode_InternFromString("capsule")) &&
                      (lock_name = PyUnicode_InternFromString("lock")) &&
                      (acquire_name = PyUnicode_InternFromString("acquire")) &&
                      (release_name = PyUnicode_InternFromString("release"));
    Py_XDECREF(random);
    return found;
}

/* A subclass may have a `random` of its own. */
int is_generator(PyObject *object)
{
    return (PyObject *)Py_TYPE(object) == generator_type || (PyObject *)Py_TYPE(object) == legacy_type;
}

static int call_lock(PyObject *lock, PyObject *name)
{
    PyObject *result = PyObject_CallMethodObjArgs(lock, name, NULL);
    Py_XDECREF(result);
    return result != NULL;
}

/* The generator keeps its bits alive, and the caller the generator. */
static int open_generator(Source *source, PyObject *generator)
{
    const int is_legacy = (PyObject *)Py_TYPE(generator) == legacy_type;
    PyObject *bits = PyObject_GetAttr(generator, is_legacy ? legacy_bits_name : bits_name);
    PyObject *capsule = bits ? PyObject_GetAttr(bits, capsule_name) : NULL;
    source->bits = capsule ? PyCapsule_GetPointer(capsule, "BitGenerator") : NULL;
    source->lock = source->bits ? PyObject_GetAttr(bits, lock_name) : NULL;
    if (source->lock && !call_lock(source->lock, acquire_name))
        Py_CLEAR(source->lock);
    Py_XDECREF(capsule);
    Py_XDECREF(bits);
    return source->lock != NULL;
}

static int open_sobol(Sobol *sobol, PyObject *object, size_t skip, size_t count)
{
    PyObject *numbers;
    Py_ssize_t d;
    size_t size;
    if (!PyArg_ParseTuple(object, "On", &numbers, &d) || !(sobol->numbers = doubles_of(numbers, 0, &size)))
        return 0;
    const size_t rows = d > 0 ? size / (size_t)d : 0;
    if (!rows || rows >= 64 || skip >> 62 || ((skip + count) / (size_t)d + 1) >> (rows - 1))
        return fail(PyExc_ValueError, "the direction numbers differ in size from the points") != NULL;
    if (!(sobol->state = PyMem_Malloc((size_t)d * sizeof *sobol->state)))
        return PyErr_NoMemory() != NULL;
    sobol->d = (size_t)d;
    start_sobol(sobol, skip);
    return 1;
}

int open_source(Source *source, PyObject *object, Path path, size_t skip, size_t count)
{
    source->taken = source->made = 0, source->left = count, source->path = path;
    source->bits = NULL, source->lock = NULL, source->sobol.state = NULL;
    if (is_generator(object))
        return open_generator(source, object);
    if (PyTuple_Size(object) == 2)
        return open_sobol(&source->sobol, object, skip, count);
    unsigned long long words[4];
    if (PyErr_Occurred() || !PyArg_ParseTuple(object, "KKKK", words, words + 1, words + 2, words + 3))
        return 0;
    start_pcg64(&source->lanes, (Wide){words[0], words[1]}, (Wide){words[2], words[3]}, skip);
    return 1;
}

int close_source(Source *source)
{
    const int is_closed = !source->lock || call_lock(source->lock, release_name);
    Py_XDECREF(source->lock);
    PyMem_Free(source->sobol.state);
    return is_closed;
}

const double *take(Source *source, size_t *count)
{
    if (source->taken == source->made) {
        const size_t n = LESSER(source->left, BATCH);
        source->taken = 0, source->made = n, source->left -= n;
        for (size_t i = 0; source->bits && i < n; i++)
            source->batch[i] = source->bits->next_double(source->bits->state);
        if (source->sobol.state)
            fill_sobol[source->path](&source->sobol, source->batch, n);
        else if (!source->bits)
            fill_pcg64[source->path](&source->lanes, source->batch, n);
    }
    *count = LESSER(*count, source->made - source->taken);
    source->taken += *count;
    return source->batch + source->taken - *count;
}

static void copy_uniforms(Source *source, double *u, size_t n)
{
    for (size_t count; (count = n); u += count, n -= count) {
        const double *next = take(source, &count);
        memcpy(u, next, count * sizeof *u);
    }
}

/* uniforms(path, source, skip, u) */
PyObject *run_uniforms(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count)
{
    Source source;
    Path path;
    size_t n;
    if (count != 4)
        return fail(PyExc_TypeError, "wrong number of arguments");
    const size_t skip = PyLong_AsSize_t(args[2]);
    double *u = PyErr_Occurred() ? NULL : doubles_of(args[3], 1, &n);
    if (!u || !as_path(args[0], &path) || !open_source(&source, args[1], path, skip, n))
        return NULL;
    WITHOUT_GIL(n, copy_uniforms(&source, u, n));
    return close_source(&source) ? Py_NewRef(args[3]) : NULL;
}
