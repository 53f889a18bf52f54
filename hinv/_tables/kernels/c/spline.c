/* The handles of one spline, and of many. Each checks the rows on which its indices rest. */
#include "spline.h"

/* From this many values on, atoms.c saves more in cache misses than its scalar loop costs. */
#define LONG_LIST 32768
/* A guide costs what bisection loses on this many points, and on one more for every two rows. */
#define GUIDE_PAYS 2048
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
    return map_points((const Table *)handle, ONE_POINT, &u, x, 1, MODE_DRAW);
}

/* Each row must fill one cache line. The rows are the caller's, so no index rests on the numbers in them. */
static int adopt_spline(Handle *handle, const Given *given)
{
    enum { ROWS, SUPPORT, TAILS, PIECES };
    Table *table = (Table *)handle;
    const size_t count = given->size[ROWS] / DOUBLES(Row), lower = given->number[0];
    if (handle->parameters || given->size[SUPPORT] != 2 || given->size[TAILS] != TAILS_COLUMNS)
        return 0;
    if (count >= MAX_ROWS || !lower || lower >= count)
        return 0;
    const Row *rows = table->rows = (const Row *)given->data[ROWS];
    Given rest = *given;
    if ((uintptr_t)rows % sizeof(Row) || !(rest.data[PIECES] = own(handle, given->size[PIECES] * sizeof(double))))
        return 0;
    memcpy(rest.data[PIECES], given->data[PIECES], given->size[PIECES] * sizeof(double));
    handle->draw = draw_from_spline;
    table->first[1] = lower, table->first[2] = count, table->offset = handle->facts.offset;
    memcpy(table->ends.support, given->data[SUPPORT], sizeof table->ends.support);
    memcpy(table->ends.flag_below, handle->facts.flat_below, sizeof table->ends.flag_below);
    if (!read_ends(&table->ends, rows, lower, table->offset, given->data[TAILS], &rest, PIECES))
        return 0;
    size_t atoms = 0, roots = 0;
    for (size_t i = 0; i < count; i++) {
        table->rounds |= signbit(rows[i].inverse_width) != 0;
        atoms += is_atom(rows + i), roots += is_root(rows + i);
    }
    for (int half = 0; half < 2; half++)
        handle->facts.has_atoms += table->ends.tails[half].count && table->ends.tails[half].pieces->rounds != 0;
    handle->facts.has_atoms += table->rounds;
    table->only_atoms = atoms == count, table->has_roots = roots > 0;
    table->only_roots = roots + atoms == count;
    return starts_are_ordered(table);
}

static int prepare_spline(Handle *handle, int goes_back, size_t n)
{
    Table *table = (Table *)handle;
    const size_t count = table->first[2];
    if (!table->has_guide && (table->asked += LESSER(n, MAX_ROWS)) >= GUIDE_PAYS + count / 2) {
        if (!build_guide(table) || (table->only_atoms && count >= LONG_LIST && !list_atoms(table)))
            return 0;
        PUBLISH(table->has_guide);
    }
    return !goes_back || table->index.keys || index_values(table);
}

static int map_spline(const Handle *handle, const double *u, Theta theta, double *x, size_t n, int mode)
{
    (void)theta;
    return map_points((const Table *)handle, PATH(handle, n), u, x, n, mode);
}

static int ask_spline(const Handle *handle, const double *x, Theta theta, double *result, size_t n, int ask)
{
    if (ask == ASK_PMF)
        return ask_masses(handle, &((const Table *)handle)->ends, x, theta, result, n);
    return ask_table[PATH(handle, n)]((const Table *)handle, x, result, n, ask);
}

const Kind spline_kind = {
    "spline", sizeof(Table), 1, 4, adopt_spline, prepare_spline, map_spline, ask_spline, NULL, ASK_LOG_PDF,
};

static int adopt_bundle(Handle *handle, const Given *given)
{
    enum { ROWS, LAWS, TAILS, PIECES };
    Bundle *bundle = (Bundle *)handle;
    const size_t rows = given->size[ROWS] / DOUBLES(Row), laws = given->size[LAWS] / DOUBLES(BatchLaw);
    BatchLaw *copy = own(handle, laws * sizeof *copy);
    if (!copy || !(bundle->starts = own(handle, rows * sizeof(double))) ||
        !(bundle->ends = own(handle, laws * sizeof(Ends))) || !indexes(handle, laws) ||
        given->size[TAILS] != laws * TAILS_COLUMNS)
        return 0;
    bundle->laws = memcpy(copy, given->data[LAWS], laws * sizeof *copy);
    bundle->rows = (const Row *)given->data[ROWS];
    bundle->row_count = rows, bundle->law_count = laws;
    for (size_t i = 0; i < rows; i++)
        bundle->starts[i] = bundle->rows[i].start;
    double next = 0;
    Given rest = *given;
    for (size_t k = 0; k < laws; next = copy[k++].first[2]) {
        const double *first = copy[k].first;
        Ends *ends = bundle->ends + k;
        if (!(first[0] == next && first[1] > next && first[2] > first[1] && first[2] <= (double)rows) ||
            first[1] != floor(first[1]) || first[2] != floor(first[2]) ||
            !read_ends(ends, bundle->rows + (size_t)next, (size_t)(first[1] - next), copy[k].offset,
                       given->data[TAILS] + k * TAILS_COLUMNS, &rest, PIECES))
            return 0;
        memcpy(ends->support, copy[k].support, sizeof ends->support);
        memcpy(ends->flag_below, copy[k].flag_below, sizeof ends->flag_below);
        bundle->plain_from = GREATER(bundle->plain_from, GREATER(plain_from(ends, 0), plain_from(ends, 1)));
    }
    return next == (double)rows;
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
        double v[BLOCK];
        for (size_t i = 0; i < n; i++) {
            const double *first = bundle->laws[(int64_t)index[i]].first + !sign_mask(p[i]);
            v[i] = p[i] == 0 && mode == MODE_DRAW ? bundle->ends[(int64_t)index[i]].zero[!sign_mask(p[i])] : fabs(p[i]);
            found[i] = (size_t)(int64_t)first[0], width[i] = (size_t)(int64_t)(first[1] - first[0]);
            widest = GREATER(widest, width[i]);
        }
        for (; widest > 1; widest -= widest / 2) {
            for (size_t i = 0; i < n; i++) {
                const size_t half = width[i] / 2;
                found[i] += half & -(size_t)(bundle->starts[found[i] + half] <= v[i]);
                width[i] -= half;
            }
        }
        for (size_t i = 0; i < n; i++) {
            const int64_t law = (int64_t)index[i];
            x[at + i] = value_in_row(bundle->rows + found[i], v[i], bundle->laws[law].offset);
            if (v[i] < bundle->plain_from)
                x[at + i] = value_at_an_end(bundle->ends + law, !sign_mask(p[i]), v[i], x[at + i], mode, &flags);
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

const Kind bundle_kind = {
    "bundle", sizeof(Bundle), 0, 4, adopt_bundle, prepare_bundle, map_bundle, ask_bundle, NULL, ASK_LOG_PDF,
};
