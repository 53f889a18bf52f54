/* The guide, which finds the row of v = min(u, 1 - u) from the bits of v.
 *
 * The exponent and top mantissa bits of v name a cell. Its entry is
 *
 *     (row at the cell's start << shift) + (2^shift - offset of the cell's knot),
 *
 * so adding the low bits of v carries into the row number exactly when v has reached the knot:
 * one load and no search, wherever the knots lie. A cell with several knots is marked CAREFUL.
 */
#include "spline.h"

/* Mantissa bits that name a cell. More bits leave fewer crowded cells, and cost cache. */
#define MIN_CELL_BITS 6
#define MAX_CELL_BITS 17
/* The share of uniforms that may take the careful way, which is some ten times slower. */
#define CROWDED_SHARE (1.0 / 4096)
/* Points further out than this many octaves are too rare to be worth the cells. A fine guide has fewer. */
#define MAX_OCTAVES 20
#define MIN_OCTAVES 10
/* Cells a half may have, which trades memory and set-up time against crowding. */
#define BASE_CELLS 16384
#define CELLS_PER_ROW 8
/* From this many rows on, the guide misses the cache anyway, and further rows get fewer cells. */
#define LARGE_TABLE 65536
#define CELLS_PER_FURTHER_ROW 2

int starts_are_ordered(const Table *table)
{
    for (int half = 0; half < 2; half++) {
        size_t first = table->first[half], end = table->first[half + 1];
        if (bits_of(table->rows[first].start) > (table->ends.tails[half].count ? bits_of(0.25) : 0))
            return 0;
        for (size_t i = first + 1; i < end; i++) {
            double start = table->rows[i].start;
            if (!(start > table->rows[i - 1].start && start <= 0.5))
                return 0;
        }
    }
    return 1;
}

/* The chance that a uniform falls in a cell with several knots, to within a factor of two. */
static double crowded_share(const Table *table, int cell_bits)
{
    double share = 0;
    uint64_t counted = 0;
    for (size_t i = 1; i < table->first[2]; i++) {
        uint64_t cell = bits_of(table->rows[i].start) >> (52 - cell_bits);
        if (cell != counted && cell == bits_of(table->rows[i - 1].start) >> (52 - cell_bits)) {
            share += table->rows[i].start;
            counted = cell;
        }
    }
    return ldexp(share, -cell_bits);
}

static void fill_half(Table *table, int half)
{
    const uint64_t span = (uint64_t)1 << table->shift;
    const uint64_t flagged = bits_of(plain_from(&table->ends, half));
    const size_t last = table->first[half + 1] - 1;
    uint64_t *entries = table->guide + half * table->cells;
    uint64_t low = bits_of(table->floor);
    size_t row = table->first[half];

    for (size_t cell = 0; cell < table->cells; cell++, low += span) {
        while (row < last && bits_of(table->rows[row + 1].start) <= low)
            row++;
        uint64_t entry = (uint64_t)row << table->shift;
        uint64_t knot = row < last ? bits_of(table->rows[row + 1].start) : UINT64_MAX;
        int crowded = row + 1 < last && bits_of(table->rows[row + 2].start) < low + span;
        /* The first cell also receives NaN and all that lies under the floor. */
        if (cell == 0 || crowded || low < flagged)
            entry |= CAREFUL;
        else if (knot < low + span)
            entry += span - (knot - low);
        entries[cell] = entry;
    }
}

