/* The one way from Python into a handle's loops, for numbers and arrays alike. NumPy's iterator broadcasts and
 * casts the arrays. `Reference` in loops.py has the same three methods. */
#include "face.h"

/* The points, two parameters and a window's two ends. */
#define MOST_OPERANDS 5
/* Values that the iterator casts at once. */
#define BUFFER 4096
/* A larger call goes through Python, which lets Ctrl-C in, and reserves a long stream to make it faster. */
#define MOST_ENTERED(handle) ((handle)->parameters ? 16384 : 262144)
#define MOST_DRAWN 4096
/* In `enter`, the points are a generator to draw from. */
#define MODE_RANDOM OPERATIONS

typedef struct {
    Handle *handle;
    int operation, count;
    PyArrayObject *arrays[MOST_OPERANDS]; /* owned, or NULL for a single number */
    double values[MOST_OPERANDS];
    Source *source;                       /* in place of the first operand */
    int axes;
    npy_intp shape[NPY_MAXDIMS];
} Call;

static void release(Call *call)
{
    while (call->count)
        Py_XDECREF((PyObject *)call->arrays[--call->count]);
}

/* Says whether the shape broadcasts with the call's, which then takes it in. */
static int widen(Call *call, int axes, const npy_intp *shape)
{
    const int more = axes - call->axes;
    if (more > 0) {
        memmove(call->shape + more, call->shape, (size_t)call->axes * sizeof *shape);
        memcpy(call->shape, shape, (size_t)more * sizeof *shape);
        call->axes = axes;
    }
    npy_intp *own = call->shape + call->axes - axes;
    for (int k = 0; k < axes; k++) {
        if (own[k] != shape[k] && own[k] != 1 && shape[k] != 1)
            return 0;
        own[k] = own[k] == 1 ? shape[k] : own[k];
    }
    return 1;
}

static int is_number(PyObject *object)
{
    return PyFloat_Check(object) || PyLong_CheckExact(object) || PyArray_IsScalar(object, Floating) ||
           (PyArray_IsScalar(object, Integer) && !PyArray_IsScalar(object, Timedelta));
}

static int is_list_of_numbers(PyObject *object)
{
    int all = PyList_CheckExact(object);
    for (Py_ssize_t i = 0; all && i < PyList_Size(object); i++)
        all = is_number(PyList_GetItem(object, i));
    return all;
}

/* Says whether the object is a real number, or a plain array or list of them, that broadcasts. It sets no error. */
static int add_operand(Call *call, PyObject *object, int takes_booleans)
{
    if (call->count == MOST_OPERANDS)
        return 0;
    PyArrayObject **array = call->arrays + call->count;
    double *value = call->values + call->count++;
    *array = NULL;
    if (PyArray_CheckExact(object)) {
        *array = (PyArrayObject *)Py_NewRef(object);
    } else if (is_number(object)) {
        if ((*value = PyFloat_AsDouble(object)) != -1 || !PyErr_Occurred())
            return 1;
    } else if (is_list_of_numbers(object)) {
        *array = (PyArrayObject *)PyArray_FROM_OT(object, NPY_DOUBLE);
    }
    if (!*array)
        return PyErr_Clear(), 0;
    const int is_real = PyArray_ISFLOAT(*array) || PyArray_ISINTEGER(*array) || (takes_booleans && PyArray_ISBOOL(*array));
    return is_real && widen(call, PyArray_NDIM(*array), PyArray_DIMS(*array));
}

static int add_pair(Call *call, PyObject *pair)
{
    PyObject *(*const item)(PyObject *, Py_ssize_t) = PyTuple_CheckExact(pair) ? PyTuple_GetItem : PyList_GetItem;
    return (PyTuple_CheckExact(pair) || PyList_CheckExact(pair)) && PyObject_Size(pair) == 2 &&
           add_operand(call, item(pair, 0), 0) && add_operand(call, item(pair, 1), 0);
}

static int has_windows(const Call *call)
{
    return (size_t)call->count > 1 + call->handle->parameters;
}

