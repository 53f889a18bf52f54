/* Tabulated laws, whose mass lies in cells. cells_reference.py is the reference, and explains the layout.
 * The arrays are the caller's, so no index rests on the numbers in them. */
#include "kernel.h"

/* Points that go through each stage together, which keeps many loads in flight. */
#define BLOCK 64
/* Keys that are compared after the guide. More cost time, and fewer leave more points to a search. */
#define GUIDED 4
/* These mirror cells_reference.py. */
#define FOLD 0x7FC0000000000000
#define RUN 1024

/* A guide halves the time of a draw, and costs as much for each key. So only a table with this many keys
 * at most gets one, once it is asked for many points. */
#define MOST_GUIDED ((size_t)1 << 21)
#define MANY_POINTS 1024

typedef struct {
    Handle handle;
    const double *keys, *weights, *low, *high;
    const double *spans; /* of samples: each row's first key, first cell and number of cells */
    size_t rows, points, grid_step, key_count, cell_count;
    const uint16_t *guide; /* for each row, and each of two bins of u a cell, a cell that starts before the bin */
} Tabulated;

INLINE double folded(double value)
{
    return from_bits(FOLD - bits_of(value));
}

/* `above` has room for two rows. */
INLINE int accumulate_body(const double *weights, size_t points, const double *widths, size_t width_step,
                           double *keys, double *restrict above, size_t n)
{
    const size_t m = points - 1;
    double *restrict masses = above + points;
    for (size_t row = 0; row < n; row++, keys += points) {
        const double *restrict own = weights + row * (m + (widths != NULL));
        double *restrict below = keys;
        for (size_t j = 0; widths && j < m; j++)
            masses[j] = (own[j] + own[j + 1]) * widths[row * width_step + j];
        const double *mass = widths ? masses : own;
        below[0] = above[m] = 0;
        for (size_t at = 0; at < m; at += RUN) {
            const double before = below[at], after = above[m - at];
            double rising = 0, falling = 0;
            for (size_t j = at; j < LESSER(at + RUN, m); j++) {
                below[j + 1] = before + (rising += mass[j]);
                above[m - 1 - j] = after + (falling += mass[m - 1 - j]);
            }
        }
        const double total = below[m];
        for (size_t j = 0; j <= m; j++) {
            const int is_lower = below[j] + below[j] <= total;
            const double share = (is_lower ? below[j] : above[j]) / total;
            below[j] = is_lower ? share : folded(LESSER(share, 0.5));
        }
    }
    return 0;
}

FOR_EACH_PATH(accumulate,
              (const double *weights, size_t points, const double *widths, size_t width_step, double *keys,
               double *above, size_t n),
              (weights, points, widths, width_step, keys, above, n));

/* For a whole number under 2^52. Unlike a cast, this has a vector form on every path. */
INLINE size_t as_size(double whole)
{
    return (size_t)(bits_of(whole + 0x1p52) - bits_of(0x1p52));
}

/* Moves each `found` from its row's start to the last key under `wanted`. Each step keeps
 * found + width within the row, for any keys. */
INLINE void bisect(const double *keys, size_t cells, const uint64_t *wanted, size_t *found, size_t n)
{
    for (size_t width = cells; width > 1; width -= width / 2) {
        const size_t half = width / 2;
        UNROLLED
        for (size_t i = 0; i < n; i++) {
            size_t further = -(size_t)(bits_of(keys[found[i] + half]) < wanted[i]);
            IN_A_REGISTER(further);
            found[i] += half & further;
        }
    }
}

