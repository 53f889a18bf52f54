/* The routines that keep no state. Each checks that the sizes of its arrays agree, and returns its flags. */
#include "face.h"

#define DOUBLES(type) (sizeof(type) / sizeof(double))

/* From scores to quantiles, or `back`. That way has one more array, for the slopes. */
static int on_tiles(Arguments *a, int back)
{
    enum { CELLS, TILES, FIRST_BORDERS, SECOND_BORDERS, INDEX, FIRST, SECOND, X, SLOPES };
    const size_t *size = a->size, n = size[X], steps[2] = {size[FIRST] != 1, size[SECOND] != 1};
    const size_t cells = size[CELLS] / CELL_TERMS, tiles = size[TILES] / DOUBLES(Tile);
    const Tiles table = {
        a->data[CELLS], {a->data[FIRST_BORDERS], a->data[SECOND_BORDERS]}, a->data[INDEX],
        (const Tile *)a->data[TILES], {size[FIRST_BORDERS], size[SECOND_BORDERS]}, cells, tiles,
        (int)(a->number[0] & 7),
    };
    const double *const parameters[2] = {a->data[FIRST], a->data[SECOND]};
    const int sound = cells && tiles && size[FIRST_BORDERS] && size[SECOND_BORDERS] &&
                      size[INDEX] / size[FIRST_BORDERS] == size[SECOND_BORDERS] &&
                      (size[FIRST] == n || !steps[0]) && (size[SECOND] == n || !steps[1]) &&
                      (size[SLOPES] == n || !size[SLOPES]);
    if (!begin(&a->call, sound, n))
        return 0;
    if (!back)
        return map_tiles[a->path](&table, parameters, steps, a->data[X], n);
    return scores_in_tiles[a->path](&table, parameters, steps, a->data[X], size[SLOPES] ? a->data[SLOPES] : NULL, n);
}

static int call_map_tiles(Arguments *a)
{
    return on_tiles(a, 0);
}

static int call_scores_in_tiles(Arguments *a)
{
    return on_tiles(a, 1);
}

static int call_scores_in_strips(Arguments *a)
{
    enum { CELLS, EDGES, STRIPS, CURVE_ROWS, THETA, X, SLOPES };
    const size_t *size = a->size, n = size[X];
    const Strips table = {
        a->data[CELLS], a->data[EDGES], (const Strip *)a->data[STRIPS], (const Curve *)a->data[CURVE_ROWS],
        size[CELLS] / 8, size[STRIPS] / DOUBLES(Strip), (int)(a->number[0] & 7), a->number[1] != 0,
    };
    const int has_cells = table.link == LINK_INTEGERS ? table.rows > 0 : table.rows >= 8 && size[EDGES] >= table.rows;
    const int sound = has_cells && table.rows < MAX_ROWS && table.strip_count && size[THETA] == n &&
                      size[CURVE_ROWS] == table.strip_count * CURVES * DOUBLES(Curve) &&
                      (size[SLOPES] == n || !size[SLOPES]);
    if (!begin(&a->call, sound, n))
        return 0;
    return scores_in_strips[a->path](&table, a->data[THETA], a->data[X], size[SLOPES] ? a->data[SLOPES] : NULL, n);
}

static int call_ask_splines(Arguments *a)
{
    enum { KEYS, ENDS, PLACES, ROWS, LAWS, INDEX, X };
    const size_t *size = a->size;
    const SplineBatch table = {
        NULL, (const Row *)a->data[ROWS], (const BatchLaw *)a->data[LAWS], size[ROWS] / 8,
        size[LAWS] / DOUBLES(BatchLaw),
    };
    const Slots slots = {a->data[KEYS], a->data[ENDS], a->data[PLACES], size[KEYS]};
    const int sound = table.row_count && table.law_count && slots.count && size[ENDS] == slots.count &&
                      size[PLACES] == slots.count && size[INDEX] == size[X];
    if (!begin(&a->call, sound, size[X]))
        return 0;
    return ask_splines[a->path](&table, &slots, a->data[INDEX], a->data[X], size[X], (int)(a->number[0] & 3));
}

