/* The stages of blocks.h, eight points wide. */
#include "blocks.h"

#ifdef HINV_AVX512
AVX512 static void cells_avx512(const Table *table, const double *u, Block *block, size_t n,
                                int mode)
{
    const __m512d one = _mm512_set1_pd(1), floor = _mm512_set1_pd(table->floor);
    const __m512d middle = _mm512_set1_pd(mode == MODE_SIGNED ? 0 : 0.5);
    const __m512d sign = _mm512_set1_pd(mode == MODE_SIGNED ? -0.0 : 0.0);
    const __m512i shift = _mm512_set1_epi64(table->shift);
    const __m512i cells = _mm512_set1_epi64((long long)table->cells);
    for (size_t i = 0; i < n; i += 8) {
        __m512d point = _mm512_loadu_pd(u + i), size = _mm512_andnot_pd(sign, point);
        __m512d v = _mm512_max_pd(_mm512_min_pd(size, one - size), floor);
        __mmask8 upper = mode == MODE_ISF ? _mm512_cmp_pd_mask(point, middle, _CMP_LT_OQ)
                                          : _mm512_cmp_pd_mask(point, middle, _CMP_GT_OQ);
        __m512i cell = _mm512_srlv_epi64((__m512i)v - (__m512i)floor, shift);
        _mm512_store_pd(block->v + i, v);
        _mm512_store_si512(block->slot + i, _mm512_mask_add_epi64(cell, upper, cell, cells));
    }
}

AVX512 static int rows_avx512(const Table *table, Block *block, size_t n)
{
    const __m512i shift = _mm512_set1_epi64(table->shift);
    const __m512i inside = _mm512_set1_epi64(((long long)1 << table->shift) - 1);
    const __m512i careful = _mm512_set1_epi64(INT64_MIN);
    const __m512i rows = _mm512_set1_epi64((long long)(uintptr_t)table->rows);
    __m512i seen = _mm512_setzero_si512();
    for (size_t i = 0; i < n; i += 8) {
        __m512i *slot = (__m512i *)(block->slot + i);
        __m512i sum = _mm512_add_epi64(*slot, (__m512i)_mm512_load_pd(block->v + i) & inside);
        *slot = (rows + _mm512_slli_epi64(_mm512_srlv_epi64(sum, shift), 6)) | (sum & careful);
        seen |= sum;
    }
    return _mm512_test_epi64_mask(seen, careful);
}

/* Four neighbouring columns of eight rows. Half-row loads do one step of the transpose. */
AVX512 static inline void columns_avx512(const uint64_t *slot, int at, __m512d *column)
{
    static const int partners[4][2] = {{0, 2}, {1, 3}, {4, 6}, {5, 7}};
    __m512d pair[4];
    for (int j = 0; j < 4; j++) {
        __m256d low = _mm256_load_pd((const double *)(uintptr_t)slot[partners[j][0]] + at);
        __m256d high = _mm256_load_pd((const double *)(uintptr_t)slot[partners[j][1]] + at);
        pair[j] = _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
    }
    __m512d even_front = _mm512_unpacklo_pd(pair[0], pair[1]);
    __m512d odd_front = _mm512_unpackhi_pd(pair[0], pair[1]);
    __m512d even_back = _mm512_unpacklo_pd(pair[2], pair[3]);
    __m512d odd_back = _mm512_unpackhi_pd(pair[2], pair[3]);
    column[at] = _mm512_shuffle_f64x2(even_front, even_back, 0x88);
    column[at + 1] = _mm512_shuffle_f64x2(odd_front, odd_back, 0x88);
    column[at + 2] = _mm512_shuffle_f64x2(even_front, even_back, 0xDD);
    column[at + 3] = _mm512_shuffle_f64x2(odd_front, odd_back, 0xDD);
}

AVX512 INLINE void horner_avx512(const Block *block, const double *u, double *x, size_t n,
                                 int rounds, double offset)
{
    for (size_t i = 0; i < n; i += 8 * CHAINS) {
        __m512d column[CHAINS][8], t[CHAINS], sum[CHAINS];
        __mmask8 rounding[CHAINS];
#pragma GCC unroll 4
        for (int c = 0; c < CHAINS; c++) {
            size_t at = i + 8 * c;
            fetch_ahead(u + at, x + at);
            columns_avx512(block->slot + at, 0, column[c]);
            t[c] = (_mm512_load_pd(block->v + at) - column[c][0]) * column[c][1];
            rounding[c] = _mm512_movepi64_mask((__m512i)column[c][1]);
            if (rounds)
                t[c] = _mm512_mask_blend_pd(rounding[c], t[c], (COARSEN - t[c]) - COARSEN);
            columns_avx512(block->slot + at, 4, column[c]);
            sum[c] = column[c][7];
        }
#pragma GCC unroll 5
        for (int at = 6; at >= 2; at--) {
            for (int c = 0; c < CHAINS; c++) {
                sum[c] *= t[c];
                IN_THIS_ORDER(sum[c]);
            }
            for (int c = 0; c < CHAINS; c++) {
                __m512d rise = sum[c];
                sum[c] = column[c][at] + rise;
                if (rounds && at == 2) {
                    __m512d whole = _mm512_roundscale_pd(rise, TOWARDS_ZERO);
                    sum[c] = _mm512_mask_blend_pd(rounding[c], sum[c], (column[c][2] + whole) + offset);
                }
                IN_THIS_ORDER(sum[c]);
            }
        }
        for (int c = 0; c < CHAINS; c++)
            _mm512_storeu_pd(x + i + 8 * c, sum[c]);
    }
}

AVX512 static void evaluate_avx512(const Table *table, const Block *block, const double *u,
                                   double *x, size_t n)
{
    if (table->rounds)
        horner_avx512(block, u, x, n, 1, table->offset);
    else
        horner_avx512(block, u, x, n, 0, 0);
}

AVX512 int map_avx512(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, cells_avx512, rows_avx512, evaluate_avx512);
}
#endif
