/* What the kernels of families share: the way from a cell's y to x, and back. */
#ifndef HINV_LINKS_H
#define HINV_LINKS_H

#include "elementary.h"
#include "spline.h"

#define BLOCK 64

/* surface_reference.py explains the layout, and these values mirror it. */
enum { LINK_SHIFT, LINK_SINH, LINK_LOG_LOW, LINK_LOG_HIGH, LINK_LOGIT, LINK_INTEGERS };
enum { CURVE_LOW, CURVE_HIGH, CURVE_CENTRE, CURVE_WIDTH, CURVES };

/* Laws that are polynomials in the normal score: strips in one parameter, or tiles in two. */
typedef struct Leaf Leaf;
struct Leaf {
    /* From scores to values, in place. */
    int (*const *values)(const Leaf *, Theta, double *z, size_t n);
    /* From values to scores, in place, with dz/dx if there is room. */
    int (*const *scores)(const Leaf *, Theta, double *x, double *slope, size_t n);
    double (*end)(const Leaf *, int side, double first, double second);
    int link;
    int is_level; /* whether the values do not depend on u */
};

/* Each returns NULL if its arrays do not fit. The first takes `count` strips from their starts, and moves those on. */
const Leaf *leaf_of_strips(Handle *, Given *, int link, size_t count);
const Leaf *leaf_of_tiles(Handle *, const Given *);

/* So that a cell's 8 columns go side by side, and not the points, which would have to be gathered. */
#ifdef HINV_GNU
#define KEEP_AS_A_LOOP _Pragma("GCC unroll 2")
#else
#define KEEP_AS_A_LOOP
#endif

/* The curve that a link measures from, and the other that it may need. */
#define BASE_OF(link) ((link) == LINK_LOG_HIGH ? CURVE_HIGH : (link) >= LINK_LOG_LOW ? CURVE_LOW : CURVE_CENTRE)
#define OTHER_OF(link) ((link) >= LINK_LOG_LOW ? CURVE_HIGH : CURVE_WIDTH)

INLINE void undo_link(int link, const double *base, const double *other, double *y, size_t n)
{
    if (link == LINK_SHIFT) {
        for (size_t i = 0; i < n; i++)
            y[i] = base[i] + y[i];
    } else if (link == LINK_SINH) {
        for (size_t i = 0; i < n; i++) {
            const double e = exponential(fabs(y[i]));
            y[i] = base[i] + other[i] * copysign(e - 1 / e, y[i]);
        }
    } else if (link == LINK_LOGIT) {
        for (size_t i = 0; i < n; i++) {
            const double e = exponential(-fabs(y[i])), part = (other[i] - base[i]) * (e / (1 + e));
            y[i] = pick(sign_mask(y[i]), base[i] + part, other[i] - part);
        }
    } else {
        const double direction = link == LINK_LOG_LOW ? 1 : -1;
        for (size_t i = 0; i < n; i++)
            y[i] = base[i] + direction * exponential(direction * y[i]);
    }
}

/* Gives y and dx/dy. */
INLINE void apply_link(int link, const double *base, const double *other, const double *x, double *y,
                       double *stretch, size_t n)
{
    if (link == LINK_SHIFT) {
        for (size_t i = 0; i < n; i++)
            y[i] = x[i] - base[i], stretch[i] = 1;
    } else if (link == LINK_SINH) {
        for (size_t i = 0; i < n; i++) {
            const double w = (x[i] - base[i]) / (2 * other[i]), size = fabs(w);
            const double root = sqrt(size * size + 1), cosh_y = size < 1e150 ? root : size;
            y[i] = copysign(logarithm(size + cosh_y), w), stretch[i] = 2 * other[i] * cosh_y;
        }
    } else if (link == LINK_LOGIT) {
        for (size_t i = 0; i < n; i++) {
            const double before = x[i] - base[i], after = other[i] - x[i];
            y[i] = logarithm(before) - logarithm(after), stretch[i] = before * (after / (before + after));
        }
    } else {
        const double direction = link == LINK_LOG_LOW ? 1 : -1;
        for (size_t i = 0; i < n; i++) {
            stretch[i] = direction * (x[i] - base[i]);
            y[i] = direction * logarithm(stretch[i]);
        }
    }
}