/* The same from a guide, which leaves most points within GUIDED keys of their own. */
INLINE void follow_guide(const Tabulated *table, const uint16_t *guide, const double *v, const double *law,
                         const uint64_t *wanted, size_t *found, size_t n)
{
    const size_t m = table->points - 1;
    const double bins = (double)(2 * m), *keys = table->keys;
    size_t bin[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const double p = GREATER(pick(sign_mask(v[i]), -v[i], 1 - v[i]), 0.0);
        bin[i] = as_size(law[i] * (bins + 2)) + as_size(p * bins);
    }
    UNROLLED
    for (size_t i = 0; i < n; i++) {
        size_t cell = guide[bin[i]];
        IN_A_REGISTER(cell);
        bin[i] = found[i] + LESSER(cell, m - GUIDED);
        PREFETCH(keys + bin[i] + 1);
    }
    UNROLLED
    for (size_t i = 0; i < n; i++) {
        size_t place = bin[i];
        for (size_t k = 1; k < GUIDED; k++)
            place += bits_of(keys[bin[i] + k]) < wanted[i];
        IN_A_REGISTER(place);
        if (bits_of(keys[bin[i] + GUIDED]) < wanted[i]) {
            const size_t rest = found[i] + m - place, is_near = rest > 16 && bits_of(keys[place + 16]) >= wanted[i];
            bisect(keys, is_near ? 16 : rest, wanted + i, &place, 1);
        }
        found[i] = place;
    }
}

/* Where many points in a row have one law, most of its row will be needed. */
INLINE void fetch_a_run(const Tabulated *table, const double *index)
{
    const double law = index[BLOCK - 1];
    if (law == index[-1] || law != index[BLOCK - 2] || table->points > 16 * BLOCK)
        return;
    const size_t first = as_size(LESSER(GREATER(law, 0.0), (double)(table->rows - 1))) * table->points;
    for (size_t j = first; j < first + table->points; j += 8) {
        PREFETCH(table->keys + j);
        if (table->weights)
            PREFETCH(table->weights + j);
    }
}

typedef struct {
    size_t key, cell, count;
} Span;

INLINE Span span_of(const Tabulated *table, size_t row)
{
    if (!table->spans)
        return (Span){row * table->points, row * table->grid_step, table->points - 1};
    const double *own = table->spans + 3 * row;
    const size_t count = 1 + clamped_index(own[2] - 1, LESSER(table->key_count - 1, table->cell_count));
    return (Span){
        clamped_index(own[0], table->key_count - count), clamped_index(own[1], table->cell_count - count + 1), count,
    };
}

/* A sample's cells have one mass, so a product finds the cell, up to a rounding. */
INLINE void count_cells(const Tabulated *table, const double *v, const double *law, const uint64_t *wanted,
                        size_t *found, size_t *before_grid, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const Span span = span_of(table, as_size(law[i]));
        const double p = pick(sign_mask(v[i]), -v[i], 1 - v[i]);
        const size_t guess = clamped_index(p * (double)span.count - 0.5, span.count);
        const double *next = table->keys + span.key + guess + 1;
        found[i] = span.key + guess + ((guess + 1 < span.count) & (bits_of(*next) < wanted[i]));
        before_grid[i] = span.key - span.cell;
    }
}

