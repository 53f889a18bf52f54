/* The table of one law: its layout, and the look-up of one point. */
#ifndef HINV_SPLINE_H
#define HINV_SPLINE_H

#include "kernel.h"

/* One cache line: x = c[0] + c[1] t + ... + c[5] t^5, with t = (v - start) * inverse_width.
 * A negative inverse_width marks an integer-valued piece, and an infinite c[5] a root: see `value_in_row`. */
typedef struct {
    double start, inverse_width, c[6];
} Row;

/* A guide entry with this bit set sends its points to `map_with_care`. */
#define CAREFUL ((uint64_t)1 << 63)

/* Row numbers share a guide entry with up to 47 bits of v; guide.c widens the field to fit. */
#define MAX_ROWS ((size_t)1 << 27)

/* The way from x to its row. A slot is the number of keys at or below x. */
typedef struct {
    double *keys, *ends;
    uint32_t *slots; /* at the start of each cell of x */
    double centre, unit;
    int shift;
} Index;

typedef struct {
    double start, value;
} Atom;

/* The short copy of a long list of values: see atoms.c. */
typedef struct {
    Atom *atoms;
    uint32_t *guide; /* `cells` entries for each half: the last atom that starts before the cell */
    size_t cells;
    double scale;    /* v times this is the cell */
} AtomList;

/* tail_reference.py explains these. c[0] is the piece's first x. */
typedef struct {
    double top, anchor, c[6], rounds;
} Piece;

typedef struct {
    const Piece *pieces;
    size_t count;
    double outward, join, edge, offset;
} Tail;

/* What lies beyond one law's rows, in each half. */
typedef struct {
    double support[2];    /* what ppf gives at 0 and at 1 */
    double flag_below[2]; /* a positive v under this raises the half's tail flag */
    double zero[2];       /* the v that a draw takes in place of 0 */
    double least_atom;
    Tail tails[2];
} Ends;

#define TAILS_COLUMNS 5

/* From here on, a point needs only its row. */
static inline double plain_from(const Ends *ends, int half)
{
    return GREATER(GREATER(ends->flag_below[half], ends->tails[half].join), DBL_MIN);
}

typedef struct {
    Handle handle;
    const Row *rows;       /* the lower half, then the upper half; 64-byte aligned */
    size_t first[3];       /* half h owns the rows first[h] .. first[h + 1] - 1 */
    Ends ends;
    int rounds;            /* whether any row is integer-valued */
    int only_atoms;        /* whether all rows are constant */
    int has_roots;
    int only_roots;        /* whether all rows are roots or constant */
    int has_guide;         /* it is built once it pays, and until then rows are found by bisection */
    size_t asked;          /* the points so far */
    double offset;         /* what such rows add to their integers */
    uint64_t *guide;       /* `cells` entries for each half */
    size_t cells;
    int shift;             /* the low bits of v that lie inside a cell */
    double floor;          /* where the first cell starts: a power of two */
    AtomList list;         /* empty unless the table is a long list of values */
    Index index;           /* empty until a value is asked */
} Table;

/* Adding this and taking it away puts t on a grid of 2^-48. One step on it outweighs the rounding
 * of the polynomial, so an integer never falls back as v grows. */
#define COARSEN 16.0

static inline double rise_of(const double *c, double t)
{
    return t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
}

/* The same and its slope, where c[k] has the coefficient of each point. */
#define RISE(c, i, t) (t * (c[1][i] + t * (c[2][i] + t * (c[3][i] + t * (c[4][i] + t * c[5][i])))))
#define SLOPE(c, i, t)                                                                             \
    (c[1][i] + t * (2 * c[2][i] + t * (3 * c[3][i] + t * (4 * c[4][i] + t * (5 * c[5][i])))))

static inline int is_root(const Row *row)
{
    return row->c[5] == INFINITY;
}

static inline double value_of_root(double first, double rise, double near, double t)
{
    const double share = under_a_line(near, t);
    return first + rise * LESSER(share, 1.0);
}

