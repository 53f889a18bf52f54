/* Quantiles of any table, cut to a window of its own for each point. window.py is the reference. */
#include "kernel.h"

#define BLOCK 128
/* These mirror window.py. */
#define ERRORS_IN_A_BOUND 3
#define ROUGHEST 1e-2
#define WIDER 1000

typedef struct {
    double before[BLOCK], after[BLOCK], tail[BLOCK], point[BLOCK], mass[BLOCK], inner[BLOCK], error[BLOCK];
} Block;

/* The signed tail value at each end. With one law, equal ends share theirs. */
INLINE void tails_at(const Handle *handle, const double *ends, Theta theta, double *tails, size_t n)
{
    uint64_t differs = handle->parameters;
    for (size_t i = 0; i < n; i++)
        differs |= bits_of(ends[i]) ^ bits_of(ends[0]);
    handle->kind->ask(handle, ends, theta, tails, differs ? n : 1, ASK_SIGNED);
    for (size_t i = 1; !differs && i < n; i++)
        tails[i] = tails[0];
}

/* Turns each u into a signed tail value inside its window. `inner` is that of its end nearer to the median. */
INLINE void place(const Facts *facts, const double *u, Block *block, size_t n, int mode)
{
    const double lower_limit = facts->tail_limits[0], upper_limit = facts->tail_limits[1];
    const double resolution = facts->resolution, lower_error = facts->tail_errors[0], upper_error = facts->tail_errors[1];
    const uint64_t is_signed = -(uint64_t)(mode == MODE_SIGNED);
    const double from_above = mode == MODE_ISF;
    for (size_t i = 0; i < n; i++) {
        const double a = fabs(block->before[i]), b = fabs(block->after[i]);
        const uint64_t starts_low = sign_mask(block->before[i]), ends_low = sign_mask(block->after[i]);
        const double top = pick(ends_low, b, 0.5), bottom = pick(starts_low, 0.5, a);
        const double below = pick(starts_low, top - a, 0), above = pick(ends_low, 0, bottom - b);
        const double mass = below + above, reversed = pick(is_signed & ~sign_mask(u[i]), 1, from_above);
        const double from_low = fabs(reversed - fabs(u[i])) * mass, from_high = fabs((1 - reversed) - fabs(u[i])) * mass;
        const double lower = LESSER(GREATER(a + from_low, from_bits(bits_of(a) + 1)), top);
        const double upper = GREATER(LESSER(b + from_high, from_bits(bits_of(bottom) - 1)), b);
        const uint64_t is_upper = sign_mask(0 - above) & (sign_mask(below - from_low) | ~sign_mask(0 - below));
        block->tail[i] = pick(is_upper, upper, -lower);
        block->mass[i] = mass;

        const double inner = pick(starts_low, top, bottom);
        const double past_lower = pick(starts_low & sign_mask(a - lower_limit), lower_limit, 0);
        const double past_upper = pick(~ends_low & sign_mask(b - upper_limit), upper_limit, 0);
        const double relative = GREATER(pick(starts_low, lower_error, 0), pick(ends_low, 0, upper_error));
        block->inner[i] = pick(starts_low, -inner, inner);
        block->error[i] = LESSER(GREATER(relative * inner, GREATER(past_lower, past_upper)), resolution);
    }
}

/* One law, and one window on it. */
typedef struct {
    const Handle *handle;
    const double *theta[2];
    double low, high;
} Window;

static double asked(const Window *window, double x, int ask)
{
    double result;
    window->handle->kind->ask(window->handle, &x, window->theta, &result, 1, ask);
    return result;
}

static double mapped(const Window *window, double p, int *flags)
{
    double x;
    *flags |= window->handle->kind->map(window->handle, &p, window->theta, &x, 1, MODE_SIGNED);
    return x;
}

static double end_of_support(const Window *window, int side)
{
    const double point = window->handle->parameters ? (side ? 0.0 : -0.0) : side;
    double x;
    window->handle->kind->map(window->handle, &point, window->theta, &x, 1, MODE_PPF);
    return x;
}

/* Rounding has put x just outside. Among integers, the end itself may be no value. */
static double brought_inside(const Window *window, double x)
{
    const double end = x < window->low ? window->low : window->high, inward = x < window->low ? 1 : -1;
    const Facts *facts = &window->handle->facts;
    if (!facts->has_atoms || asked(window, end, ASK_PDF) + asked(window, end, ASK_PMF) > 0)
        return end;
    double k = rint(end - facts->offset);
    k += inward * (inward * ((k + facts->offset) - end) < 0);
    return LESSER(GREATER(k + facts->offset, window->low), window->high);
}

