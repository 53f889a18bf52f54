/* The stages of blocks.h in plain C, and the choice of a path. */
#include "blocks.h"

/* The first two stages have no branch, so a compiler puts two points side by side in SSE2 or NEON. */
static void cells_portable(const Table *table, const double *restrict u, Block *restrict block, size_t n, int mode)
{
    const Fold fold = fold_for(mode);
    const uint64_t cells = table->cells;
    const double floor = table->floor;
    const int shift = table->shift;
    for (size_t i = 0; i < n; i++) {
        const double v = GREATER(v_of(fold, u[i]), floor);
        block->v[i] = v;
        block->slot[i] = ((bits_of(v) - bits_of(floor)) >> shift) + (cells & upper_mask(fold, u[i]));
    }
}

static int rows_portable(const Table *table, Block *restrict block, size_t n)
{
    const int shift = table->shift;
    const uint64_t inside = ((uint64_t)1 << shift) - 1, rows = (uintptr_t)table->rows;
    uint64_t seen = 0;
    for (size_t i = 0; i < n; i++) {
        const uint64_t sum = block->slot[i] + (bits_of(block->v[i]) & inside);
        block->slot[i] = (rows + (sum >> shift << 6)) | (sum & CAREFUL);
        seen |= sum;
    }
    return (int)(seen >> 63);
}

/* No compiler finds by itself that the rows of two points can go side by side. */
#ifdef HINV_GNU
typedef double Pair __attribute__((vector_size(16)));
#else
typedef double Pair;
#endif
#define WIDTH (int)(sizeof(Pair) / sizeof(double))

/* Columns k and k + 1 of the rows. A load takes both from one row, since loads are the bottleneck. */
INLINE void columns(const uint64_t *slot, int k, Pair *even, Pair *odd)
{
    const double *first = (const double *)(uintptr_t)slot[0] + k;
#ifdef HINV_GNU
    Pair a, b;
    memcpy(&a, first, sizeof a);
    memcpy(&b, (const double *)(uintptr_t)slot[1] + k, sizeof b);
    IN_THIS_ORDER(a);
    IN_THIS_ORDER(b);
    *even = (Pair){a[0], b[0]}, *odd = (Pair){a[1], b[1]};
#else
    *even = first[0], *odd = first[1];
#endif
}

static void evaluate_portable(const Table *table, const Block *block, const double *u, double *x, size_t n)
{
    for (size_t i = 0; table->rounds && i < n; i++)
        x[i] = evaluate_row(table, (const Row *)(uintptr_t)block->slot[i], block->v[i]);
    for (size_t i = 0; !table->rounds && i < n; i += 8) {
        Pair t[8 / WIDTH], sum[8 / WIDTH], even, odd;
        fetch_ahead(u + i, x + i);
        UNROLLED
        for (int j = 0; j < 8 / WIDTH; j++) {
            memcpy(t + j, block->v + i + WIDTH * j, sizeof *t);
            columns(block->slot + i + WIDTH * j, 0, &even, &odd);
            t[j] = (t[j] - even) * odd;
        }
        UNROLLED
        for (int k = 6; k >= 2; k -= 2) {
            UNROLLED
            for (int j = 0; j < 8 / WIDTH; j++) {
                columns(block->slot + i + WIDTH * j, k, &even, &odd);
                sum[j] = even + t[j] * (k == 6 ? odd : odd + t[j] * sum[j]);
                IN_THIS_ORDER(sum[j]);
            }
        }
        UNROLLED
        for (int j = 0; j < 8 / WIDTH; j++)
            memcpy(x + i + WIDTH * j, sum + j, sizeof *sum);
    }
}

static int map_portable(const Table *table, const double *u, double *x, size_t n, int mode)
{
    return map_in_blocks(table, u, x, n, mode, cells_portable, rows_portable, evaluate_portable);
}

/* Takes the addresses of a block's rows. */
INLINE int evaluate_roots_body(const uint64_t *rows, const double *v, double *x, size_t n)
{
    double t[BLOCK], first[BLOCK], rise[BLOCK], near[BLOCK];
    for (size_t i = 0; i < n; i++) {
        uint64_t address = rows[i];
        IN_A_REGISTER(address);
        const Row *row = (const Row *)(uintptr_t)address;
        t[i] = (v[i] - row->start) * row->inverse_width;
        first[i] = row->c[0], rise[i] = row->c[1], near[i] = row->c[2];
    }
    for (size_t i = 0; i < n; i++)
        x[i] = value_of_root(first[i], rise[i], near[i], t[i]);
    return 0;
}

FOR_EACH_PATH(evaluate_roots, (const uint64_t *rows, const double *v, double *x, size_t n), (rows, v, x, n));

int (*const map_by_guide[])(const Table *, const double *, double *, size_t, int) = {
    map_one_by_one,
    map_portable,
#ifdef HINV_AVX2
    map_avx2,
#endif
#ifdef HINV_AVX512
    map_avx512,
#endif
};

#if defined(HINV_AVX2) && defined(_MSC_VER)
#include <intrin.h>

/* The processor must have AVX2, and the system must save its registers. */
static int has_avx2(void)
{
    int highest[4], basic[4], extended[4];
    __cpuid(highest, 0);
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    return highest[0] >= 7 && (basic[2] >> 27 & 3) == 3 && (_xgetbv(0) & 6) == 6 && (extended[1] >> 5 & 1);
}
#else
#define has_avx2() __builtin_cpu_supports("avx2")
#endif

/* NO_PATH if there is no such path, or if this processor cannot run it. */
Path find_path(const char *name)
{
#ifdef HINV_AVX512
    if (strcmp(name, "avx512") == 0 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return WITH_AVX512;
#endif
#ifdef HINV_AVX2
    if (strcmp(name, "avx2") == 0 && has_avx2())
        return WITH_AVX2;
#endif
    return strcmp(name, "c") == 0 ? PORTABLE : NO_PATH;
}
