/* What the kernel's files share: the table's layout, and the look-up of one point. */
#ifndef HINV_KERNEL_H
#define HINV_KERNEL_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Such a build would give other bits. Without the kernel, hinv runs on its NumPy back end. */
#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0
#error "the kernel needs plain float64 arithmetic: no fast-math, and no x87"
#endif

#if defined(__x86_64__) && defined(__GNUC__)
#define HINV_X86 1
#define AVX2 __attribute__((target("avx2")))
#define AVX512 __attribute__((target("avx512f,avx512dq")))
#endif

/* These values mirror `Mode` and `Flag` in reference.py. */
enum { MODE_PPF, MODE_ISF, MODE_DRAW };
enum { FLAG_INVALID = 1, FLAG_LOWER_TAIL = 2, FLAG_UPPER_TAIL = 4 };

/* One cache line: x = c[0] + c[1] t + ... + c[5] t^5, with t = (v - start) * inverse_width.
 * A negative inverse_width marks a row that rounds: see `evaluate_row`. */
typedef struct {
    double start, inverse_width, c[6];
} Row;

/* A guide entry with this bit set sends its points to `map_with_care`. */
#define CAREFUL ((uint64_t)1 << 63)

/* Row numbers share a guide entry with up to 47 bits of v; guide.c widens the field to fit. */
#define MAX_ROWS ((size_t)1 << 27)

typedef struct {
    const Row *rows;       /* the lower half, then the upper half; 64-byte aligned */
    size_t first[3];       /* half h owns the rows first[h] .. first[h + 1] - 1 */
    double support[2];     /* what ppf gives at 0 and at 1 */
    double flag_below[2];  /* a positive v under this raises the half's tail flag */
    int rounds;            /* whether any row rounds */
    double offset;         /* what such rows add to their integers */
    uint64_t *guide;       /* `cells` entries for each half */
    size_t cells;
    int shift;             /* the low bits of v that lie inside a cell */
    double floor;          /* where the first cell starts: a power of two */
} Table;

static inline uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Adding this and taking it away puts t on a grid of 2^-48. One step on it outweighs the rounding
 * of the polynomial, so an integer never falls back as v grows. */
#define COARSEN 16.0

static inline double rise_of(const Row *row, double t)
{
    const double *c = row->c;
    return t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
}

static inline double evaluate_row(const Table *table, const Row *row, double v)
{
    if (!signbit(row->inverse_width))
        return row->c[0] + rise_of(row, (v - row->start) * row->inverse_width);
    double t = ((v - row->start) * -row->inverse_width + COARSEN) - COARSEN;
    return (row->c[0] + trunc(rise_of(row, t))) + table->offset;
}

/* guide.c */
int starts_are_ordered(const Table *table);
int build_guide(Table *table);
double map_with_care(const Table *table, double u, int mode, int *flags);

/* paths.c. A path maps n points, also in place, and returns the flags that they raised. */
typedef int (*Path)(const Table *table, const double *u, double *x, size_t n, int mode);
Path find_path(const char *name);

#ifdef __SIZEOF_INT128__
#define HINV_PCG64 1
/* pcg64.c. Maps the next n uniforms of a stream, given as the (high, low) words of each number. */
void draw_pcg64(const Table *table, Path path, const unsigned long long state[2],
                const unsigned long long increment[2], double *x, size_t n);
#endif

#endif
