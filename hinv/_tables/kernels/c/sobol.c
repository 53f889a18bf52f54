/* Sobol points in Gray-code order: each is the one before, XORed with one row of direction numbers.
 * The numbers come as the bits of floats. The shift has the exponent of 1, so a state is 1 + u. */
#include "kernel.h"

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
void start_sobol(Sobol *sobol, uint64_t skip)
{
    const size_t d = sobol->d;
    const double *directions = sobol->numbers + d;
    sobol->index = skip / d, sobol->k = skip % d;
    memcpy(sobol->state, sobol->numbers, d * sizeof *sobol->state);
    for (uint64_t gray = sobol->index ^ sobol->index >> 1; gray; gray &= gray - 1) {
        for (size_t k = 0; k < d; k++)
            sobol->state[k] ^= bits_of(directions[(size_t)lowest_bit(gray) * d + k]);
    }
    for (size_t k = 0; k < sobol->k; k++) /* these have moved on to the next point */
        sobol->state[k] ^= bits_of(directions[(size_t)lowest_bit(sobol->index + 1) * d + k]);
}

INLINE int fill_sobol_body(Sobol *sobol, double *restrict u, size_t n)
{
    const size_t d = sobol->d;
    uint64_t *restrict state = sobol->state, index = sobol->index;
    size_t k = sobol->k;
    for (size_t i = 0; i < n;) {
        const double *row = sobol->numbers + d + (size_t)lowest_bit(index + 1) * d;
        for (const size_t end = LESSER(d, k + n - i); k < end; k++, i++) {
            u[i] = from_bits(state[k]) - 1;
            state[k] ^= bits_of(row[k]);
        }
        if (k == d)
            k = 0, index++;
    }
    sobol->k = k, sobol->index = index;
    return 0;
}

FOR_EACH_PATH(fill_sobol, (Sobol *sobol, double *restrict u, size_t n), (sobol, u, n));
