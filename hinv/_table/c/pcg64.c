/* The uniforms of NumPy's default generator, without a call for each one.
 *
 * PCG64 (O'Neill 2014, "XSL RR 128/64") is a 128-bit linear congruence with a scrambled output.
 * _pcg64.py checks once that these are NumPy's bits, and keeps the generator's state in step.
 */
#include "kernel.h"

#ifdef HINV_PCG64
typedef unsigned __int128 Wide;

#define MULTIPLIER ((Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645)
/* Uniforms made at once: few enough to stay in the first-level cache beside the table. */
#define BATCH 512

static inline double uniform_of(Wide state)
{
    uint64_t high = (uint64_t)(state >> 64), folded = high ^ (uint64_t)state;
    unsigned turn = (unsigned)(high >> 58);
    uint64_t bits = folded >> turn | folded << (-turn & 63);
    return (double)(int64_t)(bits >> 11) * 0x1p-53;
}

void draw_pcg64(const Table *table, Path path, const unsigned long long state[2],
                const unsigned long long increment[2], double *x, size_t n)
{
    /* Odd and even steps are two streams, so that their multiplications overlap. */
    const Wide step = (Wide)increment[0] << 64 | increment[1], two_steps = step * MULTIPLIER + step;
    Wide odd = ((Wide)state[0] << 64 | state[1]) * MULTIPLIER + step;
    Wide even = odd * MULTIPLIER + step;
    _Alignas(64) double u[BATCH];

    while (n) {
        size_t count = n < BATCH ? n : BATCH;
        for (size_t i = 0; i < count; i += 2) { /* BATCH is even, so i + 1 is inside u */
            u[i] = uniform_of(odd);
            u[i + 1] = uniform_of(even);
            odd = odd * (MULTIPLIER * MULTIPLIER) + two_steps;
            even = even * (MULTIPLIER * MULTIPLIER) + two_steps;
        }
        path(table, u, x, count, MODE_DRAW);
        x += count, n -= count;
    }
}
#endif
