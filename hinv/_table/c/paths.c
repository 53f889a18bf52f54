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
        double point = u[i], size = mode == MODE_SIGNED ? fabs(point) : point;
        double v = GREATER(LESSER(size, 1 - size), table->floor);
        size_t half = mode == MODE_SIGNED ? !signbit(point) : sign * point > sign * 0.5;
        size_t cell = (size_t)((bits_of(v) - floor) >> table->shift);
        uint64_t sum = table->guide[half * table->cells + cell] + (bits_of(v) & inside);
        x[i] = sum & CAREFUL ? map_with_care(table, point, mode, &flags)
                             : evaluate_row(table, table->rows + (sum >> table->shift), v);
    }
    return flags;
}

#ifdef HINV_X86
#include <immintrin.h>

/* Points a block holds. Each stage runs over a whole block, which keeps many loads in flight; a
 * larger block would push the table out of the first-level cache. */
#define BLOCK 128
/* Vectors evaluated side by side. Horner's rule is one long chain, which leaves a core idle. */
#define CHAINS 4
/* Points that the widest path takes in one step. */
#define STEP (8 * CHAINS)
/* How many points ahead the input and the output are fetched from memory. */
#define AHEAD 256

#define TOWARDS_ZERO (_MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC)
/* Keeps the compiler from putting the chains back one after the other. */
#define IN_THIS_ORDER(vector) __asm__ volatile("" : "+v"(vector))

typedef struct {
    _Alignas(64) double v[BLOCK];
    /* Each point's cell, then its guide entry, and then the address of its row. */
    _Alignas(64) uint64_t slot[BLOCK];
    size_t patch_at[BLOCK]; /* the points that took the careful way, and their values */
    double patch[BLOCK];
} Block;

/* The stages that a vector path supplies. `FindRows` leaves the CAREFUL bit in a slot, and says
 * whether there was one; such slots are pointed at row 0 before `Evaluate` reads any. */
typedef void (*FindCells)(const Table *, const double *u, Block *, size_t n, int mode);
typedef int (*FindRows)(const Table *, Block *, size_t n);
typedef void (*Evaluate)(const Table *, const Block *, const double *u, double *x, size_t n);

/* A prefetch never faults, so it may point past the end of an array. */
INLINE void fetch_ahead(const double *u, const double *x)
{
    __builtin_prefetch((const void *)((uintptr_t)u + AHEAD * sizeof *u));
    __builtin_prefetch((const void *)((uintptr_t)x + AHEAD * sizeof *x));
}

INLINE void copy_constants(const Block *block, const double *u, double *x, size_t n)
{
    for (size_t i = 0; i < n; i += 8) {
        fetch_ahead(u + i, x + i);
#pragma GCC unroll 8
        for (size_t j = 0; j < 8; j++) {
            uint64_t bits = bits_of(((const Row *)(uintptr_t)block->slot[i + j])->c[0]);
            __asm__("" : "+r"(bits));
            memcpy(x + i + j, &bits, sizeof bits);
        }
    }
}

