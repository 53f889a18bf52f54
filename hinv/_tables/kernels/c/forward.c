/* The way back from x to v: the table's own CDF, survival function and density.
 * forward.py is the reference, and explains the steps. */
#include "elementary.h"
#include "spline.h"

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
#define FLOATS_OF_DENSITY 16
#define VALLEY 1e-8
#define OF_A_TAIL 1e-3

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
    for (size_t i = 0; i <= table->first[2]; i++)
        index->slots[cell_of(index, index->keys[i]) + 1]++;
    for (size_t cell = 0; cell < cells; cell++)
        index->slots[cell + 1] += index->slots[cell];
}

/* With n rows there are n + 1 keys, and so n + 2 slots for an x, each with its end. */
static void fill_slots(const Row *rows, size_t lower, size_t n, double offset, double *keys, double *ends)
{
    for (size_t i = 0; i < n; i++) {
        const int is_last = i + 1 == lower || i + 1 == n;
        const double next = is_last ? 0.5 : rows[i + 1].start;
        keys[i < lower ? i : n + lower - i] = first_value(rows + i, offset);
        if (i < lower)
            ends[i + 1] = is_last ? -0.5 : -float_before(next);
        else
            ends[n + lower - i] = next;
    }
    keys[lower] = value_in_row(rows + lower - 1, 0.5, offset);
    ends[0] = -0.0, ends[n + 1] = 0.0;
}

/* The two slots beyond the table take the outermost row of their half. */
INLINE size_t row_of_slot(size_t slot, size_t lower, size_t count)
{
    const size_t upper = -(size_t)(slot > lower);
    return ((count + lower - slot + (slot > count)) & upper) | ((slot - (slot > 0)) & ~upper);
}

/* Returns 0 when memory runs out. */
int index_values(Table *table)
{
    const size_t n = table->first[2];
    int cell_bits = 6;
    while (cell_bits < MOST_CELL_BITS && n >> (cell_bits + 2))
        cell_bits++;
    const size_t cells = (size_t)2 * OCTAVES << cell_bits;
    double *keys = own(&table->handle, (2 * n + 3) * sizeof *keys + (cells + 1) * sizeof(uint32_t));
    if (!keys)
        return 0;
    double *ends = keys + n + 1;
    fill_slots(table->rows, table->first[1], n, table->offset, keys, ends);
    table->index = (Index){keys, ends, (uint32_t *)(ends + n + 2), .shift = 52 - cell_bits};
    fill_cells(table, cells);
    return 1;
}

int index_bundle(Bundle *bundle)
{
    const size_t slots = bundle->row_count + 2 * bundle->law_count;
    if (!(bundle->keys = own(&bundle->handle, 2 * slots * sizeof(double))))
        return 0;
    bundle->tops = bundle->keys + slots;
    for (size_t k = 0; k < bundle->law_count; k++) {
        const BatchLaw *law = bundle->laws + k;
        const size_t first = (size_t)law->first[0], at = first + 2 * k;
        fill_slots(bundle->rows + first, (size_t)law->first[1] - first, (size_t)law->first[2] - first, law->offset,
                   bundle->keys + at, bundle->tops + at);
    }
    return 1;
}

typedef struct {
    double c[6][BLOCK], start[BLOCK], scale[BLOCK], end[BLOCK];
} Rows;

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
    for (size_t i = 0; i < n; i++)
        places[i] = row_of_slot(slots[i], lower, count);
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

/* An offset with a step of 0 serves all points. There is none if no row is integer-valued.
 * Gives each signed probability, and the density if there is room. */