static int call_accumulate(Arguments *a)
{
    enum { WEIGHTS, WIDTHS, KEYS, ROOM };
    const size_t *size = a->size, points = a->number[0], m = points - 1, rows = points > 1 ? size[KEYS] / points : 0;
    const Tabulated table = {.weights = a->data[WEIGHTS], .rows = rows, .points = points};
    const int sound = rows && size[WEIGHTS] == rows * (m + (size[WIDTHS] > 0)) && size[ROOM] / 2 >= points &&
                      (!size[WIDTHS] || size[WIDTHS] == m || size[WIDTHS] == rows * m);
    if (!begin(&a->call, sound, size[KEYS]))
        return 0;
    const double *widths = size[WIDTHS] ? a->data[WIDTHS] : NULL;
    return accumulate[a->path](&table, widths, size[WIDTHS] > m ? m : 0, a->data[KEYS], a->data[ROOM]);
}

/* From the arrays u and index at `first`, and x after them. The count is SIZE_MAX if they disagree. */
static Points points_of(const Arguments *a, int first, size_t mode, size_t stride)
{
    const size_t *size = a->size + first, n = stride && size[0] ? (size[0] - 1) / stride + 1 : 0;
    const int agree = size[2] == size[0] && (size[1] == n || size[1] == 1);
    return (Points){a->data[first], a->data[first + 1], agree ? n : SIZE_MAX, stride, size[1] != 1, (int)(mode & 3)};
}

/* From the first six arrays and the first two numbers. Says whether they are sound. */
static int tabulated_of(const Arguments *a, Tabulated *table)
{
    enum { SPANS, KEYS, GUIDE, HEIGHTS, LOW, HIGH };
    const size_t *size = a->size, count = a->number[0], step = a->number[1], rows = count > 1 ? size[KEYS] / count : 0;
    *table = (Tabulated){
        a->data[KEYS], size[HEIGHTS] ? a->data[HEIGHTS] : NULL, a->data[LOW], a->data[HIGH], rows, count, step,
        size[GUIDE] ? (const uint16_t *)a->data[GUIDE] : NULL, NULL, size[KEYS], LESSER(size[LOW], size[HIGH]),
    };
    if (size[SPANS]) {
        table->spans = a->data[SPANS], table->rows = size[SPANS] / 3;
        return table->rows && size[KEYS] > 1 && table->cell_count && !size[HEIGHTS];
    }
    return rows && step <= count && LESSER(size[LOW], size[HIGH]) >= (rows - 1) * step + count - 1 &&
           (!size[HEIGHTS] || size[HEIGHTS] == size[KEYS]) && (!size[GUIDE] || 2 * size[GUIDE] >= size[KEYS]);
}

static int call_map_tabulated(Arguments *a)
{
    enum { U = 6, INDEX, X, CELLS };
    Tabulated table;
    const Points points = points_of(a, U, a->number[2], a->number[3]);
    const size_t cells = a->size[CELLS];
    const int sound = tabulated_of(a, &table) && points.count != SIZE_MAX && (!cells || cells == points.count);
    if (!begin(&a->call, sound, points.count))
        return 0;
    return map_tabulated[a->path](&table, &points, a->data[X], cells ? a->data[CELLS] : NULL);
}

static int call_ask_tabulated(Arguments *a)
{
    enum { INDEX = 6, X };
    Tabulated table;
    const size_t n = a->size[X];
    if (!begin(&a->call, tabulated_of(a, &table) && a->size[INDEX] == n, n))
        return 0;
    return ask_tabulated(&table, a->data[INDEX], a->data[X], n, (int)(a->number[2] & 3));
}

static int call_map_splines(Arguments *a)
{
    enum { STARTS, ROWS, LAWS, U, INDEX, X };
    const SplineBatch table = {
        a->data[STARTS], (const Row *)a->data[ROWS], (const BatchLaw *)a->data[LAWS], a->size[STARTS],
        a->size[LAWS] / DOUBLES(BatchLaw),
    };
    const Points points = points_of(a, U, a->number[0], 1);
    const int sound = table.row_count && table.law_count && a->size[ROWS] / 8 == table.row_count &&
                      points.count != SIZE_MAX;
    return begin(&a->call, sound, points.count) ? map_splines[a->path](&table, &points, a->data[X]) : 0;
}

