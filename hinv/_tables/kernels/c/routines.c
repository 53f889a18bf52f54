/* The Python face of the routines that keep no state. Each takes a path, a tuple of whole numbers
 * and then arrays, and checks here that their sizes agree. */
#include "face.h"

typedef struct {
    Call call;
    Path path;
    size_t number[4], size[MOST_ARRAYS];
    double *data[MOST_ARRAYS];
} Arguments;

/* The last `written` arrays must be writeable. */
static int read_arguments(Arguments *a, PyObject *args, int numbers, int arrays, int written)
{
    if (PyTuple_Size(args) != 2 + arrays || PyTuple_Size(PyTuple_GetItem(args, 1)) != numbers) {
        PyErr_SetString(PyExc_TypeError, "wrong number of arguments");
        return 0;
    }
    for (int i = 0; i < numbers && !PyErr_Occurred(); i++)
        a->number[i] = PyLong_AsSize_t(PyTuple_GetItem(PyTuple_GetItem(args, 1), i));
    if (PyErr_Occurred() || !as_path(PyTuple_GetItem(args, 0), &a->path))
        return 0;
    for (int i = 0; i < arrays; i++)
        a->data[i] = borrow(&a->call, PyTuple_GetItem(args, 2 + i), i >= arrays - written, a->size + i);
    return 1;
}

/* From scores to quantiles, or `back`. That way has one more array, for the slopes. */
static PyObject *call_on_tiles(PyObject *args, int back)
{
    enum { CELLS, TILES, FIRST_BORDERS, SECOND_BORDERS, INDEX, FIRST, SECOND, X, SLOPES };
    Arguments a = {0};
    if (!read_arguments(&a, args, 1, SLOPES + back, 1 + back))
        return NULL;
    const size_t *size = a.size, n = size[X], steps[2] = {size[FIRST] != 1, size[SECOND] != 1};
    const size_t cells = size[CELLS] / CELL_TERMS, tiles = size[TILES] / (sizeof(Tile) / sizeof(double));
    const Tiles table = {
        a.data[CELLS], {a.data[FIRST_BORDERS], a.data[SECOND_BORDERS]}, a.data[INDEX], (const Tile *)a.data[TILES],
        {size[FIRST_BORDERS], size[SECOND_BORDERS]}, cells, tiles, (int)(a.number[0] & 7),
    };
    const double *const parameters[2] = {a.data[FIRST], a.data[SECOND]};
    const int sound = cells && tiles && size[FIRST_BORDERS] && size[SECOND_BORDERS] &&
                      size[INDEX] / size[FIRST_BORDERS] == size[SECOND_BORDERS] &&
                      (size[FIRST] == n || !steps[0]) && (size[SECOND] == n || !steps[1]) &&
                      (size[SLOPES] == n || !size[SLOPES]);
    if (begin(&a.call, sound, n)) {
        if (back)
            scores_in_tiles[a.path](&table, parameters, steps, a.data[X], size[SLOPES] ? a.data[SLOPES] : NULL, n);
        else
            map_tiles[a.path](&table, parameters, steps, a.data[X], n);
    }
    return finish(&a.call, 0);
}

static PyObject *call_map_tiles(PyObject *Py_UNUSED(module), PyObject *args)
{
    return call_on_tiles(args, 0);
}

static PyObject *call_scores_in_tiles(PyObject *Py_UNUSED(module), PyObject *args)
{
    return call_on_tiles(args, 1);
}

static PyObject *call_scores_in_strips(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { CELLS, EDGES, STRIPS, CURVE_ROWS, THETA, X, SLOPES, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 2, ARRAYS, 2))
        return NULL;
    const size_t *size = a.size, n = size[X];
    const Strips table = {
        a.data[CELLS], a.data[EDGES], (const Strip *)a.data[STRIPS], (const Curve *)a.data[CURVE_ROWS],
        size[CELLS] / 8, size[STRIPS] / (sizeof(Strip) / sizeof(double)), (int)(a.number[0] & 7), a.number[1] != 0,
    };
    const int has_cells = table.link == LINK_INTEGERS ? table.rows > 0 : table.rows >= 8 && size[EDGES] >= table.rows;
    const int sound = has_cells && table.rows < MAX_ROWS && table.strip_count && size[THETA] == n &&
                      size[CURVE_ROWS] == table.strip_count * CURVES * (sizeof(Curve) / sizeof(double)) &&
                      (size[SLOPES] == n || !size[SLOPES]);
    if (begin(&a.call, sound, n))
        scores_in_strips[a.path](&table, a.data[THETA], a.data[X], size[SLOPES] ? a.data[SLOPES] : NULL, n);
    return finish(&a.call, 0);
}

