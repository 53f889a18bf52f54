/* The kernels of many laws at once. batch_reference.py is the reference, and explains the layouts.
 * The arrays are the caller's, so every index is clamped to them. */
#include "kernel.h"

/* Points that go through each stage together, which keeps many loads in flight. */
#define BLOCK 64
/* Keys that are compared after the guide. More cost time, and fewer leave more points to a search. */
#define GUIDED 4
/* These mirror batch_reference.py. */
#define FOLD 0x7FC0000000000000
#define RUN 1024
#define MOST_STEPS 100
#define SOLVED 0x1p-50

INLINE double folded(double value)
{
    return from_bits(FOLD - bits_of(value));
}

/* `above` has room for two rows. */
INLINE int accumulate_body(const Tabulated *table, const double *widths, size_t width_step, double *keys,
                           double *restrict above)
{
    const size_t m = table->points - 1;
    double *restrict masses = above + table->points;
    for (size_t row = 0; row < table->rows; row++, keys += table->points) {
        const double *restrict own = table->weights + row * (m + (widths != NULL));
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
              (const Tabulated *table, const double *widths, size_t width_step, double *keys, double *above),
              (table, widths, width_step, keys, above));

/* Each point's v, negative in the lower half and NaN if it is no probability, and its law. */
INLINE int read_points(const Points *points, size_t at, size_t n, size_t laws, double *restrict v,
                       double *restrict law)
{
    const double *u = points->u + at * points->stride, *index = points->index + at * points->index_step;
    const double last = (double)(laws - 1);
    const uint64_t is_signed = -(uint64_t)(points->mode == MODE_SIGNED);
    const double direction = points->mode == MODE_ISF ? -1 : 1;
    double spread[2][BLOCK];
    uint64_t invalid = 0, refused = 0;
    if (points->stride > 1) {
        for (size_t i = 0; i < n; i++)
            spread[0][i] = u[i * points->stride];
        u = spread[0];
    }
    if (!points->index_step) {
        for (size_t i = 0; i < n; i++)
            spread[1][i] = *index;
        index = spread[1];
    }
    for (size_t i = 0; i < n; i++) {
        const double size = from_bits(bits_of(u[i]) & ~(is_signed << 63)), least = LESSER(size, 1 - size);
        const double side = pick(is_signed, u[i], -(direction * 0.5 - direction * size));
        law[i] = (LESSER(GREATER(index[i], 0.0), last) + 0x1p52) - 0x1p52;
        const double no_point = least >= 0 ? 0.0 : NAN, no_law = law[i] == index[i] ? 0.0 : NAN;
        invalid |= bits_of(no_point), refused |= bits_of(no_law);
        v[i] = from_bits(bits_of(copysign(least, side)) | bits_of(no_point) | bits_of(no_law));
    }
    return (invalid ? FLAG_INVALID : 0) | (refused ? FLAG_REFUSED : 0);
}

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
INLINE void follow_guide(const Tabulated *table, const double *v, const double *law, const uint64_t *wanted,
                         size_t *found, size_t n)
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
        size_t cell = table->guide[bin[i]];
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

INLINE int map_tabulated_body(const Tabulated *table, const Points *points, double *x, double *cells)
{
    const size_t m = table->points - 1;
    const double points_a_row = (double)table->points, not_in_grid = points_a_row - (double)table->grid_step;
    int flags = 0;
    for (size_t at = 0; at < points->count; at += BLOCK) {
        const size_t n = LESSER(points->count - at, BLOCK);
        double v[BLOCK], law[BLOCK], s[BLOCK], low[BLOCK], high[BLOCK], pair[BLOCK][2];
        double *result = points->stride > 1 ? s : x + at;
        uint64_t wanted[BLOCK];
        size_t found[BLOCK], before_grid[BLOCK];
        flags |= read_points(points, at, n, table->rows, v, law);
        for (size_t i = 0; i < n; i++) {
            const double size = fabs(v[i]);
            v[i] = v[i] == 0.5 ? -0.5 : v[i];
            wanted[i] = bits_of(pick(sign_mask(v[i]), GREATER(size, DBL_MIN), folded(size)));
            found[i] = as_size(law[i] * points_a_row), before_grid[i] = as_size(law[i] * not_in_grid);
        }
        if (!table->guide && !table->spans && points->index_step && at + 3 * BLOCK <= points->count)
            fetch_a_run(table, points->index + at + 2 * BLOCK);
        if (table->spans)
            count_cells(table, v, law, wanted, found, before_grid, n);
        else if (table->guide && m >= GUIDED)
            follow_guide(table, v, law, wanted, found, n);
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
                s[i] /= near + sqrt(GREATER(near * near + (1 - 2 * near) * s[i], 0.0));
            }
        }
        for (size_t i = 0; i < n; i++) {
            const double step = GREATER(s[i], 0.0) * (high[i] - low[i]);
            const double value = pick(sign_mask(v[i]), low[i] + step, high[i] - step);
            result[i] = v[i] == v[i] ? LESSER(GREATER(value, low[i]), high[i]) : NAN;
        }
        for (size_t i = 0; points->stride > 1 && i < n; i++)
            x[(at + i) * points->stride] = result[i];
        for (size_t i = 0; cells && i < n; i++)
            cells[at + i] = (from_bits(found[i] + bits_of(0x1p52)) - 0x1p52) - law[i];
    }
    return flags;
}

