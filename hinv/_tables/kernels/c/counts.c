/* The binomial and the negative binomial law. counts_reference.py is the reference, and explains the method
 * and the constants. */
#include "elementary.h"
#include "spline.h"

#define MOST_TRIALS 1e10
#define LARGEST_SCALE 1e16
#define LEAST_SIZE 1e-7
#define DEEPEST 1e-300
#define BIAS 3e-11
#define RELATIVE_BIAS 1e-4
#define SMALL_MEAN 24.0
#define STEPS_FROM_ZERO 64
#define STEPS 24
#define HALLEY_ROUNDS 8
#define MOST_ROUNDS 160
#define MOST_FRACTIONS 100000
/* Points whose scores are found together. */
#define BLOCK 128

/* The upper tail at k is I_x(k + 1, size - k) for a binomial law, and I_x(k + 1, size) for a negative one. */
typedef struct {
    double size, x, y, sign, odds, last, scale;
    int is_flipped;
} Count;

typedef struct {
    double below, above, mass;
} Tails;

static void read_count(int is_negative, double size, double p, Count *law)
{
    const double q = 1 - p, used = GREATER(size, LEAST_SIZE), x = LESSER(p, q), y = GREATER(p, q);
    if (is_negative)
        *law = (Count){used, q, p, 1, q, q > 0 ? INFINITY : 0, size / used, 0};
    else
        *law = (Count){size, x, y, -1, x / y, x > 0 ? size : 0, 1, p > q};
}

/* The mass of k + 1 over that of k. */
static inline double mass_ratio(const Count *law, double k)
{
    return law->odds * (law->size + law->sign * k) / (k + 1);
}

/* e - log(1 + e). `sum` is 1 + e, with the digits that it needs where it is small. */
static double deviance(double e, double sum)
{
    static const double terms[] = {1.0 / 3, 1.0 / 5, 1.0 / 7, 1.0 / 9, 1.0 / 11, 1.0 / 13, 1.0 / 15, 1.0 / 17};
    if (!(fabs(e) < 0.2))
        return e - logarithm(sum);
    const double t = e / (2 + e), t2 = t * t;
    return t * (e - 2 * t2 * PAIRED(terms, 1, t2, (t2 * t2)));
}

/* log gamma(a), less Stirling's formula. */
static double stirling_error(double a)
{
    static const double terms[] = {1.0 / 12, -1.0 / 360, 1.0 / 1260, -1.0 / 1680, 1.0 / 1188, -691.0 / 360360,
                                   1.0 / 156, 0};
    const double large = a < 8 ? a + 8 : a, inverse = 1 / large, t = inverse * inverse;
    const double series = inverse * PAIRED(terms, 1, t, (t * t));
    if (!(a < 8))
        return series;
    double product = 1;
    for (int j = 0; j < 8; j++)
        product *= (a + j) * inverse;
    return series + (((a - 0.5) * logarithm(large / a) - logarithm(product)) - 8);
}

/* The arguments for the upper tail at some k. x^a y^b / B(a, b) is root exp(exponent). */
typedef struct {
    double a, b, excess, root, exponent;
} Beta;

static Beta beta_at(const Count *law, double k)
{
    const double a = k + 1, b = law->sign < 0 ? law->size - k : law->size;
    const double excess = a * law->y - b * law->x, sum = a + b;
    const double fall = a * deviance(-excess / a, sum * law->x / a) + b * deviance(excess / b, sum * law->y / b);
    const double error = (stirling_error(a) + stirling_error(b)) - stirling_error(sum);
    return (Beta){a, b, excess, sqrt(a * b / (sum * 0x1.921fb54442d18p2)), -(fall + error)};
}

/* That factor over I_x(a, b), by Steed's method. */
static double beta_fraction(double a, double b, double x, double excess)
{
    double before = 1 / (a + 1), sum = a * (excess + 1) * before, inverse = 0, term = 0;
    for (double m = 1; m <= MOST_FRACTIONS; m++) {
        const double after = 1 / (a + (2 * m + 1)), shared = m * (b - m) * x * before;
        const double numerator = shared * ((a + (m - 1)) * before) * ((a + b + (m - 1)) * x);
        const double denominator = (m + shared) + ((a + m) * after) * ((excess + 1) + m * (2 - x));
        const double carried = numerator * inverse;
        inverse = 1 / (denominator + carried);
        term = (m == 1 ? numerator : -carried * term) * inverse;
        sum += term;
        before = after;
        if (!(fabs(term) > 0x1p-48 * fabs(sum)))
            break;
    }
    return sum;
}

/* The log of the mass of 0, over the size. */
static double log_y(const Count *law)
{
    return law->x < 0.2 ? -law->x - deviance(-law->x, law->y) : logarithm(law->y);
}

