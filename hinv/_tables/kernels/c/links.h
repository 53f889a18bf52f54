/* What the kernels of families share: the way from a cell's y to x. */
#ifndef HINV_LINKS_H
#define HINV_LINKS_H

#include "kernel.h"

#define BLOCK 64
/* Adding this rounds to an integer, which is then in the low bits. */
#define TO_INTEGER 0x1.8p52

/* So that a cell's 8 columns go side by side, and not the points, which would have to be gathered. */
#ifdef HINV_GNU
#define KEEP_AS_A_LOOP _Pragma("GCC unroll 2")
#else
#define KEEP_AS_A_LOOP
#endif

/* The polynomial with 8 coefficients, in pairs, so that few steps wait for each other. */
#define PAIRED(c, step, t, t2)                                                                     \
    (((c[0] + t * c[step]) + t2 * (c[2 * step] + t * c[3 * step])) +                               \
     (t2 * t2) * ((c[4 * step] + t * c[5 * step]) + t2 * (c[6 * step] + t * c[7 * step])))

INLINE double power_of_two(double k)
{
    return from_bits((bits_of(k + TO_INTEGER) + 1023) << 52);
}

/* Our own, so that its bits are the same everywhere. */
INLINE double exponential(double y)
{
    static const double terms[] = {1.0 / 2,       1.0 / 6,        1.0 / 24,        1.0 / 120,
                                   1.0 / 720,     1.0 / 5040,     1.0 / 40320,     1.0 / 362880,
                                   1.0 / 3628800, 1.0 / 39916800, 1.0 / 479001600, 1.0 / 6227020800};
    y = LESSER(GREATER(y, -746.0), 709.0);
    const double k = (y * 0x1.71547652b82fep0 + TO_INTEGER) - TO_INTEGER;
    const double r = (y - k * 0x1.62e42feep-1) - k * 0x1.a39ef35793c76p-33, r2 = r * r, r4 = r2 * r2;
    const double high = (terms[8] + r * terms[9]) + r2 * (terms[10] + r * terms[11]);
    const double half = (k * 0.5 + TO_INTEGER) - TO_INTEGER;
    const double sum = 1 + (r + r2 * (PAIRED(terms, 1, r, r2) + (r4 * r4) * high));
    return sum * power_of_two(half) * power_of_two(k - half);
}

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

#endif