/* Runs the loop on n values. `data` has a place for each operand that is an array, and then one for any result. */
static int run_stretch(const Call *call, char *const *data, const npy_intp *strides, int has_result, size_t n)
{
    double gathered[MOST_OPERANDS + 1][BATCH];
    const double *operands[MOST_OPERANDS];
    int flags = 0, is_direct = !call->source, places = 0;
    for (int k = 0; k < call->count; k++) {
        is_direct &= call->arrays[k] && strides[places] == sizeof(double);
        places += call->arrays[k] != NULL;
        for (size_t i = 0; !call->arrays[k] && !(call->source && !k) && i < LESSER(n, BATCH); i++)
            gathered[k][i] = call->values[k];
    }
    const int is_scattered = has_result && strides[places] != sizeof(double);
    for (size_t at = 0, count; at < n; at += count) {
        count = is_direct && !is_scattered ? n : LESSER(n - at, BATCH);
        if (call->source)
            operands[0] = take(call->source, &count);
        for (int k = call->source != NULL, place = 0; k < call->count; k++) {
            operands[k] = gathered[k];
            if (!call->arrays[k])
                continue;
            const npy_intp stride = strides[place];
            const char *first = data[place++] + (npy_intp)at * stride;
            if (stride == sizeof(double))
                operands[k] = (const double *)first;
            for (size_t i = 0; stride != sizeof(double) && i < count; i++)
                gathered[k][i] = *(const double *)(first + (npy_intp)i * stride);
        }
        double *x = !has_result ? NULL : is_scattered ? gathered[MOST_OPERANDS] : (double *)data[places] + at;
        flags |= run_loop(call->handle, call->operation, operands, has_windows(call), x, count);
        for (size_t i = 0; is_scattered && i < count; i++)
            *(double *)(data[places] + (npy_intp)(at + i) * strides[places]) = x[i];
    }
    return flags;
}

static int run_iterator(const Call *call, NpyIter *iterator, NpyIter_IterNextFunc *next, char *const *data,
                        const npy_intp *strides, const npy_intp *size, int has_result)
{
    int flags = 0;
    do {
        flags |= run_stretch(call, data, strides, has_result, (size_t)*size);
    } while (next(iterator));
    return flags;
}

/* Fills the values from `start` to `stop` of x, in C order, or only checks them. Returns the flags, or -1. */
static int iterate(const Call *call, PyArrayObject *x, npy_intp start, npy_intp stop)
{
    PyArrayObject *arrays[MOST_OPERANDS + 1];
    PyArray_Descr *types[MOST_OPERANDS + 1], *float64 = PyArray_DescrFromType(NPY_DOUBLE);
    npy_uint32 uses[MOST_OPERANDS + 1];
    npy_intp strides[MOST_OPERANDS + 1];
    char *data[MOST_OPERANDS + 1];
    const npy_intp size = PyArray_MultiplyList(call->shape, call->axes);
    int count = 0, is_flat = 1, flags = 0;
    for (int k = 0; k <= call->count; k++) {
        PyArrayObject *array = k < call->count ? call->arrays[k] : x;
        if (!array)
            continue;
        is_flat &= PyArray_TYPE(array) == NPY_DOUBLE && PyArray_ISCARRAY_RO(array) && PyArray_SIZE(array) == size;
        uses[count] = NPY_ITER_ALIGNED | (k < call->count ? NPY_ITER_READONLY : NPY_ITER_WRITEONLY);
        types[count] = float64, strides[count] = sizeof(double);
        data[count] = PyArray_BYTES(array) + (is_flat ? start * (npy_intp)sizeof(double) : 0);
        arrays[count++] = array;
    }
    if (is_flat || start == stop) { /* an iterator would take longer than a small call does */
        WITHOUT_GIL(stop - start, flags = run_stretch(call, data, strides, x != NULL, (size_t)(stop - start)));
        return Py_DECREF(float64), flags;
    }
    const npy_uint32 options = NPY_ITER_EXTERNAL_LOOP | NPY_ITER_BUFFERED | NPY_ITER_GROWINNER | NPY_ITER_RANGED |
                               NPY_ITER_DELAY_BUFALLOC;
    NpyIter *iterator = NpyIter_AdvancedNew(count, arrays, options, NPY_CORDER, NPY_UNSAFE_CASTING, uses, types, -1,
                                            NULL, NULL, BUFFER);
    Py_DECREF(float64);
    if (!iterator)
        return -1;
    NpyIter_IterNextFunc *next = NpyIter_ResetToIterIndexRange(iterator, start, stop, NULL) == NPY_SUCCEED
                                     ? NpyIter_GetIterNext(iterator, NULL)
                                     : NULL;
    if (next) {
        char *const *places = NpyIter_GetDataPtrArray(iterator);
        const npy_intp *steps = NpyIter_GetInnerStrideArray(iterator), *length = NpyIter_GetInnerLoopSizePtr(iterator);
        const npy_intp work = NpyIter_IterationNeedsAPI(iterator) ? 0 : stop - start;
        WITHOUT_GIL(work, flags = run_iterator(call, iterator, next, places, steps, length, x != NULL));
    }
    return NpyIter_Deallocate(iterator) == NPY_SUCCEED && !PyErr_Occurred() ? flags : -1;
}