/* Needs ordered starts. Returns 0 when memory runs out. */
int build_guide(Table *table)
{
    const size_t rows = table->first[2], near = rows < LARGE_TABLE ? rows : LARGE_TABLE;
    const size_t budget = BASE_CELLS + CELLS_PER_ROW * near + CELLS_PER_FURTHER_ROW * (rows - near);
    int cell_bits = MIN_CELL_BITS;
    /* Each trial below is a pass over the rows, so a large table starts with about a cell a row.
     * That also leaves room for a row number between CAREFUL and the low bits. */
    while (rows > LARGE_TABLE && cell_bits < MAX_CELL_BITS && rows >> (2 + cell_bits))
        cell_bits++;
    while (cell_bits < MAX_CELL_BITS && budget >> (cell_bits + 1) >= MIN_OCTAVES &&
           crowded_share(table, cell_bits) > CROWDED_SHARE)
        cell_bits++;

    size_t octaves = budget >> cell_bits;
    if (octaves > MAX_OCTAVES)
        octaves = MAX_OCTAVES;
    table->shift = 52 - cell_bits;
    table->floor = ldexp(0.5, -(int)octaves);
    table->cells = (octaves << cell_bits) + 1; /* v = 1/2 opens a cell of its own */
    table->guide = own(&table->handle, 2 * table->cells * sizeof *table->guide);
    if (!table->guide)
        return 0;
    fill_half(table, 0);
    fill_half(table, 1);
    return 1;
}

/* The whole rule for one point, whatever its value. */
double map_with_care(const Table *table, double u, int mode, int *flags)
{
    const int below_zero = signbit(u) != 0;
    if (mode == MODE_SIGNED)
        u = fabs(u);
    if (!(u >= 0 && u <= 1)) {
        *flags |= FLAG_INVALID;
        return NAN;
    }
    const int half = mode == MODE_SIGNED ? !below_zero : mode == MODE_ISF ? u < 0.5 : u > 0.5;
    double v = u > 0.5 ? 1 - u : fabs(u);
    v = v == 0 && mode == MODE_DRAW ? table->ends.zero[half] : v;
    size_t low = table->first[half], high = table->first[half + 1] - 1;
    if (IS_PUBLISHED(table->has_guide) && v >= table->floor) {
        /* floor <= v <= 1/2, so the cell exists; entries hold row numbers of this half. */
        size_t cell = (size_t)((bits_of(v) - bits_of(table->floor)) >> table->shift);
        const uint64_t *entry = table->guide + half * table->cells + cell;
        low = (size_t)((entry[0] & ~CAREFUL) >> table->shift);
        if (cell + 1 < table->cells)
            high = (size_t)((entry[1] & ~CAREFUL) >> table->shift);
    }
    while (low < high) {
        size_t middle = high - (high - low) / 2;
        if (table->rows[middle].start <= v)
            low = middle;
        else
            high = middle - 1;
    }
    return value_at_an_end(&table->ends, half, v, evaluate_row(table, table->rows + low, v), mode, flags);
}

/* With no guide. A block of points takes each step together, which keeps many loads in flight. */
int map_by_bisection(const Table *table, const double *u, double *x, size_t total, int mode)
{
    enum { BLOCK = 32 };
    const Fold fold = fold_for(mode);
    const size_t counts[] = {table->first[1], table->first[2] - table->first[1]};
    const double least = GREATER(plain_from(&table->ends, 0), plain_from(&table->ends, 1));
    int flags = 0;
    for (size_t n; (n = LESSER(total, BLOCK)); u += n, x += n, total -= n) {
        double v[BLOCK];
        size_t found[BLOCK], width[BLOCK];
        for (size_t i = 0; i < n; i++) {
            const size_t half = upper_mask(fold, u[i]) & 1;
            v[i] = v_of(fold, u[i]), found[i] = table->first[half], width[i] = counts[half];
        }
        for (size_t widest = GREATER(counts[0], counts[1]); widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < n; i++) {
                const size_t step = width[i] / 2;
                found[i] += step & -(size_t)(table->rows[found[i] + step].start <= v[i]);
                width[i] -= step;
            }
        }
        for (size_t i = 0; i < n; i++)
            x[i] = v[i] >= least ? evaluate_row(table, table->rows + found[i], v[i]) : map_with_care(table, u[i], mode, &flags);
    }
    return flags;
}
