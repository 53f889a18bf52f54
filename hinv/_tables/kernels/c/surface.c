/* A family's quantiles, over the normal score of u and a parameter. surface_reference.py is the
 * reference, and explains the layout. */
#include "links.h"

#define CURVE_TERMS 16
#define GUESS_BINS 34
#define GUESS_ROWS 9
/* On each side of the narrowest strip, the guide has 16 cells in each of 128 octaves. */
#define STRIP_CELLS 2048
/* One point is compared with so many borders at once sooner than it is led through the guide. */
#define FEW_BORDERS 16

typedef struct {
    double start, inverse_width, first_row, count, middle, lower_scale, upper_scale, origin;
} Strip;

typedef struct {
    double constant, slope, terms[CURVE_TERMS];
} Curve;

typedef struct {
    Leaf leaf;
    const double *cells; /* rows of 8 numbers, 64-byte aligned */
    const double *edges; /* a row for each cell: y at its start, as powers of s */
    const Strip *strips;
    const Curve *curves; /* CURVES for each strip */
    size_t strip_count;
    int curved, straight; /* whether any curve bends, and whether each is one line through all strips */
    double centre, unit;  /* of the guide to the strips */
    size_t crowding;
    double borders[FEW_BORDERS];
    uint32_t guide[2 * STRIP_CELLS];
} Surface;

/* Never falls as theta grows, and is under 2 * STRIP_CELLS for any theta, NaN included. */
static inline size_t cell_of(double centre, double unit, double theta)
{
    const double offset = theta - centre, distance = LESSER(fabs(offset) * unit + 1, 0x1.ffp127);
    return (size_t)(STRIP_CELLS + (((bits_of(distance) - bits_of(1)) >> 48) ^ sign_mask(offset + 0.0)));
}

static void prepare_surface(Surface *surface)
{
    const size_t count = surface->strip_count;
    surface->straight = 1;
    for (size_t i = 0; i < count * CURVES; i++) {
        const Curve *curve = surface->curves + i;
        for (int k = 0; k < CURVE_TERMS; k++)
            surface->curved |= curve->terms[k] != 0;
        const Curve *first = surface->curves + i % CURVES;
        surface->straight &= curve->slope == first->slope && curve->constant == first->constant;
    }
    surface->straight &= !surface->curved;
    surface->leaf.is_level = surface->leaf.link != LINK_INTEGERS;
    for (size_t i = 0; i < count && surface->leaf.is_level; i++) {
        const double *cell = surface->cells + 8 * (size_t)surface->strips[i].first_row;
        surface->leaf.is_level = surface->strips[i].count == 1;
        for (int k = 0; k < 64; k++)
            surface->leaf.is_level &= k % 8 == 0 || cell[k] == 0;
    }
    for (size_t i = 0; i < count; i++) {
        if (surface->strips[i].inverse_width > surface->unit)
            surface->unit = surface->strips[i].inverse_width, surface->centre = surface->strips[i].start;
    }
    for (size_t i = 1; i < count; i++)
        surface->guide[cell_of(surface->centre, surface->unit, surface->strips[i].start)]++;
    for (size_t i = 0; i < FEW_BORDERS; i++)
        surface->borders[i] = i + 1 < count ? surface->strips[i + 1].start : NAN;
    /* A cell's entry is its first strip, moved back so that `crowding` strips follow from it. */
    for (size_t cell = 0; cell < 2 * STRIP_CELLS; cell++)
        surface->crowding = GREATER(surface->crowding, surface->guide[cell] + (size_t)1);
    for (size_t cell = 0, first = 0; cell < 2 * STRIP_CELLS; cell++) {
        const size_t starts = surface->guide[cell];
        surface->guide[cell] = (uint32_t)LESSER(first, count - surface->crowding);
        first += starts;
    }
}

typedef struct {
    double z[BLOCK], theta[BLOCK], s[BLOCK], y[BLOCK];
    size_t strip[BLOCK];
} Block;

/* `is_one` is a constant in each copy of these functions. With one strip, no point has to look its own up. */
#define STRIP_OF(i) (is_one ? 0 : block->strip[i])

