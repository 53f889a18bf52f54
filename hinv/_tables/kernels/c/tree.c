/* A fitted family: a tree whose leaves are strips, or one leaf of tiles. tree_reference.py is the reference.
 * Each node sorts its points into its children in place, so every point is evaluated in one leaf only. */
#include "tree.h"

/* Points that go down the tree together. Fewer leave the leaves short blocks, and more leave the cache. */
#define CHUNK 1024
#define MOST_LEVELS 70

typedef struct {
    double p[CHUNK], theta[CHUNK], key[CHUNK];
    uint32_t place[CHUNK];
} Chunk;

/* Moves the points whose key is positive to the back, and returns where those start. */
INLINE size_t partition(Chunk *restrict c, Chunk *restrict spare, size_t from, size_t to)
{
    size_t front = from, back = 0;
    for (size_t i = from; i < to; i++) {
        const double p = c->p[i], theta = c->theta[i];
        const uint32_t place = c->place[i];
        const size_t is_back = c->key[i] > 0;
        c->p[front] = spare->p[back] = p;
        c->theta[front] = spare->theta[back] = theta;
        c->place[front] = spare->place[back] = place;
        back += is_back;
        front += 1 - is_back;
    }
    memcpy(c->p + front, spare->p, back * sizeof *c->p);
    memcpy(c->theta + front, spare->theta, back * sizeof *c->theta);
    memcpy(c->place + front, spare->place, back * sizeof *c->place);
    return front;
}

/* Turns the odds in `key` into how far each point lies past the cut, and p into that within its part. */
INLINE int within_parts_body(double *restrict p, double *restrict key, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const double above = 1 / (1 + key[i]), below = key[i] * above, v = fabs(p[i]);
        const uint64_t in_lower_half = sign_mask(p[i]);
        const double past = pick(in_lower_half, v - below, above - v);
        const uint64_t is_upper = sign_mask(past > 0 ? -1.0 : 1.0);
        const double mass = pick(is_upper, above, below);
        const double inner = fabs(past), outer = pick(is_upper ^ in_lower_half, v, 1 - v);
        const double own_inner = inner / mass, own_outer = outer / mass;
        const uint64_t is_inner = sign_mask(own_inner < own_outer ? -1.0 : 1.0);
        p[i] = copysign(LESSER(own_inner, own_outer), pick(is_inner ^ is_upper, 1.0, -1.0));
        key[i] = past;
    }
    return 0;
}

FOR_EACH_PATH(within_parts, (double *restrict p, double *restrict key, size_t n), (p, key, n));

void leaf_values(const Fitted *table, const Leaf *leaf, const double *p, Theta theta, double *x, size_t n)
{
    if (!leaf->is_level)
        map_points(table->scores, PATH(&table->handle, n), p, x, n, MODE_SIGNED);
    leaf->values[table->handle.path](leaf, theta, x, n);
}

static void descend(const Fitted *, const Node *, Chunk *c, Chunk *spare, size_t from, size_t to);

/* Halves a run of children that follow each other in the parameter. */
static void join(const Fitted *table, const Node *first, size_t count, Chunk *c, Chunk *spare, size_t from, size_t to)
{
    while (count > 1 && from < to) {
        for (size_t i = from; i < to; i++)
            c->key[i] = c->theta[i] >= first[count / 2 - 1].end;
        const size_t border = partition(c, spare, from, to);
        join(table, first, count / 2, c, spare, from, border);
        first += count / 2, count -= count / 2, from = border;
    }
    descend(table, first, c, spare, from, to);
}

/* Turns the signed probabilities into values. */
static void descend(const Fitted *table, const Node *node, Chunk *c, Chunk *spare, size_t from, size_t to)
{
    const size_t n = to - from;
    const double *theta = c->theta + from;
    double *p = c->p + from;
    if (!n)
        return;
    if (node->leaf) {
        leaf_values(table, node->leaf, p, &theta, p, n);
    } else if (node->kind == NODE_JOIN) {
        join(table, node->children, node->count, c, spare, from, to);
    } else if (node->kind == NODE_CUT) {
        leaf_values(table, node->children->leaf, p, &theta, c->key + from, n);
        within_parts[PATH(&table->handle, n)](p, c->key + from, n);
        const size_t border = partition(c, spare, from, to);
        descend(table, node->children + 1, c, spare, from, border);
        descend(table, node->children + 2, c, spare, border, to);
    } else if (node->kind == NODE_ROUND) {
        descend(table, node->children, c, spare, from, to);
        for (size_t i = 0; i < n; i++)
            p[i] = ceil(p[i]) + 0.0;
    } else {
        for (size_t i = 0; i < n; i++)
            p[i] = INFINITY;
    }
}

