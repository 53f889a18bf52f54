/* Quantiles of the law cut to a window of its own for each point. window.py is the reference. */
#include "kernel.h"

#define BLOCK 128
/* These mirror window.py. */
#define ERRORS_IN_A_BOUND 3
#define ROUGHEST 1e-2

/* The signed tail value at each end, or at the float before it. */
INLINE void tails_at(const Table *table, const double *ends, size_t step, int just_before,
                     double *tails, size_t n)
{
    const size_t count = step ? n : 1;
    for (size_t i = 0; just_before && i < count; i++) {
        const uint64_t bits = bits_of(ends[i]);
        const double before = ends[i] == 0 ? -0x1p-1074 : from_bits(bits - 1 + 2 * (bits >> 63));
        tails[i] = ends[i] > -INFINITY ? before : ends[i];
    }
    ask_table[table->path](table, just_before ? tails : ends, tails, count, ASK_SIGNED);
    for (size_t i = count; i < n; i++)
        tails[i] = tails[0];
}

static int has_density(const Table *table, double x)
{
    ask_table[PORTABLE](table, &x, &x, 1, ASK_PDF);
    return x > 0;
}

/* Rounding has put x just outside. Among integer-valued pieces, the end itself is no value. */
static double brought_inside(const Table *table, double x, double low, double high)
{
    const double end = x < low ? low : high, inward = x < low ? 1 : -1;
    if (!table->rounds || has_density(table, end))
        return end;
    double k = rint(end - table->offset);
    k += inward * (inward * ((k + table->offset) - end) < 0);
    return LESSER(GREATER(k + table->offset, low), high);
}

typedef struct {
    double before[BLOCK], after[BLOCK], tail[BLOCK], point[BLOCK], mass[BLOCK], error[BLOCK];
} Block;

/* Turns each u into a signed tail value inside its window. An error of NaN marks a window that
 * lies where the table is flat. */
INLINE void place(const Table *table, const Windows *windows, const double *u, Block *block,
                  size_t n, int mode)
{
    const double lower_limit = windows->tail_limits[0], upper_limit = windows->tail_limits[1];
    const double lower_flat = table->flag_below[0], upper_flat = table->flag_below[1];
    const double resolution = windows->resolution, relative = windows->tail_resolution;
    const double reversed = mode == MODE_ISF;
    for (size_t i = 0; i < n; i++) {
        const double a = fabs(block->before[i]), b = fabs(block->after[i]);
        const uint64_t starts_low = sign_mask(block->before[i]), ends_low = sign_mask(block->after[i]);
        const double top = pick(ends_low, b, 0.5), bottom = pick(starts_low, 0.5, a);
        const double below = pick(starts_low, top - a, 0), above = pick(ends_low, 0, bottom - b);
        const double mass = below + above;
        const double from_low = fabs(reversed - u[i]) * mass, from_high = fabs((1 - reversed) - u[i]) * mass;
        const double lower = LESSER(GREATER(a + from_low, from_bits(bits_of(a) + 1)), top);
        const double upper = GREATER(LESSER(b + from_high, from_bits(bits_of(bottom) - 1)), b);
        const uint64_t is_upper = sign_mask(0 - above) & (sign_mask(below - from_low) | ~sign_mask(0 - below));
        block->tail[i] = pick(is_upper, upper, -lower);
        block->mass[i] = mass;

        const double inner = pick(starts_low, top, bottom);
        const double past_lower = pick(starts_low & sign_mask(a - lower_limit), lower_limit, 0);
        const double past_upper = pick(~ends_low & sign_mask(b - upper_limit), upper_limit, 0);
        const double error = GREATER(relative * inner, GREATER(past_lower, past_upper));
        const uint64_t is_flat = sign_mask(inner - pick(starts_low, lower_flat, upper_flat));
        block->error[i] = pick(is_flat & ~(starts_low ^ ends_low), NAN, LESSER(error, resolution));
    }
}

INLINE int is_plain(const Block *block, size_t i, double u, double low, double high)
{
    return (u > 0) & (u < 1) & (block->point[i] >= low) & (block->point[i] <= high) &
           (ERRORS_IN_A_BOUND * block->error[i] < ROUGHEST * block->mass[i]);
}

static double settle(const Table *table, double u, double x, double low, double high, double mass,
                     double error, int mode, int *flags)
{
    if (!(low <= high) || error != error || !(mass > 0 || has_density(table, low))) {
        *flags |= FLAG_REFUSED;
        return NAN;
    }
    if (!(ERRORS_IN_A_BOUND * error <= ROUGHEST * mass) && low < high)
        *flags |= FLAG_ROUGH;
    if (!(u >= 0 && u <= 1)) {
        *flags |= FLAG_INVALID;
        return NAN;
    }
    if (mode != MODE_DRAW && u == (mode == MODE_ISF) && low <= table->support[0])
        return table->support[0];
    if (mode != MODE_DRAW && u == (mode == MODE_PPF) && high >= table->support[1])
        return table->support[1];
    if (!(mass > 0))
        return low;
    return x < low || x > high ? brought_inside(table, x, low, high) : x;
}

INLINE int map_in_windows_body(const Table *table, const Windows *windows, const double *u,
                               double *x, size_t n, int mode)
{
    Block block;
    const size_t low_step = windows->low_step, high_step = windows->high_step;
    int flags = 0;
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        const double *low = windows->low + at * low_step, *high = windows->high + at * high_step;
        tails_at(table, low, low_step, 1, block.before, count);
        tails_at(table, high, high_step, 0, block.after, count);
        place(table, windows, u + at, &block, count, mode);
        const int any_flat = map_points[table->path](table, block.tail, block.point, count, MODE_SIGNED);
        /* Whole blocks are plain as a rule, and a loop with no branch finds that out fastest. */
        int64_t plain = 0;
        for (size_t i = 0; i < count; i++)
            plain += is_plain(&block, i, u[at + i], low[i * low_step], high[i * high_step]);
        for (size_t i = 0; (size_t)plain < count && i < count; i++) {
            const double point = u[at + i], from = low[i * low_step], to = high[i * high_step];
            if (!is_plain(&block, i, point, from, to))
                block.point[i] = settle(table, point, block.point[i], from, to, block.mass[i],
                                        block.error[i], mode, &flags);
        }
        for (size_t i = 0; any_flat && mode != MODE_DRAW && i < count; i++) {
            const int side = !signbit(block.tail[i]);
            const double value = block.point[i];
            if (fabs(block.tail[i]) < table->flag_below[side] && value != table->support[side] && value == value)
                flags |= FLAG_LOWER_TAIL << side;
        }
        memcpy(x + at, block.point, count * sizeof *x);
    }
    return flags;
}

FOR_EACH_PATH(map_in_windows,
              (const Table *table, const Windows *windows, const double *u, double *x, size_t n,
               int mode),
              (table, windows, u, x, n, mode));