/* Each step keeps strip + width <= strip_count, whatever theta is. */
INLINE void search_strips(const Surface *surface, Block *block, size_t n)
{
    const Strip *strips = surface->strips;
    const double centre = surface->centre, unit = surface->unit, *theta = block->theta;
    size_t *strip = block->strip;
    if (n == 1 && surface->strip_count <= FEW_BORDERS + 1) {
        size_t passed = 0;
        KEEP_AS_A_LOOP
        for (size_t k = 0; k < FEW_BORDERS; k++)
            passed += *theta >= surface->borders[k];
        *strip = passed;
        return;
    }
    for (size_t i = 0; i < n; i++)
        strip[i] = cell_of(centre, unit, theta[i]);
    for (size_t i = 0; i < n; i++)
        strip[i] = surface->guide[strip[i]];
    for (size_t width = surface->crowding; width > 1; width -= width / 2) {
        for (size_t i = 0; i < n; i++)
            strip[i] += width / 2 & -(size_t)(theta[i] >= strips[strip[i] + width / 2].start);
    }
}

INLINE void find_strips(const Surface *surface, Block *block, size_t n, const int is_one)
{
    const Strip *strips = surface->strips;
    if (is_one)
        memset(block->strip, 0, n * sizeof *block->strip);
    else
        search_strips(surface, block, n);
    for (size_t i = 0; i < n; i++)
        block->s[i] = (block->theta[i] - strips[STRIP_OF(i)].start) * strips[STRIP_OF(i)].inverse_width - 0.5;
}

INLINE double curve_at(const Surface *surface, const Block *block, size_t i, int which)
{
    const Curve *curve = surface->curves + block->strip[i] * CURVES + which;
    double bend = 0;
    for (int k = CURVE_TERMS; surface->curved && k--;)
        bend = bend * block->s[i] + curve->terms[k];
    return (curve->constant + curve->slope * block->theta[i]) + bend;
}

INLINE void curves_at(const Surface *surface, const Block *block, size_t n, int which, double *values)
{
    const double constant = surface->curves[which].constant, slope = surface->curves[which].slope;
    for (size_t i = 0; surface->straight && i < n; i++)
        values[i] = (constant + slope * block->theta[i]) + 0.0;
    for (size_t i = 0; !surface->straight && i < n; i++)
        values[i] = curve_at(surface, block, i, which);
}

INLINE void evaluate_cells(const Surface *surface, Block *block, size_t n, const int is_one)
{
    double t[BLOCK], along_z[BLOCK][8];
    int32_t row[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const Strip *strip = surface->strips + STRIP_OF(i);
        const double z = block->z[i], scale = pick(sign_mask(z), strip->lower_scale, strip->upper_scale);
        const double place = LESSER(GREATER(z * scale + strip->middle, 0.0), strip->count);
        const int32_t last = (int32_t)strip->count - 1, index = LESSER((int32_t)place, last);
        t[i] = (place - index) - 0.5;
        row[i] = (int32_t)strip->first_row + 8 * index;
    }
    for (size_t i = 0; i < n; i++) {
        const double s = block->s[i], s2 = s * s, *restrict c = surface->cells + 8 * (size_t)row[i];
        double *restrict sums = along_z[i];
        KEEP_AS_A_LOOP
        for (int j = 0; j < 8; j++)
            sums[j] = PAIRED((c + j), 8, s, s2);
    }
    for (size_t i = 0; i < n; i++)
        block->y[i] = PAIRED(along_z[i], 1, t[i], (t[i] * t[i]));
}

/* The same where only the constant in z is not 0, as in the odds of a cut. */
INLINE void evaluate_level_cells(const Surface *surface, Block *block, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const double *c = surface->cells + 64 * block->strip[i], s = block->s[i];
        block->y[i] = PAIRED(c, 8, s, (s * s));
    }
}

INLINE void find_values(const Surface *surface, Block *block, size_t n)
{
    const int link = surface->leaf.link;
    double base[BLOCK], other[BLOCK];
    if (surface->leaf.is_level)
        evaluate_level_cells(surface, block, n);
    else if (surface->strip_count == 1)
        evaluate_cells(surface, block, n, 1);
    else
        evaluate_cells(surface, block, n, 0);
    curves_at(surface, block, n, BASE_OF(link), base);
    if (link == LINK_SINH || link == LINK_LOGIT)
        curves_at(surface, block, n, OTHER_OF(link), other);
    undo_link(link, base, other, block->y, n);
}