static void values_in_pieces(const Fitted *table, const double *p, const double *theta, double *x, size_t total)
{
    Chunk chunk, spare;
    for (size_t at = 0; at < total; at += CHUNK) {
        const size_t n = LESSER(total - at, CHUNK);
        for (size_t i = 0; i < n; i++)
            chunk.p[i] = p[at + i], chunk.theta[i] = theta[at + i], chunk.place[i] = (uint32_t)i;
        descend(table, &table->root, &chunk, &spare, 0, n);
        for (size_t i = 0; i < n; i++)
            x[at + chunk.place[i]] = chunk.p[i];
    }
}

double end_of(const Node *node, int side, double first, double second)
{
    if (node->leaf)
        return node->leaf->end(node->leaf, side, first, second);
    if (node->kind == NODE_INFINITY)
        return INFINITY;
    if (node->kind == NODE_ROUND)
        return ceil(end_of(node->children, side, first, second)) + 0.0;
    return end_of(node->kind == NODE_CUT ? node->children + 1 + side : child_at(node, first), side, first, second);
}

static int map_fitted(const Handle *handle, const double *p, Theta theta, double *x, size_t n, int mode)
{
    const Fitted *table = (const Fitted *)handle;
    const double *limits = handle->facts.tail_limits;
    if (table->root.leaf)
        leaf_values(table, table->root.leaf, p, theta, x, n);
    else
        values_in_pieces(table, p, theta[0], x, n);
    int flags = 0;
    for (size_t i = mode != MODE_DRAW && has_small(p, n, limits) ? 0 : n; i < n; i++) {
        const int side = !signbit(p[i]);
        if (fabs(p[i]) < limits[side]) {
            const double end = end_of(&table->root, side, theta[0][i], theta[handle->parameters - 1][i]);
            const int at_the_end = p[i] == 0 && mode != MODE_SIGNED;
            if (at_the_end ? end != end : !(fabs(x[i] - end) <= 0x1p-51 * fabs(x[i])))
                flags |= FLAG_LOWER_TAIL << side;
            x[i] = at_the_end ? end : x[i];
        }
    }
    return flags;
}

/* Reads a node and all under it, and moves the arrays on. Says whether they form a tree. */
static int read_node(Handle *handle, Given *given, Node *node, int levels)
{
    enum { NODES = 3 };
    if (given->size[NODES] < 3 || !levels)
        return 0;
    const double *row = given->data[NODES];
    given->data[NODES] += 3, given->size[NODES] -= 3;
    *node = (Node){(int)clamped_index(row[0], NODE_INFINITY + 1), clamped_index(row[1], MAX_ROWS), row[2], NULL, NULL};
    if (node->kind < NODE_JOIN)
        return (node->leaf = leaf_of_strips(handle, given, node->kind, node->count)) != NULL;
    const size_t count = node->count, wanted[] = {GREATER(count, 1), 3, 1, 0};
    const int fits = count == wanted[node->kind - NODE_JOIN] && count <= given->size[NODES];
    Node *children = fits ? own(handle, count * sizeof *children) : NULL;
    for (size_t k = 0; children && k < count; k++) {
        if (!read_node(handle, given, children + k, levels - 1))
            return 0;
    }
    node->children = children;
    return children && (node->kind != NODE_CUT || children->leaf);
}

static int has_scores(Fitted *table, const Given *given, size_t parameters)
{
    table->scores = (Table *)given->inner;
    return given->inner && given->inner->kind == &spline_kind && table->handle.parameters == parameters;
}

static int adopt_tree(Handle *handle, const Given *given)
{
    Fitted *table = (Fitted *)handle;
    Given rest = *given;
    return has_scores(table, given, 1) && read_node(handle, &rest, &table->root, MOST_LEVELS);
}

static int adopt_tiles(Handle *handle, const Given *given)
{
    Fitted *table = (Fitted *)handle;
    return has_scores(table, given, 2) && (table->root.leaf = leaf_of_tiles(handle, given));
}

static int prepare_fitted(Handle *handle, int goes_back, size_t n)
{
    return spline_kind.prepare(&((Fitted *)handle)->scores->handle, goes_back, n);
}

const Kind tree_kind = {"tree", sizeof(Fitted), 0, 4, adopt_tree, prepare_fitted, map_fitted, ask_fitted, NULL, 0};
const Kind tiles_kind = {"tiles", sizeof(Fitted), 1, 5, adopt_tiles, prepare_fitted, map_fitted, ask_fitted, NULL, 0};
