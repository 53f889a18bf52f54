/* The uniforms of NumPy's default generator, without a call for each one.
 *
 * PCG64 (O'Neill 2014, "XSL RR 128/64") is a 128-bit linear congruence with a scrambled output.
 * uniforms.py checks once that these are NumPy's bits, and keeps the generator's state in step.
 */
#include "kernel.h"

#ifdef _MSC_VER
#include <intrin.h>
#endif

/* Returns a b + c. */
INLINE Wide multiply_add(Wide a, Wide b, Wide c)
{
#if defined(HINV_GNU) && defined(__SIZEOF_INT128__)
    __extension__ const unsigned __int128 sum = (unsigned __int128)a.low * b.low + ((unsigned __int128)c.high << 64 | c.low);
    return (Wide){(uint64_t)(sum >> 64) + a.high * b.low + a.low * b.high, (uint64_t)sum};
#else
#if defined(_MSC_VER) && defined(_WIN64)
    const uint64_t top = __umulh(a.low, b.low);
#else
    const uint64_t a0 = a.low & 0xFFFFFFFF, a1 = a.low >> 32, b0 = b.low & 0xFFFFFFFF, b1 = b.low >> 32;
    const uint64_t cross = a1 * b0 + (a0 * b0 >> 32);
    const uint64_t top = a1 * b1 + (cross >> 32) + ((a0 * b1 + (cross & 0xFFFFFFFF)) >> 32);
#endif
    const uint64_t low = a.low * b.low + c.low;
    return (Wide){top + (low < c.low) + c.high + a.high * b.low + a.low * b.high, low};
#endif
}

static void fill_portable(Lanes *lanes, double *u, size_t n)
{
    const Wide multiplier = lanes->leap_multiplier, increment = lanes->leap_increment;
    for (size_t i = 0; i < n; i += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            uint64_t high = lanes->high[lane], low = lanes->low[lane];
            uint64_t folded = high ^ low, turn = high >> 58;
            uint64_t bits = folded >> turn | folded << (-turn & 63);
            u[i + lane] = (double)(int64_t)(bits >> 11) * 0x1p-53;
            const Wide next = multiply_add((Wide){high, low}, multiplier, increment);
            lanes->high[lane] = next.high, lanes->low[lane] = next.low;
        }
    }
}

#ifdef HINV_AVX2
#include <immintrin.h>

#define EACH(word) _mm256_set1_epi64x((long long)(word))
#define SUM _mm256_add_epi64
#define AND _mm256_and_si256
#define TOP(words) _mm256_srli_epi64(words, 32)
/* The product of the low halves of each pair of words. */
#define PRODUCT _mm256_mul_epu32
#define UNDER(exponent, bits) _mm256_castsi256_pd(_mm256_or_si256(bits, EACH(bits_of(exponent))))