INLINE void answer(Rows *restrict rows, const double *offsets, size_t offset_step, int has_roots, const double *x,
                   double *restrict p, double *restrict density, size_t n)
{
    double y[BLOCK], t[BLOCK], last[BLOCK], base[BLOCK], target[BLOCK], moved[BLOCK], inside[BLOCK], near[BLOCK];
    moved[0] = 0; /* no compiler can know that a volatile loop runs */
    for (size_t i = 0; has_roots && i < n; i++) {
        const int is_line = rows->c[5][i] == INFINITY;
        near[i] = is_line ? rows->c[2][i] : 0.5;
        rows->c[2][i] = is_line ? 0.0 : rows->c[2][i], rows->c[5][i] = is_line ? 0.0 : rows->c[5][i];
    }
    for (size_t i = 0; i < n; i++)
        base[i] = rows->c[0][i], target[i] = x[i];
    for (size_t i = 0; offsets && i < n; i++) {
        if (signbit(rows->scale[i])) {
            const double k = integer_below(x[i], offsets[i * offset_step]);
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
    for (size_t i = 0; density && i < n; i++) {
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
    for (size_t i = 0; density && i < n; i++) {
        const double found = 1 / fabs(SLOPE(rows->c, i, t[i]) * rows->scale[i]);
        density[i] = ((inside[i] != 0) & (rows->scale[i] > 0)) ? found : 0.0;
    }
    for (size_t i = 0; has_roots && i < n; i++) {
        const double tilt = 1 - 2 * near[i];
        if (density)
            density[i] *= 2 * (near[i] + tilt * t[i]);
        t[i] *= 2 * near[i] + tilt * t[i];
    }
    for (size_t i = 0; i < n; i++) {
        const double side = copysign(1, rows->end[i]), margin = rows->scale[i] < 0 ? side : 0.0;
        const double short_by = offsets && margin < 0 ? INSIDE_A_STEP / rows->scale[i] : 0.0;
        const double end = GREATER(fabs(rows->end[i]) + short_by, 0.0);
        double v = rows->start[i] + (t[i] + margin * INSIDE_A_STEP) / fabs(rows->scale[i]);
        v = LESSER(GREATER(v + v * (margin * ONE_ROUNDING), rows->start[i]), end);
        p[i] = side * (inside[i] != 0 ? v : end);
    }
}

/* Says whether a point's row is too light for its slope to be the density. */
INLINE int has_valley(const Rows *rows, double resolution, size_t n)
{
    const double least = GREATER(VALLEY, 10 * resolution);
    uint64_t any = 0;
    for (size_t i = 0; i < n; i++) {
        const double mass = fabs(rows->end[i]) - rows->start[i];
        any |= bits_of((mass > 0) & (mass < LESSER(least, OF_A_TAIL * rows->start[i])) & (rows->scale[i] > 0) ? 1.0 : 0.0);
    }
    return any ? FLAG_VALLEY : 0;
}

/* Moves a point among the support's last few floats to where its density is read. */
INLINE double off_the_ends(double x, const double support[2])
{
    const double low = support[0], first = low + (INSIDE_THE_SUPPORT * fabs(low) + 0x1p-1074);
    const double high = support[1], last = high - (INSIDE_THE_SUPPORT * fabs(high) + 0x1p-1074);
    return ((x >= low) & (x < first)) ? first : ((x <= high) & (x > last)) ? last : x;
}

#define IS_DENSITY(ask) ((ask) == ASK_PDF || (ask) == ASK_LOG_PDF)

/* Answers the points beyond the rows from their tails, and flags those in the support that lie under a limit.
 * With no index there is one law, and with no `limits` each has its own. */
static int ask_at_the_ends(const Handle *handle, const Ends *all, const double *index, const double *limits,
                           double least, const double *x, double *p, double *density, size_t n, int ask)
{
    const Tail *tails[BLOCK];
    double far[BLOCK], logs[BLOCK];
    size_t small[BLOCK + 1], places[BLOCK], smalls = 0, count = 0;
    int flags = 0;
    for (size_t i = 0; i < n; i++)
        small[smalls] = i, smalls += fabs(p[i]) < least;
    for (size_t k = 0; k < smalls; k++) {
        const size_t i = small[k];
        const Ends *ends = all + (index ? (int64_t)index[i] : 0);
        const int side = !signbit(p[i]);
        if (p[i] == 0 && ends->tails[side].count && fabs(x[i]) < INFINITY) {
            tails[count] = ends->tails + side, places[count] = i;
            far[count++] = IS_DENSITY(ask) ? off_the_ends(x[i], ends->support) : x[i];
            /* On the very end, a density is a limit that pieces only come close to. */
            flags |= IS_DENSITY(ask) && x[i] == ends->support[side] ? FLAG_LOWER_TAIL << side : 0;
        }
    }
    if (count)
        masses_in_tails[PATH(handle, count)](tails, far, IS_DENSITY(ask) ? logs : NULL, count);
    for (size_t k = 0; k < count; k++) {
        p[places[k]] = copysign(far[k], p[places[k]]);
        if (IS_DENSITY(ask))
            density[places[k]] = ask == ASK_PDF ? exponential(logs[k]) : logs[k];
    }
    for (size_t k = 0; k < smalls; k++) {
        const size_t i = small[k];
        const Ends *ends = all + (index ? (int64_t)index[i] : 0);
        const int side = !signbit(p[i]);
        if (fabs(p[i]) < (limits ? limits : ends->flag_below)[side] && fabs(x[i]) < INFINITY && is_asked(side, ask) &&
            x[i] >= ends->support[0] && (x[i] < ends->support[1] || (x[i] == ends->support[1] && IS_DENSITY(ask))))
            flags |= FLAG_LOWER_TAIL << side;
    }
    return flags;
}

/* Says whether a finite x has a probability under the limit. Open ends of windows are common, and need nothing. */
INLINE int has_far(const double *x, const double *p, size_t n, double limit)
{
    uint64_t any = 0;
    for (size_t i = 0; i < n; i++)
        any |= bits_of((fabs(p[i]) < limit) & (fabs(x[i]) < INFINITY) ? 1.0 : 0.0);
    return any != 0;
}

/* A step of the CDF is an atom if it is over the law's least, and more than the density explains. */
int ask_masses(const Handle *handle, const Ends *ends, const double *all, Theta theta, double *result, size_t total)
{
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *x = all + at, *index = handle->parameters ? theta[0] + at : NULL;
        double p[BLOCK], before[BLOCK], density[BLOCK];
        for (size_t i = 0; i < n; i++)
            p[i] = float_before(x[i]);
        handle->kind->ask(handle, p, &index, before, n, ASK_SIGNED);
        handle->kind->ask(handle, x, &index, density, n, ASK_PDF);
        flags |= handle->kind->ask(handle, x, &index, p, n, ASK_SIGNED);
        for (size_t i = 0; i < n; i++) {
            const double step = mass_between(before[i], p[i]), least = ends[index ? (int64_t)index[i] : 0].least_atom;
            result[at + i] = step > least && step > FLOATS_OF_DENSITY * density[i] * ulp(x[i]) ? step : 0;
        }
    }
    return flags;
}

INLINE int ask_table_body(const Table *table, const double *all, double *result, size_t total, int ask)
{
    const double *limits = table->handle.facts.tail_limits, least = GREATER(limits[0], limits[1]);
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *x = all + at;
        double moved[BLOCK], p[BLOCK], found[BLOCK];
        Rows rows;
        moved[0] = x[0];
        for (size_t i = 0; IS_DENSITY(ask) && i < n; i++)
            moved[i] = off_the_ends(x[i], table->ends.support);
        const double *points = IS_DENSITY(ask) ? moved : x;
        gather(table, points, n, &rows);
        answer(&rows, table->rounds ? &table->offset : NULL, 0, table->has_roots, points, p, IS_DENSITY(ask) ? found : NULL, n);
        flags |= IS_DENSITY(ask) ? has_valley(&rows, table->handle.facts.resolution, n) : 0;
        for (size_t i = 0; ask == ASK_LOG_PDF && i < n; i++)
            found[i] = logarithm(found[i]);
        if (has_far(x, p, n, least))
            flags |= ask_at_the_ends(&table->handle, &table->ends, NULL, limits, least, x, p, found, n, ask);
        for (size_t i = 0; !IS_DENSITY(ask) && i < n; i++)
            found[i] = of_signed(p[i], ask);
        for (size_t i = 0; i < n; i++)
            result[at + i] = x[i] == x[i] ? found[i] : x[i];
    }
    return flags;
}

FOR_EACH_PATH(ask_table, (const Table *table, const double *x, double *result, size_t n, int ask),
              (table, x, result, n, ask));

/* Each step keeps slot + width within the law's keys, whatever they and x are. */
INLINE int answer_bundle_body(const Bundle *bundle, const double *given, const double *index, double *p,
                              double *density, size_t n)
{
    const BatchLaw *laws[BLOCK];
    double x[BLOCK], offsets[BLOCK];
    size_t first[BLOCK], slot[BLOCK], width[BLOCK], widest = 1;
    Rows rows;
    for (size_t i = 0; i < n; i++) {
        laws[i] = bundle->laws + (int64_t)index[i];
        slot[i] = first[i] = (size_t)(int64_t)(laws[i]->first[0] + 2 * index[i]);
        width[i] = (size_t)(int64_t)(laws[i]->first[2] - laws[i]->first[0]) + 1;
        widest = GREATER(widest, width[i]), offsets[i] = laws[i]->offset;
        x[i] = density ? off_the_ends(given[i], laws[i]->support) : given[i];
    }
    for (; widest > 1; widest -= widest / 2) {
        for (size_t i = 0; i < n; i++) {
            slot[i] += width[i] / 2 & -(size_t)(x[i] >= bundle->keys[slot[i] + width[i] / 2]);
            width[i] -= width[i] / 2;
        }
    }
    for (size_t i = 0; i < n; i++) {
        const double *own = laws[i]->first;
        const size_t lower = (size_t)(int64_t)(own[1] - own[0]), count = (size_t)(int64_t)(own[2] - own[0]);
        slot[i] += x[i] >= bundle->keys[slot[i]];
        const Row *row = bundle->rows + (int64_t)own[0] + row_of_slot(slot[i] - first[i], lower, count);
        rows.start[i] = row->start, rows.scale[i] = row->inverse_width, rows.end[i] = bundle->tops[slot[i]];
        for (int k = 0; k < 6; k++)
            rows.c[k][i] = row->c[k];
    }
    answer(&rows, offsets, 1, 1, x, p, density, n);
    return density ? has_valley(&rows, bundle->handle.facts.resolution, n) : 0;
}

FOR_EACH_PATH(answer_bundle,
              (const Bundle *bundle, const double *x, const double *index, double *p, double *density, size_t n),
              (bundle, x, index, p, density, n));

int ask_bundle(const Handle *handle, const double *all, Theta theta, double *result, size_t total, int ask)
{
    const Bundle *bundle = (const Bundle *)handle;
    if (ask == ASK_PMF)
        return ask_masses(handle, bundle->ends, all, theta, result, total);
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *x = all + at, *index = theta[0] + at;
        double p[BLOCK], found[BLOCK];
        flags |= answer_bundle[PATH(handle, n)](bundle, x, index, p, IS_DENSITY(ask) ? found : NULL, n);
        for (size_t i = 0; ask == ASK_LOG_PDF && i < n; i++)
            found[i] = logarithm(found[i]);
        if (has_far(x, p, n, bundle->plain_from))
            flags |= ask_at_the_ends(handle, bundle->ends, index, NULL, bundle->plain_from, x, p, found, n, ask);
        memcpy(result + at, IS_DENSITY(ask) ? found : p, n * sizeof *p);
    }
    return flags;
}