INLINE int map_in_blocks(const Table *table, const double *u, double *x, size_t n, int mode,
                         FindCells find_cells, FindRows find_rows, Evaluate evaluate)
{
    const uint64_t *guide = table->guide;
    Block block;
    int flags = 0;
    while (n >= STEP) {
        size_t count = n < BLOCK ? n - n % STEP : BLOCK, patches = 0;
        find_cells(table, u, &block, count, mode);
        /* Plain loads. Microcode makes the gather instruction slower on many processors. */
        for (size_t i = 0; i < count; i += 8) {
#pragma GCC unroll 8
            for (size_t j = 0; j < 8; j++) {
                uint64_t entry = guide[block.slot[i + j]];
                __asm__("" : "+r"(entry));
                block.slot[i + j] = entry;
            }
        }
        if (find_rows(table, &block, count)) {
            for (size_t i = 0; i < count; i++) {
                if (block.slot[i] & CAREFUL) {
                    block.slot[i] = (uintptr_t)table->rows;
                    block.patch_at[patches] = i;
                    block.patch[patches++] = map_with_care(table, u[i], mode, &flags);
                }
            }
        }
        if (table->only_atoms)
            copy_constants(&block, u, x, count);
        else
            evaluate(table, &block, u, x, count);
        for (size_t i = 0; i < patches; i++)
            x[block.patch_at[i]] = block.patch[i];
        u += count, x += count, n -= count;
    }
    return flags | map_portable(table, u, x, n, mode);
}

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
        __m256d v = _mm256_max_pd(_mm256_min_pd(size, one - size), floor);
        __m256d upper = _mm256_cmp_pd(_mm256_xor_pd(point, flip), middle, _CMP_GT_OQ);
        __m256i cell = _mm256_srlv_epi64((__m256i)v - (__m256i)floor, shift);
        _mm256_store_pd(block->v + i, v);
        _mm256_store_si256((__m256i *)(block->slot + i), cell + ((__m256i)upper & cells));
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
        __m256i sum = _mm256_add_epi64(*slot, (__m256i)_mm256_load_pd(block->v + i) & inside);
        *slot = (rows + _mm256_slli_epi64(_mm256_srlv_epi64(sum, shift), 6)) | (sum & careful);
        seen |= sum;
    }
    return _mm256_movemask_pd((__m256d)seen);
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
    for (size_t i = 0; i < n; i += 4 * CHAINS) {
        __m256d t[CHAINS], sum[CHAINS], even[CHAINS], scale[CHAINS], odd;
        fetch_ahead(u + i, x + i);
        fetch_ahead(u + i + 8, x + i + 8);
#pragma GCC unroll 4
        for (int c = 0; c < CHAINS; c++) {
            columns_avx2(block->slot + i + 4 * c, 0, &even[c], &scale[c]);
            t[c] = (_mm256_load_pd(block->v + i + 4 * c) - even[c]) * scale[c];
            if (rounds)
                t[c] = _mm256_blendv_pd(t[c], (COARSEN - t[c]) - COARSEN, scale[c]);
        }
#pragma GCC unroll 3
        for (int at = 6; at >= 2; at -= 2) {
#pragma GCC unroll 4
            for (int c = 0; c < CHAINS; c++) {
                columns_avx2(block->slot + i + 4 * c, at, &even[c], &odd);
                if (at < 6)
                    odd += t[c] * sum[c];
                sum[c] = odd;
                IN_THIS_ORDER(sum[c]);
            }
#pragma GCC unroll 4
            for (int c = 0; c < CHAINS; c++) {
                __m256d rise = t[c] * sum[c];
                sum[c] = even[c] + rise;
                if (rounds && at == 2) {
                    __m256d whole = _mm256_round_pd(rise, TOWARDS_ZERO);
                    sum[c] = _mm256_blendv_pd(sum[c], (even[c] + whole) + offset, scale[c]);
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

AVX2 static int map_avx2(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, cells_avx2, rows_avx2, evaluate_avx2);
}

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

AVX512 static int map_avx512(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, cells_avx512, rows_avx512, evaluate_avx512);
}
#endif

int (*const map_points[])(const Table *, const double *, double *, size_t, int) = {
    map_portable,
#ifdef HINV_X86
    map_avx2,
    map_avx512,
#endif
};

/* NO_PATH if there is no such path, or if this processor cannot run it. */
Path find_path(const char *name)
{
#ifdef HINV_X86
    if (strcmp(name, "avx512") == 0 && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq"))
        return WITH_AVX512;
    if (strcmp(name, "avx2") == 0 && __builtin_cpu_supports("avx2"))
        return WITH_AVX2;
#endif
    return strcmp(name, "c") == 0 ? PORTABLE : NO_PATH;
}
