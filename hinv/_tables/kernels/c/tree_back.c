/* The way back through a fitted family: its tails, its density and its masses. tree_reference.py is the reference. */
#include "tree.h"

/* These mirror tree_reference.py. */
#define NEAR_AN_END 1e-7
#define FURTHER_IN 1e-5
#define NEAR_SCORE 5.2
#define LEVEL 3e-3
#define END_FLOATS 4
#define FITTED_END_FLOATS 16
#define FIRST_NUDGE 0x1p-50
#define LAST_NUDGE 0x1p-32
/* Up to this score, a tail is well over this probability. */
#define PLAIN_SCORE 4.0
#define PLAIN_TAIL 1e-5

/* Gives the scores and the densities. */
static void leaf_densities(const Fitted *table, const Leaf *leaf, const double *x, Theta theta, double *z,
                           double *density, size_t n)
{
    memcpy(z, x, n * sizeof *z);
    leaf->scores[PATH(&table->handle, n)](leaf, theta, z, density, n);
    for (size_t i = 0; i < n; i++)
        density[i] = density[i] * exponential(-z[i] * z[i] / 2) / 0x1.40d931ff62705p1;
}

/* The slope is rough very near an end, so the density there is told from further in. */
static double near_an_end(const Fitted *table, const Leaf *leaf, int side, double x, double a, double b, double density)
{
    const double end = leaf->end(leaf, side, a, b), outward = 2 * side - 1;
    if (!(fabs(end) < INFINITY && outward * (x - end) <= (end != 0 ? END_FLOATS * ulp(end) : 0)))
        return density;
    const double firsts[] = {a, a}, seconds[] = {b, b}, *const theta[] = {firsts, seconds};
    double inside[] = {outward * NEAR_AN_END, outward * FURTHER_IN}, z[2], found[2];
    leaf_values(table, leaf, inside, theta, inside, 2);
    leaf_densities(table, leaf, inside, theta, z, found, 2);
    if (fabs(found[0] - found[1]) < LEVEL * found[1])
        return found[0];
    return x == end && found[0] > found[1] ? INFINITY : density;
}

static void ask_node(const Fitted *, const Node *, const double *x, Theta, double *result, size_t n, int ask);

/* Turns the signed probability of each x into how far the CDF climbs onto it. */
static void steps_up_to(const Fitted *table, const Node *node, const double *x, Theta theta, double *p, size_t n)
{
    double earlier[BLOCK], before[BLOCK];
    for (size_t i = 0; i < n; i++)
        earlier[i] = float_before(x[i]);
    ask_node(table, node, earlier, theta, before, n, ASK_SIGNED);
    for (size_t i = 0; i < n; i++)
        p[i] = mass_between(before[i], p[i]);
}

static void find_steps(const Fitted *table, const Node *node, const double *x, Theta theta, double *steps, size_t n)
{
    ask_node(table, node, x, theta, steps, n, ASK_SIGNED);
    steps_up_to(table, node, x, theta, steps, n);
}

static void ask_leaf(const Fitted *table, const Node *node, const double *x, Theta theta, double *result, size_t n,
                     int ask)
{
    const Leaf *leaf = node->leaf;
    const Path path = PATH(&table->handle, n);
    if (ask == ASK_SIGNED) {
        memcpy(result, x, n * sizeof *x);
        leaf->scores[path](leaf, theta, result, NULL, n);
        ask_table[path](table->scores, result, result, n, ASK_SIGNED);
    } else if (ask == ASK_PMF) { /* a part of a law may be one atom */
        find_steps(table, node, x, theta, result, n);
        for (size_t i = 0; leaf->link != LINK_INTEGERS && i < n; i++)
            result[i] = result[i] == 1;
    } else if (leaf->link == LINK_INTEGERS) {
        memset(result, 0, n * sizeof *result);
    } else {
        const double *second = theta[table->handle.parameters - 1];
        double z[BLOCK];
        leaf_densities(table, leaf, x, theta, z, result, n);
        for (size_t i = 0; i < n; i++) {
            if (fabs(z[i]) > NEAR_SCORE)
                result[i] = near_an_end(table, leaf, z[i] > 0, x[i], theta[0][i], second[i], result[i]);
        }
    }
}

/* Each child answers for its own points. */
static void ask_join(const Fitted *table, const Node *node, const double *x, const double *theta, double *result,
                     size_t n, int ask)
{
    const Node *owners[BLOCK];
    for (size_t i = 0; i < n; i++)
        owners[i] = child_at(node, theta[i]);
    for (size_t first = 0; first < n; first++) {
        const Node *child = owners[first];
        double own_x[BLOCK], own_theta[BLOCK], found[BLOCK];
        const double *parameter = own_theta;
        size_t places[BLOCK], count = 0;
        for (size_t i = first; child && i < n; i++) {
            if (owners[i] == child)
                own_x[count] = x[i], own_theta[count] = theta[i], places[count++] = i, owners[i] = NULL;
        }
        if (count)
            ask_node(table, child, own_x, &parameter, found, count, ask);
        for (size_t k = 0; k < count; k++)
            result[places[k]] = found[k];
    }
}

