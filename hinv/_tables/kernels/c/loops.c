/* What every kind of table does alike: it checks its arguments, and deals with bad points, windows and logs.
 * loops.py is the reference. */
#include <stdlib.h>

#include "elementary.h"

/* Points that are checked and mapped together. Fewer would leave the leaves of a tree short blocks. */
#define BLOCK 1024
#define ALIGNMENT 64

void *own(Handle *handle, size_t bytes)
{
    void **block = calloc(bytes + 2 * ALIGNMENT, 1);
    if (!block)
        return handle->is_out_of_memory = 1, NULL;
    *block = handle->owned, handle->owned = block;
    return (char *)(block + 1) + -(uintptr_t)(block + 1) % ALIGNMENT;
}

void disown(Handle *handle)
{
    for (void **block; (block = handle->owned); free(block))
        handle->owned = *block;
}

INLINE int to_signed_body(const double *u, double *p, size_t n, int mode)
{
    const Fold fold = fold_for(mode);
    uint64_t invalid = 0;
    for (size_t i = 0; i < n; i++) {
        const double v = v_of(fold, u[i]), found = copysign(v, pick(upper_mask(fold, u[i]), 1.0, -1.0));
        invalid |= bits_of(v >= 0 ? 0.0 : 1.0);
        p[i] = v >= 0 ? found : -0.5;
    }
    return invalid ? FLAG_INVALID : 0;
}

FOR_EACH_PATH(to_signed, (const double *u, double *p, size_t n, int mode), (u, p, n, mode));

/* The copy is what indices rest on, since another thread may write to the caller's array. */
INLINE int copy_parameter_body(const Facts *facts, size_t which, const double *theta, double *restrict copy, size_t n)
{
    const double low = facts->low[which], high = facts->high[which];
    const double to_whole = facts->is_whole && !which ? 0x1p52 : 0;
    uint64_t wrong = 0;
    for (size_t i = 0; i < n; i++)
        copy[i] = theta[i];
    for (size_t i = 0; i < n; i++) {
        const int is_sound = (copy[i] >= low) & (copy[i] <= high) & ((copy[i] + to_whole) - to_whole == copy[i]);
        wrong |= bits_of(is_sound ? 0.0 : 1.0);
    }
    return wrong != 0;
}

FOR_EACH_PATH(copy_parameter, (const Facts *facts, size_t which, const double *theta, double *restrict copy, size_t n),
              (facts, which, theta, copy, n));

int refuses_one(const Handle *handle, const double *given)
{
    double own[2];
    const double *const theta[] = {own, own + 1};
    return copy_parameter_body(&handle->facts, 0, given, own, 1) ||
           (handle->parameters > 1 && copy_parameter_body(&handle->facts, 1, given + 1, own + 1, 1)) ||
           (handle->kind->refuses && handle->kind->refuses(handle, theta, 1));
}

int draw_one(const Handle *handle, double u, double first, double second, double *x)
{
    const double own[] = {first, second}, *const theta[] = {own, own + 1};
    double p;
    if (refuses_one(handle, own))
        return FLAG_REFUSED;
    if (to_signed_body(&u, &p, 1, MODE_DRAW))
        return FLAG_INVALID;
    return handle->kind->map(handle, &p, theta, x, 1, MODE_DRAW);
}

/* Turns what a kind has found into what was asked. A log of no density may be that of a discrete law. */
INLINE int finish_body(const double *x, const double *found, double *result, size_t n, int ask, int takes_logs)
{
    uint64_t is_void = 0;
    for (size_t i = 0; ask == ASK_LOG_PDF && i < n; i++)
        is_void |= bits_of(found[i] == (takes_logs ? 0 : -INFINITY) ? 1.0 : 0.0);
    for (size_t i = 0; takes_logs && i < n; i++)
        result[i] = x[i] == x[i] ? logarithm(found[i]) : x[i];
    for (size_t i = 0; !takes_logs && i < n; i++)
        result[i] = x[i] == x[i] ? of_signed(found[i], LESSER(ask, ASK_SIGNED)) : x[i];
    return is_void ? FLAG_INVALID : 0;
}

FOR_EACH_PATH(finish, (const double *x, const double *found, double *result, size_t n, int ask, int takes_logs),
              (x, found, result, n, ask, takes_logs));

static int ask_block(const Handle *handle, const double *x, Theta theta, double *result, size_t n, int ask)
{
    const int takes_logs = ask >= ASK_LOG_PDF && ask != handle->kind->own_log;
    const int plain = !takes_logs ? ask : ask == ASK_LOG_PDF ? ASK_PDF : ASK_PMF;
    double found[BLOCK];
    const int flags = handle->kind->ask(handle, x, theta, found, n, plain);
    return flags | finish[PATH(handle, n)](x, found, result, n, ask, takes_logs);
}

static int map_block(const Handle *handle, const double *u, Theta theta, double *x, size_t n, int mode)
{
    double p[BLOCK];
    const int invalid = to_signed[PATH(handle, n)](u, p, n, mode);
    if (!x)
        return invalid;
    char is_invalid[BLOCK];
    for (size_t i = 0; invalid && i < n; i++)
        is_invalid[i] = !(v_of(fold_for(mode), u[i]) >= 0);
    const int flags = handle->kind->map(handle, p, theta, x, n, mode);
    for (size_t i = 0; invalid && i < n; i++)
        x[i] = is_invalid[i] ? NAN : x[i];
    for (size_t i = 0; flags && mode < MODE_DRAW && i < n; i++) { /* a quantile beyond the table is not known */
        const double *const own[] = {theta[0] + i, theta[1] + i};
        if (fabs(p[i]) < LEAST_UNIFORM && handle->kind->map(handle, p + i, own, x + i, 1, mode))
            x[i] = NAN;
    }
    return flags | invalid;
}

int run_loop(const Handle *handle, int operation, const double *const *arrays, int has_windows, double *x, size_t total)
{
    const Kind *kind = handle->kind;
    const size_t count = handle->parameters;
    if (!count && !has_windows && x && operation <= ASK_PDF)
        return (operation < ASK_CDF ? kind->map : kind->ask)(handle, arrays[0], NULL, x, total, operation);
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const Path path = PATH(handle, n);
        double own[2][BLOCK], *part = x ? x + at : NULL;
        const double *const theta[] = {own[0], own[1]}, *points = arrays[0] + at;
        int is_refused = 0;
        for (size_t k = 0; k < count; k++)
            is_refused |= copy_parameter[path](&handle->facts, k, arrays[1 + k] + at, own[k], n);
        if (is_refused || (kind->refuses && kind->refuses(handle, theta, n))) {
            flags |= FLAG_REFUSED;
            for (size_t i = 0; x && i < n; i++)
                part[i] = NAN;
        } else if (has_windows) {
            const double *low = arrays[1 + count] + at, *high = arrays[2 + count] + at;
            flags |= map_in_windows[path](handle, points, theta, low, high, part, n, operation);
        } else if (operation < ASK_CDF) {
            flags |= map_block(handle, points, theta, part, n, operation);
        } else if (x) {
            flags |= ask_block(handle, points, theta, part, n, operation);
        }
    }
    return flags;
}
