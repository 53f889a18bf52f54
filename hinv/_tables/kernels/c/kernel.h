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

/* HINV_PLAIN_C makes gcc and clang compile what MSVC does, so that it can be tested anywhere. */
#if defined(__GNUC__) && !defined(HINV_PLAIN_C)
#define HINV_GNU 1
#define INLINE static inline __attribute__((always_inline))
#define PREFETCH(address) __builtin_prefetch(address)
#define UNROLLED _Pragma("GCC unroll 8")
/* Keeps a choice from becoming a branch, and plain loads from becoming a gather. */
#define IN_A_REGISTER(value) __asm__("" : "+r"(value))
#else
#ifdef _MSC_VER
#pragma fp_contract(off)
#define INLINE static __forceinline
#else
#define INLINE static inline
#endif
#define PREFETCH(address) (void)(address)
#define UNROLLED
#define IN_A_REGISTER(value) (void)(value)
#endif

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define HINV_AVX2 1
#ifdef __GNUC__
#define AVX2 __attribute__((target("avx2")))
#else
#define AVX2 /* MSVC takes any intrinsic in any function */
#endif
#ifdef HINV_GNU
#define HINV_AVX512 1
#define AVX512 __attribute__((target("avx512f,avx512dq")))
#endif
#endif

/* The instruction sets. Each function that has vector paths is an array over these. */
typedef enum { PORTABLE, WITH_AVX2, WITH_AVX512, NO_PATH } Path;

/* Compiles the plain loops of `name_body` once for each path. The compiler may put points side by
 * side, but never reorders the arithmetic of one, so all paths give the same bits. */
