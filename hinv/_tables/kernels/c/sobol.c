/* Sobol points in Gray-code order: each is the one before, XORed with one row of direction numbers.
 * The numbers come as the bits of floats. The shift has the exponent of 1, so a state is 1 + u. */
#include <stdlib.h>

#include "kernel.h"

/* Values made at once: few enough to stay in the first-level cache beside the table. */
#define BATCH 512

static inline int lowest_bit(uint64_t index)
{
#ifdef HINV_GNU
    return __builtin_ctzll(index);
#else
    int bit = 0;
    while (!(index >> bit & 1))
        bit++;
    return bit;
#endif
}

/* The caller has checked that there is a row for each digit of the index after the last. */
INLINE int draw_sobol_body(const Table *table, int mapped, const double *numbers, size_t d,
                           uint64_t at, double *x, size_t n)
{
    const double *directions = numbers + d;
    uint64_t index = at / d, *state = malloc(d * sizeof *state);
    if (!state)
        return 0;
    memcpy(state, numbers, d * sizeof *state);
    for (uint64_t gray = index ^ index >> 1; gray; gray &= gray - 1) {
        for (size_t k = 0; k < d; k++)
            state[k] ^= bits_of(directions[(size_t)lowest_bit(gray) * d + k]);
    }
    for (size_t k = 0; k < at % d; k++) /* these have moved on to the next point */
        state[k] ^= bits_of(directions[(size_t)lowest_bit(index + 1) * d + k]);
    double u[BATCH];
    for (size_t k = at % d, count; n; x += count, n -= count) {
        count = LESSER(n, BATCH);
        for (size_t i = 0; i < count;) {
            const double *row = directions + (size_t)lowest_bit(index + 1) * d;
            for (const size_t end = LESSER(d, k + count - i); k < end; k++, i++) {
                u[i] = from_bits(state[k]) - 1;
                state[k] ^= bits_of(row[k]);
            }
            if (k == d)
                k = 0, index++;
        }
        if (mapped)
            map_points[table->path](table, u, x, count, MODE_DRAW);
        else
            memcpy(x, u, count * sizeof *u);
    }
    free(state);
    return 1;
}

FOR_EACH_PATH(draw_sobol,
              (const Table *table, int mapped, const double *numbers, size_t d, uint64_t at,
               double *x, size_t n),
              (table, mapped, numbers, d, at, x, n));
