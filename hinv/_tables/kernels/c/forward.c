/* The way back from x to v: the table's own CDF, survival function and density.
 * forward.py is the reference, and explains the steps. */
#include <stdlib.h>

#include "kernel.h"

/* Points that go through each stage together, so that the compiler can put them side by side. */
#define BLOCK 64
/* Cells of x are even within `unit` of the median, and then grow with the distance from it, for
 * this many octaves. An octave has about a cell for every four rows, up to a limit on memory. */
#define OCTAVES 8
#define MOST_CELL_BITS 16
/* These mirror forward.py. */
#define NEWTON_STEPS 3
#define SETTLED 1e-8
#define CAREFUL_STEPS 64
#define INSIDE_A_STEP 0x1p-46
#define ONE_ROUNDING 0x1p-52
#define AT_THE_END 0x1p-48
#define INSIDE_THE_SUPPORT 0x1p-49

static double first_value(const Table *table, const Row *row)
{
    return signbit(row->inverse_width) ? row->c[0] + table->offset : row->c[0];
}

/* Never falls as x grows, and is under 2 * OCTAVES << (52 - shift) for any x, NaN included. */
static inline size_t cell_of(const Index *index, double x)
{
    const double distance = fabs(x - index->centre) * index->unit + 1;
    const uint64_t half = (uint64_t)OCTAVES << (52 - index->shift);
    const uint64_t away = (bits_of(LESSER(distance, (1 << OCTAVES) - 0x1p-40)) - bits_of(1)) >> index->shift;
    return (size_t)(half + (x < index->centre ? ~away : away));
}

static void fill_cells(Table *table, size_t cells)
{
    Index *index = &table->index;
    int flags = 0;
    const double spread = map_with_care(table, 0.75, MODE_DRAW, &flags) -
                          map_with_care(table, 0.25, MODE_DRAW, &flags);
    index->centre = index->keys[table->first[1]];
    index->unit = spread > 0x1p-1000 ? 1 / spread : 1;
    memset(index->slots, 0, (cells + 1) * sizeof *index->slots);
    for (size_t i = 0; i <= table->first[2]; i++)
        index->slots[cell_of(index, index->keys[i]) + 1]++;
    for (size_t cell = 0; cell < cells; cell++)
        index->slots[cell + 1] += index->slots[cell];
}

/* With n rows there are n + 1 keys, and so n + 2 slots for an x. Returns 0 when memory runs out. */
int index_values(Table *table)
{
    const size_t lower = table->first[1], n = table->first[2];
    int cell_bits = 6;
    while (cell_bits < MOST_CELL_BITS && n >> (cell_bits + 2))
        cell_bits++;
    const size_t cells = (size_t)2 * OCTAVES << cell_bits;
    double *keys = malloc((2 * n + 3) * sizeof *keys + (cells + 1) * sizeof(uint32_t));
    if (!keys)
        return 0;
    double *ends = keys + n + 1;
    for (size_t i = 0; i < n; i++) {
        const int is_last = i + 1 == lower || i + 1 == n;
        const double next = is_last ? 0.5 : table->rows[i + 1].start;
        keys[i < lower ? i : n + lower - i] = first_value(table, table->rows + i);
        if (i < lower) /* starts after the first are positive, so each has a float before it */
            ends[i + 1] = is_last ? -0.5 : -from_bits(bits_of(next) - 1);
        else
            ends[n + lower - i] = next;
    }
    keys[lower] = evaluate_row(table, table->rows + lower - 1, 0.5);
    ends[0] = -0.0, ends[n + 1] = 0.0;
    table->index = (Index){keys, ends, (uint32_t *)(ends + n + 2), .shift = 52 - cell_bits};
    fill_cells(table, cells);
    return 1;
}

typedef struct {
    double c[6][BLOCK], start[BLOCK], scale[BLOCK], end[BLOCK];
} Rows;

#define RISE(c, i, t) (t * (c[1][i] + t * (c[2][i] + t * (c[3][i] + t * (c[4][i] + t * c[5][i])))))
#define SLOPE(c, i, t)                                                                             \
    (c[1][i] + t * (2 * c[2][i] + t * (3 * c[3][i] + t * (4 * c[4][i] + t * (5 * c[5][i])))))

/* All points bisect as wide a stretch as the fullest of their cells has, which needs no branch.
 * Each step keeps slot + width <= n + 1, the number of keys, whatever the keys and x are. */