#ifdef HINV_AVX512
#define FOR_EACH_PATH(name, parameters, arguments)                                                 \
    static int name##_portable parameters { return name##_body arguments; }                        \
    AVX2 static int name##_avx2 parameters { return name##_body arguments; }                       \
    AVX512 static int name##_avx512 parameters { return name##_body arguments; }                   \
    int(*const name[]) parameters = {name##_portable, name##_avx2, name##_avx512}
#else
#define FOR_EACH_PATH(name, parameters, arguments)                                                 \
    static int name##_portable parameters { return name##_body arguments; }                        \
    int(*const name[]) parameters = {name##_portable, name##_portable}
#endif

/* These values mirror `Mode`, `Ask` and `Flag` in rows.py. */
enum { MODE_PPF, MODE_ISF, MODE_DRAW, MODE_SIGNED };
/* For a surface alone: signed probabilities and parameters that are known to be sound. */
enum { MODE_INSIDE = 4 };
enum { ASK_CDF, ASK_SF, ASK_PDF, ASK_SIGNED, ASK_PMF, ASK_LOG_PMF };
enum { FLAG_INVALID = 1, FLAG_LOWER_TAIL = 2, FLAG_UPPER_TAIL = 4, FLAG_REFUSED = 8, FLAG_ROUGH = 16 };

/* One cache line: x = c[0] + c[1] t + ... + c[5] t^5, with t = (v - start) * inverse_width.
 * A negative inverse_width marks an integer-valued piece: see `value_in_row`. */
typedef struct {
    double start, inverse_width, c[6];
} Row;

/* A guide entry with this bit set sends its points to `map_with_care`. */
#define CAREFUL ((uint64_t)1 << 63)

/* Row numbers share a guide entry with up to 47 bits of v; guide.c widens the field to fit. */
#define MAX_ROWS ((size_t)1 << 27)

/* The way from x to its row. A slot is the number of keys at or below x. */
typedef struct {
    double *keys, *ends;
    uint32_t *slots; /* at the start of each cell of x */
    double centre, unit;
    int shift;
} Index;

typedef struct {
    double start, value;
} Atom;

/* The short copy of a long list of values: see atoms.c. */
typedef struct {
    Atom *atoms;
    uint32_t *guide; /* `cells` entries for each half: the last atom that starts before the cell */
    size_t cells;
    double scale;    /* v times this is the cell */
} AtomList;

typedef struct {
    const Row *rows;       /* the lower half, then the upper half; 64-byte aligned */
    size_t first[3];       /* half h owns the rows first[h] .. first[h + 1] - 1 */
    double support[2];     /* what ppf gives at 0 and at 1 */
    double flag_below[2];  /* a positive v under this raises the half's tail flag */
    Path path;
    int rounds;            /* whether any row is integer-valued */
    int only_atoms;        /* whether all rows are constant */
    double offset;         /* what such rows add to their integers */
    uint64_t *guide;       /* `cells` entries for each half */
    size_t cells;
    int shift;             /* the low bits of v that lie inside a cell */
    double floor;          /* where the first cell starts: a power of two */
    AtomList list;         /* empty unless the table is a long list of values */
    Index index;           /* empty until `index_values` has run */
} Table;

static inline uint64_t bits_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double from_bits(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* As x86 has them: the second operand wins a tie, and wins if either is NaN. */
#define LESSER(a, b) ((a) < (b) ? (a) : (b))
#define GREATER(a, b) ((a) > (b) ? (a) : (b))

/* An index under `count`, whatever the number is. */
static inline size_t clamped_index(double number, size_t count)
{
    return (size_t)(int64_t)LESSER(GREATER(number, 0.0), (double)count - 1);
}

/* A choice by bits, which no compiler turns into a branch. */
static inline uint64_t sign_mask(double value)
{
    return -(bits_of(value) >> 63);
}

static inline double pick(uint64_t mask, double if_set, double if_clear)
{
    return from_bits((bits_of(if_set) & mask) | (bits_of(if_clear) & ~mask));
}

/* How a mode turns a point into v and a half, with no branch. */
typedef struct {
    uint64_t size_bits;
    double slope, level; /* slope u + level is negative in the upper half, or else -0 */
} Fold;

static inline Fold fold_for(int mode)
{
    const double slope = mode == MODE_ISF ? 1 : -1;
    return (Fold){~((uint64_t)(mode == MODE_SIGNED) << 63), slope, mode == MODE_SIGNED ? -0.0 : -0.5 * slope};
}

static inline double v_of(Fold fold, double u)
{
    const double size = from_bits(bits_of(u) & fold.size_bits);
    return LESSER(size, 1 - size);
}

static inline uint64_t upper_mask(Fold fold, double u)
{
    return sign_mask(fold.slope * u + fold.level);
}

/* The signed probability, from the masses on both sides of a point. */
static inline double nearer_tail(double below, double above)
{
    return below <= 0.5 ? -fabs(below) : LESSER(fabs(above), 0.5);
}

/* Adding this and taking it away puts t on a grid of 2^-48. One step on it outweighs the rounding
 * of the polynomial, so an integer never falls back as v grows. */
#define COARSEN 16.0

static inline double rise_of(const Row *row, double t)
{
    const double *c = row->c;
    return t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5]))));
}

static inline double value_in_row(const Row *row, double v, double offset)
{
    if (!signbit(row->inverse_width))
        return row->c[0] + rise_of(row, (v - row->start) * row->inverse_width);
    double t = ((v - row->start) * -row->inverse_width + COARSEN) - COARSEN;
    const double rise = rise_of(row, t); /* without SSE4, trunc would be a call */
    return (row->c[0] + (fabs(rise) < 0x1p52 ? copysign((double)(int64_t)rise, rise) : rise)) + offset;
}

static inline double evaluate_row(const Table *table, const Row *row, double v)
{
    return value_in_row(row, v, table->offset);
}

/* guide.c */
int starts_are_ordered(const Table *table);
int build_guide(Table *table);
double map_with_care(const Table *table, double u, int mode, int *flags);

/* atoms.c */
int list_atoms(Table *table);
extern int (*const map_atoms[])(const Table *table, const double *u, double *x, size_t n, int mode);

/* paths.c. Maps n points, also in place, and returns the flags that they raised. */
extern int (*const map_points[])(const Table *, const double *u, double *x, size_t n, int mode);
Path find_path(const char *name);

