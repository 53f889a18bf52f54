/* Points with several coordinates: a table for each column, and the mixing of normal scores. */
#include "kernel.h"

/* Points whose column is mapped at once. More would push the tile out of the cache, and fewer
 * would fetch each table more often. The spare values keep the columns off the same cache sets. */
#define TILE 512
#define SPARE 8
/* Columns that are turned together: a cache line of each point, so that it is touched once. */
#define GROUP 8

/* `run` is the length of each column if u holds signed probabilities column after column, and 0 if
 * it holds uniforms point after point. */
INLINE int map_tile(const Table *const *tables, size_t d, const double *u, size_t run, double *x,
                    size_t n, const size_t width)
{
    double columns[GROUP][TILE + SPARE];
    int flags = 0;
    for (size_t i = 0; !run && i < n; i++) {
        for (size_t k = 0; k < width; k++)
            columns[k][i] = u[i * d + k];
    }
    for (size_t k = 0; k < width; k++) {
        flags |= map_points[tables[k]->path](tables[k], run ? u + k * run : columns[k], columns[k],
                                             n, run ? MODE_SIGNED : MODE_DRAW);
    }
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < width; k++)
            x[i * d + k] = columns[k][i];
    }
    return flags;
}

/* x gets n points of d coordinates each. Uniforms may lie in x itself. */
int map_columns(const Table *const *tables, size_t d, const double *u, double *x, size_t n, int mode)
{
    const size_t run = mode == MODE_SIGNED ? n : 0;
    int flags = 0;
    for (size_t at = 0; at < n; at += TILE) {
        const size_t count = LESSER(n - at, TILE);
        for (size_t k = 0, width; k < d; k += width) {
            const double *from = u + (run ? k * run + at : at * d + k);
            double *to = x + at * d + k;
            width = d - k >= GROUP ? GROUP : LESSER(d - k, 2);
            flags |= width == GROUP ? map_tile(tables + k, d, from, run, to, count, GROUP)
                     : width == 2   ? map_tile(tables + k, d, from, run, to, count, 2)
                                    : map_tile(tables + k, d, from, run, to, count, 1);
        }
    }
    return flags;
}

/* Points whose sums stay in registers. */
#define STRIP 32

/* Replaces the d rows of z by the lower triangle of `factor` times them, last row first. Each sum
 * runs from the first column on, so it does not depend on n. */
INLINE void mix_strip(const double *factor, size_t d, double *z, size_t n, const size_t count)
{
    for (size_t k = d; k--;) {
        double sum[STRIP];
        for (size_t i = 0; i < count; i++)
            sum[i] = factor[k * d] * z[i];
        for (size_t j = 1; j <= k; j++) {
            for (size_t i = 0; i < count; i++)
                sum[i] += factor[k * d + j] * z[j * n + i];
        }
        for (size_t i = 0; i < count; i++)
            z[k * n + i] = sum[i];
    }
}

INLINE int mix_scores_body(const double *factor, size_t d, double *z, size_t n)
{
    size_t at = 0;
    for (; at + STRIP <= n; at += STRIP)
        mix_strip(factor, d, z + at, n, STRIP);
    for (; at < n; at++)
        mix_strip(factor, d, z + at, n, 1);
    return 0;
}

FOR_EACH_PATH(mix_scores, (const double *factor, size_t d, double *z, size_t n), (factor, d, z, n));
