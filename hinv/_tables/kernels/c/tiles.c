/* The quantiles of a family with two parameters. tiles_reference.py is the reference, and explains the layout.
 * The arrays are the caller's, so every index is clamped to them. */
#include "links.h"

#ifdef HINV_GNU
/* A loop that stays a loop becomes one vector operation. */
#define KEEP_SIDE_BY_SIDE _Pragma("GCC unroll 1")
#else
#define KEEP_SIDE_BY_SIDE
#endif

/* How many points ahead a cell is fetched. More would evict it before it is used. */
#define AHEAD 2

/* Each step keeps found + width <= count, whatever theta is. */
INLINE void find_borders(const double *borders, size_t count, const double *theta, size_t *found, size_t n)
{
    for (size_t i = 0; i < n; i++)
        found[i] = 0;
    for (size_t width = count; width > 1; width -= width / 2) {
        for (size_t i = 0; i < n; i++)
            found[i] += width / 2 & -(size_t)(theta[i] >= borders[found[i] + width / 2]);
    }
}

/* The polynomial of a total degree in r and s, for four powers of t side by side. */
INLINE const double *triangle(const double *restrict c, int degree, double r, double s, double *restrict sums)
{
    for (int lane = 0; lane < 4; lane++)
        sums[lane] = c[lane];
    c += 4;
    UNROLLED
    for (int terms = 1; terms <= degree; terms++) {
        double inner[4];
        for (int lane = 0; lane < 4; lane++)
            inner[lane] = c[lane];
        c += 4;
        UNROLLED
        for (int j = 0; j < terms; j++, c += 4) {
            KEEP_SIDE_BY_SIDE
            for (int lane = 0; lane < 4; lane++)
                inner[lane] = inner[lane] * r + c[lane];
        }
        KEEP_SIDE_BY_SIDE
        for (int lane = 0; lane < 4; lane++)
            sums[lane] = sums[lane] * s + inner[lane];
    }
    return c;
}

INLINE int map_tiles_body(const Tiles *table, const double *const parameters[2], const size_t steps[2],
                          double *x, size_t n)
{
    const int link = table->link;
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        double theta[2][BLOCK], s[2][BLOCK], t[BLOCK], base[BLOCK], other[BLOCK], along_z[BLOCK][8];
        size_t found[2][BLOCK];
        const double *cell[BLOCK];
        for (int axis = 0; axis < 2; axis++) {
            for (size_t i = 0; i < count; i++)
                theta[axis][i] = parameters[axis][(at + i) * steps[axis]];
            find_borders(table->borders[axis], table->border_count[axis], theta[axis], found[axis], count);
        }
        for (size_t i = 0; i < count; i++) {
            const double number = table->index[found[0][i] * table->border_count[1] + found[1][i]];
            const Tile *tile = table->tiles + (int64_t)LESSER(GREATER(number, 0.0), table->last_tile);
            const double a = theta[0][i], b = theta[1][i], z = x[at + i];
            const double scale = pick(sign_mask(z), tile->lower_scale, tile->upper_scale);
            const double place = LESSER(GREATER(z * scale + tile->middle, 0.0), tile->count);
            const double index = (double)(int64_t)LESSER(GREATER(LESSER(place, tile->count - 1), 0.0), table->last_cell);
            const double *first = tile->planes[BASE_OF(link)], *second = tile->planes[OTHER_OF(link)];
            t[i] = (place - index) - 0.5;
            cell[i] = table->cells + CELL_TERMS * (int64_t)LESSER(GREATER(tile->first_cell + index, 0.0), table->last_cell);
            s[0][i] = (a - tile->axes[0].centre) / (tile->axes[0].width + tile->axes[0].lean * a);
            s[1][i] = (b - tile->axes[1].centre) / (tile->axes[1].width + tile->axes[1].lean * b);
            base[i] = (first[0] + first[1] * a) + first[2] * b;
            other[i] = (second[0] + second[1] * a) + second[2] * b;
        }
        for (size_t i = 0; i < count; i++) {
            const double *next = cell[LESSER(i + AHEAD, count - 1)];
            for (int line = 0; line < CELL_TERMS; line += 8)
                PREFETCH(next + line);
            triangle(triangle(cell[i], 7, s[0][i], s[1][i], along_z[i]), 3, s[0][i], s[1][i], along_z[i] + 4);
        }
        for (size_t i = 0; i < count; i++)
            x[at + i] = PAIRED(along_z[i], 1, t[i], (t[i] * t[i]));
        undo_link(link, base, other, x + at, count);
    }
    return 0;
}

FOR_EACH_PATH(map_tiles,
              (const Tiles *table, const double *const parameters[2], const size_t steps[2], double *x,
               size_t n),
              (table, parameters, steps, x, n));
