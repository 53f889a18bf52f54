/* The handles of one spline, and of many. Each checks the rows on which its indices rest. */
#include "spline.h"

/* From this many values on, atoms.c saves more in cache misses than its scalar loop costs. */
#define LONG_LIST 32768
/* Points of a bundle that go through each stage together, which keeps many loads in flight. */
#define BLOCK 64

static int is_atom(const Row *row)
{
    uint64_t bits = bits_of(row->inverse_width);
    for (int k = 1; k < 6; k++)
        bits |= bits_of(row->c[k]);
    return !bits && bits_of(row->c[0]) != bits_of(-0.0); /* which the polynomial would make 0 */
}

static int draw_from_spline(const Handle *handle, double u, double first, double second, double *x)
{
    (void)first, (void)second;
    return map_points[ONE_POINT]((const Table *)handle, &u, x, 1, MODE_DRAW);
}

/* It copies the rows, so that each fills one cache line, and nothing done later can move an index. */
static int adopt_spline(Handle *handle, const Given *given)
{
    enum { ROWS, SUPPORT };
    Table *table = (Table *)handle;
    const size_t count = given->size[ROWS] / DOUBLES(Row), lower = given->number[0];
    if (handle->parameters || given->size[SUPPORT] != 2 || count >= MAX_ROWS || !lower || lower >= count)
        return 0;
    Row *rows = own(handle, count * sizeof(Row));
    if (!rows)
        return 0;
    handle->draw = draw_from_spline;
    table->rows = memcpy(rows, given->data[ROWS], count * sizeof(Row));
    table->first[1] = lower, table->first[2] = count, table->offset = handle->facts.offset;
    memcpy(table->support, given->data[SUPPORT], sizeof table->support);
    memcpy(table->flag_below, handle->facts.flat_below, sizeof table->flag_below);
    table->only_atoms = 1;
    for (size_t i = 0; i < count; i++) {
        table->rounds |= signbit(rows[i].inverse_width) != 0;
        table->only_atoms &= is_atom(rows + i);
    }
    const int is_long_list = table->only_atoms && count >= LONG_LIST;
    return starts_are_ordered(table) && build_guide(table) && (!is_long_list || list_atoms(table));
}

static int prepare_spline(Handle *handle, int goes_back, size_t n)
{
    (void)n;
    return !goes_back || ((Table *)handle)->index.keys || index_values((Table *)handle);
}

static int map_spline(const Handle *handle, const double *u, Theta theta, double *x, size_t n, int mode)
{
    (void)theta;
    return map_points[PATH(handle, n)]((const Table *)handle, u, x, n, mode);
}

/* Its masses are its law's, and are not asked here. */
static int ask_spline(const Handle *handle, const double *x, Theta theta, double *result, size_t n, int ask)
{
    (void)theta;
    if (ask != ASK_PMF)
        return ask_table[PATH(handle, n)]((const Table *)handle, x, result, n, ask);
    memset(result, 0, n * sizeof *result);
    return 0;
}

const Kind spline_kind = {"spline", sizeof(Table), 1, 2, adopt_spline, prepare_spline, map_spline, ask_spline, NULL, 0};

static int adopt_bundle(Handle *handle, const Given *given)
{
    enum { ROWS, LAWS, LEAST_ATOMS };
    Bundle *bundle = (Bundle *)handle;
    const size_t rows = given->size[ROWS] / DOUBLES(Row), laws = given->size[LAWS] / DOUBLES(BatchLaw);
    BatchLaw *copy = own(handle, laws * sizeof *copy);
    if (!copy || !(bundle->starts = own(handle, rows * sizeof(double))) || !indexes(handle, laws))
        return 0;
    bundle->laws = memcpy(copy, given->data[LAWS], laws * sizeof *copy);
    bundle->rows = (const Row *)given->data[ROWS], bundle->least_atoms = given->data[LEAST_ATOMS];
    bundle->row_count = rows, bundle->law_count = laws;
    for (size_t i = 0; i < rows; i++)
        bundle->starts[i] = bundle->rows[i].start;
    double next = 0;
    for (size_t k = 0; k < laws; next = copy[k++].first[2]) {
        const double *first = copy[k].first;
        if (!(first[0] == next && first[1] > next && first[2] > first[1]) || first[1] != floor(first[1]) ||
            first[2] != floor(first[2]))
            return 0;
    }
    return next == (double)rows && given->size[LEAST_ATOMS] == laws;
}

static int prepare_bundle(Handle *handle, int goes_back, size_t n)
{
    (void)n;
    return !goes_back || ((Bundle *)handle)->keys || index_bundle((Bundle *)handle);
}

INLINE int map_laws_body(const Bundle *bundle, const double *points, const double *laws, double *x, size_t total,
                         int mode)
{
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *p = points + at, *index = laws + at;
        size_t found[BLOCK], width[BLOCK], widest = 1;
        for (size_t i = 0; i < n; i++) {
            const double *first = bundle->laws[(int64_t)index[i]].first + !sign_mask(p[i]);
            found[i] = (size_t)(int64_t)first[0], width[i] = (size_t)(int64_t)(first[1] - first[0]);
            widest = GREATER(widest, width[i]);
        }
        for (; widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < n; i++) {
                const size_t half = width[i] / 2;
                found[i] += half & -(size_t)(bundle->starts[found[i] + half] <= fabs(p[i]));
                width[i] -= half;
            }
        }
        for (size_t i = 0; i < n; i++) {
            const BatchLaw *law = bundle->laws + (int64_t)index[i];
            const double v = fabs(p[i]), value = value_in_row(bundle->rows + found[i], v, law->offset);
            const int half = !sign_mask(p[i]), at_the_end = v == 0 && mode < MODE_DRAW;
            x[at + i] = at_the_end ? law->support[half] : value;
            if (v < law->flag_below[half] && mode != MODE_DRAW && !at_the_end)
                flags |= FLAG_LOWER_TAIL << half;
        }
    }
    return flags;
}

FOR_EACH_PATH(map_laws, (const Bundle *bundle, const double *p, const double *index, double *x, size_t n, int mode),
              (bundle, p, index, x, n, mode));

static int map_bundle(const Handle *handle, const double *p, Theta theta, double *x, size_t n, int mode)
{
    return map_laws[PATH(handle, n)]((const Bundle *)handle, p, theta[0], x, n, mode);
}

const Kind bundle_kind = {"bundle", sizeof(Bundle), 0, 3, adopt_bundle, prepare_bundle, map_bundle, ask_bundle, NULL, 0};