/* The value is the first whose step lies at or above z. A guess is nearly always beside it. */
INLINE void find_integers(const Surface *surface, Block *block, size_t n)
{
    int64_t guessed[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const Strip *strip = surface->strips + block->strip[i];
        const double place = LESSER(GREATER(2 * block->z[i] + GUESS_BINS / 2, 0.0), GUESS_BINS - 0.001);
        const int64_t bin = (int64_t)place;
        const double *g = surface->cells + 8 * (int64_t)strip->first_row + 2 * bin, s = block->s[i];
        const double left = g[0] + s * g[1], right = g[2] + s * g[3];
        const double guess = left + (place - (double)bin) * (right - left);
        guessed[i] = (int64_t)LESSER(GREATER(guess + 0.5, 1.0), strip->count - 2);
    }
    for (size_t i = 0; i < n; i++) {
        const Strip *strip = surface->strips + block->strip[i];
        const double *steps = surface->cells + 8 * ((int64_t)strip->first_row + GUESS_ROWS);
        const double z = block->z[i], s = block->s[i], s2 = s * s;
#define PASSED(row) (z > PAIRED((steps + 8 * (row)), 1, s, s2))
        int64_t found = guessed[i] + PASSED(guessed[i]);
        if (PASSED(2 * found - guessed[i] - 1) == (found > guessed[i])) {
            int64_t low = 0;
            for (found = (int64_t)strip->count - 1; found - low > 1;) {
                const int64_t middle = (low + found) / 2;
                if (PASSED(middle))
                    low = middle;
                else
                    found = middle;
            }
        }
        block->y[i] = strip->origin + (double)found;
    }
}

INLINE void place_block(const Surface *surface, const double *theta, Block *block, size_t n)
{
    memcpy(block->theta, theta, n * sizeof *theta);
    if (surface->strip_count == 1)
        find_strips(surface, block, n, 1);
    else
        find_strips(surface, block, n, 0);
}

INLINE void map_block(const Surface *surface, const double *theta, double *z, size_t n)
{
    Block block;
    memcpy(block.z, z, n * sizeof *z);
    place_block(surface, theta, &block, n);
    if (surface->leaf.link == LINK_INTEGERS)
        find_integers(surface, &block, n);
    else
        find_values(surface, &block, n);
    memcpy(z, block.y, n * sizeof *z);
}

/* Even one point gains from vectors, in which its cell's 8 columns go side by side. */
INLINE int values_in_strips_body(const Surface *surface, const double *theta, double *z, size_t total)
{
    if (total == 1)
        return map_block(surface, theta, z, 1), 0;
    for (size_t at = 0; at < total; at += BLOCK)
        map_block(surface, theta + at, z + at, LESSER(total - at, BLOCK));
    return 0;
}

FOR_EACH_PATH(values_in_strips, (const Leaf *leaf, Theta theta, double *z, size_t n),
              ((const Surface *)leaf, theta[0], z, n));

static double end_of_strips(const Leaf *leaf, int side, double theta, double unused)
{
    (void)unused;
    Block block;
    place_block((const Surface *)leaf, &theta, &block, 1);
    return curve_at((const Surface *)leaf, &block, 0, side);
}

