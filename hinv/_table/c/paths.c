/* The loops over many points: portable C, AVX2 and AVX-512. All do the same arithmetic in the
 * same order, so they give the same bits. */
#include "kernel.h"

/* max(v, floor) lies in [floor, 1/2] for any u, NaN included, so the cell always exists. An entry
 * without CAREFUL yields its own row or, by the carry, the next one of the same half. */
static int map_portable(const Table *table, const double *u, double *x, size_t n, int mode)
{
    const uint64_t inside = ((uint64_t)1 << table->shift) - 1, floor = bits_of(table->floor);
    const double sign = mode == MODE_ISF ? -1 : 1;
    int flags = 0;
    for (size_t i = 0; i < n; i++) {
        double point = u[i], mirror = 1 - point;
        double v = point < mirror ? point : mirror;
        v = v > table->floor ? v : table->floor;
        size_t half = sign * point > sign * 0.5;
        size_t cell = (size_t)((bits_of(v) - floor) >> table->shift);
        uint64_t sum = table->guide[half * table->cells + cell] + (bits_of(v) & inside);
        x[i] = sum & CAREFUL ? map_with_care(table, point, mode, &flags)
                             : evaluate_row(table->rows + (sum >> table->shift), v);
    }
    return flags;
}

#ifdef HINV_X86
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f")))

/* Points a block holds. Finding all rows before reading any keeps many loads in flight; a larger
 * block would push the table out of the first-level cache. */
#define BLOCK 128

typedef struct {
    _Alignas(64) double v[BLOCK];
    _Alignas(64) uint64_t offset[BLOCK]; /* of each point's row, in bytes */
    size_t patches;                      /* points that took the careful way */
    size_t patch_at[BLOCK];
    double patch[BLOCK];
} Block;

/* `find` fills a block's v and offset, and says whether it met a CAREFUL entry. It leaves that
 * bit in the offset, which is cleared here before `evaluate` reads a row. */
typedef int (*Find)(const Table *, const double *u, Block *, size_t n, int mode);
typedef void (*Evaluate)(const char *rows, const Block *, double *x, size_t n);

static inline int map_in_blocks(const Table *table, const double *u, double *x, size_t n, int mode,
                                Find find, Evaluate evaluate)
{
    Block block;
    int flags = 0;
    while (n >= 8) {
        size_t count = n < BLOCK ? n - n % 8 : BLOCK;
        block.patches = 0;
        if (find(table, u, &block, count, mode)) {
            for (size_t i = 0; i < count; i++) {
                if (block.offset[i] & CAREFUL) {
                    block.offset[i] = 0;
                    block.patch_at[block.patches] = i;
                    block.patch[block.patches++] = map_with_care(table, u[i], mode, &flags);
                }
            }
        }
        evaluate((const char *)table->rows, &block, x, count);
        for (size_t i = 0; i < block.patches; i++)
            x[block.patch_at[i]] = block.patch[i];
        u += count, x += count, n -= count;
    }
    return flags | map_portable(table, u, x, n, mode);
}

AVX2 static int find_avx2(const Table *table, const double *u, Block *block, size_t n, int mode)
{
    const __m256d one = _mm256_set1_pd(1), floor = _mm256_set1_pd(table->floor);
    const __m256d flip = _mm256_set1_pd(mode == MODE_ISF ? -0.0 : 0.0);
    const __m256d middle = _mm256_xor_pd(_mm256_set1_pd(0.5), flip);
    const __m256i shift = _mm256_set1_epi64x(table->shift);
    const __m256i cells = _mm256_set1_epi64x((long long)table->cells);
    const __m256i inside = _mm256_set1_epi64x(((long long)1 << table->shift) - 1);
    const __m256i careful = _mm256_set1_epi64x(INT64_MIN);
    const long long *guide = (const long long *)table->guide;
    __m256i seen = _mm256_setzero_si256();

    for (size_t i = 0; i < n; i += 4) {
        __m256d point = _mm256_loadu_pd(u + i);
        /* max returns its second operand when the first is NaN. */
        __m256d v = _mm256_max_pd(_mm256_min_pd(point, _mm256_sub_pd(one, point)), floor);
        __m256d upper = _mm256_cmp_pd(_mm256_xor_pd(point, flip), middle, _CMP_GT_OQ);
        __m256i above = _mm256_sub_epi64(_mm256_castpd_si256(v), _mm256_castpd_si256(floor));
        __m256i cell = _mm256_add_epi64(_mm256_srlv_epi64(above, shift),
                                        _mm256_and_si256(_mm256_castpd_si256(upper), cells));
        _mm256_store_pd(block->v + i, v);
        _mm256_store_si256((__m256i *)(block->offset + i), cell);
    }
    /* Plain loads: the gather instruction is slow on many processors that stop at AVX2. */
    for (size_t i = 0; i < n; i += 4) {
        const uint64_t *cell = block->offset + i;
        __m256i entry =
            _mm256_set_epi64x(guide[cell[3]], guide[cell[2]], guide[cell[1]], guide[cell[0]]);
        __m256i v = _mm256_load_si256((const __m256i *)(block->v + i));
        __m256i sum = _mm256_add_epi64(entry, _mm256_and_si256(v, inside));
        __m256i offset = _mm256_slli_epi64(_mm256_srlv_epi64(sum, shift), 6);
        seen = _mm256_or_si256(seen, sum);
        _mm256_store_si256((__m256i *)(block->offset + i),
                           _mm256_or_si256(offset, _mm256_and_si256(sum, careful)));
    }
    return _mm256_movemask_pd(_mm256_castsi256_pd(seen));
}