INLINE int map_cells_body(const Tabulated *table, const double *p, const double *index, double *x, double *cells,
                          size_t total)
{
    const size_t m = table->points - 1;
    const uint16_t *guide = table->guide;
    const double points_a_row = (double)table->points, not_in_grid = points_a_row - (double)table->grid_step;
    const double last_row = (double)(table->rows - 1);
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        double v[BLOCK], law[BLOCK], s[BLOCK], low[BLOCK], high[BLOCK], pair[BLOCK][2];
        uint64_t wanted[BLOCK];
        size_t found[BLOCK], before_grid[BLOCK];
        for (size_t i = 0; i < n; i++) {
            const double size = fabs(p[at + i]);
            v[i] = p[at + i] == 0.5 ? -0.5 : p[at + i];
            law[i] = LESSER(GREATER(index[at + i], 0.0), last_row);
            wanted[i] = bits_of(pick(sign_mask(v[i]), GREATER(size, DBL_MIN), folded(size)));
            found[i] = as_size(law[i] * points_a_row), before_grid[i] = as_size(law[i] * not_in_grid);
        }
        if (!guide && !table->spans && at + 3 * BLOCK <= total)
            fetch_a_run(table, index + at + 2 * BLOCK);
        if (table->spans)
            count_cells(table, v, law, wanted, found, before_grid, n);
        else if (guide)
            follow_guide(table, guide, v, law, wanted, found, n);
        else
            bisect(table->keys, m, wanted, found, n);
        UNROLLED
        for (size_t i = 0; i < n; i++) {
            size_t place = found[i] - before_grid[i];
            IN_A_REGISTER(place);
            low[i] = table->low[place], high[i] = table->high[place];
            memcpy(pair[i], table->keys + found[i], sizeof pair[i]);
        }
        for (size_t i = 0; i < n; i++) {
            const double left = pair[i][0], right = pair[i][1];
            const double first = left > 0.5 ? -folded(left) : left, last = right > 0.5 ? -folded(right) : right;
            const double mass = (last - first) + ((right > 0.5 ? 1.0 : 0.0) - (left > 0.5 ? 1.0 : 0.0));
            s[i] = pick(sign_mask(v[i]), -v[i] - first, v[i] + last) / mass;
        }
        if (table->weights) {
            for (size_t i = 0; i < n; i++)
                memcpy(pair[i], table->weights + found[i], sizeof pair[i]);
            for (size_t i = 0; i < n; i++) {
                const double near = pick(sign_mask(v[i]), pair[i][0], pair[i][1]) / (pair[i][0] + pair[i][1]);
                s[i] = under_a_line(near, s[i]);
            }
        }
        for (size_t i = 0; i < n; i++) {
            const double step = GREATER(s[i], 0.0) * (high[i] - low[i]);
            const double value = pick(sign_mask(v[i]), low[i] + step, high[i] - step);
            x[at + i] = LESSER(GREATER(value, low[i]), high[i]);
        }
        for (size_t i = 0; cells && i < n; i++)
            cells[at + i] = (from_bits(found[i] + bits_of(0x1p52)) - 0x1p52) - law[i];
    }
    return 0;
}

FOR_EACH_PATH(map_cells, (const Handle *handle, const double *p, const double *index, double *x, double *cells, size_t n),
              ((const Tabulated *)handle, p, index, x, cells, n));

static int map_tabulated(const Handle *handle, const double *p, Theta theta, double *x, size_t n, int mode)
{
    (void)mode;
    return map_cells[PATH(handle, n)](handle, p, theta[0], x, NULL, n);
}

INLINE double signed_sum(double key)
{
    return key > 0.5 ? folded(key) : -key;
}

/* The signed probability or the density of x in a row's cell. */
INLINE double ask_cell(const Tabulated *table, size_t key, size_t place, double x, int ask)
{
    const double start = table->low[place], end = table->high[place], width = end - start;
    const double before = signed_sum(table->keys[key]), after = signed_sum(table->keys[key + 1]);
    const double mass = mass_between(before, after);
    const double share = table->weights ? table->weights[key + 1] / (table->weights[key] + table->weights[key + 1]) : 0.5;
    const double tilt = share == share ? share : 0, s = (x - start) / width, rest = (end - x) / width;
    if (ask == ASK_PDF)
        return x >= start && x <= end && start < end ? mass * (2 * ((1 - tilt) * rest + tilt * s)) / width : 0;
    if (x >= end || !(x > start))
        return x >= end ? after : before;
    const double below = (signbit(before) ? -before : 1 - before) + mass * s * (2 * (1 - tilt) + s * (2 * tilt - 1));
    const double above = (signbit(after) ? 1 + after : after) + mass * rest * (2 * tilt + rest * (1 - 2 * tilt));
    return nearer_tail(below, above);
}

/* Finds the last cell of each row that starts at or under its x, or else the first, and that cell's key. */
INLINE void find_cells(const Tabulated *table, const double *x, const double *index, size_t *key, size_t *place,
                       size_t n)
{
    size_t width[BLOCK], widest = 0;
    for (size_t i = 0; i < n; i++) {
        const Span span = span_of(table, as_size(index[i]));
        key[i] = span.key - span.cell, place[i] = span.cell, width[i] = span.count;
        widest = GREATER(widest, span.count);
    }
    for (; widest > 1; widest -= widest / 2) {
        for (size_t i = 0; i < n; i++) {
            const size_t half = width[i] / 2;
            place[i] += half & -(size_t)(table->low[place[i] + half] <= x[i]);
            width[i] -= half;
        }
    }
    for (size_t i = 0; i < n; i++)
        key[i] += place[i];
}

