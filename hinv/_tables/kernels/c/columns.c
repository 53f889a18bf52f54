/* Points with several coordinates: a table for each column, and the mixing of normal scores. */
#include "kernel.h"

/* Points whose column is mapped at once. More would push the tile out of the cache, and fewer
 * would fetch each table more often. The spare values keep the columns off the same cache sets. */
#define TILE 512
#define SPARE 8
/* Columns that are turned together: a cache line of each point, so that it is touched once. */
#define GROUP 8

INLINE void copy_tile(Columns from, Columns to, size_t n, const size_t width)
{
    for (ptrdiff_t i = 0; i < (ptrdiff_t)n; i++) {
        for (ptrdiff_t k = 0; k < (ptrdiff_t)width; k++)
            to.data[i * to.point_step + k * to.column_step] = from.data[i * from.point_step + k * from.column_step];
    }
}

/* `width` is a constant at each call, and so is the usual step of 1. A histogram's cell in one column is its row in the next. */
INLINE int map_tile(const Handle *const *tables, Columns u, Columns x, double *rows, size_t n, int mode,
                    const size_t width)
{
    double columns[GROUP][TILE + SPARE];
    int flags = 0;
    const Columns own = {columns[0], 1, TILE + SPARE};
    if (u.point_step != 1 && u.column_step == 1)
        copy_tile((Columns){u.data, u.point_step, 1}, own, n, width);
    else if (u.point_step != 1)
        copy_tile(u, own, n, width);
    for (size_t k = 0; k < width; k++) {
        const Handle *table = tables[k];
        const double *points = u.point_step == 1 ? u.data + (ptrdiff_t)k * u.column_step : columns[k];
        if (!table) {
            double unused[TILE];
            flags |= to_signed[n == 1 ? ONE_POINT : PORTABLE](points, unused, n, mode);
            memmove(columns[k], points, n * sizeof *points);
        } else if (table->parameters) {
            flags |= to_signed[PATH(table, n)](points, columns[k], n, mode);
            map_cells[PATH(table, n)](table, columns[k], rows, columns[k], rows, n);
        } else {
            flags |= (mode < ASK_CDF ? table->kind->map : table->kind->ask)(table, points, NULL, columns[k], n, mode);
        }
    }
    if (x.column_step == 1)
        copy_tile(own, (Columns){x.data, x.point_step, 1}, n, width);
    else
        copy_tile(own, x, n, width);
    return flags;
}

static Columns from_place(Columns all, size_t point, size_t column)
{
    all.data += (ptrdiff_t)point * all.point_step + (ptrdiff_t)column * all.column_step;
    return all;
}

int map_columns(const Handle *const *tables, size_t d, Columns u, Columns x, size_t n, int mode)
{
    double rows[TILE];
    int flags = 0;
    for (size_t at = 0; at < n; at += TILE) {
        const size_t count = LESSER(n - at, TILE);
        memset(rows, 0, count * sizeof *rows);
        for (size_t k = 0, width; k < d; k += width) {
            const Columns from = from_place(u, at, k), to = from_place(x, at, k);
            width = d - k >= GROUP ? GROUP : LESSER(d - k, 2);
            flags |= width == GROUP ? map_tile(tables + k, from, to, rows, count, mode, GROUP)
                     : width == 2   ? map_tile(tables + k, from, to, rows, count, mode, 2)
                                    : map_tile(tables + k, from, to, rows, count, mode, 1);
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
