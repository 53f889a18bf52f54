/* The routines that keep no state: run(name, path, numbers, *arrays).
 * Each returns -1 if the sizes of its arrays disagree. Their references in Python explain the arrays. */
#include "face.h"
#include "spline.h"

static int call_accumulate(const Given *a, Path path)
{
    enum { WEIGHTS, WIDTHS, KEYS, ROOM };
    const size_t *size = a->size, points = a->number[0], m = points - 1, rows = points > 1 ? size[KEYS] / points : 0;
    if (!rows || size[WEIGHTS] != rows * (m + (size[WIDTHS] > 0)) || size[ROOM] / 2 < points ||
        (size[WIDTHS] && size[WIDTHS] != m && size[WIDTHS] != rows * m))
        return -1;
    const double *widths = size[WIDTHS] ? a->data[WIDTHS] : NULL;
    return accumulate[path](a->data[WEIGHTS], points, widths, size[WIDTHS] > m ? m : 0, a->data[KEYS], a->data[ROOM], rows);
}

static int call_sum_both_ways(const Given *a, Path Py_UNUSED(path))
{
    const size_t n = a->size[0];
    if (a->size[1] != 2 * (n + 1))
        return -1;
    sum_both_ways(a->data[0], a->data[1], a->data[1] + n + 1, n);
    return 0;
}

static int call_write_rows(const Given *a, Path Py_UNUSED(path))
{
    enum { START, END, BELOW, ABOVE, LEFT, RIGHT, ROWS, COUNTS };
    const size_t *size = a->size, n = size[START];
    double *const *data = a->data;
    const Listing cells = {
        data[START], data[END], data[BELOW], data[ABOVE], size[LEFT] ? data[LEFT] : NULL, data[RIGHT], n, a->number[0],
    };
    const int sound = cells.middle < n && size[END] == n && size[BELOW] == n + 1 && size[ABOVE] == n + 1 &&
                      (!size[LEFT] || (size[LEFT] == n && size[RIGHT] == n)) && size[ROWS] == (n + 1) * DOUBLES(Row);
    if (!sound || size[COUNTS] != 2)
        return -1;
    write_rows(&cells, (Row *)data[ROWS], data[COUNTS]);
    return 0;
}

static int call_take_steps(const Given *a, Path path)
{
    enum { RATIOS, RATES, LOG_STARTS, VALUES, ROOM };
    const size_t *size = a->size, columns = size[RATES], n = size[LOG_STARTS];
    if (!columns || size[ROOM] / (2 * STEP_LANES) < columns || size[VALUES] / columns != n ||
        size[RATIOS] / columns < (columns - 1) / 2 || size[RATIOS] < columns * (columns - 1) / 2)
        return -1;
    const Steps steps = {a->data[RATIOS], a->data[RATES], a->data[ROOM], columns, a->number[0], a->number[1]};
    return take_steps[n == 1 ? ONE_POINT : path](&steps, a->data[LOG_STARTS], a->data[VALUES], n);
}

static int call_solve_mixture(const Given *a, Path path)
{
    enum { SUMS, POWERS, OFFSETS, FIRST_ROWS, WEIGHTS, U, CELLS };
    const size_t *size = a->size, points = a->number[0], terms = a->number[1], n = size[U];
    const RowMixture table = {
        a->data[SUMS], a->data[POWERS], a->data[OFFSETS], points > 1 ? size[SUMS] / points : 0, points, terms,
        size[OFFSETS],
    };
    const int sound = table.rows && terms && terms <= MOST_TERMS && size[POWERS] == table.rows * (points - 1) * terms &&
                      table.corners && size[WEIGHTS] / table.corners == n && size[FIRST_ROWS] == n && size[CELLS] == n;
    return sound ? solve_mixture[path](&table, a->data[FIRST_ROWS], a->data[WEIGHTS], a->data[U], a->data[CELLS], n) : -1;
}