INLINE void find_slots(const Table *table, const double *x, size_t *slots, size_t n)
{
    const Index index = table->index;
    size_t width = 1;
    for (size_t i = 0; i < n; i++)
        slots[i] = cell_of(&index, x[i]);
    for (size_t i = 0; i < n; i++) {
        const uint32_t *cell = index.slots + slots[i];
        slots[i] = cell[0], width = GREATER(width, cell[1] - cell[0]);
    }
    const int64_t last = (int64_t)(table->first[2] + 1 - width);
    for (size_t i = 0; i < n; i++)
        slots[i] = (size_t)LESSER((int64_t)slots[i], last);
    for (; width > 1; width -= width / 2) {
        for (size_t i = 0; i < n; i++)
            slots[i] += width / 2 & -(size_t)(x[i] >= index.keys[slots[i] + width / 2]);
    }
    for (size_t i = 0; i < n; i++)
        slots[i] += x[i] >= index.keys[slots[i]];
}

INLINE void gather(const Table *table, const double *x, size_t n, Rows *rows)
{
    const size_t lower = table->first[1], count = table->first[2];
    size_t slots[BLOCK], places[BLOCK + 1];
    find_slots(table, x, slots, n);
    for (size_t i = 0; i < n; i++) {
        /* The two slots beyond the table take the outermost row of their half. */
        const size_t slot = slots[i], upper = -(size_t)(slot > lower);
        const size_t from_above = count + lower - slot + (slot > count), from_below = slot - (slot > 0);
        places[i] = (from_above & upper) | (from_below & ~upper);
    }
    for (size_t i = 0; i < n; i++)
        rows->end[i] = table->index.ends[slots[i]];
    /* Two rows at a time halve the stores. BLOCK is even, so an odd row out has room for a mate. */
    places[n] = 0;
    for (size_t i = 0; i < n; i += 2) {
        const Row *restrict a = table->rows + places[i], *restrict b = table->rows + places[i + 1];
        rows->start[i] = a->start, rows->start[i + 1] = b->start;
        rows->scale[i] = a->inverse_width, rows->scale[i + 1] = b->inverse_width;
        for (int k = 0; k < 6; k++)
            rows->c[k][i] = a->c[k], rows->c[k][i + 1] = b->c[k];
    }
}

static double solve_with_care(const Rows *rows, size_t i, double y, double t, double high)
{
    const double direction = -copysign(1, rows->end[i]);
    double low = 0;
    for (int step = 0; step < CAREFUL_STEPS; step++) {
        const double miss = RISE(rows->c, i, t) - y;
        if (direction * miss <= 0)
            low = t;
        if (direction * miss >= 0)
            high = t;
        const double next = t - miss / SLOPE(rows->c, i, t), before = t;
        const int is_newton = next >= low && next <= high;
        t = is_newton ? next : (low + high) / 2;
        if (is_newton && fabs(t - before) <= SETTLED * t)
            break;
    }
    return t;
}

/* An offset with a step of 0 serves all points. There is none if no row is integer-valued. */
INLINE void answer(const Rows *restrict rows, const double *offsets, size_t offset_step, const double *x,
                   double *result, size_t n, int ask)
{
    double y[BLOCK], t[BLOCK], last[BLOCK], base[BLOCK], target[BLOCK], moved[BLOCK], inside[BLOCK];
    for (size_t i = 0; i < n; i++)
        base[i] = rows->c[0][i], target[i] = x[i];
    for (size_t i = 0; offsets && i < n; i++) {
        if (signbit(rows->scale[i])) {
            const double offset = offsets[i * offset_step];
            double k = rint(x[i] - offset);
            k -= k + offset > x[i];
            base[i] = 0, target[i] = (k - rows->c[0][i]) + (signbit(rows->end[i]) != 0);
        }
    }
    for (size_t i = 0; i < n; i++) {
        last[i] = (fabs(rows->end[i]) - rows->start[i]) * fabs(rows->scale[i]);
        const double rise = RISE(rows->c, i, last[i]), first = rows->c[1][i];
        const double short_by = (target[i] - (base[i] + rise)) * copysign(1, rows->end[i]);
        inside[i] = ((short_by > 0) & (last[i] > 0)) ? 1.0 : 0.0;
        y[i] = target[i] - base[i];
        t[i] = y[i] / (first + (rise / last[i] - first) * (y[i] / rise));
    }
    for (size_t i = 0; ask == ASK_PDF && i < n; i++) {
        const double rise = RISE(rows->c, i, last[i]);
        const double short_by = (target[i] - (base[i] + rise)) * copysign(1, rows->end[i]);
        const double by_v = fabs(AT_THE_END * rows->c[1][i] * (rows->scale[i] * rows->end[i]));
        const double reach = GREATER(AT_THE_END * GREATER(fabs(rise), fabs(base[i])), by_v);
        inside[i] = ((short_by > -reach) & (last[i] > 0)) ? 1.0 : 0.0;
    }
    /* volatile keeps the steps apart: merged, they are one long chain that leaves a core idle. */
    for (volatile int step = 0; step < NEWTON_STEPS; step++) {
        for (size_t i = 0; i < n; i++) {
            const double from = LESSER(GREATER(t[i], 0.0), last[i]);
            moved[i] = (RISE(rows->c, i, from) - y[i]) / SLOPE(rows->c, i, from);
            t[i] = from - moved[i];
        }
    }
    int64_t unsettled = 0;
    for (size_t i = 0; i < n; i++) {
        t[i] = LESSER(GREATER(t[i], 0.0), last[i]);
        moved[i] = fabs(moved[i]) <= SETTLED * t[i] ? 0.0 : inside[i];
        unsettled |= (int64_t)bits_of(moved[i]);
    }
    for (size_t i = 0; unsettled && i < n; i++) {
        if (moved[i] != 0)
            t[i] = solve_with_care(rows, i, y[i], t[i], last[i]);
    }
    if (ask == ASK_PDF) {
        for (size_t i = 0; i < n; i++) {
            const double density = 1 / fabs(SLOPE(rows->c, i, t[i]) * rows->scale[i]);
            const double found = ((inside[i] != 0) & (rows->scale[i] > 0)) ? density : 0.0;
            result[i] = x[i] == x[i] ? found : x[i];
        }
        return;
    }
    const double far_sign = ask == ASK_CDF ? 1 : -1;
    for (size_t i = 0; i < n; i++) {
        const double side = copysign(1, rows->end[i]), margin = rows->scale[i] < 0 ? side : 0.0;
        const double end = GREATER(fabs(rows->end[i]) + (margin < 0 ? INSIDE_A_STEP / rows->scale[i] : 0.0), 0.0);
        double v = rows->start[i] + (t[i] + margin * INSIDE_A_STEP) / fabs(rows->scale[i]);
        v = LESSER(GREATER(v + v * (margin * ONE_ROUNDING), rows->start[i]), end);
        v = inside[i] != 0 ? v : end;
        const double rest = 1 - v, far = rest - (far_sign * (v - (1 - rest)) > 0 ? far_sign * 0x1p-53 : 0.0);
        const double found = ask == ASK_SIGNED ? side * v : side == far_sign ? far : v;
        result[i] = x[i] == x[i] ? found : x[i];
    }
}