/* Two neighbouring columns of four rows. */
AVX2 static inline void columns_avx2(const double *const row[4], int at, __m256d *column)
{
    __m256d even = _mm256_set_m128d(_mm_load_pd(row[2] + at), _mm_load_pd(row[0] + at));
    __m256d odd = _mm256_set_m128d(_mm_load_pd(row[3] + at), _mm_load_pd(row[1] + at));
    column[at] = _mm256_unpacklo_pd(even, odd);
    column[at + 1] = _mm256_unpackhi_pd(even, odd);
}

AVX2 static void evaluate_avx2(const char *rows, const Block *block, double *x, size_t n)
{
    for (size_t i = 0; i < n; i += 4) {
        const double *row[4];
        __m256d column[8];
        for (int j = 0; j < 4; j++)
            row[j] = (const double *)(rows + block->offset[i + j]);
        for (int at = 0; at < 8; at += 2)
            columns_avx2(row, at, column);
        __m256d t = (_mm256_load_pd(block->v + i) - column[0]) * column[1];
        __m256d sum = column[7];
        for (int at = 6; at >= 2; at--)
            sum = column[at] + t * sum;
        _mm256_storeu_pd(x + i, sum);
    }
}

AVX2 static int map_avx2(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, find_avx2, evaluate_avx2);
}

AVX512 static int find_avx512(const Table *table, const double *u, Block *block, size_t n, int mode)
{
    const __m512d one = _mm512_set1_pd(1), floor = _mm512_set1_pd(table->floor);
    const __m512d middle = _mm512_set1_pd(0.5);
    const __m512i shift = _mm512_set1_epi64(table->shift);
    const __m512i cells = _mm512_set1_epi64((long long)table->cells);
    const __m512i inside = _mm512_set1_epi64(((long long)1 << table->shift) - 1);
    const __m512i careful = _mm512_set1_epi64(INT64_MIN);
    const uint64_t *guide = table->guide;
    __m512i seen = _mm512_setzero_si512();

    for (size_t i = 0; i < n; i += 8) {
        __m512d point = _mm512_loadu_pd(u + i);
        __m512d v = _mm512_max_pd(_mm512_min_pd(point, _mm512_sub_pd(one, point)), floor);
        __mmask8 upper = mode == MODE_ISF ? _mm512_cmp_pd_mask(point, middle, _CMP_LT_OQ)
                                          : _mm512_cmp_pd_mask(point, middle, _CMP_GT_OQ);
        __m512i above = _mm512_sub_epi64(_mm512_castpd_si512(v), _mm512_castpd_si512(floor));
        __m512i cell = _mm512_srlv_epi64(above, shift);
        cell = _mm512_mask_add_epi64(cell, upper, cell, cells);
        __m512i sum = _mm512_add_epi64(_mm512_i64gather_epi64(cell, guide, 8),
                                       _mm512_and_si512(above, inside));
        __m512i offset = _mm512_slli_epi64(_mm512_srlv_epi64(sum, shift), 6);
        seen = _mm512_or_si512(seen, sum);
        _mm512_store_pd(block->v + i, v);
        _mm512_store_si512(block->offset + i,
                           _mm512_or_si512(offset, _mm512_and_si512(sum, careful)));
    }
    return _mm512_test_epi64_mask(seen, careful);
}

/* Four neighbouring columns of eight rows. Half-row loads do one step of the transpose. */
AVX512 static inline void columns_avx512(const double *const row[8], int at, __m512d *column)
{
    static const int partners[4][2] = {{0, 2}, {1, 3}, {4, 6}, {5, 7}};
    __m512d pair[4];
    for (int j = 0; j < 4; j++) {
        __m512d low = _mm512_castpd256_pd512(_mm256_load_pd(row[partners[j][0]] + at));
        pair[j] = _mm512_insertf64x4(low, _mm256_load_pd(row[partners[j][1]] + at), 1);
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

AVX512 static void evaluate_avx512(const char *rows, const Block *block, double *x, size_t n)
{
    for (size_t i = 0; i < n; i += 8) {
        const double *row[8];
        __m512d column[8];
        for (int j = 0; j < 8; j++)
            row[j] = (const double *)(rows + block->offset[i + j]);
        columns_avx512(row, 0, column);
        columns_avx512(row, 4, column);
        __m512d t = (_mm512_load_pd(block->v + i) - column[0]) * column[1];
        __m512d sum = column[7];
        for (int at = 6; at >= 2; at--)
            sum = column[at] + t * sum;
        _mm512_storeu_pd(x + i, sum);
    }
}

AVX512 static int map_avx512(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, find_avx512, evaluate_avx512);
}
#endif

/* NULL if there is no such path, or if this processor cannot run it. */
Path find_path(const char *name)
{
#ifdef HINV_X86
    if (strcmp(name, "avx512") == 0 && __builtin_cpu_supports("avx512f"))
        return map_avx512;
    if (strcmp(name, "avx2") == 0 && __builtin_cpu_supports("avx2"))
        return map_avx2;
#endif
    return strcmp(name, "c") == 0 ? map_portable : NULL;
}
