"""The CDF of the sum of two terms, over their trees: the reference for c/convolution.c.

A pair of nodes is a rectangle, and only one that the line y + z = x crosses is split. That ends
where both are leaves, or where one lies inside a panel of the other and has a rule.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, Indices

# A rule has Chebyshev's points, and integrates a panel's CDF exactly. Both ends are among them, so
# that mass at a pole leaves the other weights their digits.
PANEL_TERMS = 17
POINTS = (1 - np.cos(np.pi * np.arange(PANEL_TERMS + 1) / PANEL_TERMS)) / 2
# Where two panels overlap, the integrand's terms fall quickly. These nodes integrate two degrees
# more than either factor has.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(PANEL_TERMS // 2 + 2)
SHARES = np.concatenate([POINTS[::-1], (_NODES + 1) / 2, _WEIGHTS / 2])


class TreeArrays(NamedTuple):
    """Node 1 is the root, node i has the children 2i and 2i + 1, and the leaves are one half."""

    nodes: Floats  # the low end, the high end and the mass of each
    rules: Floats  # the weights at `POINTS`, of the first nodes
    panels: Floats  # each leaf's density and its mean from the start, in powers. Atoms have none.

    def width(self, i: Indices) -> Floats:
        """Return that of each node."""
        return self.nodes[i, 1] - self.nodes[i, 0]

    def at(self, which: int, leaf: Indices, offsets: Floats) -> Floats:
        """Return the density (0) or its mean (1), with a column of offsets for each leaf."""
        powers = self.panels[np.minimum(leaf - len(self.nodes) // 2, len(self.panels) - 1), which]
        s = offsets / self.width(leaf) * 2 - 1
        return functools.reduce(lambda values, term: values * s + term, powers.T[::-1])

    def mass_within(self, leaf: Indices, offsets: Floats) -> Floats:
        """Return each leaf's mass up to the offsets."""
        return offsets * self.at(1, leaf, offsets)


def convolve_trees(_: Any, *arrays: Floats) -> int:
    """Take both trees' arrays, `SHARES` and x. Replace x by the CDF, and count the pairs visited.

    Only the first tree may hold atoms.
    """
    a, b = TreeArrays(*arrays[:3]), TreeArrays(*arrays[3:6])
    x = arrays[-1]
    root = np.ones(x.size, np.intp)
    x[:], visits = _under_the_line(a, root, b, root, x)
    return visits


def _under_the_line(
    a: TreeArrays, i: Indices, b: TreeArrays, j: Indices, x: Floats
) -> tuple[Floats, int]:
    # How far x lies past each corner, by a's end and b's. Beside a pole, the rounding matters too.
    ends = a.nodes[i, :2].T
    rounded = x - ends
    taken = x - rounded
    rest = (x - (rounded + taken)) + (taken - ends)
    past = (rounded[:, None] - b.nodes[j, :2].T) + rest[:, None]

    whole = a.nodes[i, 2] * b.nodes[j, 2]
    masses = np.where(past[1, 1] >= 0, whole, 0)
    crosses = ~(past[1, 1] >= 0) & (past[0, 0] > 0) & (whole != 0)
    a_is_leaf, b_is_leaf = i >= len(a.nodes) // 2, j >= len(b.nodes) // 2
    by_leaves = crosses & a_is_leaf & b_is_leaf
    by_a = crosses & b_is_leaf & (i < len(a.rules)) & (past[1, 0] >= 0) & (past[0, 1] <= 0)
    by_b = crosses & a_is_leaf & (j < len(b.rules)) & (past[0, 1] >= 0) & (past[1, 0] <= 0)
    by_b &= bool(a.panels.size)
    if (k := np.flatnonzero(by_leaves)).size:
        masses[k] = _of_leaves(a, i[k], b, j[k], past[..., k])
    if (k := np.flatnonzero(by_a)).size:
        masses[k] = _by_rule(a, i[k], b, j[k], past[1, 0, k])
    if (k := np.flatnonzero(by_b)).size:
        masses[k] = _by_rule(b, j[k], a, i[k], past[0, 1, k])
    if not (k := np.flatnonzero(crosses & ~(by_leaves | by_a | by_b))).size:
        return masses, x.size

    splits_a = ~a_is_leaf[k] & (b_is_leaf[k] | (a.width(i[k]) >= b.width(j[k])))
    i, j = i[k] << splits_a, j[k] << ~splits_a
    i, j = np.append(i, i + splits_a), np.append(j, j + ~splits_a)
    halves, visits = _under_the_line(a, i, b, j, np.tile(x[k], 2))
    masses[k] = halves[: k.size] + halves[k.size :]
    return masses, x.size + visits


def _by_rule(
    tree: TreeArrays, run: Indices, other: TreeArrays, leaf: Indices, start: Floats
) -> Any:
    """Integrate a panel's mass against runs that lie inside it, from `start` on."""
    offsets = start + tree.width(run) * POINTS[::-1, None]
    return sum(tree.rules[run].T * other.mass_within(leaf, offsets))


def _of_leaves(a: TreeArrays, i: Indices, b: TreeArrays, j: Indices, past: Floats) -> Floats:
    """Integrate the density of a at y times b's mass under x - y, where the two overlap."""
    if not a.panels.size:
        return a.nodes[i, 2] * b.mass_within(j, past[0, 0])
    nodes, weights = SHARES[POINTS.size :].reshape(2, -1, 1)
    length = np.minimum(np.minimum(a.width(i), b.width(j)), np.minimum(past[0, 0], -past[1, 1]))
    a_start, b_start = np.maximum(past[0, 1], 0), np.maximum(past[1, 0], 0)
    density = a.at(0, i, a_start + length * nodes)
    overlap = sum(weights * (density * b.mass_within(j, b_start + length * nodes[::-1])))
    return length * overlap + np.where(a_start > 0, a.mass_within(i, a_start) * b.nodes[j, 2], 0)