/* Turns signed probabilities into masses. Only cells of no width count, and not the sliver of one that ends at x. */
static void to_masses(const Tabulated *table, const double *x, const double *index, const size_t *own_place,
                      double *p, size_t n)
{
    double before[BLOCK];
    size_t key[BLOCK], place[BLOCK];
    for (size_t i = 0; i < n; i++)
        before[i] = float_before(x[i]);
    find_cells(table, before, index, key, place, n);
    for (size_t i = 0; i < n; i++) {
        const double under = signed_sum(table->keys[key[i] + (table->low[place[i]] < x[i])]);
        p[i] = table->low[own_place[i]] == x[i] ? mass_between(under, p[i]) : 0;
    }
}

static int ask_tabulated(const Handle *handle, const double *x, Theta theta, double *result, size_t total, int ask)
{
    const Tabulated *table = (const Tabulated *)handle;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        size_t key[BLOCK], place[BLOCK];
        find_cells(table, x + at, theta[0] + at, key, place, n);
        for (size_t i = 0; i < n; i++)
            result[at + i] = ask_cell(table, key[i], place[i], x[at + i], ask);
        if (ask == ASK_PMF)
            to_masses(table, x + at, theta[0] + at, place, result + at, n);
    }
    return 0;
}

static int adopt_tabulated(Handle *handle, const Given *given)
{
    enum { SPANS, KEYS, HEIGHTS, LOW, HIGH };
    Tabulated *table = (Tabulated *)handle;
    const size_t *size = given->size, points = given->number[0], step = given->number[1];
    table->spans = size[SPANS] ? given->data[SPANS] : NULL;
    table->weights = size[HEIGHTS] ? given->data[HEIGHTS] : NULL;
    table->keys = given->data[KEYS], table->low = given->data[LOW], table->high = given->data[HIGH];
    table->points = points, table->grid_step = step;
    table->key_count = size[KEYS], table->cell_count = LESSER(size[LOW], size[HIGH]);
    table->rows = table->spans ? size[SPANS] / 3 : points > 1 ? size[KEYS] / points : 0;
    if (!table->rows || !indexes(handle, table->rows) || (table->weights && size[HEIGHTS] != size[KEYS]))
        return 0;
    if (table->spans)
        return size[KEYS] > 1 && table->cell_count;
    return step <= points && table->cell_count >= (table->rows - 1) * step + points - 1;
}

static int prepare_tabulated(Handle *handle, int goes_back, size_t n)
{
    Tabulated *table = (Tabulated *)handle;
    const size_t points = table->points;
    const int suits = !table->spans && points > GUIDED && points <= 1 << 16 && table->key_count <= MOST_GUIDED;
    if (goes_back || n < MANY_POINTS || table->guide || !suits)
        return 1;
    uint16_t *guide = own(handle, 2 * table->key_count * sizeof *guide);
    for (size_t row = 0; guide && row < table->rows; row++) {
        uint16_t *bins = guide + 2 * points * row;
        for (size_t j = 1; j < points; j++) {
            const double key = table->keys[row * points + j], below = key > 0.5 ? 1 - folded(key) : key;
            bins[1 + clamped_index((below * (double)(2 * points - 2) + 0x1p52) - 0x1p52, 2 * points - 1)] = (uint16_t)j;
        }
        for (size_t bin = 1; bin < 2 * points; bin++)
            bins[bin] = GREATER(bins[bin], bins[bin - 1]);
    }
    table->guide = guide;
    return guide != NULL;
}

const Kind cells_kind = {
    "cells", sizeof(Tabulated), 2, 5, adopt_tabulated, prepare_tabulated, map_tabulated, ask_tabulated, NULL, 0,
};