/* For 0 <= k < last. */
static Tails tails_at(const Count *law, double k)
{
    const Beta beta = beta_at(law, k);
    const double a = beta.a, b = beta.b, excess = beta.excess, factor = beta.root * exponential(beta.exponent);
    const double mass = factor / (law->x * (law->size + law->sign * k));
    if (excess >= (law->x > 0.5 ? 2.5 : 0)) {
        const double above = factor / beta_fraction(a, b, law->x, excess);
        return (Tails){1 - above, above, mass};
    }
    const double below = factor / beta_fraction(b, a, law->y, -excess);
    return (Tails){below, 1 - below, mass};
}

/* Steps from k to the first value at which `gap`, the CDF less u, is not negative. NaN if that is too far. */
static double walk(const Count *law, double k, double gap, double mass, int steps)
{
    if (gap < 0) {
        while (steps--) {
            mass *= mass_ratio(law, k);
            k += 1;
            gap += mass;
            if (gap >= 0 || k >= law->last)
                return k;
        }
        return NAN;
    }
    while (steps--) {
        gap -= mass;
        if (gap < 0 || k <= 0)
            return k;
        k -= 1;
        mass /= mass_ratio(law, k);
    }
    return NAN;
}

/* Halley's step for the log of the tail, against the log of k + 1. */
static double halley_step(const Count *law, double k, double tail, double mass, double v, int is_upper)
{
    const double ratio = mass_ratio(law, k), density = mass * (1 + ratio) / 2;
    const double slope = (is_upper ? -density : density) * (k + 1) / tail;
    const double newton = logarithm(v / tail) / slope;
    const double bend = (1 + (k + 1) * (2 * (ratio - 1) / (ratio + 1))) - slope;
    const double step = newton / LESSER(GREATER(1 + newton * bend / 2, 0.5), 2.0);
    return floor((k + 1) * exponential(LESSER(step, 8.0)) - 0.5);
}

static double search(const Count *law, double guess, double v, int is_upper)
{
    double low = -1, high = LESSER(law->last, 0x1p63), k = LESSER(GREATER(guess, 0.0), high - 1);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        const Tails at = tails_at(law, k);
        const double gap = is_upper ? v - at.above : at.below - v;
        if (fabs(gap) < STEPS / 2 * at.mass && fabs(gap) < 1e6 * v) {
            const double found = walk(law, k, gap, at.mass, STEPS);
            if (found == found)
                return found;
        }
        low = gap < 0 ? k : low;
        high = gap < 0 ? high : k;
        k = GREATER(halley_step(law, k, is_upper ? at.above : at.below, at.mass, v, is_upper), 0.0);
        if (round >= HALLEY_ROUNDS || !(k > low && k < high))
            k = high > 4 * (low + 2) ? floor(sqrt((low + 2) * high)) - 1 : floor(low / 2 + high / 2);
        if (!(k > low && k < high))
            break;
    }
    return high;
}

/* NaN if the mean is too large, or the upper tail would lose its digits, or the way is too long. */
static double walk_from_zero(const Count *law, double mean, double v, int is_upper)
{
    if (!(mean < SMALL_MEAN && (!is_upper || v > 1e-9)))
        return NAN;
    const double mass = exponential(law->size * log_y(law));
    return walk(law, 0, is_upper ? v - (1 - mass) : mass - v, mass, STEPS_FROM_ZERO);
}

static double quantile(const Count *law, double v, int is_upper, double z, double bias)
{
    if (law->scale < 1)
        v = is_upper ? v / law->scale : 1;
    if (law->last == 0 || v > 0.75)
        return 0;
    const double mean = law->sign < 0 ? law->size * law->x : law->size * law->x / law->y;
    /* No guess is sure under this mean, so it need not wait for one. */
    const int walks_first = mean < 8;
    double found = walks_first ? walk_from_zero(law, mean, v, is_upper) : NAN;
    if (found == found)
        return found;
    const double deviation = sqrt(law->sign < 0 ? mean * law->y : mean / law->y);
    const double skew = law->sign < 0 ? law->y - law->x : (1 + law->x) / law->y, wide = GREATER(skew, 1.0);
    const double w = GREATER(z, -2 * deviation / wide), w2 = w * w, skew2 = skew * skew;
    const double bend = w * (w2 * (skew2 - 3) + (3 - 7 * skew2)) / (144 * deviation);
    const double guess = (mean - 0.5) + (deviation * w + (skew * (w2 - 1) / 6 + bend));
    const double small = wide / deviation;
    const double margin = wide * small * small * (0.04 + w2 * (0.02 + w2 * 0.01)) + 4 * deviation * bias / v;
    const double k = ceil(guess);
    if (small * GREATER(fabs(z), 3.0) <= 1 && v > 1e-15 && k - guess > margin && k - guess < 1 - margin)
        return LESSER(k, law->last);
    found = walks_first ? NAN : walk_from_zero(law, mean, v, is_upper);
    if (found == found)
        return found;
    return search(law, LESSER(k, floor(mean + 40 * (deviation + wide))), v, is_upper);
}