INLINE void find_cells(const Surface *surface, const Block *block, const double *x, FoundCells *f, size_t n)
{
    const int link = surface->leaf.link;
    const double *s = block->s;
    double base[BLOCK], other[BLOCK], first[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const Strip *own = surface->strips + block->strip[i];
        f->count[i] = own->count, f->middle[i] = own->middle, f->cell[i] = 0;
        f->lower_scale[i] = own->lower_scale, f->upper_scale[i] = own->upper_scale;
        first[i] = own->first_row / 8;
    }
    curves_at(surface, block, n, BASE_OF(link), base);
    curves_at(surface, block, n, OTHER_OF(link), other);
    apply_link(link, base, other, x, f->y, f->stretch, n);
    for (double stride = first_stride(f->count, n); stride >= 1; stride /= 2) {
        double next[BLOCK], edge[BLOCK];
        int32_t place[BLOCK];
        for (size_t i = 0; i < n; i++) {
            next[i] = LESSER(f->cell[i] + stride, f->count[i] - 1);
            place[i] = (int32_t)(first[i] + next[i]);
        }
        for (size_t i = 0; i < n; i++)
            edge[i] = PAIRED((surface->edges + 8 * (size_t)place[i]), 1, s[i], (s[i] * s[i]));
        for (size_t i = 0; i < n; i++)
            f->cell[i] = edge[i] <= f->y[i] ? next[i] : f->cell[i];
    }
    double along_z[BLOCK][8];
    for (size_t i = 0; i < n; i++) {
        const double *restrict c = surface->cells + 64 * (int64_t)(first[i] + f->cell[i]);
        const double here = s[i], square = here * here;
        double *restrict sums = along_z[i];
        KEEP_AS_A_LOOP
        for (int j = 0; j < 8; j++)
            sums[j] = PAIRED((c + j), 8, here, square);
    }
    for (size_t i = 0; i < n; i++) {
        for (int j = 0; j < 8; j++)
            f->c[j][i] = along_z[i][j];
    }
}

INLINE int scores_in_strips_body(const Surface *surface, const double *theta, double *x, double *slope, size_t total)
{
    Block block;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        place_block(surface, theta + at, &block, n);
        if (surface->leaf.link != LINK_INTEGERS) {
            FoundCells found;
            find_cells(surface, &block, x + at, &found, n);
            solve_cells(&found, x + at, slope ? slope + at : NULL, n);
            continue;
        }
        for (size_t i = 0; i < n; i++) {
            const Strip *own = surface->strips + block.strip[i];
            const double step = LESSER(GREATER(floor(x[at + i]) - own->origin, 0.0), own->count - 1);
            const double *c = surface->cells + 8 * (int64_t)(own->first_row + GUESS_ROWS + step);
            x[at + i] = PAIRED(c, 1, block.s[i], (block.s[i] * block.s[i]));
        }
    }
    return 0;
}

FOR_EACH_PATH(scores_in_strips, (const Leaf *leaf, Theta theta, double *x, double *slope, size_t n),
              ((const Surface *)leaf, theta[0], x, slope, n));

/* Returns a copy of the array's next numbers, and moves past them. NULL if it is too short. */
static void *taken(Handle *handle, Given *given, int array, size_t count)
{
    double *copy = count <= given->size[array] ? own(handle, count * sizeof *copy) : NULL;
    if (copy) {
        memcpy(copy, given->data[array], count * sizeof *copy);
        given->data[array] += count, given->size[array] -= count;
    }
    return copy;
}

/* Checks what all indices above rest on: the strips' rows follow each other in the cells. */
const Leaf *leaf_of_strips(Handle *handle, Given *given, int link, size_t count)
{
    enum { CELLS, STRIPS, CURVE_ROWS };
    const int on_integers = link == LINK_INTEGERS;
    Surface *surface = count && count < MAX_ROWS ? own(handle, sizeof *surface) : NULL;
    if (!surface || !(surface->strips = taken(handle, given, STRIPS, count * DOUBLES(Strip))) ||
        !(surface->curves = taken(handle, given, CURVE_ROWS, count * CURVES * DOUBLES(Curve))))
        return NULL;
    double rows = 0;
    for (const Strip *strip = surface->strips; strip < surface->strips + count; strip++) {
        if (strip->first_row != rows || !(strip->count >= (on_integers ? 3 : 1)) || strip->count != floor(strip->count))
            return NULL;
        rows += on_integers ? GUESS_ROWS + strip->count : 8 * strip->count;
    }
    if (rows >= MAX_ROWS || !(surface->cells = taken(handle, given, CELLS, 8 * (size_t)rows)))
        return NULL;
    double *edges = own(handle, on_integers ? 0 : (size_t)rows * sizeof *edges);
    for (size_t row = 0; edges && !on_integers && row < (size_t)rows; row++)
        edges[row] = PAIRED((surface->cells + 8 * row), 1, -0.5, 0.25);
    surface->leaf = (Leaf){values_in_strips, scores_in_strips, end_of_strips, link, 0};
    surface->edges = edges, surface->strip_count = count;
    prepare_surface(surface);
    return edges ? &surface->leaf : NULL;
}