static inline double value_in_row(const Row *row, double v, double offset)
{
    if (is_root(row))
        return value_of_root(row->c[0], row->c[1], row->c[2], (v - row->start) * row->inverse_width);
    if (!signbit(row->inverse_width))
        return row->c[0] + rise_of(row->c, (v - row->start) * row->inverse_width);
    double t = ((v - row->start) * -row->inverse_width + COARSEN) - COARSEN;
    const double rise = rise_of(row->c, t); /* without SSE4, trunc would be a call */
    return (row->c[0] + (fabs(rise) < 0x1p52 ? copysign((double)(int64_t)rise, rise) : rise)) + offset;
}

static inline double evaluate_row(const Table *table, const Row *row, double v)
{
    return value_in_row(row, v, table->offset);
}

static inline double first_value(const Row *row, double offset)
{
    return signbit(row->inverse_width) ? row->c[0] + offset : row->c[0];
}

static inline double integer_below(double x, double offset)
{
    const double k = rint(x - offset);
    return k - (k + offset > x);
}

/* tail.c. `read_ends` takes a law's pieces from the start of an array, and moves that on. It says whether they fit. */
int read_ends(Ends *, const Row *rows, size_t lower, double offset, const double *described, Given *, int array);
/* These two take up to FAR_BLOCK points, each with its own tail, and work in place. `logs` may be NULL.
 * The second needs room for n rounded up to a multiple of 8. */
#define FAR_BLOCK 128
extern int (*const values_in_tails[])(const Tail *const *, double *v, size_t n);
extern int (*const masses_in_tails[])(const Tail *const *, double *x, double *logs, size_t n);
double value_at_an_end(const Ends *, int half, double v, double in_rows, int mode, int *flags);

/* listing.c. The heights may be NULL. */
typedef struct {
    const double *start, *end, *below, *above, *left, *right;
    size_t count, middle;
} Listing;

void sum_both_ways(const double *terms, double *below, double *above, size_t n);
void write_rows(const Listing *, Row *, double counts[2]);

/* guide.c */
int starts_are_ordered(const Table *table);
int build_guide(Table *table);
int map_by_bisection(const Table *table, const double *u, double *x, size_t n, int mode);
double map_with_care(const Table *table, double u, int mode, int *flags);

/* atoms.c */
int list_atoms(Table *table);
extern int (*const map_atoms[])(const Table *table, const double *u, double *x, size_t n, int mode);

/* paths.c. Maps n points, also in place, and returns the flags that they raised. */
extern int (*const map_by_guide[])(const Table *, const double *u, double *x, size_t n, int mode);
extern int (*const evaluate_roots[])(const uint64_t *rows, const double *v, double *x, size_t n);

static inline int map_points(const Table *table, Path path, const double *u, double *x, size_t n, int mode)
{
    return (IS_PUBLISHED(table->has_guide) ? map_by_guide[path] : map_by_bisection)(table, u, x, n, mode);
}

/* forward.c */
int index_values(Table *table);
/* `ends` are those of each law in turn. */
int ask_masses(const Handle *, const Ends *ends, const double *x, Theta, double *result, size_t n);
extern int (*const ask_table[])(const Table *, const double *x, double *result, size_t n, int ask);

/* Many splines, one after another. bundle_reference.py explains the layout. */
typedef struct {
    double first[3], offset, support[2], flag_below[2];
} BatchLaw;

typedef struct {
    Handle handle;
    const Row *rows;
    const BatchLaw *laws;
    Ends *ends;
    double *starts;      /* apart from their rows, more of them stay in the cache */
    double *keys, *tops; /* the keys and ends of an Index, with two places more than rows for each law */
    size_t row_count, law_count;
    double plain_from;   /* the largest of its laws */
} Bundle;

int index_bundle(Bundle *);
int ask_bundle(const Handle *, const double *x, Theta, double *result, size_t n, int ask);

#endif