static PyObject *call_ask_splines(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { KEYS, ENDS, PLACES, ROWS, LAWS, INDEX, X, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 1, ARRAYS, 1))
        return NULL;
    const size_t *size = a.size;
    const SplineBatch table = {
        NULL, (const Row *)a.data[ROWS], (const BatchLaw *)a.data[LAWS], size[ROWS] / 8,
        size[LAWS] / (sizeof(BatchLaw) / sizeof(double)),
    };
    const Slots slots = {a.data[KEYS], a.data[ENDS], a.data[PLACES], size[KEYS]};
    const int sound = table.row_count && table.law_count && slots.count && size[ENDS] == slots.count &&
                      size[PLACES] == slots.count && size[INDEX] == size[X];
    if (begin(&a.call, sound, size[X]))
        ask_splines[a.path](&table, &slots, a.data[INDEX], a.data[X], size[X], (int)(a.number[0] & 3));
    return finish(&a.call, 0);
}

static PyObject *call_accumulate(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { WEIGHTS, WIDTHS, KEYS, ROOM, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 1, ARRAYS, 2))
        return NULL;
    const size_t *size = a.size, points = a.number[0], m = points - 1, rows = points > 1 ? size[KEYS] / points : 0;
    const Tabulated table = {.weights = a.data[WEIGHTS], .rows = rows, .points = points};
    const int sound = rows && size[WEIGHTS] == rows * (m + (size[WIDTHS] > 0)) && size[ROOM] / 2 >= points &&
                      (!size[WIDTHS] || size[WIDTHS] == m || size[WIDTHS] == rows * m);
    if (begin(&a.call, sound, size[KEYS])) {
        accumulate[a.path](&table, size[WIDTHS] ? a.data[WIDTHS] : NULL, size[WIDTHS] > m ? m : 0, a.data[KEYS],
                           a.data[ROOM]);
    }
    return finish(&a.call, 0);
}

/* From the arrays u and index at `first`, and x after them. The count is SIZE_MAX if they disagree. */
static Points points_of(const Arguments *a, int first, size_t mode, size_t stride)
{
    const size_t *size = a->size + first, n = stride && size[0] ? (size[0] - 1) / stride + 1 : 0;
    const int agree = size[2] == size[0] && (size[1] == n || size[1] == 1);
    return (Points){a->data[first], a->data[first + 1], agree ? n : SIZE_MAX, stride, size[1] != 1, (int)(mode & 3)};
}

static PyObject *call_map_tabulated(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { KEYS, GUIDE, HEIGHTS, LOW, HIGH, U, INDEX, X, CELLS, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 4, ARRAYS, 2))
        return NULL;
    const size_t *size = a.size, count = a.number[0], step = a.number[1], rows = count > 1 ? size[KEYS] / count : 0;
    const Tabulated table = {
        a.data[KEYS], size[HEIGHTS] ? a.data[HEIGHTS] : NULL, a.data[LOW], a.data[HIGH], rows, count, step,
        size[GUIDE] ? (const uint16_t *)a.data[GUIDE] : NULL,
    };
    const Points points = points_of(&a, U, a.number[2], a.number[3]);
    const int sound = rows && step <= count && LESSER(size[LOW], size[HIGH]) >= (rows - 1) * step + count - 1 &&
                      (!size[HEIGHTS] || size[HEIGHTS] == size[KEYS]) && points.count != SIZE_MAX &&
                      (!size[CELLS] || size[CELLS] == points.count) && (!size[GUIDE] || 2 * size[GUIDE] >= size[KEYS]);
    double *cells = size[CELLS] ? a.data[CELLS] : NULL;
    return finish(&a.call, begin(&a.call, sound, points.count) ? map_tabulated[a.path](&table, &points, a.data[X], cells) : 0);
}

static PyObject *call_map_splines(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { STARTS, ROWS, LAWS, U, INDEX, X, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 1, ARRAYS, 1))
        return NULL;
    const SplineBatch table = {
        a.data[STARTS], (const Row *)a.data[ROWS], (const BatchLaw *)a.data[LAWS], a.size[STARTS],
        a.size[LAWS] / (sizeof(BatchLaw) / sizeof(double)),
    };
    const Points points = points_of(&a, U, a.number[0], 1);
    const int sound = table.row_count && table.law_count && a.size[ROWS] / 8 == table.row_count && points.count != SIZE_MAX;
    return finish(&a.call, begin(&a.call, sound, points.count) ? map_splines[a.path](&table, &points, a.data[X]) : 0);
}