/* On the cut itself both parts may have a density, and their sum would be twice the right one. */
static void ask_cut(const Fitted *table, const Node *node, const double *x, Theta theta, double *result, size_t n,
                    int ask)
{
    double odds[BLOCK], upper[BLOCK];
    for (size_t i = 0; i < n; i++)
        odds[i] = -0.5;
    leaf_values(table, node->children->leaf, odds, theta, odds, n);
    ask_node(table, node->children + 1, x, theta, result, n, ask);
    ask_node(table, node->children + 2, x, theta, upper, n, ask);
    for (size_t i = 0; i < n; i++) {
        const double above = 1 / (1 + odds[i]), below = odds[i] * above;
        result[i] = ask == ASK_SIGNED ? mixed_tail(below, result[i], above, upper[i])
                    : ask == ASK_PDF  ? GREATER(below * result[i], above * upper[i])
                                      : below * result[i] + above * upper[i];
    }
}

static void ask_node(const Fitted *table, const Node *node, const double *x, Theta theta, double *result, size_t n,
                     int ask)
{
    if (node->leaf) {
        ask_leaf(table, node, x, theta, result, n, ask);
    } else if (node->kind == NODE_JOIN) {
        ask_join(table, node, x, theta[0], result, n, ask);
    } else if (node->kind == NODE_CUT) {
        ask_cut(table, node, x, theta, result, n, ask);
    } else if (ask == ASK_PDF) {
        memset(result, 0, n * sizeof *result);
    } else if (node->kind == NODE_INFINITY) {
        for (size_t i = 0; i < n; i++)
            result[i] = ask == ASK_PMF ? x[i] == INFINITY : x[i] == INFINITY ? 0.0 : -0.0;
    } else if (ask == ASK_PMF) {
        find_steps(table, node, x, theta, result, n);
    } else {
        double whole[BLOCK];
        for (size_t i = 0; i < n; i++)
            whole[i] = floor(x[i]);
        ask_node(table, node->children, whole, theta, result, n, ask);
    }
}

/* Lowers each probability, by a few roundings at most, until its quantile does not pass x. */
static void onto_steps(const Handle *handle, const double *x, const double *theta, double *p, size_t n)
{
    double back[BLOCK];
    handle->kind->map(handle, p, &theta, back, n, MODE_DRAW);
    for (size_t i = 0; i < n; i++) {
        const double *own = theta + i;
        for (double share = FIRST_NUDGE; back[i] > x[i] && share <= LAST_NUDGE; share *= 8) {
            const double trial = p[i] + fabs(p[i]) * share;
            handle->kind->map(handle, &trial, &own, back + i, 1, MODE_DRAW);
            p[i] = back[i] > x[i] ? p[i] : trial;
        }
    }
}

/* Flags the values beyond the table, and for a density those near an end, unless they lie outside the support. */
static int flags_of(const Fitted *table, const double *x, Theta theta, const double *p, size_t n, int ask)
{
    const Facts *facts = &table->handle.facts;
    const double least = ask == ASK_PDF ? facts->resolution : 0;
    const double limits[] = {GREATER(facts->tail_limits[0], least), GREATER(facts->tail_limits[1], least)};
    int flags = 0;
    for (size_t i = has_small(p, n, limits) ? 0 : n; i < n; i++) {
        const int side = !signbit(p[i]);
        if (fabs(p[i]) < limits[side] && fabs(x[i]) < INFINITY && is_asked(side, ask)) {
            const double end = end_of(&table->root, side, theta[0][i], theta[table->handle.parameters - 1][i]);
            flags |= (2 * side - 1) * (x[i] - end) > FITTED_END_FLOATS * ulp(end) ? 0 : FLAG_LOWER_TAIL << side;
        }
    }
    return flags;
}

/* Gives the densities of a single leaf in one solve, and says whether all its points are clear of the tails. */
static int has_plain_densities(const Fitted *table, const double *x, Theta theta, double *density, size_t n)
{
    const Facts *facts = &table->handle.facts;
    const Leaf *leaf = table->root.leaf;
    const double limit = GREATER(GREATER(facts->tail_limits[0], facts->tail_limits[1]), facts->resolution);
    if (!leaf || leaf->link == LINK_INTEGERS || limit > PLAIN_TAIL)
        return 0;
    double z[BLOCK];
    size_t plain = 0;
    leaf_densities(table, leaf, x, theta, z, density, n);
    for (size_t i = 0; i < n; i++)
        plain += fabs(z[i]) < PLAIN_SCORE;
    return plain == n;
}

int ask_fitted(const Handle *handle, const double *x, Theta theta, double *result, size_t total, int ask)
{
    const Fitted *table = (const Fitted *)handle;
    const Leaf *leaf = table->root.leaf;
    int flags = 0;
    for (size_t at = 0; at < total; at += BLOCK) {
        const size_t n = LESSER(total - at, BLOCK);
        const double *const own[] = {theta[0] + at, theta[handle->parameters - 1] + at};
        double *found = result + at;
        if (ask == ASK_PDF && has_plain_densities(table, x + at, own, found, n))
            continue;
        ask_node(table, &table->root, x + at, own, found, n, ASK_SIGNED);
        flags |= flags_of(table, x + at, own, found, n, ask);
        if (ask == ASK_PMF && (leaf ? leaf->link == LINK_INTEGERS : table->root.kind == NODE_ROUND))
            steps_up_to(table, &table->root, x + at, own, found, n);
        else if (ask >= ASK_PDF)
            ask_node(table, &table->root, x + at, own, found, n, ask);
        else if (ask != ASK_SIGNED && handle->facts.has_atoms && handle->parameters == 1)
            onto_steps(handle, x + at, own[0], found, n);
    }
    return flags;
}
