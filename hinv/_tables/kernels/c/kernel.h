/* What all the kernel's files share: the paths, the codes, and the handle of a table. */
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
/* A thread that sees such a flag set also sees all that was written before it. */
#define PUBLISH(flag) __atomic_store_n(&(flag), 1, __ATOMIC_RELEASE)
#define IS_PUBLISHED(flag) __atomic_load_n(&(flag), __ATOMIC_ACQUIRE)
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
#define PUBLISH(flag) (*(volatile int *)&(flag) = 1)
#define IS_PUBLISHED(flag) (*(const volatile int *)&(flag))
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

/* The instruction sets, and code for a single point. A function that has these is an array over them. */
typedef enum { ONE_POINT, PORTABLE, WITH_AVX2, WITH_AVX512, NO_PATH } Path;
#define PATH(handle, n) ((n) == 1 ? ONE_POINT : (handle)->path)

/* Compiles the plain loops of `name_body` over n points once for each path. The compiler may put points
 * side by side, but never reorders the arithmetic of one, so all paths give the same bits. */
#define PLAIN_PATHS(name, parameters, arguments)                                                   \
    static int name##_one parameters { return n = 1, name##_body arguments; }                      \
    static int name##_portable parameters { return name##_body arguments; }
#ifdef HINV_AVX512
#define FOR_EACH_PATH(name, parameters, arguments)                                                 \
    PLAIN_PATHS(name, parameters, arguments)                                                       \
    AVX2 static int name##_avx2 parameters { return name##_body arguments; }                       \
    AVX512 static int name##_avx512 parameters { return name##_body arguments; }                   \
    int(*const name[]) parameters = {name##_one, name##_portable, name##_avx2, name##_avx512}
#else
#define FOR_EACH_PATH(name, parameters, arguments)                                                 \
    PLAIN_PATHS(name, parameters, arguments)                                                       \
    int(*const name[]) parameters = {name##_one, name##_portable, name##_portable}
#endif

/* These values mirror `Mode`, `Ask` and `Flag` in rows.py. A mode or an ask is an operation. */
enum { MODE_PPF, MODE_ISF, MODE_DRAW, MODE_SIGNED };
enum { ASK_CDF = 4, ASK_SF, ASK_SIGNED, ASK_PDF, ASK_PMF, ASK_LOG_PDF, ASK_LOG_PMF, OPERATIONS };
enum { FLAG_INVALID = 1, FLAG_LOWER_TAIL = 2, FLAG_UPPER_TAIL = 4, FLAG_REFUSED = 8, FLAG_ROUGH = 16, FLAG_VALLEY = 32 };

/* A point from here on may be a uniform, and so always gets a value. */
#define LEAST_UNIFORM 0x1p-53

#define DOUBLES(type) (sizeof(type) / sizeof(double))

/* What every table says of itself. `Facts` in loops.py explains it. */
typedef struct {
    double parameters, low[2], high[2], is_whole;
    double resolution, tail_errors[2], tail_limits[2], flat_below[2], has_atoms, offset;
} Facts;

typedef struct Handle Handle;
/* An array for each parameter. */
typedef const double *const *Theta;

#define MOST_ARRAYS 8

/* What a table or a routine is given. A handle keeps its arrays and its inner table alive. */
typedef struct {
    size_t number[4], size[MOST_ARRAYS];
    double *data[MOST_ARRAYS];
    Handle *inner;
} Given;

/* The loops of one kind of table. loops.c checks the parameters before it calls them. */
typedef struct {
    const char *name;
    size_t size; /* of its struct, which begins with a Handle */
    int numbers, arrays;
    /* Returns 0 if the arrays do not fit each other, or if memory has run out. */
    int (*adopt)(Handle *, const Given *);
    /* Makes what n points need, the first time, while no other thread does. It may be NULL. */
    int (*prepare)(Handle *, int goes_back, size_t n);
    /* From points to values. With parameters, the points are sound and signed, and lie apart from x. */
    int (*map)(const Handle *, const double *u, Theta, double *x, size_t n, int mode);
    /* From values. With parameters, both tails come as signed probabilities. */
    int (*ask)(const Handle *, const double *x, Theta, double *result, size_t n, int ask);
    /* Says whether a pair of parameters within their ranges has no law. It may be NULL. */
    int (*refuses)(const Handle *, Theta, size_t n);
    int own_log; /* the ask for a log that it answers by itself, or 0 */
} Kind;

struct Handle {
    /* One variate, for compiled callers. Returns 0 unless an argument is bad. */
    int (*draw)(const Handle *, double u, double first, double second, double *x);
    const Kind *kind;
    Path path;
    size_t parameters;
    Facts facts;
    void *owned; /* the last of a chain of blocks */
    int is_out_of_memory;
};

extern const Kind spline_kind, bundle_kind, cells_kind, mixed_kind, scaled_kind, tree_kind, tiles_kind, counts_kind;

/* loops.c. Memory from `own` is zeroed and aligned to 64 bytes, and lasts until `disown`. */
void *own(Handle *, size_t bytes);
void disown(Handle *);
int refuses_one(const Handle *, const double *theta);
int draw_one(const Handle *, double u, double first, double second, double *x);
/* The arrays are the points, the parameters, and any windows' ends. With no x, it only checks them. */
int run_loop(const Handle *, int operation, const double *const *arrays, int has_windows, double *x, size_t n);
/* Returns FLAG_INVALID if a point is no probability. Such a one becomes -1/2. */
extern int (*const to_signed[])(const double *u, double *p, size_t n, int mode);

/* window.c */
extern int (*const map_in_windows[])(const Handle *, const double *u, Theta, const double *low, const double *high,
                                     double *x, size_t n, int mode);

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

/* The share of a cell's width that holds the share t of its mass, if its density is a line.
 * `near` is the density at the cell's start, over the sum of those at both ends. */
static inline double under_a_line(double near, double t)
{
    const double mean = near + sqrt(GREATER(near * near + (1 - 2 * near) * t, 0.0));
    return t / GREATER(mean, DBL_MIN);
}

/* The signed probability, from the masses on both sides of a point. */
static inline double nearer_tail(double below, double above)
{
    return below <= 0.5 ? -fabs(below) : LESSER(fabs(above), 0.5);
}

/* The CDF or the survival function of a signed probability, rounded into x's own step. */
static inline double of_signed(double p, int ask)
{
    const double v = fabs(p), rest = 1 - v, far_sign = ask == ASK_CDF ? 1 : -1;
    const double far = rest - (far_sign * (v - (1 - rest)) > 0 ? far_sign * 0x1p-53 : 0.0);
    return ask == ASK_SIGNED ? p : copysign(1, p) == far_sign ? far : v;
}

/* The signed probability of a mixture of two laws. */
static inline double mixed_tail(double first_weight, double first, double second_weight, double second)
{
    const double below = first_weight * (signbit(first) ? -first : 1 - first) +
                         second_weight * (signbit(second) ? -second : 1 - second);
    return nearer_tail(below, first_weight * of_signed(first, ASK_SF) + second_weight * of_signed(second, ASK_SF));
}

static inline double mass_between(double before, double after)
{
    return GREATER((before - after) + (signbit(before) && !signbit(after)), 0.0);
}

static inline double float_before(double x)
{
    const double before = x == 0 ? -0x1p-1074 : from_bits(bits_of(x) - 1 + 2 * (bits_of(x) >> 63));
    return x > -INFINITY ? before : x;
}

static inline double ulp(double x)
{
    const double size = LESSER(fabs(x), DBL_MAX / 2);
    return from_bits(bits_of(size) + 1) - size;
}

INLINE int has_small(const double *p, size_t n, const double limits[2])
{
    const double limit = GREATER(limits[0], limits[1]);
    uint64_t any = 0;
    for (size_t i = 0; i < n; i++)
        any |= bits_of(fabs(p[i]) < limit ? 1.0 : 0.0);
    return any != 0;
}

/* Says whether a tail that is small matters to what is asked. */
static inline int is_asked(int side, int ask)
{
    return ask != (side ? ASK_CDF : ASK_SF);
}

/* Says whether loops.c lets only whole numbers under `count` through. */
static inline int indexes(const Handle *handle, size_t count)
{
    const Facts *facts = &handle->facts;
    return handle->parameters == 1 && facts->is_whole && facts->low[0] == 0 && facts->high[0] < (double)count;
}

Path find_path(const char *name);

/* A stream of uniforms, made a batch at a time: few enough to stay in the first-level cache. */
#define BATCH 512
#define LANES 16

/* A number of 128 bits. MSVC has no such type. */
typedef struct {
    uint64_t high, low;
} Wide;

/* Lane i holds the state of the i-th next uniform. One leap moves a lane LANES steps on. */
typedef struct {
    uint64_t high[LANES], low[LANES];
    Wide leap_multiplier, leap_increment;
} Lanes;

/* pcg64.c. `fill_pcg64` fills an aligned array, and rounds n up to a multiple of LANES. */
void start_pcg64(Lanes *, Wide state, Wide increment, uint64_t skip);
extern void (*const fill_pcg64[])(Lanes *, double *u, size_t n);

/* sobol.c. `numbers` holds the shift and then each digit's direction numbers, d of each. */
typedef struct {
    const double *numbers;
    size_t d, k;
    uint64_t index, *state;
} Sobol;

void start_sobol(Sobol *, uint64_t skip);
extern int (*const fill_sobol[])(Sobol *, double *u, size_t n);

/* columns.c. Coordinate k of point i lies at i point_step + k column_step. */
typedef struct {
    double *data;
    ptrdiff_t point_step, column_step;
} Columns;

/* A table is a spline or the level of a histogram. With NULL, a column is checked and copied. x may be u.
 * Splines alone may also be asked for their CDFs. */
int map_columns(const Handle *const *tables, size_t d, Columns u, Columns x, size_t n, int mode);
extern int (*const mix_scores[])(const double *factor, size_t d, double *z, size_t n);

/* cells.c. `map_cells` also gives the number of each point's cell among all rows', if there is room. */
extern int (*const accumulate[])(const double *weights, size_t points, const double *widths, size_t width_step,
                                 double *keys, double *room, size_t n);
extern int (*const map_cells[])(const Handle *, const double *p, const double *index, double *x, double *cells,
                                size_t n);

/* mixtures.c */
#define MOST_TERMS 8

typedef struct {
    const double *sums, *powers, *offsets;
    size_t rows, points, terms, corners;
} RowMixture;

extern int (*const solve_mixture[])(const RowMixture *, const double *first_rows, const double *weights, double *u,
                                    double *cells, size_t n);

/* steps.c. `room` takes 2 STEP_LANES numbers for each column. */
#define STEP_LANES 32

typedef struct {
    const double *ratios, *rates;
    double *room;
    size_t columns, has_gain, solves;
} Steps;

extern int (*const take_steps[])(const Steps *, const double *log_starts, double *values, size_t n);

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

#endif
