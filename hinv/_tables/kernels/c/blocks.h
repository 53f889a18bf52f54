/* The loop over many points, in stages that each path supplies for its own instruction set. All do
 * the same arithmetic in the same order, so they give the same bits. */
#ifndef HINV_BLOCKS_H
#define HINV_BLOCKS_H

#include "spline.h"

/* max(v, floor) lies in [floor, 1/2] for any u, NaN included, so the cell always exists. An entry
 * without CAREFUL yields its own row or, by the carry, the next one of the same half. */
static int map_one_by_one(const Table *table, const double *u, double *x, size_t n, int mode)
{
    const uint64_t inside = ((uint64_t)1 << table->shift) - 1, floor = bits_of(table->floor);
    const Fold fold = fold_for(mode);
    int flags = 0;
    for (size_t i = 0; i < n; i++) {
        const double point = u[i], v = GREATER(v_of(fold, point), table->floor);
        const size_t half = upper_mask(fold, point) & 1;
        size_t cell = (size_t)((bits_of(v) - floor) >> table->shift);
        uint64_t sum = table->guide[half * table->cells + cell] + (bits_of(v) & inside);
        x[i] = sum & CAREFUL ? map_with_care(table, point, mode, &flags)
                             : evaluate_row(table, table->rows + (sum >> table->shift), v);
    }
    return flags;
}

/* Points a block holds. Each stage runs over a whole block, which keeps many loads in flight; a
 * larger block would push the table out of the first-level cache. */
#define BLOCK 128
/* Vectors evaluated side by side. Horner's rule is one long chain, which leaves a core idle. */
#define CHAINS 4
/* Points that the widest path takes in one step. */
#define STEP (8 * CHAINS)
/* How many points ahead the input and the output are fetched from memory. */
#define AHEAD 256

/* Keeps the compiler from putting the chains back one after the other. */
#if defined(HINV_GNU) && defined(__x86_64__)
#define IN_THIS_ORDER(value) __asm__ volatile("" : "+v"(value))
#elif defined(HINV_GNU) && defined(__aarch64__)
#define IN_THIS_ORDER(value) __asm__ volatile("" : "+w"(value))
#else
#define IN_THIS_ORDER(value) (void)(value)
#endif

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
    PREFETCH((const void *)((uintptr_t)u + AHEAD * sizeof *u));
    PREFETCH((const void *)((uintptr_t)x + AHEAD * sizeof *x));
}

INLINE void copy_constants(const Block *block, const double *u, double *x, size_t n)
{
    for (size_t i = 0; i < n; i += 8) {
        fetch_ahead(u + i, x + i);
        UNROLLED
        for (size_t j = 0; j < 8; j++) {
            uint64_t bits = bits_of(((const Row *)(uintptr_t)block->slot[i + j])->c[0]);
            IN_A_REGISTER(bits);
            memcpy(x + i + j, &bits, sizeof bits);
        }
    }
}

/* Finds the values of a block's careful points, and returns their number. Those in far tails go together. */
static size_t take_care(const Table *table, const double *u, Block *block, size_t n, int mode, int *flags)
{
    const Fold fold = fold_for(mode);
    const Tail *tails[BLOCK];
    size_t far = 0, count = 0, others[BLOCK];
    for (size_t i = 0; i < n; i++) {
        if (!(block->slot[i] & CAREFUL))
            continue;
        const double v = v_of(fold, u[i]);
        const size_t half = upper_mask(fold, u[i]) & 1;
        block->slot[i] = (uintptr_t)table->rows;
        if (v < table->ends.tails[half].join && v > table->ends.flag_below[half] && v > 0)
            tails[far] = table->ends.tails + half, block->patch[far] = v, block->patch_at[far++] = i;
        else
            others[count++] = i;
    }
    if (far)
        values_in_tails[PATH(&table->handle, far)](tails, block->patch, far);
    for (size_t k = 0; k < count; k++)
        block->patch_at[far + k] = others[k], block->patch[far + k] = map_with_care(table, u[others[k]], mode, flags);
    return far + count;
}

INLINE int map_in_blocks(const Table *table, const double *u, double *x, size_t n, int mode,
                         FindCells find_cells, FindRows find_rows, Evaluate evaluate)
{
    if (table->list.atoms)
        return map_atoms[table->handle.path](table, u, x, n, mode);
    if (table->has_roots && !table->only_roots)
        return map_one_by_one(table, u, x, n, mode);
    const uint64_t *guide = table->guide;
    Block block;
    int flags = 0;
    while (n >= STEP) {
        size_t count = n < BLOCK ? n - n % STEP : BLOCK, patches = 0;
        find_cells(table, u, &block, count, mode);
        /* Plain loads. Microcode makes the gather instruction slower on many processors. */
        for (size_t i = 0; i < count; i += 8) {
            UNROLLED
            for (size_t j = 0; j < 8; j++) {
                uint64_t entry = guide[block.slot[i + j]];
                IN_A_REGISTER(entry);
                block.slot[i + j] = entry;
            }
        }
        if (find_rows(table, &block, count))
            patches = take_care(table, u, &block, count, mode, &flags);
        if (table->only_atoms)
            copy_constants(&block, u, x, count);
        else if (table->has_roots)
            evaluate_roots[table->handle.path](block.slot, block.v, x, count);
        else
            evaluate(table, &block, u, x, count);
        for (size_t i = 0; i < patches; i++)
            x[block.patch_at[i]] = block.patch[i];
        u += count, x += count, n -= count;
    }
    return flags | map_one_by_one(table, u, x, n, mode);
}

#ifdef HINV_AVX2
#include <immintrin.h>

#define TOWARDS_ZERO (_MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC)

int map_avx2(const Table *table, const double *u, double *x, size_t n, int mode);
int map_avx512(const Table *table, const double *u, double *x, size_t n, int mode);
#endif

#endif
