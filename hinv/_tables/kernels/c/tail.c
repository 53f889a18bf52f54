/* A table's far tail, in pieces on a log scale. tail_reference.py is the reference, and explains the layout. */
#include "elementary.h"
#include "spline.h"

#define COARSE_BITS 12
#define INSIDE_A_STEP 0x1p-38
#define ENDLESS 1e30
#define NEWTON_STEPS 4

int read_ends(Ends *ends, const Row *rows, size_t lower, double offset, const double *described, Given *given, int array)
{
    for (int half = 0; half < 2; half++) {
        const Row *row = rows + (half ? lower : 0);
        const size_t left = given->size[array] / DOUBLES(Piece), count = clamped_index(described[half], left + 1);
        if ((double)count != described[half])
            return 0;
        ends->tails[half] = (Tail){
            (const Piece *)given->data[array], count, half ? 1 : -1, count ? row->start : 0, first_value(row, offset), offset,
        };
        ends->zero[half] = LESSER(GREATER(described[2 + half], 0.0), 0.25);
        given->data[array] += count * DOUBLES(Piece), given->size[array] -= count * DOUBLES(Piece);
    }
    ends->least_atom = described[4];
    return 1;
}

#define CLAMPED(x, low, high) LESSER(GREATER(x, low), high)

/* Each point's piece, and the one after it. */
typedef struct {
    double c[6][FAR_BLOCK], top[FAR_BLOCK], anchor[FAR_BLOCK], rounds[FAR_BLOCK];
    double next_top[FAR_BLOCK], next_first[FAR_BLOCK]; /* 0 and infinity after the last */
    double outward[FAR_BLOCK], offset[FAR_BLOCK];
} Pieces;

/* Finds the last piece whose key is at most the point's: -top, or else the first x, measured outward. */
INLINE void gather(const Tail *const *tails, const double *keys, Pieces *found, size_t n, const int by_top)
{
    const Piece *pieces[FAR_BLOCK];
    size_t width[FAR_BLOCK], widest = 1;
    for (size_t i = 0; i < n; i++) {
        pieces[i] = tails[i]->pieces, width[i] = tails[i]->count, widest = GREATER(widest, width[i]);
        found->outward[i] = tails[i]->outward, found->offset[i] = tails[i]->offset;
    }
    for (; widest > 1; widest -= widest / 2) {
        for (size_t i = 0; i < n; i++) {
            const size_t half = width[i] / 2;
            const Piece *middle = pieces[i] + half;
            const int is_past = by_top ? middle->top >= keys[i] : found->outward[i] * middle->c[0] <= keys[i];
            pieces[i] += half & -(size_t)is_past, width[i] -= half;
        }
    }
    for (size_t i = 0; i < n; i++) {
        const Piece *piece = pieces[i];
        const int is_last = piece + 1 == tails[i]->pieces + tails[i]->count;
        found->top[i] = piece->top, found->anchor[i] = piece->anchor, found->rounds[i] = piece->rounds;
        found->next_top[i] = is_last ? 0 : piece[1].top;
        found->next_first[i] = is_last ? INFINITY : found->outward[i] * piece[1].c[0];
        for (int k = 0; k < 6; k++)
            found->c[k][i] = piece->c[k];
    }
}

INLINE int values_in_tails_body(const Tail *const *tails, double *restrict v, size_t n)
{
    Pieces p;
    gather(tails, v, &p, n, 1);
    for (size_t i = 0; i < n; i++) {
        const double ratio = from_bits(bits_of(GREATER(p.top[i] / v[i], 1.0)) >> COARSE_BITS << COARSE_BITS);
        const double t = LESSER(logarithm(ratio), ENDLESS), first = p.c[0][i], outward = p.outward[i];
        const double x = p.anchor[i] + (first - p.anchor[i]) * exponential(RISE(p.c, i, t));
        v[i] = outward * CLAMPED(outward * x, outward * first, p.next_first[i]);
    }
    for (size_t i = 0; i < n; i++) {
        const double x = p.rounds[i] != 0 ? ceil(v[i]) + p.offset[i] : v[i];
        v[i] = p.outward[i] * x > p.outward[i] * tails[i]->edge ? x : tails[i]->edge;
    }
    return 0;
}

