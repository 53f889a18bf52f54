/* The uniforms of NumPy's default generator, without a call for each one.
 *
 * PCG64 (O'Neill 2014, "XSL RR 128/64") is a 128-bit linear congruence with a scrambled output.
 * pcg64.py checks once that these are NumPy's bits, and keeps the generator's state in step.
 */
#include "kernel.h"

#ifdef HINV_PCG64
typedef unsigned __int128 Wide;

#define MULTIPLIER ((Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645)
/* Uniforms made at once: few enough to stay in the first-level cache beside the table. */
#define BATCH 512
/* Streams that are stepped side by side, so that their multiplications overlap. */
#define LANES 16

/* Lane i holds the state of the i-th next uniform. One leap moves a lane LANES steps on. */
typedef struct {
    uint64_t high[LANES], low[LANES];
    Wide leap_multiplier, leap_increment;
} Lanes;

static void fill_portable(Lanes *lanes, double *u, size_t n)
{
    const Wide multiplier = lanes->leap_multiplier, increment = lanes->leap_increment;
    for (size_t i = 0; i < n; i += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            uint64_t high = lanes->high[lane], low = lanes->low[lane];
            uint64_t folded = high ^ low, turn = high >> 58;
            uint64_t bits = folded >> turn | folded << (-turn & 63);
            u[i + lane] = (double)(int64_t)(bits >> 11) * 0x1p-53;
            Wide next = (Wide)low * (uint64_t)multiplier + increment;
            lanes->low[lane] = (uint64_t)next;
            lanes->high[lane] = (uint64_t)(next >> 64) + high * (uint64_t)multiplier +
                                low * (uint64_t)(multiplier >> 64);
        }
    }
}

#ifdef HINV_X86
#include <immintrin.h>

typedef uint64_t Words __attribute__((vector_size(64)));

/* The product of the low halves of each pair of words. */
#define HALF_PRODUCT(a, b) ((Words)_mm512_mul_epu32((__m512i)(a), (__m512i)(b)))

AVX512 static void fill_avx512(Lanes *lanes, double *u, size_t n)
{
    const Words zero = {0}, half = zero + 0xFFFFFFFF;
    const Words m_low = zero + (uint64_t)lanes->leap_multiplier, m_top = m_low >> 32;
    const Words m_high = zero + (uint64_t)(lanes->leap_multiplier >> 64);
    const Words c_low = zero + (uint64_t)lanes->leap_increment;
    const Words c_high = zero + (uint64_t)(lanes->leap_increment >> 64);
    Words high[LANES / 8], low[LANES / 8];
    memcpy(high, lanes->high, sizeof high);
    memcpy(low, lanes->low, sizeof low);

    for (size_t i = 0; i < n; i += LANES) {
        for (int k = 0; k < LANES / 8; k++) {
            __m512i bits = _mm512_rorv_epi64((__m512i)(high[k] ^ low[k]), (__m512i)(high[k] >> 58));
            _mm512_store_pd(u + i + 8 * k, _mm512_cvtepi64_pd(_mm512_srli_epi64(bits, 11)) * 0x1p-53);
            /* low * m_low + c_low in 32-bit digits. No partial sum can pass 2^64. */
            Words top = low[k] >> 32;
            Words first = HALF_PRODUCT(low[k], m_low) + (c_low & half);
            Words cross = HALF_PRODUCT(top, m_low) + (first >> 32) + (c_low >> 32);
            Words second = HALF_PRODUCT(low[k], m_top) + (cross & half);
            high[k] = high[k] * m_low + low[k] * m_high + c_high + HALF_PRODUCT(top, m_top) +
                      (cross >> 32) + (second >> 32);
            low[k] = second << 32 | (first & half);
        }
    }
    memcpy(lanes->high, high, sizeof high);
    memcpy(lanes->low, low, sizeof low);
}
#endif

void draw_pcg64(const Table *table, Path path, const unsigned long long state[2],
                const unsigned long long increment[2], double *x, size_t n)
{
    const Wide step = (Wide)increment[0] << 64 | increment[1];
    Wide current = (Wide)state[0] << 64 | state[1];
    Lanes lanes = {.leap_multiplier = 1};
    for (int lane = 0; lane < LANES; lane++) {
        current = current * MULTIPLIER + step;
        lanes.high[lane] = (uint64_t)(current >> 64);
        lanes.low[lane] = (uint64_t)current;
        lanes.leap_multiplier *= MULTIPLIER;
        lanes.leap_increment = lanes.leap_increment * MULTIPLIER + step;
    }
    void (*fill)(Lanes *, double *, size_t) = fill_portable;
#ifdef HINV_X86
    if (path == find_path("avx512"))
        fill = fill_avx512;
#endif

    _Alignas(64) double u[BATCH]; /* a multiple of LANES, so a last, partial leap fits too */
    while (n) {
        size_t count = n < BATCH ? n : BATCH;
        fill(&lanes, u, count);
        path(table, u, x, count, MODE_DRAW);
        x += count, n -= count;
    }
}
#endif
