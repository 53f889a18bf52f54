/* Weighted sums of tabulated rows, and the family that mixes two of them. mixed_reference.py is the reference.
 * The arrays are the caller's, so every index is clamped to them. */
#include "kernel.h"

/* Points that go through each stage together, which keeps many loads in flight. */
#define BLOCK 64
/* These mirror mixed_reference.py. */
#define MOST_STEPS 100
#define SOLVED 0x1p-50

/* The t in [0, 1] at which t (c[0] + t c[1] + ...) is `wanted`, by Newton's method in a bracket. */
INLINE double solve_cell(double c[][BLOCK], size_t terms, size_t i, double wanted, double t, double enough)
{
    double low = 0, high = 1;
    for (int step = 0; step < MOST_STEPS; step++) {
        double value = c[terms - 1][i], slope = 0;
        for (size_t k = terms - 1; k--;)
            slope = slope * t + value, value = value * t + c[k][i];
        const double miss = value * t - wanted, next = t - miss / (slope * t + value);
        if (!(fabs(miss) > enough))
            break;
        low = miss < 0 ? t : low, high = miss < 0 ? high : t;
        t = next > low && next < high ? next : (low + high) / 2;
    }
    return t;
}

INLINE int solve_mixture_body(const RowMixture *table, const double *first_rows, const double *weights, double *u,
                            double *cells, size_t count)
{
    const size_t m = table->points - 1, terms = table->terms;
    const double last = (double)(table->rows - 1);
    for (size_t at = 0; at < count; at += BLOCK) {
        const size_t n = LESSER(count - at, BLOCK);
        double wanted[BLOCK], below[BLOCK], above[BLOCK], sum[BLOCK], c[MOST_TERMS][BLOCK];
        size_t found[BLOCK];
#define EACH_CORNER(statement)                                                                     \
    for (size_t corner = 0; corner < table->corners; corner++) {                                   \
        for (size_t i = 0; i < n; i++) {                                                           \
            const double weight = weights[corner * count + at + i];                                \
            const double place = first_rows[at + i] + table->offsets[corner];                      \
            const size_t row = (size_t)(int64_t)LESSER(GREATER(place, 0.0), last);                 \
            statement;                                                                             \
        }                                                                                          \
    }
        for (size_t i = 0; i < n; i++)
            found[i] = 0, below[i] = above[i] = 0;
        EACH_CORNER(above[i] += weight * table->sums[row * table->points + m])
        for (size_t i = 0; i < n; i++)
            wanted[i] = GREATER(u[at + i] * above[i], DBL_MIN);
        for (size_t width = m; width > 1; width -= width / 2) {
            memset(sum, 0, n * sizeof *sum);
            EACH_CORNER(sum[i] += weight * table->sums[row * table->points + found[i] + width / 2])
            for (size_t i = 0; i < n; i++) {
                const uint64_t further = -(uint64_t)(sum[i] < wanted[i]);
                found[i] += width / 2 & further;
                below[i] = pick(further, sum[i], below[i]), above[i] = pick(further, above[i], sum[i]);
            }
        }
        for (size_t k = 0; k < terms; k++)
            memset(c[k], 0, n * sizeof c[k][0]);
        EACH_CORNER(for (size_t k = 0; k < terms; k++) c[k][i] +=
                    weight * table->powers[(row * m + found[i]) * terms + k])
        for (size_t i = 0; i < n; i++) {
            const double rest = wanted[i] - below[i], guess = rest / (above[i] - below[i]);
            u[at + i] = solve_cell(c, terms, i, rest, LESSER(GREATER(guess, 0.0), 1.0), SOLVED * wanted[i]);
            cells[at + i] = (double)(int64_t)found[i];
        }
    }
    return 0;
}

FOR_EACH_PATH(solve_mixture,
              (const RowMixture *table, const double *first_rows, const double *weights, double *u, double *cells,
               size_t n),
              (table, first_rows, weights, u, cells, n));

typedef struct {
    Handle handle;
    const Handle *laws; /* at the parameters */
    const double *parameters, *grid, *sums, *powers;
    size_t count, points, rows, grids;
} Mixed;

/* The row before each parameter, and the weights of that row and then of the next. */
INLINE void find_rows(const Mixed *table, const double *theta, double *row, double *weights, size_t n)
{
    size_t found[BLOCK];
    for (size_t i = 0; i < n; i++)
        found[i] = 0;
    for (size_t width = table->count - 1; width > 1; width -= width / 2) {
        for (size_t i = 0; i < n; i++)
            found[i] += width / 2 & -(size_t)(theta[i] >= table->parameters[found[i] + width / 2]);
    }
    for (size_t i = 0; i < n; i++) {
        const double start = table->parameters[found[i]], end = table->parameters[found[i] + 1];
        row[i] = (double)(int64_t)found[i];
        weights[i] = (end - theta[i]) / (end - start), weights[n + i] = (theta[i] - start) / (end - start);
    }
}

INLINE int map_pairs_body(const Mixed *table, const double *points, const double *theta, double *x, size_t total)
{
    static const double next_row[] = {0, 1};
    const RowMixture mixture = {table->sums, table->powers, next_row, table->rows, table->points, 2, 2};
    const double rows_a_pair = table->grids == 1 ? 1 : 2, mirror = (double)(table->rows / 2);
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *p = points + at;
        double row[BLOCK], first[BLOCK], weights[2 * BLOCK], t[BLOCK], cells[BLOCK];
        find_rows(table, theta + at, row, weights, n);
        for (size_t i = 0; i < n; i++)
            first[i] = row[i] * rows_a_pair + pick(sign_mask(p[i]), 0, mirror), t[i] = fabs(p[i]);
        solve_mixture_body(&mixture, first, weights, t, cells, n);
        for (size_t i = 0; i < n; i++) {
            const uint64_t is_lower = sign_mask(p[i]);
            const double cell = pick(is_lower, cells[i], (double)(table->points - 2) - cells[i]);
            const double *ends = table->grid + clamped_index(row[i], table->grids) * table->points + (int64_t)cell;
            const double step = (p[i] == 0 ? 0 : t[i]) * (ends[1] - ends[0]);
            x[at + i] = LESSER(GREATER(pick(is_lower, ends[0] + step, ends[1] - step), ends[0]), ends[1]);
        }
    }
    return 0;
}