FOR_EACH_PATH(map_tabulated, (const Tabulated *table, const Points *points, double *x, double *cells),
              (table, points, x, cells));

INLINE double signed_sum(double key)
{
    return key > 0.5 ? folded(key) : -key;
}

/* The signed probability or the density of x in a row's cell. */
INLINE double ask_cell(const Tabulated *table, size_t key, size_t place, double x, int ask)
{
    const double start = table->low[place], end = table->high[place], width = end - start;
    const double before = signed_sum(table->keys[key]), after = signed_sum(table->keys[key + 1]);
    const double mass = GREATER((before - after) + (signbit(before) && !signbit(after)), 0.0);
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

int ask_tabulated(const Tabulated *table, const double *index, double *x, size_t n, int ask)
{
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        size_t to_key[BLOCK], place[BLOCK], width[BLOCK], widest = 0;
        for (size_t i = 0; i < count; i++) {
            const Span span = span_of(table, clamped_index(index[at + i], table->rows));
            to_key[i] = span.key - span.cell, place[i] = span.cell, width[i] = span.count;
            widest = GREATER(widest, span.count);
        }
        for (; widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < count; i++) {
                const size_t half = width[i] / 2;
                place[i] += half & -(size_t)(table->low[place[i] + half] <= x[at + i]);
                width[i] -= half;
            }
        }
        for (size_t i = 0; i < count; i++)
            x[at + i] = ask_cell(table, place[i] + to_key[i], place[i], x[at + i], ask);
    }
    return 0;
}

INLINE int map_splines_body(const SplineBatch *table, const Points *points, double *x)
{
    const double last = (double)(table->row_count - 1);
    int flags = 0;
    for (size_t at = 0; at < points->count; at += BLOCK) {
        const size_t n = LESSER(points->count - at, BLOCK);
        double v[BLOCK], law[BLOCK];
        size_t found[BLOCK], width[BLOCK], widest = 1;
        flags |= read_points(points, at, n, table->law_count, v, law);
        for (size_t i = 0; i < n; i++) {
            const double *first = table->laws[as_size(law[i])].first + !sign_mask(v[i]);
            const double start = LESSER(GREATER(first[0], 0.0), last);
            found[i] = (size_t)(int64_t)start;
            width[i] = (size_t)(int64_t)LESSER(GREATER(first[1], start), last + 1) - found[i];
            widest = GREATER(widest, width[i]);
        }
        for (; widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < n; i++) {
                const size_t half = width[i] / 2;
                found[i] += half & -(size_t)(table->starts[found[i] + half] <= fabs(v[i]));
                width[i] -= half;
            }
        }
        for (size_t i = 0; i < n; i++) {
            const BatchLaw *own = table->laws + as_size(law[i]);
            const double size = fabs(v[i]);
            const int half = !sign_mask(v[i]), at_the_end = size == 0 && points->mode < MODE_DRAW;
            const double value = value_in_row(table->rows + found[i], size, own->offset);
            x[at + i] = at_the_end ? own->support[half] : size == size ? value : NAN;
            if (size < own->flag_below[half] && points->mode != MODE_DRAW && !at_the_end)
                flags |= FLAG_LOWER_TAIL << half;
        }
    }
    return flags;
}

FOR_EACH_PATH(map_splines, (const SplineBatch *table, const Points *points, double *x), (table, points, x));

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
            memset(sum, 0, sizeof sum);
            EACH_CORNER(sum[i] += weight * table->sums[row * table->points + found[i] + width / 2])
            for (size_t i = 0; i < n; i++) {
                const uint64_t further = -(uint64_t)(sum[i] < wanted[i]);
                found[i] += width / 2 & further;
                below[i] = pick(further, sum[i], below[i]), above[i] = pick(further, above[i], sum[i]);
            }
        }
        memset(c, 0, terms * sizeof c[0]);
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
               size_t count),
              (table, first_rows, weights, u, cells, count));