/* The same, with the points from a source if there is one. */
static int iterate_from(Call *call, PyObject *points, PyArrayObject *x, npy_intp start, npy_intp stop)
{
    if (!points)
        return iterate(call, x, start, stop);
    Source source;
    if (!open_source(&source, points, call->handle->path, (size_t)start, (size_t)(stop - start)))
        return -1;
    call->source = &source;
    const int flags = iterate(call, x, start, stop);
    call->source = NULL;
    PyObject *kind, *value, *traceback;
    PyErr_Fetch(&kind, &value, &traceback); /* the lock must be released even so */
    const int is_closed = close_source(&source);
    if (kind)
        PyErr_Restore(kind, value, traceback);
    return is_closed ? flags : -1;
}

static int begin(Call *call, PyObject *self, PyObject *operation)
{
    const long code = PyLong_AsLong(operation);
    call->handle = HANDLE_OF(self), call->operation = (int)code;
    call->count = call->axes = 0, call->source = NULL, call->values[1] = call->values[2] = 0;
    return (code >= 0 && code <= MODE_RANDOM) || fail(PyExc_ValueError, "there is no such operation");
}

/* The place of the points, where a source will give them. */
static void add_the_median(Call *call)
{
    call->arrays[call->count] = NULL, call->values[call->count++] = 0.5;
}

/* Says whether the operands are those of the operation, and makes what the table needs for them. */
static int is_ready(Call *call, npy_intp size)
{
    const int more = call->count - 1 - (int)call->handle->parameters, is_mode = call->operation < ASK_CDF;
    if (call->operation >= OPERATIONS || size < 0 || !(more == 0 || (more == 2 && is_mode)))
        return fail(PyExc_TypeError, "wrong number of arguments") != NULL;
    return prepare(call->handle, more || !is_mode, (size_t)size);
}

static int add_operands(Call *call, PyObject *const *args, Py_ssize_t count)
{
    for (Py_ssize_t k = 0; k < count; k++) {
        if (!add_operand(call, args[k], 1))
            return fail(PyExc_ValueError, "the kernel needs real arrays whose sizes broadcast") != NULL;
    }
    return 1;
}

/* Says whether the result can take the call's shape, which then becomes its own. */
static int takes_result(Call *call, int axes, const npy_intp *shape)
{
    return widen(call, axes, shape) && call->axes == axes && PyArray_CompareLists(call->shape, shape, axes);
}

/* fill(operation, x, span, points, *more) */
PyObject *kernel_fill(PyObject *self, PyObject *const *args, Py_ssize_t count)
{
    Call call;
    if (count < 4 || !begin(&call, self, args[0]))
        return fail(PyExc_TypeError, "wrong number of arguments");
    PyArrayObject *x = args[1] == Py_None ? NULL : (PyArrayObject *)args[1];
    PyObject *source = is_generator(args[3]) || PyTuple_Check(args[3]) ? args[3] : NULL;
    int flags = -1;
    if (source)
        add_the_median(&call);
    if (add_operands(&call, args + 3 + call.count, count - 3 - call.count)) {
        const int fits = !x || (PyArray_Check(args[1]) && PyArray_ISWRITEABLE(x) && PyArray_ISNUMBER(x) &&
                                takes_result(&call, PyArray_NDIM(x), PyArray_DIMS(x)));
        const npy_intp size = PyArray_OverflowMultiplyList(call.shape, call.axes);
        Py_ssize_t start = 0, stop = size;
        if (!fits || (args[2] != Py_None && !PyArg_Parse(args[2], "(nn)", &start, &stop)) || start < 0 || stop < start ||
            stop > size)
            fail(PyExc_ValueError, "the result or the span differs in size from the points");
        else if (is_ready(&call, size))
            flags = iterate_from(&call, source, x, start, stop);
    }
    release(&call);
    return flags < 0 ? NULL : PyLong_FromLong(flags);
}