/* These mirror surface_reference.py. */
#define MOST_STEPS 60
#define SOLVED 1e-8

/* For each point the cell that holds its y, with that cell's polynomial and its place among the scores. */
typedef struct {
    double c[8][BLOCK], y[BLOCK], stretch[BLOCK], cell[BLOCK];
    double count[BLOCK], middle[BLOCK], lower_scale[BLOCK], upper_scale[BLOCK];
} FoundCells;

#define CELL_RISE(c, i, t)                                                                         \
    (t * (c[1][i] + t * (c[2][i] + t * (c[3][i] + t * (c[4][i] + t * (c[5][i] + t * (c[6][i] + t * c[7][i])))))))
#define CELL_SLOPE(c, i, t)                                                                        \
    (c[1][i] + t * (2 * c[2][i] + t * (3 * c[3][i] + t * (4 * c[4][i] + t * (5 * c[5][i] + t * (6 * c[6][i] + t * (7 * c[7][i])))))))

/* Gives each score, and dz/dx if there is room for it. */
INLINE void solve_cells(const FoundCells *restrict f, double *restrict z, double *restrict slope, size_t n)
{
    double wanted[BLOCK], t[BLOCK], low[BLOCK], high[BLOCK], going[BLOCK], beyond[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const double first = CELL_RISE(f->c, i, -0.5), last = CELL_RISE(f->c, i, 0.5);
        wanted[i] = f->y[i] - f->c[0][i];
        const double above = ((wanted[i] >= last) & (f->cell[i] >= f->count[i] - 1)) ? 1.0 : 0.0;
        beyond[i] = (!(wanted[i] >= first) & (f->cell[i] <= 0)) ? -1.0 : above;
        t[i] = LESSER(GREATER((wanted[i] - first) / (last - first) - 0.5, -0.5), 0.5);
        going[i] = ((wanted[i] > first) & (wanted[i] < last)) ? 1.0 : 0.0;
        low[i] = -0.5, high[i] = 0.5;
    }
    for (int step = 0; step < MOST_STEPS; step++) {
        uint64_t any = 0;
        for (size_t i = 0; i < n; i++) {
            const double from = t[i], miss = CELL_RISE(f->c, i, from) - wanted[i];
            const double newton = from - miss / CELL_SLOPE(f->c, i, from);
            const double least = miss <= 0 ? from : low[i], most = miss >= 0 ? from : high[i];
            const double middle = (least + most) / 2;
            const double next = ((newton >= least) & (newton <= most)) ? newton : middle;
            const double was_going = going[i];
            low[i] = least, high[i] = most;
            t[i] = was_going != 0 ? next : from;
            going[i] = fabs(next - from) > SOLVED ? was_going : 0.0;
            any |= bits_of(going[i]);
        }
        if (!any)
            break;
    }
    for (size_t i = 0; i < n; i++) {
        const double place = (f->cell[i] - f->middle[i]) + (t[i] + 0.5);
        const double lower = f->lower_scale[i], upper = f->upper_scale[i];
        low[i] = f->cell[i] < f->middle[i] ? lower : upper;
        const double score = place / low[i], far = copysign(INFINITY, beyond[i]);
        z[i] = beyond[i] != 0 ? far : score;
    }
    for (size_t i = 0; slope && i < n; i++) {
        const double found = 1 / (CELL_SLOPE(f->c, i, t[i]) * low[i] * f->stretch[i]);
        slope[i] = beyond[i] != 0 ? 0.0 : found;
    }
}

/* Returns the largest power of two that is needed to reach any of the counts' last cell. */
INLINE double first_stride(const double *count, size_t n)
{
    double most = 0, stride = 1;
    for (size_t i = 0; i < n; i++)
        most = GREATER(count[i], most);
    while (2 * stride < LESSER(most, (double)MAX_ROWS))
        stride *= 2;
    return stride;
}

#endif