/* forward.c */
int index_values(Table *table);
extern int (*const ask_table[])(const Table *, const double *x, double *result, size_t n, int ask);

/* window.c. An end with a step of 0 serves all points. */
typedef struct {
    const double *low, *high;
    size_t low_step, high_step;
    double resolution, tail_resolution, tail_limits[2];
} Windows;
extern int (*const map_in_windows[])(const Table *, const Windows *, const double *u, double *x,
                                     size_t n, int mode);

/* sobol.c. Takes n values from place `at` on, and maps them unless `mapped` is 0. `numbers` holds
 * the shift and then each digit's direction numbers, d of each. Returns 0 when memory runs out. */
extern int (*const draw_sobol[])(const Table *, int mapped, const double *numbers, size_t d,
                                 uint64_t at, double *x, size_t n);

/* surface.c. surface_reference.py explains the layout, and these values mirror it. */
enum { LINK_SHIFT, LINK_SINH, LINK_LOG_LOW, LINK_LOG_HIGH, LINK_LOGIT, LINK_INTEGERS };
enum { CURVE_LOW, CURVE_HIGH, CURVE_CENTRE, CURVE_WIDTH, CURVES };
#define CURVE_TERMS 16
#define GUESS_BINS 34
#define GUESS_ROWS 9
/* On each side of the narrowest strip, the guide has 16 cells in each of 128 octaves. */
#define STRIP_CELLS 2048

typedef struct {
    double start, inverse_width, first_row, count, middle, lower_scale, upper_scale, origin;
} Strip;

typedef struct {
    double constant, slope, terms[CURVE_TERMS];
} Curve;

typedef struct {
    const Table *scores;
    const double *cells; /* rows of 8 numbers, 64-byte aligned */
    const Strip *strips;
    const Curve *curves; /* CURVES for each strip */
    size_t strip_count;
    int link;
    double end, tail_limits[2];
    /* What `prepare_surface` finds: how the curves move, and a guide to the strips. */
    int curved, straight; /* whether any curve bends, and whether each is one line through all strips */
    int is_level;         /* whether the values do not depend on u */
    double centre, unit;
    size_t crowding;
    uint32_t guide[2 * STRIP_CELLS];
} Surface;

int strips_are_inside(const Surface *surface, size_t rows);
void prepare_surface(Surface *surface);
extern int (*const map_surface[])(const Surface *, const double *u, const double *theta,
                                  size_t theta_step, double *x, size_t n, int mode);

/* tree.c. The nodes stand in the order of surface_tree.py, whose kinds these mirror. */
enum { NODE_JOIN = 6, NODE_CUT, NODE_ROUND };

typedef struct {
    int kind;
    size_t count, size; /* of its children, and of all the nodes in its subtree */
    double start;
    const Surface *leaf;
} PieceNode;

/* The least v and the range of the parameter that need no care. */
typedef struct {
    double deep, low, high;
} Usual;

size_t measure_tree(PieceNode *node, size_t available, int levels);
/* Returns 1 and leaves x alone if a point is not usual. With NULL, it maps them all. */
extern int (*const map_tree[])(const PieceNode *root, Path, const double *u, const double *theta, size_t theta_step,
                               double *x, size_t n, int mode, const Usual *);

/* The same arrays for the way back. `edges` has a row for each cell: y at its start, as powers of s. */
typedef struct {
    const double *cells, *edges;
    const Strip *strips;
    const Curve *curves;
    size_t rows, strip_count;
    int link, curved;
} Strips;

/* Turns n values into normal scores, and gives dz/dx unless `slope` is NULL. */
extern int (*const scores_in_strips[])(const Strips *, const double *theta, double *x, double *slope, size_t n);

/* tiles.c. tiles_reference.py explains the layout. */
#define CELL_TERMS 184

typedef struct {
    struct {
        double start, end, centre, width, skew;
    } axes[2];
    double first_cell, count, middle, lower_scale, upper_scale, planes[CURVES][3];
} Tile;

