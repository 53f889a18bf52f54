/* From one law's cells to its rows, in one pass. listing_reference.py is the reference. */
#include "spline.h"

#define LIGHTEST_LINE 1e-307

/* The two directions go side by side, since each addition waits for the one before it. */
void sum_both_ways(const double *restrict terms, double *restrict below, double *restrict above, size_t n)
{
    double plain[2] = {0, 0}, lost[2] = {0, 0};
    below[0] = above[n] = 0;
    for (size_t i = 0; i < n; i++) {
        const double term[] = {terms[i], terms[n - 1 - i]};
        for (int k = 0; k < 2; k++) {
            const double sum = plain[k] + term[k], taken = sum - plain[k];
            lost[k] += (plain[k] - (sum - taken)) + (term[k] - taken);
            plain[k] = sum;
        }
        below[i + 1] = plain[0] + lost[0], above[n - 1 - i] = plain[1] + lost[1];
    }
    uint64_t falls = 0;
    for (size_t i = 0; i < n; i++)
        falls |= bits_of(below[i + 1] - below[i]) | bits_of(above[i] - above[i + 1]);
    for (size_t i = 0; falls >> 63 && i < n; i++) {
        below[i + 1] = GREATER(below[i + 1], below[i]);
        above[n - 1 - i] = GREATER(above[n - 1 - i], above[n - i]);
    }
}

/* Adds a row that serves v from `start` up to `next` to a half, in place of any that start no earlier.
 * Returns the half's new end. */
INLINE Row *add_row(const Row *half, Row *row, double start, double next, double outer, double inner, const double *near)
{
    const double mass = next - start, rise = inner - outer, end = outer + rise;
    while (row > half && row[-1].start >= start)
        row--;
    *row = (Row){start, 0, {outer + 0.0}};
    if (outer != inner && mass > LIGHTEST_LINE) {
        row->inverse_width = 1 / mass;
        row->c[1] = from_bits(bits_of(rise) - (rise > 0 ? end > inner : end < inner));
        row->c[2] = near ? *near : 0, row->c[5] = near ? INFINITY : 0;
    }
    return row + 1;
}

static Row *closed(Row *half, Row *end, double fold)
{
    while (end > half + 1 && end[-1].start >= fold)
        end--;
    return half->start = 0, end;
}

void write_rows(const Listing *cells, Row *rows, double counts[2])
{
    const double *start = cells->start, *end = cells->end, *left = cells->left, *right = cells->right;
    const double *below = cells->below, *above = cells->above;
    const size_t m = cells->middle;
    const double near = left ? left[m] : 0.5, far = left ? right[m] : 0.5;
    const double share = under_a_line(near, (0.5 - below[m]) / (below[m + 1] - below[m]));
    const double height = near * (1 - share) + far * share;
    const double nears[] = {near / GREATER(near + height, DBL_MIN), far / GREATER(far + height, DBL_MIN)};
    const double median = start[m] < end[m] ? LESSER(start[m] + share * (end[m] - start[m]), end[m]) : start[m];
    double v = 0;
    Row *row = rows;
    for (size_t i = 0; i < m; i++) {
        const double next = from_bits(bits_of(below[i + 1]) + (start[i + 1] != end[i]));
        row = add_row(rows, row, v, next, start[i], end[i], left ? left + i : NULL);
        v = next;
    }
    row = add_row(rows, row, v, 0.5, start[m], median, left ? nears : NULL);
    Row *const upper = row = closed(rows, row, 0.5 + 0x1p-53);
    for (size_t i = cells->count - 1; i > m; i--)
        row = add_row(upper, row, above[i + 1], above[i], end[i], start[i], left ? right + i : NULL);
    row = add_row(upper, row, above[m + 1], 0.5, end[m], median, left ? nears + 1 : NULL);
    row = closed(upper, row, 0.5);
    counts[0] = (double)(upper - rows), counts[1] = (double)(row - rows);
    memset(row, 0, (size_t)(rows + cells->count + 1 - row) * sizeof *row);
}