/* Says whether a light window lies in a stretch so heavy that the table has its density. */
static int is_only_narrow(const Window *window, double p, double mass, double error)
{
    const double reach = WIDER * error, width = window->high - window->low;
    double ends[] = {p + reach, p - reach};
    int flags = 0;
    if (!(fabs(p) > reach))
        return 0;
    for (int k = 0; k < 2; k++)
        ends[k] = mapped(window, fabs(ends[k]) > 0.5 ? ends[k] - copysign(1, ends[k]) : ends[k], &flags);
    const double density = 2 * reach / (ends[1] - ends[0]);
    return fabs(mass - density * width) <= ROUGHEST * density * width + 4 * density * ulp(window->high);
}

static double settle(const Window *window, const Block *block, size_t i, double u, int mode, int *flags)
{
    const double low = window->low, high = window->high, mass = block->mass[i], size = mode == MODE_SIGNED ? fabs(u) : u;
    int beyond = 0;
    mapped(window, block->inner[i], &beyond);
    if (!(low <= high) || beyond || !(mass > 0 || asked(window, low, ASK_PDF) > 0))
        return *flags |= FLAG_REFUSED | (low <= high ? beyond : 0), NAN;
    const int is_light = !(ERRORS_IN_A_BOUND * block->error[i] <= ROUGHEST * mass) && low < high;
    if (is_light && !is_only_narrow(window, block->before[i], mass, block->error[i]))
        return *flags |= FLAG_ROUGH, NAN;
    if (!(size >= 0 && size <= 1))
        return *flags |= FLAG_INVALID, NAN;
    if (mode < MODE_DRAW && (u == 0 || u == 1)) {
        const int side = (u == 1) != (mode == MODE_ISF);
        const double end = end_of_support(window, side);
        if (side ? high >= end : low <= end)
            return end;
    }
    const double x = mapped(window, block->tail[i], &beyond);
    *flags |= mode == MODE_DRAW ? 0 : beyond;
    if (beyond && mode < MODE_DRAW && fabs(block->tail[i]) < LEAST_UNIFORM)
        return NAN;
    return !(mass > 0) ? low : x < low || x > high ? brought_inside(window, x) : x;
}

INLINE int is_plain(const Block *block, size_t i, double u, double low, double high, double flat, int mode)
{
    const double size = mode == MODE_SIGNED ? fabs(u) : u, v = fabs(mode == MODE_DRAW ? block->inner[i] : block->tail[i]);
    return (size > 0) & (size < 1) & (block->point[i] >= low) & (block->point[i] <= high) & (v >= flat) &
           (ERRORS_IN_A_BOUND * block->error[i] < ROUGHEST * block->mass[i]);
}

INLINE int map_in_windows_body(const Handle *handle, const double *points, Theta all, const double *lows,
                               const double *highs, double *x, size_t total, int mode)
{
    const double flat = GREATER(handle->facts.flat_below[0], handle->facts.flat_below[1]);
    Block block;
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *u = points + at, *low = lows + at, *high = highs + at, *const theta[] = {all[0] + at, all[1] + at};
        for (size_t i = 0; i < n; i++)
            block.point[i] = float_before(low[i]);
        tails_at(handle, block.point, theta, block.before, n);
        tails_at(handle, high, theta, block.after, n);
        place(&handle->facts, u, &block, n, mode);
        handle->kind->map(handle, block.tail, theta, block.point, n, MODE_SIGNED);
        /* Whole blocks are plain as a rule, and a loop with no branch finds that out fastest. */
        int64_t plain = 0;
        for (size_t i = 0; i < n; i++)
            plain += is_plain(&block, i, u[i], low[i], high[i], flat, mode);
        for (size_t i = 0; (size_t)plain < n && i < n; i++) {
            const Window window = {handle, {theta[0] + i, theta[1] + i}, low[i], high[i]};
            if (!is_plain(&block, i, u[i], low[i], high[i], flat, mode))
                block.point[i] = settle(&window, &block, i, u[i], mode, &flags);
        }
        if (x)
            memcpy(x + at, block.point, n * sizeof *x);
    }
    return flags;
}

FOR_EACH_PATH(map_in_windows,
              (const Handle *handle, const double *u, Theta theta, const double *low, const double *high, double *x,
               size_t n, int mode),
              (handle, u, theta, low, high, x, n, mode));