/* run(operation, points, *more) */
PyObject *kernel_run(PyObject *self, PyObject *const *args, Py_ssize_t count)
{
    Call call;
    if (count < 2 || !begin(&call, self, args[0]))
        return fail(PyExc_TypeError, "wrong number of arguments");
    PyObject *x = add_operands(&call, args + 1, count - 1) ? PyArray_SimpleNew(call.axes, call.shape, NPY_DOUBLE) : NULL;
    const npy_intp size = x ? PyArray_SIZE((PyArrayObject *)x) : 0;
    if (x && (!is_ready(&call, size) || iterate(&call, (PyArrayObject *)x, 0, size) < 0))
        Py_CLEAR(x);
    release(&call);
    return x;
}

static int takes_size(Call *call, PyObject *size)
{
    npy_intp shape[NPY_MAXDIMS];
    const int is_tuple = PyTuple_CheckExact(size);
    const Py_ssize_t axes = is_tuple ? PyTuple_Size(size) : 1;
    for (Py_ssize_t k = 0; k < axes && axes <= NPY_MAXDIMS; k++) {
        PyObject *length = is_tuple ? PyTuple_GetItem(size, k) : size;
        if (!is_number(length) || (shape[k] = PyNumber_AsSsize_t(length, NULL)) < 0)
            return PyErr_Clear(), 0;
    }
    return axes && axes <= NPY_MAXDIMS && takes_result(call, (int)axes, shape);
}

/* Returns the result's type, if the evaluator has accepted this `dtype` before. */
static PyArray_Descr *known_type(PyObject *evaluator, PyObject *dtype)
{
    if (dtype == Py_None)
        return PyArray_DescrFromType(NPY_DOUBLE);
    static PyObject *name;
    PyObject *known = name || (name = PyUnicode_InternFromString("dtypes")) ? PyObject_GetAttr(evaluator, name) : NULL;
    PyObject *type = known ? PyObject_GetItem(known, dtype) : NULL;
    Py_XDECREF(known);
    if (type && !PyArray_DescrCheck(type))
        Py_CLEAR(type);
    PyErr_Clear();
    return (PyArray_Descr *)type;
}

/* One float64 or int64 needs no array. Returns NULL with no error if a flag is raised. */
static PyObject *one_number(Call *call, PyObject *generator, PyArray_Descr *type)
{
    const double *operands[MOST_OPERANDS];
    double x;
    for (int k = 0; k < call->count; k++)
        operands[k] = call->values + k;
    if (generator) {
        Source source;
        size_t one = 1;
        if (!open_source(&source, generator, ONE_POINT, 0, 1))
            return NULL;
        call->values[0] = *take(&source, &one);
        if (!close_source(&source))
            return NULL;
    }
    const int is_one_draw = generator && !has_windows(call);
    if (is_one_draw ? call->handle->draw(call->handle, call->values[0], call->values[1], call->values[2], &x)
                    : run_loop(call->handle, call->operation, operands, has_windows(call), &x, 1))
        return NULL;
    npy_int64 whole = fabs(x) < 0x1p63 ? (npy_int64)x : NPY_MAX_INT64;
    return type->type_num == NPY_DOUBLE ? PyFloat_FromDouble(x) : PyArray_Scalar(&whole, type, NULL);
}

enum { EVALUATOR, OPERATION, POINTS, THETA, DOMAIN_ENDS, OUT, WORKERS, DTYPE, SIZE, ENTERED };