static PyObject *call_solve_mixture(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { SUMS, POWERS, OFFSETS, FIRST_ROWS, WEIGHTS, U, CELLS, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 2, ARRAYS, 2))
        return NULL;
    const size_t *size = a.size, points = a.number[0], terms = a.number[1], n = size[U];
    const RowMixture table = {
        a.data[SUMS], a.data[POWERS], a.data[OFFSETS], points > 1 ? size[SUMS] / points : 0, points, terms, size[OFFSETS],
    };
    const int sound = table.rows && terms && terms <= MOST_TERMS && size[POWERS] == table.rows * (points - 1) * terms &&
                      table.corners && size[WEIGHTS] / table.corners == n && size[FIRST_ROWS] == n && size[CELLS] == n;
    if (begin(&a.call, sound, n))
        solve_mixture[a.path](&table, a.data[FIRST_ROWS], a.data[WEIGHTS], a.data[U], a.data[CELLS], n);
    return finish(&a.call, 0);
}

/* From the arrays of both parameters, which come first. Says whether they suit n points. */
static int counts_of(const Arguments *a, size_t n, Counts *counts)
{
    const size_t *size = a->size;
    *counts = (Counts){a->data[0], a->data[1], size[0] != 1, size[1] != 1, a->number[0] != 0};
    return (size[0] == n || size[0] == 1) && (size[1] == n || size[1] == 1);
}

static PyObject *call_map_counts(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { U = 2, Z, X, ARRAYS };
    Arguments a = {0};
    Counts counts;
    if (!read_arguments(&a, args, 2, ARRAYS, 1))
        return NULL;
    const size_t n = a.size[X];
    const int sound = counts_of(&a, n, &counts) && a.size[U] == n && a.size[Z] == n;
    return finish(&a.call, begin(&a.call, sound, n) ? map_counts(&counts, a.data[U], a.data[Z], a.data[X], n, (int)(a.number[1] & 3)) : 0);
}

static PyObject *call_ask_counts(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { X = 2, ARRAYS };
    Arguments a = {0};
    Counts counts;
    if (!read_arguments(&a, args, 2, ARRAYS, 1))
        return NULL;
    const size_t n = a.size[X];
    return finish(&a.call, begin(&a.call, counts_of(&a, n, &counts), n) ? ask_counts(&counts, a.data[X], n, a.number[1] != 0) : 0);
}

static PyObject *call_evaluate_pieces(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { EDGES, POWERS, PIECES, X, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 0, ARRAYS, 1))
        return NULL;
    const size_t count = a.size[EDGES] - 1, terms = a.size[EDGES] > 1 ? a.size[POWERS] / count : 0;
    if (begin(&a.call, terms && a.size[PIECES] == a.size[X], a.size[X]))
        evaluate_pieces(a.data[EDGES], count, a.data[POWERS], terms, a.data[PIECES], a.data[X], a.size[X]);
    return finish(&a.call, 0);
}

static Tree tree_from(const Arguments *a, int first)
{
    const size_t *size = a->size + first;
    return (Tree){
        (const TreeNode *)a->data[first], a->data[first + 1], (const TreePanel *)a->data[first + 2],
        size[0] / 6, size[1] / RULE_POINTS, size[2] / (2 * PANEL_TERMS),
    };
}

static PyObject *call_convolve_trees(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { FIRST, SECOND = 3, SHARES = 6, X, ARRAYS };
    Arguments a = {0};
    if (!read_arguments(&a, args, 0, ARRAYS, 1))
        return NULL;
    const Tree first = tree_from(&a, FIRST), second = tree_from(&a, SECOND);
    const int sound = first.first_leaf && second.first_leaf && second.panel_count &&
                      a.size[SHARES] * sizeof(double) == sizeof(Shares);
    int visits = 0;
    if (begin(&a.call, sound, a.size[X] * RULE_POINTS))
        visits = convolve_trees[a.path](&first, &second, (const Shares *)a.data[SHARES], a.data[X], a.size[X]);
    return finish(&a.call, visits);
}

PyMethodDef routines[] = {
    {"convolve_trees", call_convolve_trees, METH_VARARGS, NULL},
    {"evaluate_pieces", call_evaluate_pieces, METH_VARARGS, NULL},
    {"map_counts", call_map_counts, METH_VARARGS, NULL},
    {"ask_counts", call_ask_counts, METH_VARARGS, NULL},
    {"map_tiles", call_map_tiles, METH_VARARGS, NULL},
    {"scores_in_tiles", call_scores_in_tiles, METH_VARARGS, NULL},
    {"scores_in_strips", call_scores_in_strips, METH_VARARGS, NULL},
    {"ask_splines", call_ask_splines, METH_VARARGS, NULL},
    {"accumulate", call_accumulate, METH_VARARGS, NULL},
    {"map_tabulated", call_map_tabulated, METH_VARARGS, NULL},
    {"map_splines", call_map_splines, METH_VARARGS, NULL},
    {"solve_mixture", call_solve_mixture, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