FOR_EACH_PATH(values_in_tails, (const Tail *const *tails, double *restrict v, size_t n), (tails, v, n));

INLINE int masses_in_tails_body(const Tail *const *tails, double *restrict x, double *restrict logs, size_t n)
{
    Pieces p;
    double keys[FAR_BLOCK], y[FAR_BLOCK], t[FAR_BLOCK], last[FAR_BLOCK];
    keys[0] = t[0] = 0;
    for (size_t i = 0; i < n; i++) {
        x[i] = tails[i]->pieces->rounds != 0 ? integer_below(x[i], tails[i]->offset) : x[i];
        keys[i] = tails[i]->outward * x[i];
    }
    gather(tails, keys, &p, n, 0);
    const size_t asked = n;
    for (; n > 1 && n % 8; n++) { /* whole vectors, since a few points would each wait for their own chain */
        x[n] = x[0], p.top[n] = p.top[0], p.anchor[n] = p.anchor[0], p.next_top[n] = p.next_top[0];
        p.rounds[n] = p.outward[n] = 0;
        for (int k = 0; k < 6; k++)
            p.c[k][n] = p.c[k][0];
    }
    for (size_t i = 0; i < n; i++) {
        const double width = logarithm(p.top[i] / p.next_top[i]), of_a_constant = x[i] != p.c[0][i] ? ENDLESS : 0.0;
        y[i] = logarithm((x[i] - p.anchor[i]) / (p.c[0][i] - p.anchor[i]));
        last[i] = p.next_top[i] != 0 ? width : ENDLESS;
        const double guess = y[i] / p.c[1][i];
        t[i] = CLAMPED(p.c[1][i] != 0 ? guess : of_a_constant, 0.0, last[i]);
    }
    for (int step = 0; step < NEWTON_STEPS; step++) {
        for (size_t i = 0; i < n; i++) {
            const double next = t[i] - (RISE(p.c, i, t[i]) - y[i]) / SLOPE(p.c, i, t[i]);
            t[i] = last[i] < ENDLESS ? CLAMPED(next, 0.0, last[i]) : t[i];
        }
    }
    for (size_t i = 0; logs && i < n; i++) {
        const double found = (logarithm(p.top[i]) - t[i]) - logarithm(fabs(SLOPE(p.c, i, t[i]) * (x[i] - p.anchor[i])));
        logs[i] = ((p.c[1][i] != 0) & (t[i] < ENDLESS) & (p.rounds[i] == 0)) ? found : -INFINITY;
    }
    for (size_t i = 0; i < n; i++)
        x[i] = p.top[i] * exponential(-t[i]) * (1 + (p.rounds[i] != 0 ? p.outward[i] * INSIDE_A_STEP : 0.0));
    for (size_t i = 0; i < asked; i++)
        x[i] = LESSER(x[i], float_before(tails[i]->join));
    return 0;
}

FOR_EACH_PATH(masses_in_tails, (const Tail *const *tails, double *restrict x, double *restrict logs, size_t n),
              (tails, x, logs, n));

double value_at_an_end(const Ends *ends, int half, double v, double in_rows, int mode, int *flags)
{
    if (v == 0 && mode < MODE_DRAW)
        return ends->support[half];
    if (v < ends->flag_below[half] && mode != MODE_DRAW) {
        *flags |= FLAG_LOWER_TAIL << half;
        if (v < LEAST_UNIFORM && mode != MODE_SIGNED)
            return NAN;
    }
    const Tail *tail = ends->tails + half;
    if (!(v < tail->join))
        return in_rows;
    values_in_tails[ONE_POINT](&tail, &v, 1);
    return v;
}