/* Reads the user's own arguments, and says whether all are plain. */
static int read_entered(Call *call, PyObject *const *args, int is_random)
{
    const size_t parameters = call->handle->parameters;
    PyArrayObject *out = (PyArrayObject *)args[OUT];
    int overflow;
    if (is_random)
        add_the_median(call), call->operation = MODE_DRAW;
    return PyLong_CheckExact(args[WORKERS]) && PyLong_AsLongAndOverflow(args[WORKERS], &overflow) > 0 &&
           (is_random ? is_generator(args[POINTS]) : add_operand(call, args[POINTS], 0)) &&
           (!parameters || (parameters == 1 ? add_operand(call, args[THETA], 0) : add_pair(call, args[THETA]))) &&
           (args[DOMAIN_ENDS] == Py_None || add_pair(call, args[DOMAIN_ENDS])) &&
           (args[SIZE] == Py_None || takes_size(call, args[SIZE])) &&
           (args[OUT] == Py_None ||
            (PyArray_CheckExact(args[OUT]) && PyArray_ISWRITEABLE(out) &&
             (is_random && args[SIZE] == Py_None
                  ? takes_result(call, PyArray_NDIM(out), PyArray_DIMS(out))
                  : call->axes == PyArray_NDIM(out) && PyArray_CompareLists(call->shape, PyArray_DIMS(out), call->axes))));
}

/* Returns the flags of the arguments in their own shape, which may be smaller than the result's. */
static int check(const Call *call)
{
    Call own;
    memcpy(&own, call, offsetof(Call, shape));
    own.axes = 0;
    for (int k = 0; k < call->count; k++) {
        if (call->arrays[k])
            widen(&own, PyArray_NDIM(call->arrays[k]), PyArray_DIMS(call->arrays[k]));
    }
    return iterate(&own, NULL, 0, PyArray_MultiplyList(own.shape, own.axes));
}

/* Returns NULL with no error for a call that needs Python. Then neither `out` nor a stream has been touched. */
static PyObject *entered(Call *call, PyObject *const *args, PyArray_Descr *type, PyObject *generator)
{
    PyArrayObject *out = args[OUT] == Py_None ? NULL : (PyArrayObject *)args[OUT];
    const npy_intp size = PyArray_OverflowMultiplyList(call->shape, call->axes);
    if (size < 0 || size > (generator || out ? MOST_DRAWN : MOST_ENTERED(call->handle)) || !is_ready(call, size) ||
        (out && !PyArray_EquivTypes(PyArray_DESCR(out), type)) || (has_windows(call) && type->kind != 'f'))
        return NULL;
    int has_arrays = 0;
    for (int k = 0; k < call->count; k++)
        has_arrays |= call->arrays[k] != NULL;
    if (generator && call->count > 1 &&
        (has_arrays || has_windows(call) ? check(call) : refuses_one(call->handle, call->values + 1)))
        return NULL;
    const int is_usual = (type->type_num == NPY_DOUBLE || type->type_num == NPY_INT64) && PyArray_ISNBO(type->byteorder);
    if (!call->axes && !has_arrays && !out && is_usual)
        return one_number(call, generator, type);
    if (!size && !generator) /* no loop would look at the parameters */
        return NULL;
    PyArrayObject *x = (PyArrayObject *)PyArray_SimpleNewFromDescr(call->axes, call->shape,
                                                                   (PyArray_Descr *)Py_NewRef((PyObject *)type));
    if (x && iterate_from(call, generator, x, 0, size))
        Py_CLEAR(x);
    if (!x || (!out && call->axes))
        return (PyObject *)x;
    PyObject *result = out ? (PyArray_CopyInto(out, x) < 0 ? NULL : Py_NewRef(args[OUT]))
                       : is_usual && type->type_num == NPY_DOUBLE ? PyFloat_FromDouble(*(double *)PyArray_DATA(x))
                                                                  : PyArray_ToScalar(PyArray_DATA(x), x);
    Py_DECREF(x);
    return result;
}

/* enter(evaluator, operation, points, theta, domain, out, workers, dtype, size) */
PyObject *kernel_enter(PyObject *self, PyObject *const *args, Py_ssize_t count)
{
    Call call;
    if (count != ENTERED || !begin(&call, self, args[OPERATION]))
        return fail(PyExc_TypeError, "wrong number of arguments");
    const int is_random = call.operation == MODE_RANDOM;
    PyArray_Descr *type = read_entered(&call, args, is_random) ? known_type(args[EVALUATOR], args[DTYPE]) : NULL;
    PyObject *result = type ? entered(&call, args, type, is_random ? args[POINTS] : NULL) : NULL;
    Py_XDECREF((PyObject *)type);
    release(&call);
    if (result || PyErr_Occurred())
        return result;
    return PyObject_CallFunctionObjArgs(args[0], args[1], args[2], args[3], args[4], args[5], args[6], args[7], args[8],
                                        NULL);
}
