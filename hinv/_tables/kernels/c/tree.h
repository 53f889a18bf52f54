/* The nodes of a fitted family. These values mirror tree_reference.py. */
#ifndef HINV_TREE_H
#define HINV_TREE_H

#include "links.h"

enum { NODE_JOIN = 6, NODE_CUT, NODE_ROUND, NODE_INFINITY };

typedef struct Node {
    int kind;
    size_t count;
    double end; /* of its range of the parameter */
    const struct Node *children;
    const Leaf *leaf;
} Node;

typedef struct {
    Handle handle;
    Table *scores;
    Node root;
} Fitted;

/* The child of a join that serves a parameter. */
static inline const Node *child_at(const Node *join, double theta)
{
    const Node *child = join->children;
    for (size_t width = join->count; width > 1; width -= width / 2)
        child += theta >= child[width / 2 - 1].end ? width / 2 : 0;
    return child;
}

/* tree.c. The quantiles of a leaf at signed probabilities, also in place. */
void leaf_values(const Fitted *, const Leaf *, const double *p, Theta, double *x, size_t n);
double end_of(const Node *, int side, double first, double second);

/* tree_back.c */
int ask_fitted(const Handle *, const double *x, Theta, double *result, size_t n, int ask);

#endif
