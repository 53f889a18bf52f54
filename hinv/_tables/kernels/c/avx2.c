/* The stages of blocks.h, four points wide. MSVC has no operators on vectors, so none is used. */
#include "blocks.h"

#ifdef HINV_AVX2
#define BITS _mm256_castpd_si256

AVX2 static void cells_avx2(const Table *table, const double *u, Block *block, size_t n, int mode)
{
    const __m256d one = _mm256_set1_pd(1), floor = _mm256_set1_pd(table->floor);
    const __m256d flip = _mm256_set1_pd(mode == MODE_ISF ? -0.0 : 0.0);
    const __m256d middle = _mm256_xor_pd(_mm256_set1_pd(mode == MODE_SIGNED ? 0 : 0.5), flip);
    const __m256d sign = _mm256_set1_pd(mode == MODE_SIGNED ? -0.0 : 0.0);
    const __m256i shift = _mm256_set1_epi64x(table->shift);
    const __m256i cells = _mm256_set1_epi64x((long long)table->cells);
    for (size_t i = 0; i < n; i += 4) {
        __m256d point = _mm256_loadu_pd(u + i), size = _mm256_andnot_pd(sign, point);
        /* max returns its second operand when the first is NaN. */
        __m256d v = _mm256_max_pd(_mm256_min_pd(size, _mm256_sub_pd(one, size)), floor);
        __m256d upper = _mm256_cmp_pd(_mm256_xor_pd(point, flip), middle, _CMP_GT_OQ);
        __m256i cell = _mm256_srlv_epi64(_mm256_sub_epi64(BITS(v), BITS(floor)), shift);
        _mm256_store_pd(block->v + i, v);
        _mm256_store_si256((__m256i *)(block->slot + i), _mm256_add_epi64(cell, _mm256_and_si256(BITS(upper), cells)));
    }
}

AVX2 static int rows_avx2(const Table *table, Block *block, size_t n)
{
    const __m256i shift = _mm256_set1_epi64x(table->shift);
    const __m256i inside = _mm256_set1_epi64x(((long long)1 << table->shift) - 1);
    const __m256i careful = _mm256_set1_epi64x(INT64_MIN);
    const __m256i rows = _mm256_set1_epi64x((long long)(uintptr_t)table->rows);
    __m256i seen = _mm256_setzero_si256();
    for (size_t i = 0; i < n; i += 4) {
        __m256i *slot = (__m256i *)(block->slot + i);
        __m256i sum = _mm256_add_epi64(*slot, _mm256_and_si256(BITS(_mm256_load_pd(block->v + i)), inside));
        __m256i row = _mm256_add_epi64(rows, _mm256_slli_epi64(_mm256_srlv_epi64(sum, shift), 6));
        *slot = _mm256_or_si256(row, _mm256_and_si256(sum, careful));
        seen = _mm256_or_si256(seen, sum);
    }
    return _mm256_movemask_pd(_mm256_castsi256_pd(seen));
}

/* Columns `at` and `at + 1` of four rows. */
AVX2 static inline void columns_avx2(const uint64_t *slot, int at, __m256d *even, __m256d *odd)
{
    __m128d part[4];
    for (int j = 0; j < 4; j++)
        part[j] = _mm_load_pd((const double *)(uintptr_t)slot[j] + at);
    __m256d front = _mm256_set_m128d(part[2], part[0]), back = _mm256_set_m128d(part[3], part[1]);
    *even = _mm256_unpacklo_pd(front, back);
    *odd = _mm256_unpackhi_pd(front, back);
}

/* `rounds` is a constant at each call, so tables with no such rows pay nothing for them. */
AVX2 INLINE void horner_avx2(const Block *block, const double *u, double *x, size_t n, int rounds,
                             double offset)
{
    const __m256d coarsen = _mm256_set1_pd(COARSEN);
    for (size_t i = 0; i < n; i += 4 * CHAINS) {
        __m256d t[CHAINS], sum[CHAINS], even[CHAINS], scale[CHAINS], odd;
        fetch_ahead(u + i, x + i);
        fetch_ahead(u + i + 8, x + i + 8);
        UNROLLED
        for (int c = 0; c < CHAINS; c++) {
            columns_avx2(block->slot + i + 4 * c, 0, &even[c], &scale[c]);
            t[c] = _mm256_mul_pd(_mm256_sub_pd(_mm256_load_pd(block->v + i + 4 * c), even[c]), scale[c]);
            if (rounds)
                t[c] = _mm256_blendv_pd(t[c], _mm256_sub_pd(_mm256_sub_pd(coarsen, t[c]), coarsen), scale[c]);
        }
        UNROLLED
        for (int at = 6; at >= 2; at -= 2) {
            UNROLLED
            for (int c = 0; c < CHAINS; c++) {
                columns_avx2(block->slot + i + 4 * c, at, &even[c], &odd);
                if (at < 6)
                    odd = _mm256_add_pd(odd, _mm256_mul_pd(t[c], sum[c]));
                sum[c] = odd;
                IN_THIS_ORDER(sum[c]);
            }
            UNROLLED
            for (int c = 0; c < CHAINS; c++) {
                __m256d rise = _mm256_mul_pd(t[c], sum[c]);
                sum[c] = _mm256_add_pd(even[c], rise);
                if (rounds && at == 2) {
                    __m256d whole = _mm256_add_pd(even[c], _mm256_round_pd(rise, TOWARDS_ZERO));
                    sum[c] = _mm256_blendv_pd(sum[c], _mm256_add_pd(whole, _mm256_set1_pd(offset)), scale[c]);
                }
                IN_THIS_ORDER(sum[c]);
            }
        }
        for (int c = 0; c < CHAINS; c++)
            _mm256_storeu_pd(x + i + 4 * c, sum[c]);
    }
}

AVX2 static void evaluate_avx2(const Table *table, const Block *block, const double *u, double *x,
                               size_t n)
{
    if (table->rounds)
        horner_avx2(block, u, x, n, 1, table->offset);
    else
        horner_avx2(block, u, x, n, 0, 0);
}

AVX2 int map_avx2(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, cells_avx2, rows_avx2, evaluate_avx2);
}
#endif
