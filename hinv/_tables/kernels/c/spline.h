/* The table of one law: its layout, and the look-up of one point. */
#ifndef HINV_SPLINE_H
#define HINV_SPLINE_H

#include "kernel.h"

/* One cache line: x = c[0] + c[1] t + ... + c[5] t^5, with t = (v - start) * inverse_width.
 * A negative inverse_width marks an integer-valued piece: see `value_in_row`. */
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

typedef struct {
    Handle handle;
    const Row *rows;       /* the lower half, then the upper half; 64-byte aligned */
    size_t first[3];       /* half h owns the rows first[h] .. first[h + 1] - 1 */
    double support[2];     /* what ppf gives at 0 and at 1 */
    double flag_below[2];  /* a positive v under this raises the half's tail flag */
    int rounds;            /* whether any row is integer-valued */
    int only_atoms;        /* whether all rows are constant */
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

static inline double rise_of(const Row *row, double t)
{
    const double *c = row->c;
    return t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
}

static inline double value_in_row(const Row *row, double v, double offset)
{
    if (!signbit(row->inverse_width))
        return row->c[0] + rise_of(row, (v - row->start) * row->inverse_width);
    double t = ((v - row->start) * -row->inverse_width + COARSEN) - COARSEN;
    const double rise = rise_of(row, t); /* without SSE4, trunc would be a call */
    return (row->c[0] + (fabs(rise) < 0x1p52 ? copysign((double)(int64_t)rise, rise) : rise)) + offset;
}

static inline double evaluate_row(const Table *table, const Row *row, double v)
{
    return value_in_row(row, v, table->offset);
}

/* guide.c */
int starts_are_ordered(const Table *table);
int build_guide(Table *table);
double map_with_care(const Table *table, double u, int mode, int *flags);

/* atoms.c */
int list_atoms(Table *table);
extern int (*const map_atoms[])(const Table *table, const double *u, double *x, size_t n, int mode);

/* paths.c. Maps n points, also in place, and returns the flags that they raised. */
extern int (*const map_points[])(const Table *, const double *u, double *x, size_t n, int mode);

/* forward.c */
int index_values(Table *table);
extern int (*const ask_table[])(const Table *, const double *x, double *result, size_t n, int ask);

/* Many splines, one after another. bundle_reference.py explains the layout. */
typedef struct {
    double first[3], offset, support[2], flag_below[2];
} BatchLaw;

typedef struct {
    Handle handle;
    const Row *rows;
    const BatchLaw *laws;
    const double *least_atoms;
    double *starts;      /* apart from their rows, more of them stay in the cache */
    double *keys, *ends; /* as in an Index, with two places more than rows for each law */
    size_t row_count, law_count;
} Bundle;

int index_bundle(Bundle *);
int ask_bundle(const Handle *, const double *x, Theta, double *result, size_t n, int ask);

#endif