INLINE const double *off_the_ends(const Table *table, const double *x, double *moved, size_t n)
{
    const double low = table->support[0], high = table->support[1];
    const double first = low + (INSIDE_THE_SUPPORT * fabs(low) + 0x1p-1074);
    const double last = high - (INSIDE_THE_SUPPORT * fabs(high) + 0x1p-1074);
    for (size_t i = 0; i < n; i++)
        moved[i] = ((x[i] >= low) & (x[i] < first)) ? first : ((x[i] <= high) & (x[i] > last)) ? last : x[i];
    return moved;
}

INLINE int ask_table_body(const Table *table, const double *x, double *result, size_t n, int ask)
{
    double moved[BLOCK];
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        const double *points = ask == ASK_PDF ? off_the_ends(table, x + at, moved, count) : x + at;
        Rows rows;
        gather(table, points, count, &rows);
        answer(&rows, table->rounds ? &table->offset : NULL, 0, points, result + at, count, ask);
    }
    return 0;
}

FOR_EACH_PATH(ask_table, (const Table *table, const double *x, double *result, size_t n, int ask),
              (table, x, result, n, ask));

/* The arrays are the caller's, so every index is clamped to them. */
INLINE int ask_splines_body(const SplineBatch *table, const Slots *slots, const double *index, double *x,
                            size_t n, int ask)
{
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        double offsets[BLOCK];
        size_t slot[BLOCK], width[BLOCK], widest = 1;
        Rows rows;
        for (size_t i = 0; i < count; i++) {
            const size_t number = clamped_index(index[at + i], table->law_count);
            const BatchLaw *law = table->laws + number;
            slot[i] = clamped_index(law->first[0] + 2.0 * (double)number, slots->count);
            width[i] = 1 + clamped_index(law->first[2] - law->first[0] + 1, slots->count - slot[i]);
            widest = GREATER(widest, width[i]), offsets[i] = law->offset;
        }
        for (; widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < count; i++) {
                slot[i] += width[i] / 2 & -(size_t)(x[at + i] >= slots->keys[slot[i] + width[i] / 2]);
                width[i] -= width[i] / 2;
            }
        }
        for (size_t i = 0; i < count; i++) {
            const Row *row = table->rows + clamped_index(slots->places[slot[i]], table->row_count);
            rows.start[i] = row->start, rows.scale[i] = row->inverse_width, rows.end[i] = slots->ends[slot[i]];
            for (int k = 0; k < 6; k++)
                rows.c[k][i] = row->c[k];
        }
        answer(&rows, offsets, 1, x + at, x + at, count, ask);
    }
    return 0;
}

FOR_EACH_PATH(ask_splines,
              (const SplineBatch *table, const Slots *slots, const double *index, double *x, size_t n, int ask),
              (table, slots, index, x, n, ask));
