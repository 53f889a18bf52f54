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

typedef uint64_t Quad __attribute__((vector_size(32)));
#define QUAD_PRODUCT(a, b) ((Quad)_mm256_mul_epu32((__m256i)(a), (__m256i)(b)))
/* The low halves of the two products of each pair's halves, side by side. */
#define DIGIT_PRODUCTS(a, b) ((Quad)_mm256_mullo_epi32((__m256i)(a), (__m256i)(b)))

/* AVX2 has no product of 64 bits and no conversion from them, so both go by 32-bit digits. */
AVX2 static void fill_avx2(Lanes *lanes, double *u, size_t n)
{
    const Quad zero = {0}, half = zero + 0xFFFFFFFF;
    const Quad m_low = zero + (uint64_t)lanes->leap_multiplier, m_top = m_low >> 32;
    const Quad m_high = zero + (uint64_t)(lanes->leap_multiplier >> 64);
    const Quad m_low_swapped = m_low << 32 | m_top, m_high_swapped = m_high << 32 | m_high >> 32;
    const Quad c_low = zero + (uint64_t)lanes->leap_increment;
    const Quad c_high = zero + (uint64_t)(lanes->leap_increment >> 64);
    Quad highs[LANES / 4], lows[LANES / 4];
    memcpy(highs, lanes->high, sizeof highs);
    memcpy(lows, lanes->low, sizeof lows);
    for (size_t i = 0; i < n; i += LANES) {
        for (int k = 0; k < LANES / 4; k++) {
            const Quad high = highs[k], low = lows[k], top = (Quad)_mm256_shuffle_epi32((__m256i)low, 0xF5);
            __m256i folded = (__m256i)(high ^ low), turn = (__m256i)(high >> 58);
            Quad bits = (Quad)(_mm256_srlv_epi64(folded, turn) | _mm256_sllv_epi64(folded, 64 - turn));
            /* The top 32 bits go under the exponent of 2^20, and the next 21 under that of 2^-12. */
            __m256d upper = (__m256d)(bits >> 32 | bits_of(0x1p20));
            __m256d lower = (__m256d)((bits & 0xFFFFF800) | bits_of(0x1p-12));
            _mm256_store_pd(u + i + 4 * k, (upper - (0x1p20 + 0x1p-12)) + lower);

            Quad first = QUAD_PRODUCT(low, m_low) + (c_low & half);
            Quad cross = QUAD_PRODUCT(top, m_low) + (first >> 32) + (c_low >> 32);
            Quad second = QUAD_PRODUCT(low, m_top) + (cross & half);
            Quad digits = (Quad)_mm256_add_epi32((__m256i)DIGIT_PRODUCTS(low, m_high_swapped),
                                                 (__m256i)DIGIT_PRODUCTS(high, m_low_swapped));
            highs[k] = QUAD_PRODUCT(high, m_low) + QUAD_PRODUCT(low, m_high) + c_high +
                       QUAD_PRODUCT(top, m_top) + (cross >> 32) + (second >> 32) +
                       (digits << 32) + (digits & ~half);
            lows[k] = (Quad)_mm256_blend_epi32((__m256i)first, (__m256i)(second << 32), 0xAA);
        }
    }
    memcpy(lanes->high, highs, sizeof highs);
    memcpy(lanes->low, lows, sizeof lows);
}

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
                const unsigned long long increment[2], unsigned long long skip, double *x, size_t n)
{
    const Wide step = (Wide)increment[0] << 64 | increment[1];
    Wide current = (Wide)state[0] << 64 | state[1];
    for (Wide multiplier = MULTIPLIER, added = step; skip; skip >>= 1) { /* leaps of 1, 2, 4, ... */
        if (skip & 1)
            current = current * multiplier + added;
        added *= multiplier + 1;
        multiplier *= multiplier;
    }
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
    if (path != PORTABLE)
        fill = path == WITH_AVX2 ? fill_avx2 : fill_avx512;
#endif

    _Alignas(64) double u[BATCH]; /* a multiple of LANES, so a last, partial leap fits too */
    while (n) {
        size_t count = n < BATCH ? n : BATCH;
        fill(&lanes, u, count);
        if (table)
            map_points[path](table, u, x, count, MODE_DRAW);
        else
            memcpy(x, u, count * sizeof *u);
        x += count, n -= count;
    }
}
#endif
