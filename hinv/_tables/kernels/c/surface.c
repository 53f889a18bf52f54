/* A family's quantiles, over the normal score of u and a parameter. surface_reference.py is the
 * reference, and explains the layout. */
#include "links.h"

/* Checks what all indices below rest on: each strip's rows lie inside `cells`. */
int strips_are_inside(const Surface *surface, size_t rows)
{
    const int integers = surface->link == LINK_INTEGERS;
    for (size_t i = 0; i < surface->strip_count; i++) {
        const double first = surface->strips[i].first_row, count = surface->strips[i].count;
        const double end = first + (integers ? GUESS_ROWS + count : 8 * count);
        if (!(first >= 0 && count >= (integers ? 3 : 1) && end <= (double)rows) ||
            first != floor(first) || count != floor(count))
            return 0;
    }
    return surface->strip_count > 0 && surface->strip_count < MAX_ROWS && rows < MAX_ROWS;
}

/* Never falls as theta grows, and is under 2 * STRIP_CELLS for any theta, NaN included. */
static inline size_t cell_of(double centre, double unit, double theta)
{
    const double offset = theta - centre, distance = LESSER(fabs(offset) * unit + 1, 0x1.ffp127);
    return (size_t)(STRIP_CELLS + (((bits_of(distance) - bits_of(1)) >> 48) ^ sign_mask(offset + 0.0)));
}

void prepare_surface(Surface *surface)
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
    surface->is_level = surface->link != LINK_INTEGERS;
    for (size_t i = 0; i < count && surface->is_level; i++) {
        const double *cell = surface->cells + 8 * (size_t)surface->strips[i].first_row;
        surface->is_level = surface->strips[i].count == 1 && surface->strips[i].first_row == 8.0 * (double)i;
        for (int k = 0; k < 64; k++)
            surface->is_level &= k % 8 == 0 || cell[k] == 0;
    }
    for (size_t i = 0; i < count; i++) {
        if (surface->strips[i].inverse_width > surface->unit)
            surface->unit = surface->strips[i].inverse_width, surface->centre = surface->strips[i].start;
    }
    for (size_t i = 1; i < count; i++)
        surface->guide[cell_of(surface->centre, surface->unit, surface->strips[i].start)]++;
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
        memset(block->strip, 0, sizeof block->strip);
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
        const double index = (double)(int32_t)LESSER(place, strip->count - 1);
        t[i] = (place - index) - 0.5;
        row[i] = (int32_t)(strip->first_row + 8 * index);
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
    const int link = surface->link;
    double base[BLOCK], other[BLOCK];
    if (surface->is_level)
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

static double settle(const Surface *surface, const Block *block, size_t i, double u, int mode,
                     int *flags)
{
    const double size = mode == MODE_SIGNED ? fabs(u) : u, v = LESSER(size, 1 - size), x = block->y[i];
    if (!(block->theta[i] >= surface->strips[0].start && block->theta[i] <= surface->end)) {
        *flags |= FLAG_REFUSED;
        return NAN;
    }
    if (!(v >= 0))
        return NAN;
    const int half = block->z[i] > 0;
    const double end = curve_at(surface, block, i, half);
    if (mode == MODE_DRAW || !(v < surface->tail_limits[half]))
        return x;
    if (v == 0 && mode != MODE_SIGNED)
        return end;
    if (!(fabs(x - end) <= 0x1p-51 * fabs(x)))
        *flags |= FLAG_LOWER_TAIL << half;
    return x;
}

INLINE int map_surface_body(const Surface *surface, const double *u, const double *theta,
                            size_t theta_step, double *x, size_t n, int mode)
{
    const double low = surface->strips[0].start, high = surface->end;
    const double deep = GREATER(surface->tail_limits[0], surface->tail_limits[1]);
    const uint64_t size_bits = mode == MODE_SIGNED ? ~bits_of(-0.0) : ~(uint64_t)0;
    const Table *scores = surface->scores;
    const int is_inside = mode == MODE_INSIDE;
    Block block;
    int flags = 0;
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        for (size_t i = 0; i < count; i++)
            block.theta[i] = theta_step ? theta[at + i] : theta[0];
        if (!(is_inside && surface->is_level))
            flags |= map_points[scores->path](scores, u + at, block.z, count, is_inside ? MODE_SIGNED : mode);
        if (surface->strip_count == 1)
            find_strips(surface, &block, count, 1);
        else
            find_strips(surface, &block, count, 0);
        if (surface->link == LINK_INTEGERS)
            find_integers(surface, &block, count);
        else
            find_values(surface, &block, count);
        uint64_t unusual = 0;
        for (size_t i = 0; !is_inside && i < count; i++) {
            const double size = from_bits(bits_of(u[at + i]) & size_bits);
            const int usual = (size >= deep) & (1 - size >= deep) & (block.theta[i] >= low) &
                              (block.theta[i] <= high);
            unusual |= bits_of(usual ? 0.0 : 1.0);
        }
        for (size_t i = 0; unusual && i < count; i++)
            block.y[i] = settle(surface, &block, i, u[at + i], mode, &flags);
        memcpy(x + at, block.y, count * sizeof *x);
    }
    return flags;
}

