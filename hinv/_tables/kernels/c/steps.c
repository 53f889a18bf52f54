/* The steps of Gumbel's and Frank's copulas. steps_reference.py is the reference, and explains them. */
#include "elementary.h"

#define MOST_ROUNDS 100
#define SOLVED 2e-6
#define LARGE 0x1p1020

typedef struct {
    double depth[STEP_LANES], slope[STEP_LANES], bend[STEP_LANES];
} Depths;

INLINE double exp_less_one(double x, double e)
{
    const double by_log = (e - 1) * (x / logarithm(e));
    return e == 1 ? x : e < 0.5 ? e - 1 : by_log;
}

INLINE double log_one_plus(double x, double sum)
{
    const double plain = logarithm(sum), mended = plain * (x / (sum - 1));
    return sum == 1 ? x : (sum > 0.5) & (sum < 2) ? mended : plain;
}

/* `room` gets, for each power from the top down, the weight of that power and of the higher ones. */
INLINE void weigh(const double *ratios, size_t count, const double *x, double *restrict room, const size_t n)
{
    double own[STEP_LANES];
    for (size_t i = 0; i < n; i++)
        own[i] = 1;
    for (size_t j = count; j--; room += 2 * STEP_LANES) {
        for (size_t i = 0; i < n; i++) {
            const double higher = LESSER(ratios[j] * x[i], LARGE), scale = 1 / (own[i] + higher);
            room[i] = own[i] *= scale, room[STEP_LANES + i] = higher * scale;
        }
    }
}

INLINE void depths_at(const double *room, size_t count, const double *gain, double rate, const double *step,
                      Depths *restrict found, const size_t n)
{
    double e[STEP_LANES], z[STEP_LANES], sum[STEP_LANES], fall[STEP_LANES], first[STEP_LANES], second[STEP_LANES];
    for (size_t i = 0; i < n; i++) {
        e[i] = exponential(-step[i]), z[i] = exp_less_one(-step[i], e[i]);
        sum[i] = 1, fall[i] = first[i] = second[i] = 0;
    }
    for (size_t j = 0; j < count; j++, room += 2 * STEP_LANES) {
        for (size_t i = 0; i < n; i++) {
            const double higher = room[STEP_LANES + i], decayed = higher * e[i];
            second[i] = decayed * (second[i] + first[i]);
            first[i] = decayed * (first[i] + sum[i]);
            sum[i] = room[i] + decayed * sum[i];
            fall[i] = higher * z[i] + decayed * fall[i];
        }
    }
    for (size_t i = 0; i < n; i++) {
        const double scale = 1 / sum[i], mean = first[i] * scale, grown = gain[i] / GREATER(e[i], DBL_MIN);
        const double decay = log_one_plus(fall[i], sum[i] > 0.5 ? 1 + fall[i] : sum[i]);
        found->depth[i] = (rate * step[i] - grown * z[i]) - decay;
        found->slope[i] = (grown + rate) + mean;
        found->bend[i] = grown - (2 * second[i] * scale + mean * (1 - mean));
    }
}

INLINE void solve(const double *room, size_t count, const double *gain, double rate, const double *wanted,
                  double *restrict step, const size_t n)
{
    double low[STEP_LANES], high[STEP_LANES], is_open[STEP_LANES];
    for (size_t i = 0; i < n; i++) {
        const double share = LESSER(wanted[i] / gain[i], DBL_MAX), by_gain = log_one_plus(share, 1 + share);
        step[i] = low[i] = 0, high[i] = LESSER(by_gain, wanted[i] / rate) * (1 + 0x1p-40), is_open[i] = 1;
    }
    uint64_t any = 1;
    for (int round = 0; any && round < MOST_ROUNDS; round++) {
        Depths at;
        depths_at(room, count, gain, rate, step, &at, n);
        any = 0;
        for (size_t i = 0; i < n; i++) {
            const double miss = wanted[i] - at.depth[i], now = step[i], newton = miss / at.slope[i];
            const double move = miss / GREATER(at.slope[i] + 0.5 * at.bend[i] * newton, 0.5 * at.slope[i]);
            low[i] = miss >= 0 ? now : low[i], high[i] = miss >= 0 ? high[i] : now;
            const double moved = now + move, next = round ? moved : LESSER(moved, high[i]);
            const int is_inside = (next >= low[i]) & (next <= high[i]);
            const int is_solved = is_inside & (fabs(newton) <= SOLVED * LESSER(now, 1.0));
            step[i] = is_open[i] == 0 ? now : is_inside ? next : (low[i] + high[i]) / 2;
            is_open[i] = is_solved | (step[i] == now) ? 0.0 : is_open[i];
            any |= bits_of(is_open[i]);
        }
    }
}

INLINE void take_lanes(const Steps *steps, const double *log_starts, double *values, size_t stride, const size_t n)
{
    double log_x[STEP_LANES], x[STEP_LANES], gain[STEP_LANES], given[STEP_LANES], step[STEP_LANES];
    memcpy(log_x, log_starts, n * sizeof *log_x);
    const double *ratios = steps->ratios;
    for (size_t k = 0; k < steps->columns; ratios += k++, values += stride) {
        for (size_t i = 0; i < n; i++) {
            x[i] = exponential(log_x[i]), gain[i] = steps->has_gain ? exponential(-log_x[i]) : 0.0;
            given[i] = step[i] = values[i];
        }
        weigh(ratios, k, x, steps->room, n);
        Depths found;
        if (steps->solves)
            solve(steps->room, k, gain, steps->rates[k], given, step, n);
        else
            depths_at(steps->room, k, gain, steps->rates[k], step, &found, n);
        for (size_t i = 0; i < n; i++)
            values[i] = steps->solves ? step[i] : found.depth[i], log_x[i] -= step[i];
    }
}

INLINE int take_steps_body(const Steps *steps, const double *log_starts, double *values, size_t n)
{
    size_t at = 0;
    for (; at + STEP_LANES <= n; at += STEP_LANES)
        take_lanes(steps, log_starts + at, values + at, n, STEP_LANES);
    if (at < n)
        take_lanes(steps, log_starts + at, values + at, n, n - at);
    return 0;
}

FOR_EACH_PATH(take_steps, (const Steps *steps, const double *log_starts, double *values, size_t n),
              (steps, log_starts, values, n));