static int call_evaluate_pieces(const Given *a, Path Py_UNUSED(path))
{
    enum { EDGES, POWERS, PIECES, X };
    const size_t count = a->size[EDGES] - 1, terms = a->size[EDGES] > 1 ? a->size[POWERS] / count : 0;
    if (!terms || a->size[PIECES] != a->size[X])
        return -1;
    evaluate_pieces(a->data[EDGES], count, a->data[POWERS], terms, a->data[PIECES], a->data[X], a->size[X]);
    return 0;
}

static Tree tree_from(const Given *a, int first)
{
    const size_t *size = a->size + first;
    return (Tree){
        (const TreeNode *)a->data[first], a->data[first + 1], (const TreePanel *)a->data[first + 2],
        size[0] / 6, size[1] / RULE_POINTS, size[2] / (2 * PANEL_TERMS),
    };
}

/* It returns the number of its visits. */
static int call_convolve_trees(const Given *a, Path path)
{
    enum { FIRST, SECOND = 3, SHARES = 6, X };
    const Tree first = tree_from(a, FIRST), second = tree_from(a, SECOND);
    if (!first.first_leaf || !second.first_leaf || !second.panel_count || a->size[SHARES] != DOUBLES(Shares))
        return -1;
    return convolve_trees[path](&first, &second, (const Shares *)a->data[SHARES], a->data[X], a->size[X]);
}

static int call_mix(const Given *a, Path path)
{
    enum { FACTOR, Z };
    const size_t d = a->number[0];
    if (!d || a->size[FACTOR] / d != d || a->size[Z] % d)
        return -1;
    return mix_scores[path](a->data[FACTOR], d, a->data[Z], a->size[Z] / d);
}

static int call_fold(const Given *a, Path Py_UNUSED(path))
{
    if (a->size[0] != 3)
        return -1;
    const double largest = a->data[0][0], shift = a->data[0][1], scale = a->data[0][2];
    double *z = a->data[1];
    for (size_t i = 0; i < a->size[1]; i++)
        z[i] = copysign((LESSER(largest, fabs(z[i])) + shift) * scale, z[i]);
    return 0;
}

static const struct Routine {
    const char *name;
    int (*run)(const Given *, Path);
    int numbers, arrays, written; /* the last so many arrays */
    size_t cost;                  /* of a value in the last array, where a look-up takes 1 */
} routines[] = {
    {"accumulate", call_accumulate, 1, 4, 2, RELEASE_GIL_FROM},
    {"convolve_trees", call_convolve_trees, 0, 8, 1, RULE_POINTS},
    {"evaluate_pieces", call_evaluate_pieces, 0, 4, 1, 1},
    {"fold", call_fold, 0, 2, 1, 1},
    {"mix", call_mix, 1, 2, 1, 1},
    {"solve_mixture", call_solve_mixture, 2, 7, 2, 1},
    {"sum_both_ways", call_sum_both_ways, 0, 2, 1, 1},
    {"take_steps", call_take_steps, 2, 5, 2, RELEASE_GIL_FROM},
    {"write_rows", call_write_rows, 1, 8, 2, 0},
    {NULL, NULL, 0, 0, 0, 0},
};

PyObject *run_routine(PyObject *Py_UNUSED(module), PyObject *args)
{
    enum { NAME, PATH_NAME, NUMBERS, ARRAYS };
    const char *name = PyTuple_Size(args) < ARRAYS ? "" : PyUnicode_AsUTF8AndSize(PyTuple_GetItem(args, NAME), NULL);
    const struct Routine *routine = routines;
    while (name && routine->name && strcmp(routine->name, name))
        routine++;
    if (!name || !routine->name)
        return fail(PyExc_TypeError, "there is no such routine");
    Given given;
    Path path;
    int result;
    if (!as_path(PyTuple_GetItem(args, PATH_NAME), &path) ||
        !read_given(PyTuple_GetItem(args, NUMBERS), routine->numbers, args, ARRAYS, routine->arrays, routine->written, &given))
        return NULL;
    WITHOUT_GIL(routine->cost * given.size[routine->arrays - 1], result = routine->run(&given, path));
    return result < 0 ? fail(PyExc_ValueError, "the arrays differ in size") : PyLong_FromLong(result);
}