FOR_EACH_PATH(map_surface,
              (const Surface *surface, const double *u, const double *theta, size_t theta_step,
               double *x, size_t n, int mode),
              (surface, u, theta, theta_step, x, n, mode));

/* The way back. The arrays are the caller's, so every index is clamped to them. */
INLINE double curve_of(const Strips *table, size_t strip, int which, double theta, double s)
{
    const Curve *curve = table->curves + strip * CURVES + which;
    double bend = 0;
    for (int k = CURVE_TERMS; table->curved && k--;)
        bend = bend * s + curve->terms[k];
    return (curve->constant + curve->slope * theta) + bend;
}

INLINE void find_cells(const Strips *table, const size_t *strip, const double *theta, const double *s,
                       const double *x, FoundCells *f, size_t n)
{
    const size_t cells = table->rows / 8;
    double base[BLOCK], other[BLOCK], first[BLOCK];
    for (size_t i = 0; i < n; i++) {
        const Strip *own = table->strips + strip[i];
        base[i] = curve_of(table, strip[i], BASE_OF(table->link), theta[i], s[i]);
        other[i] = curve_of(table, strip[i], OTHER_OF(table->link), theta[i], s[i]);
        f->count[i] = own->count, f->middle[i] = own->middle, f->cell[i] = 0;
        f->lower_scale[i] = own->lower_scale, f->upper_scale[i] = own->upper_scale;
        first[i] = own->first_row / 8;
    }
    apply_link(table->link, base, other, x, f->y, f->stretch, n);
    for (double stride = first_stride(f->count, n); stride >= 1; stride /= 2) {
        double next[BLOCK], edge[BLOCK];
        int32_t place[BLOCK];
        for (size_t i = 0; i < n; i++) {
            next[i] = LESSER(f->cell[i] + stride, f->count[i] - 1);
            place[i] = (int32_t)LESSER(GREATER(first[i] + next[i], 0.0), (double)cells - 1);
        }
        for (size_t i = 0; i < n; i++)
            edge[i] = PAIRED((table->edges + 8 * (size_t)place[i]), 1, s[i], (s[i] * s[i]));
        for (size_t i = 0; i < n; i++)
            f->cell[i] = edge[i] <= f->y[i] ? next[i] : f->cell[i];
    }
    double along_z[BLOCK][8];
    for (size_t i = 0; i < n; i++) {
        const double *restrict c = table->cells + 64 * clamped_index(first[i] + f->cell[i], cells);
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

INLINE int scores_in_strips_body(const Strips *table, const double *theta, double *x, double *slope, size_t n)
{
    const Strip *strips = table->strips;
    for (size_t at = 0; at < n; at += BLOCK) {
        const size_t count = LESSER(n - at, BLOCK);
        size_t strip[BLOCK] = {0};
        double s[BLOCK];
        for (size_t width = table->strip_count; width > 1; width -= width / 2) {
            for (size_t i = 0; i < count; i++)
                strip[i] += width / 2 & -(size_t)(theta[at + i] >= strips[strip[i] + width / 2].start);
        }
        for (size_t i = 0; i < count; i++)
            s[i] = (theta[at + i] - strips[strip[i]].start) * strips[strip[i]].inverse_width - 0.5;
        if (table->link != LINK_INTEGERS) {
            FoundCells found;
            find_cells(table, strip, theta + at, s, x + at, &found, count);
            solve_cells(&found, x + at, slope ? slope + at : NULL, count);
            continue;
        }
        for (size_t i = 0; i < count; i++) {
            const Strip *own = strips + strip[i];
            const double step = LESSER(GREATER(floor(x[at + i]) - own->origin, 0.0), own->count - 1);
            const double *c = table->cells + 8 * clamped_index(own->first_row + GUESS_ROWS + step, table->rows);
            x[at + i] = PAIRED(c, 1, s[i], (s[i] * s[i]));
        }
    }
    return 0;
}

FOR_EACH_PATH(scores_in_strips, (const Strips *table, const double *theta, double *x, double *slope, size_t n),
              (table, theta, x, slope, n));
