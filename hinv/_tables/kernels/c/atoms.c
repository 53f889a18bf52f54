/* A long list of values. Its rows outgrow the cache, and their uneven masses crowd the cells of
 * guide.c. So such a table keeps a short copy of each row, and a guide whose cells are even in v. */
#include "spline.h"

/* Points that go through each stage together, which keeps many loads from memory in flight. */
#define BLOCK 128
/* Starts that are compared with no branch. A cell with more of them is bisected. */
#define COMPARED 3

static void fill_half(Table *table, int half)
{
    const AtomList *list = &table->list;
    const size_t count = table->first[half + 1] - table->first[half];
    const Row *rows = table->rows + table->first[half];
    size_t at = table->first[half] + half * COMPARED;
    for (size_t i = 0; i < count + COMPARED; i++) /* no v passes the spare atoms at the end */
        list->atoms[at + i] = i < count ? (Atom){rows[i].start, rows[i].c[0]} : (Atom){INFINITY, 0};
    for (size_t cell = 0; cell < list->cells; cell++) {
        while (list->atoms[at + 1].start * list->scale < (double)cell)
            at++;
        list->guide[half * list->cells + cell] = (uint32_t)at;
    }
}

/* Needs ordered starts. Returns 0 when memory runs out. */
int list_atoms(Table *table)
{
    AtomList *list = &table->list;
    const size_t count = table->first[2];
    list->scale = (double)count; /* a cell for each atom: more would only cost cache */
    list->cells = count / 2 + 2; /* v = 1/2 may open a cell, and one more closes it */
    list->atoms = own(&table->handle, (count + 2 * COMPARED) * sizeof(Atom) + 2 * list->cells * sizeof(uint32_t));
    if (!list->atoms)
        return 0;
    list->guide = (uint32_t *)(list->atoms + count + 2 * COMPARED);
    fill_half(table, 0);
    fill_half(table, 1);
    return 1;
}

static const Atom *bisect(const Atom *low, const Atom *high, double v)
{
    for (size_t left = (size_t)(high - low) + 1; left > 1; left -= left / 2)
        low += low[left / 2].start <= v ? left / 2 : 0;
    return low;
}

INLINE int map_atoms_body(const Table *table, const double *u, double *x, size_t n, int mode)
{
    const AtomList list = table->list;
    const Fold fold = fold_for(mode);
    /* Under this, and for NaN, a point may need a flag or an end of the support. */
    const double least = GREATER(plain_from(&table->ends, 0), plain_from(&table->ends, 1));
    int flags = 0;
    for (size_t count; (count = LESSER(n, BLOCK)); u += count, x += count, n -= count) {
        double v[BLOCK];
        uint32_t cell[BLOCK], first[BLOCK];
        for (size_t i = 0; i < count; i++) {
            v[i] = GREATER(v_of(fold, u[i]), 0);
            cell[i] = (uint32_t)(int32_t)(v[i] * list.scale) + (uint32_t)(list.cells & upper_mask(fold, u[i]));
        }
        for (size_t i = 0; i < count; i++) {
            first[i] = list.guide[cell[i]];
            PREFETCH(list.atoms + first[i]);
            PREFETCH(list.atoms + first[i] + COMPARED);
        }
        for (size_t i = 0; i < count; i++) {
            const Atom *atom = list.atoms + first[i];
            size_t passed = 0;
            UNROLLED
            for (size_t k = 1; k <= COMPARED; k++)
                passed += atom[k].start <= v[i];
            atom += passed;
            if (passed == COMPARED)
                atom = bisect(atom, list.atoms + list.guide[cell[i] + 1], v[i]);
            x[i] = v[i] >= least ? atom->value : map_with_care(table, u[i], mode, &flags);
        }
    }
    return flags;
}

FOR_EACH_PATH(map_atoms, (const Table *table, const double *u, double *x, size_t n, int mode),
              (table, u, x, n, mode));