/* AVX2 has no product of 64 bits and no conversion from them, so both go by 32-bit digits. */
AVX2 static void fill_avx2(Lanes *lanes, double *u, size_t n)
{
    const __m256i half = EACH(0xFFFFFFFF), m_low = EACH(lanes->leap_multiplier.low), m_top = TOP(m_low);
    const __m256i m_high = EACH(lanes->leap_multiplier.high);
    const __m256i m_low_swapped = _mm256_shuffle_epi32(m_low, 0xB1), m_high_swapped = _mm256_shuffle_epi32(m_high, 0xB1);
    const __m256i c_low = EACH(lanes->leap_increment.low), c_high = EACH(lanes->leap_increment.high);
    __m256i highs[LANES / 4], lows[LANES / 4];
    memcpy(highs, lanes->high, sizeof highs);
    memcpy(lows, lanes->low, sizeof lows);
    for (size_t i = 0; i < n; i += LANES) {
        for (int k = 0; k < LANES / 4; k++) {
            const __m256i high = highs[k], low = lows[k], top = _mm256_shuffle_epi32(low, 0xF5);
            const __m256i folded = _mm256_xor_si256(high, low), turn = _mm256_srli_epi64(high, 58);
            const __m256i bits = _mm256_or_si256(_mm256_srlv_epi64(folded, turn),
                                                 _mm256_sllv_epi64(folded, _mm256_sub_epi64(EACH(64), turn)));
            /* The top 32 bits go under the exponent of 2^20, and the next 21 under that of 2^-12. */
            const __m256d upper = _mm256_sub_pd(UNDER(0x1p20, TOP(bits)), _mm256_set1_pd(0x1p20 + 0x1p-12));
            _mm256_store_pd(u + i + 4 * k, _mm256_add_pd(upper, UNDER(0x1p-12, AND(bits, EACH(0xFFFFF800)))));

            const __m256i first = SUM(PRODUCT(low, m_low), AND(c_low, half));
            const __m256i cross = SUM(SUM(PRODUCT(top, m_low), TOP(c_low)), TOP(first));
            const __m256i second = SUM(PRODUCT(low, m_top), AND(cross, half));
            const __m256i digits = _mm256_add_epi32(_mm256_mullo_epi32(low, m_high_swapped),
                                                    _mm256_mullo_epi32(high, m_low_swapped));
            const __m256i products = SUM(SUM(PRODUCT(high, m_low), PRODUCT(low, m_high)), SUM(c_high, PRODUCT(top, m_top)));
            const __m256i upper_digits = SUM(_mm256_slli_epi64(digits, 32), _mm256_andnot_si256(half, digits));
            highs[k] = SUM(SUM(products, upper_digits), SUM(TOP(cross), TOP(second)));
            lows[k] = _mm256_blend_epi32(first, _mm256_slli_epi64(second, 32), 0xAA);
        }
    }
    memcpy(lanes->high, highs, sizeof highs);
    memcpy(lanes->low, lows, sizeof lows);
}
#endif

#ifdef HINV_AVX512
typedef uint64_t Words __attribute__((vector_size(64)));

/* The product of the low halves of each pair of words. */
#define HALF_PRODUCT(a, b) ((Words)_mm512_mul_epu32((__m512i)(a), (__m512i)(b)))

AVX512 static void fill_avx512(Lanes *lanes, double *u, size_t n)
{
    const Words zero = {0}, half = zero + 0xFFFFFFFF;
    const Words m_low = zero + lanes->leap_multiplier.low, m_top = m_low >> 32;
    const Words m_high = zero + lanes->leap_multiplier.high;
    const Words c_low = zero + lanes->leap_increment.low;
    const Words c_high = zero + lanes->leap_increment.high;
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

void start_pcg64(Lanes *lanes, Wide current, Wide step, uint64_t skip)
{
    const Wide factor = {0x2360ED051FC65DA4, 0x4385DF649FCCF645}, zero = {0, 0};
    for (Wide multiplier = factor, added = step; skip; skip >>= 1) { /* leaps of 1, 2, 4, ... */
        if (skip & 1)
            current = multiply_add(current, multiplier, added);
        added = multiply_add(added, multiplier, added);
        multiplier = multiply_add(multiplier, multiplier, zero);
    }
    *lanes = (Lanes){.leap_multiplier = {0, 1}};
    for (int lane = 0; lane < LANES; lane++) {
        current = multiply_add(current, factor, step);
        lanes->high[lane] = current.high, lanes->low[lane] = current.low;
        lanes->leap_multiplier = multiply_add(lanes->leap_multiplier, factor, zero);
        lanes->leap_increment = multiply_add(lanes->leap_increment, factor, step);
    }
}

void (*const fill_pcg64[])(Lanes *, double *, size_t) = {
    fill_portable,
    fill_portable,
#ifdef HINV_AVX2
    fill_avx2,
#endif
#ifdef HINV_AVX512
    fill_avx512,
#endif
};