typedef struct {
    Handle handle;
    const Table *scores;
    int is_negative;
} Counts;

static int map_counts(const Handle *handle, const double *p, Theta theta, double *x, size_t n, int mode)
{
    const Counts *counts = (const Counts *)handle;
    double z[BLOCK];
    int flags = 0;
    for (size_t i = 0; i < n; i++) {
        if (i % BLOCK == 0)
            map_points(counts->scores, PATH(handle, n), p + i, z, LESSER(n - i, BLOCK), MODE_SIGNED);
        Count law;
        read_count(counts->is_negative, theta[0][i], theta[1][i], &law);
        const int is_upper = !signbit(p[i]), is_above = is_upper != law.is_flipped;
        double v = fabs(p[i]), k;
        if (v == 0 && mode < MODE_DRAW) {
            k = is_above ? law.last : 0;
        } else {
            flags |= v < DEEPEST && mode != MODE_DRAW ? FLAG_LOWER_TAIL << is_upper : 0;
            v = GREATER(v, is_upper && mode == MODE_DRAW ? 0x1p-54 : DEEPEST);
            const double bias = LESSER(RELATIVE_BIAS * v, BIAS), score = z[i % BLOCK];
            k = quantile(&law, is_upper ? v + bias : v - bias, is_above, law.is_flipped ? -score : score, bias);
        }
        x[i] = (law.is_flipped ? theta[0][i] - k : k) + 0.0;
    }
    return flags;
}

static double mass_of(const Count *law, double k, int in_logs)
{
    double factor = k == 0, exponent = k == 0 ? law->size * law->scale * log_y(law) : 0;
    if (k > 0 && k <= LESSER(law->last, 0x1p63)) {
        const Beta beta = beta_at(law, k - 1);
        factor = beta.root * (law->odds / law->x) / k * law->scale;
        exponent = beta.exponent;
    }
    return in_logs ? logarithm(factor) + exponent : factor * exponential(exponent);
}

static Tails both_tails(const Count *law, double k)
{
    if (!(k >= 0))
        return (Tails){0, 1, 0};
    if (k >= LESSER(law->last, 0x1p63))
        return (Tails){1, 0, 0};
    const Tails at = tails_at(law, k);
    return law->scale < 1 ? (Tails){1 - at.above * law->scale, at.above * law->scale, 0} : at;
}

static int ask_counts(const Handle *handle, const double *x, Theta theta, double *result, size_t n, int ask)
{
    for (size_t i = 0; i < n; i++) {
        const double size = theta[0][i], k = floor(x[i]);
        Count law;
        read_count(((const Counts *)handle)->is_negative, size, theta[1][i], &law);
        if (ask < ASK_PDF) {
            const Tails at = both_tails(&law, law.is_flipped ? (size - 1) - k : k);
            result[i] = law.is_flipped ? nearer_tail(at.above, at.below) : nearer_tail(at.below, at.above);
        } else {
            const int is_value = ask != ASK_PDF && x[i] == k;
            result[i] = mass_of(&law, !is_value ? -1 : law.is_flipped ? size - k : k, ask == ASK_LOG_PMF);
        }
    }
    return 0;
}

static int is_too_wide(const Handle *handle, Theta theta, size_t n)
{
    int any = 0;
    for (size_t i = 0; ((const Counts *)handle)->is_negative && i < n; i++) {
        const double size = theta[0][i], p = theta[1][i];
        any |= (size * (1 - p) > MOST_TRIALS) | ((size + 1) * (1 - p) > LARGEST_SCALE * p);
    }
    return any;
}

static int adopt_counts(Handle *handle, const Given *given)
{
    ((Counts *)handle)->scores = (const Table *)given->inner;
    ((Counts *)handle)->is_negative = given->number[0] != 0;
    return handle->parameters == 2 && given->inner && given->inner->kind == &spline_kind;
}

static int prepare_counts(Handle *handle, int goes_back, size_t n)
{
    (void)goes_back;
    return spline_kind.prepare((Handle *)&((Counts *)handle)->scores->handle, 0, n);
}

const Kind counts_kind = {
    "counts", sizeof(Counts), 1, 0, adopt_counts, prepare_counts, map_counts, ask_counts, is_too_wide, ASK_LOG_PMF,
};
