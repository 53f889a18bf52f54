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

#define CELL_TERMS 184

typedef struct {
    struct {
        double start, end, centre, width, skew;
    } axes[2];
    double first_cell, count, middle, lower_scale, upper_scale, planes[CURVES][3];
} Tile;

typedef struct {
    Leaf leaf;
    const double *cells, *borders[2], *index;
    const Tile *tiles;
    size_t border_count[2];
    size_t cell_count, tile_count;
} Tiles;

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

/* Each point's tile, its place in that, and the two curves that the link needs. */
typedef struct {
    const Tile *tile[BLOCK];
    double s[2][BLOCK], base[BLOCK], other[BLOCK];
} Places;

INLINE void find_tiles(const Tiles *table, Theta parameters, size_t at, Places *places, size_t n)
{
    double theta[2][BLOCK];
    size_t found[2][BLOCK];
    for (int axis = 0; axis < 2; axis++) {
        for (size_t i = 0; i < n; i++)
            theta[axis][i] = parameters[axis][at + i];
        find_borders(table->borders[axis], table->border_count[axis], theta[axis], found[axis], n);
    }
    for (size_t i = 0; i < n; i++) {
        const double number = table->index[found[0][i] * table->border_count[1] + found[1][i]];
        const Tile *tile = table->tiles + clamped_index(number, table->tile_count);
        const double a = theta[0][i], b = theta[1][i];
        const double *first = tile->planes[BASE_OF(table->leaf.link)], *second = tile->planes[OTHER_OF(table->leaf.link)];
        places->tile[i] = tile;
        places->s[0][i] = (a - tile->axes[0].centre) / (tile->axes[0].width + tile->axes[0].skew * a);
        places->s[1][i] = (b - tile->axes[1].centre) / (tile->axes[1].width + tile->axes[1].skew * b);
        places->base[i] = (first[0] + first[1] * a) + first[2] * b;
        places->other[i] = (second[0] + second[1] * a) + second[2] * b;
    }
}

/* Gives the polynomial in t of one cell of each point's tile. */
INLINE void evaluate_cells(const Tiles *table, const Places *places, const double *index, double along_z[][8],
                           size_t n)
{
    const double *cell[BLOCK];
    for (size_t i = 0; i < n; i++)
        cell[i] = table->cells + CELL_TERMS * clamped_index(places->tile[i]->first_cell + index[i], table->cell_count);
    for (size_t i = 0; i < n; i++) {
        const double *next = cell[LESSER(i + AHEAD, n - 1)], r = places->s[0][i], s = places->s[1][i];
        for (int line = 0; line < CELL_TERMS; line += 8)
            PREFETCH(next + line);
        triangle(triangle(cell[i], 7, r, s, along_z[i]), 3, r, s, along_z[i] + 4);
    }
}

INLINE int map_tiles_body(const Tiles *table, Theta parameters, double *x, size_t n)
{
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        double index[BLOCK], t[BLOCK], along_z[BLOCK][8];
        Places places;
        find_tiles(table, parameters, at, &places, count);
        for (size_t i = 0; i < count; i++) {
            const Tile *tile = places.tile[i];
            const double z = x[at + i], scale = pick(sign_mask(z), tile->lower_scale, tile->upper_scale);
            const double place = LESSER(GREATER(z * scale + tile->middle, 0.0), tile->count);
            index[i] = (double)clamped_index(LESSER(place, tile->count - 1), table->cell_count);
            t[i] = (place - index[i]) - 0.5;
        }
        evaluate_cells(table, &places, index, along_z, count);
        for (size_t i = 0; i < count; i++)
            x[at + i] = PAIRED(along_z[i], 1, t[i], (t[i] * t[i]));
        undo_link(table->leaf.link, places.base, places.other, x + at, count);
    }
    return 0;
}

FOR_EACH_PATH(map_tiles, (const Leaf *leaf, Theta parameters, double *x, size_t n),
              ((const Tiles *)leaf, parameters, x, n));

INLINE int scores_in_tiles_body(const Tiles *table, Theta parameters, double *x, double *slope, size_t n)
{
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        double next[BLOCK], along_z[BLOCK][8];
        Places places;
        FoundCells f;
        find_tiles(table, parameters, at, &places, count);
        for (size_t i = 0; i < count; i++) {
            const Tile *tile = places.tile[i];
            f.count[i] = tile->count, f.middle[i] = tile->middle, f.cell[i] = 0;
            f.lower_scale[i] = tile->lower_scale, f.upper_scale[i] = tile->upper_scale;
        }
        apply_link(table->leaf.link, places.base, places.other, x + at, f.y, f.stretch, count);
        for (double stride = first_stride(f.count, count); stride >= 1; stride /= 2) {
            for (size_t i = 0; i < count; i++)
                next[i] = LESSER(f.cell[i] + stride, f.count[i] - 1);
            evaluate_cells(table, &places, next, along_z, count);
            for (size_t i = 0; i < count; i++)
                f.cell[i] = PAIRED(along_z[i], 1, -0.5, 0.25) <= f.y[i] ? next[i] : f.cell[i];
        }
        evaluate_cells(table, &places, f.cell, along_z, count);
        for (size_t i = 0; i < count; i++) {
            for (int j = 0; j < 8; j++)
                f.c[j][i] = along_z[i][j];
        }
        solve_cells(&f, x + at, slope ? slope + at : NULL, count);
    }
    return 0;
}

FOR_EACH_PATH(scores_in_tiles, (const Leaf *leaf, Theta parameters, double *x, double *slope, size_t n),
              ((const Tiles *)leaf, parameters, x, slope, n));

static double end_of_tiles(const Leaf *leaf, int side, double a, double b)
{
    const double *const parameters[] = {&a, &b};
    Places places;
    find_tiles((const Tiles *)leaf, parameters, 0, &places, 1);
    const double *plane = places.tile[0]->planes[side];
    return (plane[0] + plane[1] * a) + plane[2] * b;
}

const Leaf *leaf_of_tiles(Handle *handle, const Given *given)
{
    enum { CELLS, TILES, FIRST_BORDERS, SECOND_BORDERS, INDEX };
    const size_t *size = given->size, cells = size[CELLS] / CELL_TERMS, tiles = size[TILES] / DOUBLES(Tile);
    const int is_sound = cells && tiles && size[FIRST_BORDERS] && size[SECOND_BORDERS] &&
                         size[INDEX] / size[FIRST_BORDERS] == size[SECOND_BORDERS] && given->number[0] < LINK_INTEGERS;
    Tiles *table = is_sound ? own(handle, sizeof *table) : NULL;
    if (table) {
        *table = (Tiles){
            {map_tiles, scores_in_tiles, end_of_tiles, (int)given->number[0], 0},
            given->data[CELLS], {given->data[FIRST_BORDERS], given->data[SECOND_BORDERS]}, given->data[INDEX],
            (const Tile *)given->data[TILES], {size[FIRST_BORDERS], size[SECOND_BORDERS]}, cells, tiles,
        };
    }
    return (const Leaf *)table;
}
