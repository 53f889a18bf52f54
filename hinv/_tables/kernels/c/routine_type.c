/* The two ways to call a routine of routines.c: `run` on arrays, and a `BoundRoutine` on single numbers.
 * Both take the routine's name, a path, a tuple of whole numbers and then the arrays. */
#include "face.h"

/* An array that is None stands for one number of each later call. */
typedef struct {
    PyObject_HEAD
    const Routine *routine;
    Arguments arguments; /* holds its arrays for as long as it lives */
    int slots[MOST_ARRAYS], slot_count;
} BoundRoutine;

/* Returns NULL, with an error set and no array held, if the arguments do not suit. */
static const Routine *read_arguments(Arguments *a, PyObject *args, int may_be_none)
{
    const char *name = PyTuple_Size(args) < 3 ? "" : PyUnicode_AsUTF8AndSize(PyTuple_GetItem(args, 0), NULL);
    const Routine *routine = routines;
    if (!name)
        return NULL;
    while (routine->name && strcmp(routine->name, name))
        routine++;
    if (!routine->name || PyTuple_Size(args) != 3 + routine->arrays ||
        PyTuple_Size(PyTuple_GetItem(args, 2)) != routine->numbers) {
        PyErr_SetString(PyExc_TypeError, "no routine has this name and this number of arguments");
        return NULL;
    }
    for (int i = 0; i < routine->numbers && !PyErr_Occurred(); i++)
        a->number[i] = PyLong_AsSize_t(PyTuple_GetItem(PyTuple_GetItem(args, 2), i));
    if (PyErr_Occurred() || !as_path(PyTuple_GetItem(args, 1), &a->path))
        return NULL;
    for (int i = 0; i < routine->arrays; i++) {
        PyObject *array = PyTuple_GetItem(args, 3 + i);
        if (!may_be_none || array != Py_None)
            a->data[i] = borrow(&a->call, array, i >= routine->arrays - routine->written, a->size + i);
    }
    if (!a->call.failed)
        return routine;
    finish(&a->call, 0);
    return NULL;
}

PyObject *run_routine(PyObject *Py_UNUSED(module), PyObject *args)
{
    Arguments a = {0};
    const Routine *routine = read_arguments(&a, args, 0);
    return routine ? finish(&a.call, routine->run(&a)) : NULL;
}

static PyObject *bound_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    BoundRoutine *self = (BoundRoutine *)PyType_GenericAlloc(type, 0);
    if (self && !(self->routine = read_arguments(&self->arguments, args, 1)))
        Py_CLEAR(self);
    for (int i = 0; self && i < self->routine->arrays; i++) {
        if (PyTuple_GetItem(args, 3 + i) == Py_None)
            self->slots[self->slot_count++] = i;
    }
    return (PyObject *)self;
}

static void bound_dealloc(PyObject *object)
{
    PyTypeObject *type = Py_TYPE(object);
    Call *call = &((BoundRoutine *)object)->arguments.call;
    while (call->count)
        PyBuffer_Release(call->views + --call->count);
    PyObject_Free(object);
    Py_DECREF(type);
}

/* Returns what the routine leaves in the last number, or None if one is no float or int, or raises a flag. */
static PyObject *bound_at(PyObject *object, PyObject *const *args, Py_ssize_t count)
{
    const BoundRoutine *self = (BoundRoutine *)object;
    if (!count || count != self->slot_count) {
        PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
        return NULL;
    }
    Arguments a;
    double numbers[MOST_ARRAYS];
    memcpy(&a, &self->arguments, offsetof(Arguments, call));
    a.call.count = a.call.failed = 0;
    a.call.thread = NULL;
    for (int i = 0; i < count; i++) {
        int overflow = 0;
        if (PyFloat_Check(args[i]))
            numbers[i] = PyFloat_AsDouble(args[i]);
        else if (PyLong_CheckExact(args[i]))
            numbers[i] = (double)PyLong_AsLongLongAndOverflow(args[i], &overflow);
        else
            Py_RETURN_NONE;
        if (overflow)
            Py_RETURN_NONE;
        a.data[self->slots[i]] = numbers + i;
        a.size[self->slots[i]] = 1;
    }
    const int flags = self->routine->run(&a);
    if (a.call.thread)
        PyEval_RestoreThread(a.call.thread);
    return a.call.failed ? NULL : UNLESS_FLAGGED(numbers[count - 1], flags);
}

static PyMethodDef bound_methods[] = {
    {"at", FAST(bound_at), NULL},
    {NULL, NULL, 0, NULL},
};

static PyType_Slot bound_slots[] = {
    {Py_tp_new, bound_new},
    {Py_tp_dealloc, bound_dealloc},
    {Py_tp_methods, bound_methods},
    {0, NULL},
};

PyType_Spec bound_routine_spec = {
    "hinv._tables.kernels._kernel.BoundRoutine", sizeof(BoundRoutine), 0,
    Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE, bound_slots,
};