typedef struct {
    const double *cells, *borders[2], *index;
    const Tile *tiles;
    size_t border_count[2];
    size_t cell_count, tile_count;
    int link;
} Tiles;

/* Turns n normal scores into quantiles. A parameter with a step of 0 serves all points. */
extern int (*const map_tiles[])(const Tiles *, const double *const parameters[2], const size_t steps[2],
                                double *x, size_t n);
extern int (*const scores_in_tiles[])(const Tiles *, const double *const parameters[2], const size_t steps[2],
                                      double *x, double *slope, size_t n);

/* batches.c. An index with a step of 0 serves all points. */
typedef struct {
    const double *u, *index;
    size_t count, stride, index_step;
    int mode;
} Points;

typedef struct {
    const double *keys, *weights, *low, *high;
    size_t rows, points, grid_step;
    const uint16_t *guide; /* 2 * points entries a row, or NULL */
    const double *spans;   /* of samples: each row's first key, first cell and number of cells */
    size_t key_count, cell_count;
} Tabulated;

typedef struct {
    double first[3], offset, support[2], flag_below[2];
} BatchLaw;

typedef struct {
    const double *starts;
    const Row *rows;
    const BatchLaw *laws;
    size_t row_count, law_count;
} SplineBatch;

/* forward.c. A law with n rows has n + 2 slots, each with the least x, the end and the row that it has. */
typedef struct {
    const double *keys, *ends, *places;
    size_t count;
} Slots;
extern int (*const ask_splines[])(const SplineBatch *, const Slots *, const double *index, double *x, size_t n,
                                  int ask);

#define MOST_TERMS 8

typedef struct {
    const double *sums, *powers, *offsets;
    size_t rows, points, terms, corners;
} RowMixture;

extern int (*const accumulate[])(const Tabulated *, const double *widths, size_t width_step, double *keys,
                                 double *room);
extern int (*const map_tabulated[])(const Tabulated *, const Points *, double *x, double *cells);
int ask_tabulated(const Tabulated *, const double *index, double *x, size_t n, int ask);
extern int (*const map_splines[])(const SplineBatch *, const Points *, double *x);
extern int (*const solve_mixture[])(const RowMixture *, const double *first_rows, const double *weights, double *u,
                                  double *cells, size_t count);

/* counts.c. A parameter with a step of 0 serves all points. */
typedef struct {
    const double *size, *p;
    size_t size_step, p_step;
    int is_negative;
} Counts;

int map_counts(const Counts *, const double *u, const double *z, double *x, size_t n, int mode);
int ask_counts(const Counts *, double *x, size_t n, int of_masses);

/* series.c */
void evaluate_pieces(const double *edges, size_t count, const double *powers, size_t terms, const double *pieces,
                     double *x, size_t n);

/* convolution.c */
enum { PANEL_TERMS = 17, RULE_POINTS = PANEL_TERMS + 1, GAUSS_NODES = PANEL_TERMS / 2 + 2 };

typedef struct {
    double low, high, mass;
} TreeNode;

typedef struct {
    double density[PANEL_TERMS], mean[PANEL_TERMS];
} TreePanel;

typedef struct {
    const TreeNode *nodes;
    const double *rules;
    const TreePanel *panels;
    size_t first_leaf, rule_count, panel_count;
} Tree;

typedef struct {
    double from_the_end[RULE_POINTS], nodes[GAUSS_NODES], weights[GAUSS_NODES];
} Shares;

extern int (*const convolve_trees[])(const Tree *a, const Tree *b, const Shares *, double *x, size_t n);

/* columns.c */
int map_columns(const Table *const *tables, size_t d, const double *u, double *x, size_t n, int mode);
extern int (*const mix_scores[])(const double *factor, size_t d, double *z, size_t n);

/* pcg64.c. Takes n uniforms of a stream after `skip` others, and maps them unless `table` is NULL.
 * The state and the increment are given as their (high, low) words. */
void draw_pcg64(const Table *table, Path path, const unsigned long long state[2],
                const unsigned long long increment[2], unsigned long long skip, double *x, size_t n);

#endif
