/* A family that is smooth only in pieces. `Node.values` in surface_tree.py is the reference.
 * Each node sorts its points into its children in place, so every point is evaluated in one leaf only. */
#include "links.h"

/* Points that go down the tree together. Fewer leave the leaves short blocks, and more leave the cache. */
#define CHUNK 1024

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

static void descend(const PieceNode *node, Chunk *c, Chunk *spare, size_t from, size_t to, Path path);

/* Halves a run of children that follow each other in the parameter. */
static void join(const PieceNode *first, size_t count, Chunk *c, Chunk *spare, size_t from, size_t to, Path path)
{
    while (count > 1 && from < to) {
        const PieceNode *middle = first;
        for (size_t k = 0; k < count / 2; k++)
            middle += middle->size;
        for (size_t i = from; i < to; i++)
            c->key[i] = c->theta[i] >= middle->start;
        const size_t border = partition(c, spare, from, to);
        join(first, count / 2, c, spare, from, border, path);
        first = middle, count -= count / 2, from = border;
    }
    descend(first, c, spare, from, to, path);
}

/* Turns the signed probabilities into values. */
static void descend(const PieceNode *node, Chunk *c, Chunk *spare, size_t from, size_t to, Path path)
{
    const size_t n = to - from;
    double *p = c->p + from;
    if (!n)
        return;
    if (node->leaf) {
        map_surface[path](node->leaf, p, c->theta + from, 1, p, n, MODE_INSIDE);
    } else if (node->kind == NODE_JOIN) {
        join(node + 1, node->count, c, spare, from, to, path);
    } else if (node->kind == NODE_CUT) {
        map_surface[path](node[1].leaf, p, c->theta + from, 1, c->key + from, n, MODE_INSIDE);
        within_parts[path](p, c->key + from, n);
        const size_t border = partition(c, spare, from, to);
        descend(node + 2, c, spare, from, border, path);
        descend(node + 2 + node[2].size, c, spare, border, to, path);
    } else if (node->kind == NODE_ROUND) {
        descend(node + 1, c, spare, from, to, path);
        for (size_t i = 0; i < n; i++)
            p[i] = ceil(p[i]) + 0.0;
    } else {
        for (size_t i = 0; i < n; i++)
            p[i] = INFINITY;
    }
}

INLINE int map_tree_body(const PieceNode *root, Path path, const double *u, const double *theta, size_t theta_step,
                         double *x, size_t n, int mode, const Usual *usual)
{
    const Fold fold = fold_for(mode);
    Chunk chunk, spare;
    uint64_t unusual = 0;
    for (size_t i = 0; usual && i < n; i++)
        unusual |= bits_of(v_of(fold, u[i]) >= usual->deep ? 0.0 : 1.0);
    for (size_t i = 0; usual && i < (theta_step ? n : 1); i++)
        unusual |= bits_of((theta[i] >= usual->low) & (theta[i] <= usual->high) ? 0.0 : 1.0);
    if (unusual)
        return 1;
    for (size_t at = 0; at < n; at += CHUNK) {
        const size_t count = LESSER(n - at, CHUNK);
        for (size_t i = 0; i < count; i++) {
            const double side = pick(upper_mask(fold, u[at + i]), 1.0, -1.0);
            chunk.p[i] = mode == MODE_SIGNED ? u[at + i] : copysign(v_of(fold, u[at + i]), side);
            chunk.place[i] = (uint32_t)i;
        }
        for (size_t i = 0; i < count; i++)
            chunk.theta[i] = theta_step ? theta[at + i] : theta[0];
        descend(root, &chunk, &spare, 0, count, path);
        for (size_t i = 0; i < count; i++)
            x[at + chunk.place[i]] = chunk.p[i];
    }
    return 0;
}

FOR_EACH_PATH(map_tree,
              (const PieceNode *root, Path path, const double *u, const double *theta, size_t theta_step, double *x,
               size_t n, int mode, const Usual *usual),
              (root, path, u, theta, theta_step, x, n, mode, usual));

/* Gives each node the size of its subtree. Returns that of the first, or 0 if the nodes form no tree. */
size_t measure_tree(PieceNode *node, size_t available, int levels)
{
    if (!available || !levels)
        return 0;
    const int is_known = node->leaf ? 1
                         : node->kind == NODE_CUT ? node->count == 3 && available > 1 && node[1].leaf
                         : node->kind == NODE_ROUND ? node->count == 1
                         : node->kind == NODE_JOIN ? node->count > 0
                                                   : node->count == 0;
    node->size = 1;
    for (size_t k = 0; is_known && !node->leaf && k < node->count; k++) {
        const size_t more = measure_tree(node + node->size, available - node->size, levels - 1);
        if (!more)
            return 0;
        node->size += more;
    }
    return is_known ? node->size : 0;
}
