/* The exponential and the logarithm, with the same bits everywhere. elementary.py is the reference. */
#ifndef HINV_ELEMENTARY_H
#define HINV_ELEMENTARY_H

#include "kernel.h"

/* Adding this rounds to an integer, which is then in the low bits. */
#define TO_INTEGER 0x1.8p52

/* The polynomial with 8 coefficients, in pairs, so that few steps wait for each other. */
#define PAIRED(c, step, t, t2)                                                                     \
    (((c[0] + t * c[step]) + t2 * (c[2 * step] + t * c[3 * step])) +                               \
     (t2 * t2) * ((c[4 * step] + t * c[5 * step]) + t2 * (c[6 * step] + t * c[7 * step])))

INLINE double power_of_two(double k)
{
    return from_bits((bits_of(k + TO_INTEGER) + 1023) << 52);
}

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

/* It is -inf for 0, for a negative number and for NaN. */
INLINE double logarithm(double x)
{
    static const double terms[] = {1.0 / 3,  1.0 / 5,  1.0 / 7,  1.0 / 9,  1.0 / 11,
                                   1.0 / 13, 1.0 / 15, 1.0 / 17, 1.0 / 19, 1.0 / 21};
    const double scale = x < 0x1p-1000 ? 0x1p100 : 1, shift = x < 0x1p-1000 ? 1123 : 1023;
    const uint64_t bits = bits_of(x * scale);
    const uint64_t exponent = (bits + (bits_of(1) - bits_of(0x1.6a09e667f3bcdp-1))) >> 52;
    const double k = (from_bits(bits_of(0x1p52) | exponent) - 0x1p52) - shift;
    const double near_one = from_bits(bits - ((exponent - 1023) << 52));
    const double ratio = (near_one - 1) / (near_one + 1), r2 = ratio * ratio, r4 = r2 * r2;
    const double series = PAIRED(terms, 1, r2, r4) + ((r4 * r4) * (r4 * r4)) * (terms[8] + r2 * terms[9]);
    const double found = k * 0x1.62e42feep-1 + (2 * (ratio + ratio * r2 * series) + k * 0x1.a39ef35793c76p-33);
    const double unless_huge = x < INFINITY ? found : x;
    return x > 0 ? unless_huge : -INFINITY;
}

#endif
