/* The CDF of the sum of two terms, over their trees. convolution_reference.py is the reference. */
#include "kernel.h"

/* Each split goes one level down in one of two trees, whose sizes fit a size_t. */
#define DEEPEST 130

INLINE void horner(const double *powers, double width, const double *offsets, double *values, int n)
{
    double s[RULE_POINTS];
    for (int k = 0; k < n; k++) {
        s[k] = offsets[k] / width * 2 - 1;
        values[k] = powers[PANEL_TERMS - 1];
    }
    for (int power = PANEL_TERMS - 1; power--;) {
        for (int k = 0; k < n; k++)
            values[k] = values[k] * s[k] + powers[power];
    }
}

INLINE const TreePanel *panel_of(const Tree *tree, size_t node)
{
    return tree->panels + LESSER(node - tree->first_leaf, tree->panel_count - 1);
}

INLINE double width_of(const Tree *tree, size_t node)
{
    return tree->nodes[node].high - tree->nodes[node].low;
}

INLINE double mass_within(const Tree *tree, size_t leaf, double offset)
{
    double mean;
    horner(panel_of(tree, leaf)->mean, width_of(tree, leaf), &offset, &mean, 1);
    return offset * mean;
}

INLINE double by_rule(const Tree *tree, size_t run, const Tree *other, size_t leaf, double start, const Shares *shares)
{
    const double width = width_of(tree, run), *rule = tree->rules + RULE_POINTS * run;
    double offsets[RULE_POINTS], means[RULE_POINTS], sum = 0;
    for (int k = 0; k < RULE_POINTS; k++)
        offsets[k] = start + width * shares->from_the_end[k];
    horner(panel_of(other, leaf)->mean, width_of(other, leaf), offsets, means, RULE_POINTS);
    for (int k = 0; k < RULE_POINTS; k++)
        sum += rule[k] * (offsets[k] * means[k]);
    return sum;
}

INLINE double of_leaves(const Tree *a, size_t i, const Tree *b, size_t j, double past[2][2], const Shares *shares)
{
    if (!a->panel_count)
        return a->nodes[i].mass * mass_within(b, j, past[0][0]);
    const double a_width = width_of(a, i), b_width = width_of(b, j);
    const double length = LESSER(LESSER(a_width, b_width), LESSER(past[0][0], -past[1][1]));
    const double a_start = GREATER(past[0][1], 0.0), b_start = GREATER(past[1][0], 0.0);
    double in_a[GAUSS_NODES], in_b[GAUSS_NODES], density[GAUSS_NODES], means[GAUSS_NODES], sum = 0;
    for (int k = 0; k < GAUSS_NODES; k++) {
        in_a[k] = a_start + length * shares->nodes[k];
        in_b[k] = b_start + length * shares->nodes[GAUSS_NODES - 1 - k];
    }
    horner(panel_of(a, i)->density, a_width, in_a, density, GAUSS_NODES);
    horner(panel_of(b, j)->mean, b_width, in_b, means, GAUSS_NODES);
    for (int k = 0; k < GAUSS_NODES; k++)
        sum += shares->weights[k] * (density[k] * (in_b[k] * means[k]));
    return length * sum + (a_start > 0 ? mass_within(a, i, a_start) * b->nodes[j].mass : 0);
}

/* Says whether the mass of this pair under the line is known without a split. */
INLINE int is_known(const Tree *a, size_t i, const Tree *b, size_t j, double x, const Shares *shares, double *mass)
{
    const double ends[2] = {a->nodes[i].low, a->nodes[i].high}, whole = a->nodes[i].mass * b->nodes[j].mass;
    double past[2][2];
    for (int end = 0; end < 2; end++) {
        const double rounded = x - ends[end], taken = x - rounded;
        const double rest = (x - (rounded + taken)) + (taken - ends[end]);
        past[end][0] = (rounded - b->nodes[j].low) + rest;
        past[end][1] = (rounded - b->nodes[j].high) + rest;
    }
    const int a_is_leaf = i >= a->first_leaf, b_is_leaf = j >= b->first_leaf;
    if (past[1][1] >= 0)
        *mass = whole;
    else if (!(past[0][0] > 0) || whole == 0)
        *mass = 0;
    else if (a_is_leaf && b_is_leaf)
        *mass = of_leaves(a, i, b, j, past, shares);
    else if (b_is_leaf && i < a->rule_count && past[1][0] >= 0 && past[0][1] <= 0)
        *mass = by_rule(a, i, b, j, past[1][0], shares);
    else if (a_is_leaf && a->panel_count && j < b->rule_count && past[0][1] >= 0 && past[1][0] <= 0)
        *mass = by_rule(b, j, a, i, past[0][1], shares);
    else
        return 0;
    return 1;
}

INLINE int convolve_trees_body(const Tree *a, const Tree *b, const Shares *shares, double *x, size_t n)
{
    size_t visits = 0;
    for (size_t point = 0; point < n; point++) {
        /* For each split above this pair: its second half, and the mass of its first once known. */
        struct {
            size_t i, j;
            double first;
            int has_first;
        } splits[DEEPEST];
        size_t i = 1, j = 1, depth = 0;
        double mass;
        for (;; visits++) {
            if (!is_known(a, i, b, j, x[point], shares, &mass)) {
                const size_t splits_a = i < a->first_leaf && (j >= b->first_leaf || width_of(a, i) >= width_of(b, j));
                i <<= splits_a, j <<= !splits_a;
                splits[depth].i = i + splits_a, splits[depth].j = j + !splits_a;
                splits[depth++].has_first = 0;
                continue;
            }
            while (depth && splits[depth - 1].has_first)
                mass = splits[--depth].first + mass;
            if (!depth)
                break;
            splits[depth - 1].first = mass, splits[depth - 1].has_first = 1;
            i = splits[depth - 1].i, j = splits[depth - 1].j;
        }
        x[point] = mass;
    }
    return (int)LESSER(visits + n, (size_t)1 << 30);
}

FOR_EACH_PATH(convolve_trees, (const Tree *a, const Tree *b, const Shares *shares, double *x, size_t n),
              (a, b, shares, x, n));