FOR_EACH_PATH(map_pairs, (const Mixed *table, const double *p, const double *theta, double *x, size_t n),
              (table, p, theta, x, n));

static int map_mixed(const Handle *handle, const double *p, Theta theta, double *x, size_t n, int mode)
{
    (void)mode;
    return map_pairs[PATH(handle, n)]((const Mixed *)handle, p, theta[0], x, n);
}

static int ask_mixed(const Handle *handle, const double *x, Theta theta, double *result, size_t total, int ask)
{
    const Mixed *table = (const Mixed *)handle;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        double row[BLOCK], weights[2 * BLOCK], each[2][BLOCK];
        const double *index = row;
        find_rows(table, theta[0] + at, row, weights, n);
        for (int k = 0; k < 2; k++) {
            table->laws->kind->ask(table->laws, x + at, &index, each[k], n, ask);
            for (size_t i = 0; i < n; i++)
                row[i] += 1;
        }
        for (size_t i = 0; i < n; i++) {
            result[at + i] = ask < ASK_PDF ? mixed_tail(weights[i], each[0][i], weights[n + i], each[1][i])
                                           : weights[i] * each[0][i] + weights[n + i] * each[1][i];
        }
    }
    return 0;
}

static int adopt_mixed(Handle *handle, const Given *given)
{
    enum { PARAMETERS, GRID, SUMS, POWERS };
    const size_t *size = given->size, points = given->number[0];
    Mixed *table = (Mixed *)handle;
    if (points < 2 || handle->parameters != 1 || !given->inner || given->inner->kind != &cells_kind)
        return 0;
    table->laws = given->inner, table->parameters = given->data[PARAMETERS], table->grid = given->data[GRID];
    table->sums = given->data[SUMS], table->powers = given->data[POWERS];
    table->count = size[PARAMETERS], table->points = points;
    table->rows = size[SUMS] / points, table->grids = size[GRID] / points;
    return table->count > 1 && (double)table->count == given->inner->facts.high[0] + 1 && table->rows &&
           table->grids && size[POWERS] == table->rows * (points - 1) * 2;
}

const Kind mixed_kind = {"mixed", sizeof(Mixed), 1, 4, adopt_mixed, NULL, map_mixed, ask_mixed, NULL, 0};

/* The same on the unit interval, moved to ends that are interpolated. */
typedef struct {
    Handle handle;
    const Handle *unit;
    const double *ends;
} Scaled;

/* Each end is taken from the nearer row, and so is exact on that row. */
static void find_ends(const Scaled *table, const double *theta, double ends[2][BLOCK], size_t n)
{
    double row[BLOCK], weights[2 * BLOCK];
    find_rows((const Mixed *)table->unit, theta, row, weights, n);
    for (size_t i = 0; i < n; i++) {
        /* A row lies before the last, and `ends` has a pair for each. */
        const double *own = table->ends + 2 * (size_t)row[i], first = weights[i], second = weights[n + i];
        for (int side = 0; side < 2; side++) {
            const double before = own[side], after = own[2 + side], change = after - before;
            ends[side][i] = pick(-(uint64_t)(second < 0.5), before + second * change, after - first * change);
        }
    }
}

static int map_scaled(const Handle *handle, const double *p, Theta theta, double *x, size_t total, int mode)
{
    const Scaled *table = (const Scaled *)handle;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *own = theta[0] + at;
        double ends[2][BLOCK], s[BLOCK];
        find_ends(table, own, ends, n);
        map_mixed(table->unit, p + at, &own, s, n, mode);
        for (size_t i = 0; i < n; i++) {
            const double low = ends[0][i], high = ends[1][i];
            x[at + i] = s[i] < 1 ? LESSER(low + s[i] * (high - low), high) : high;
        }
    }
    return 0;
}

static int ask_scaled(const Handle *handle, const double *x, Theta theta, double *result, size_t total, int ask)
{
    const Scaled *table = (const Scaled *)handle;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *own = theta[0] + at;
        double ends[2][BLOCK], s[BLOCK];
        find_ends(table, own, ends, n);
        for (size_t i = 0; i < n; i++)
            s[i] = (x[at + i] - ends[0][i]) / (ends[1][i] - ends[0][i]);
        ask_mixed(table->unit, s, &own, result + at, n, ask);
        for (size_t i = 0; ask == ASK_PDF && i < n; i++)
            result[at + i] /= ends[1][i] - ends[0][i];
    }
    return 0;
}

static int adopt_scaled(Handle *handle, const Given *given)
{
    enum { PARAMETERS, ENDS };
    Scaled *table = (Scaled *)handle;
    if (handle->parameters != 1 || !given->inner || given->inner->kind != &mixed_kind)
        return 0;
    table->unit = given->inner, table->ends = given->data[ENDS];
    return given->size[ENDS] == 2 * ((const Mixed *)table->unit)->count;
}

const Kind scaled_kind = {"scaled", sizeof(Scaled), 0, 2, adopt_scaled, NULL, map_scaled, ask_scaled, NULL, 0};