static int call_solve_mixture(Arguments *a)
{
    enum { SUMS, POWERS, OFFSETS, FIRST_ROWS, WEIGHTS, U, CELLS };
    const size_t *size = a->size, points = a->number[0], terms = a->number[1], n = size[U];
    const RowMixture table = {
        a->data[SUMS], a->data[POWERS], a->data[OFFSETS], points > 1 ? size[SUMS] / points : 0, points, terms,
        size[OFFSETS],
    };
    const int sound = table.rows && terms && terms <= MOST_TERMS && size[POWERS] == table.rows * (points - 1) * terms &&
                      table.corners && size[WEIGHTS] / table.corners == n && size[FIRST_ROWS] == n && size[CELLS] == n;
    if (!begin(&a->call, sound, n))
        return 0;
    return solve_mixture[a->path](&table, a->data[FIRST_ROWS], a->data[WEIGHTS], a->data[U], a->data[CELLS], n);
}

/* From the arrays of both parameters, which come first. Says whether they suit n points. */
static int counts_of(const Arguments *a, size_t n, Counts *counts)
{
    const size_t *size = a->size;
    *counts = (Counts){a->data[0], a->data[1], size[0] != 1, size[1] != 1, a->number[0] != 0};
    return (size[0] == n || size[0] == 1) && (size[1] == n || size[1] == 1);
}

static int call_map_counts(Arguments *a)
{
    enum { U = 2, Z, X };
    Counts counts;
    const size_t n = a->size[X];
    if (!begin(&a->call, counts_of(a, n, &counts) && a->size[U] == n && a->size[Z] == n, n))
        return 0;
    return map_counts(&counts, a->data[U], a->data[Z], a->data[X], n, (int)(a->number[1] & 3));
}

static int call_ask_counts(Arguments *a)
{
    enum { X = 2 };
    Counts counts;
    const size_t n = a->size[X];
    return begin(&a->call, counts_of(a, n, &counts), n) ? ask_counts(&counts, a->data[X], n, (int)(a->number[1] & 7)) : 0;
}

static int call_evaluate_pieces(Arguments *a)
{
    enum { EDGES, POWERS, PIECES, X };
    const size_t count = a->size[EDGES] - 1, terms = a->size[EDGES] > 1 ? a->size[POWERS] / count : 0;
    if (begin(&a->call, terms && a->size[PIECES] == a->size[X], a->size[X]))
        evaluate_pieces(a->data[EDGES], count, a->data[POWERS], terms, a->data[PIECES], a->data[X], a->size[X]);
    return 0;
}

static Tree tree_from(const Arguments *a, int first)
{
    const size_t *size = a->size + first;
    return (Tree){
        (const TreeNode *)a->data[first], a->data[first + 1], (const TreePanel *)a->data[first + 2],
        size[0] / 6, size[1] / RULE_POINTS, size[2] / (2 * PANEL_TERMS),
    };
}

/* It returns the number of its visits. */
static int call_convolve_trees(Arguments *a)
{
    enum { FIRST, SECOND = 3, SHARES = 6, X };
    const Tree first = tree_from(a, FIRST), second = tree_from(a, SECOND);
    const int sound = first.first_leaf && second.first_leaf && second.panel_count &&
                      a->size[SHARES] == DOUBLES(Shares);
    if (!begin(&a->call, sound, a->size[X] * RULE_POINTS))
        return 0;
    return convolve_trees[a->path](&first, &second, (const Shares *)a->data[SHARES], a->data[X], a->size[X]);
}

const Routine routines[] = {
    /* name, function, whole numbers, arrays, and how many of the last ones it writes to */
    {"accumulate", call_accumulate, 1, 4, 2},
    {"ask_counts", call_ask_counts, 2, 3, 1},
    {"ask_splines", call_ask_splines, 1, 7, 1},
    {"ask_tabulated", call_ask_tabulated, 3, 8, 1},
    {"convolve_trees", call_convolve_trees, 0, 8, 1},
    {"evaluate_pieces", call_evaluate_pieces, 0, 4, 1},
    {"map_counts", call_map_counts, 2, 5, 1},
    {"map_splines", call_map_splines, 1, 6, 1},
    {"map_tabulated", call_map_tabulated, 4, 10, 2},
    {"map_tiles", call_map_tiles, 1, 8, 1},
    {"scores_in_strips", call_scores_in_strips, 2, 7, 2},
    {"scores_in_tiles", call_scores_in_tiles, 1, 9, 2},
    {"solve_mixture", call_solve_mixture, 2, 7, 2},
    {NULL, NULL, 0, 0, 0},
};
