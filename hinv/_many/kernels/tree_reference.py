"""The NumPy kernel of a fitted family: the reference for c/tree.c and c/tree_back.c.

`nodes` lists the tree from its root, each node before its children. A row holds a kind, a count and
the greatest parameter. A kind that is a link is a leaf, and takes the next `count` strips.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, Mask, ulp
from ..._tables.kernels.elementary import exponential
from ..._tables.kernels.loops import Facts, Found, Parameters, Reference
from ..._tables.kernels.rows import Ask, Mode, mass_between, tail_flags
from ..._tables.table import damaged
from .shared import mixed_tail
from .surface_reference import COUNT, GUESS_ROWS, START, TERMS, Link, Strips

# Its children serve one range of the parameter after another.
JOIN = 6
# Its children are the odds of the lower part against the upper, and then those two parts.
CUT = 7
# Its one child's values are rounded up.
ROUND = 8
# It has no children, and its one value is inf.
INFINITY = 9
# The deepest tree that a file may hold.
_MOST_LEVELS = 64
# The slope is rough very near an end, beyond this score. The density there is told from the two
# probabilities: it is level if they agree to within the share, and else it has a pole or a zero.
_NEAR_SCORE = 5.2
_NEAR_AN_END = (1e-7, 1e-5)
_LEVEL = 3e-3
_END_FLOATS = 4
# An end is fitted, and so is within this many floats of the law's.
FITTED_END_FLOATS = 16
# The shares by which a probability is lowered in turn. Only a very wide count needs the last.
_NUDGES = 2.0 ** np.arange(-50, -31, 3)


class Node(NamedTuple):
    """A part of the tree, which serves the parameters from `start` to `end`."""

    kind: int
    start: float
    end: float
    children: list["Node"]
    leaf: Any = None

    @property
    def parts(self) -> list["Node"]:
        """The children, without the odds of a cut."""
        return self.children[1:] if self.kind == CUT else self.children

    def walk(self) -> Iterator["Node"]:
        """Yield the nodes from here on, in the order of `nodes`."""
        yield self
        for child in self.children:
            yield from child.walk()

    def by_child(self, which: Any, job: Callable[..., Floats], *arrays: Any) -> Floats:
        """Let each part do the job on its own points. None stands for that of the parameter."""
        if which is None:
            which = np.searchsorted([each.start for each in self.parts[1:]], arrays[-1], "right")
        order = np.argsort(which, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
        found = [
            job(self.parts[int(which[at[0]])], *(each[at] for each in arrays)) for at in groups
        ]
        return np.concatenate(found, axis=-1)[..., order.argsort()]


def leaves_of(cells: Floats, strips: Floats, curves: Floats, nodes: Floats) -> Iterator[Strips]:
    """Yield each leaf's share of the arrays."""
    first = row = 0
    for link, count, end in nodes[nodes[:, 0] <= Link.INTEGERS].tolist():
        own = slice(first, first := first + int(count))
        counts = strips[own, COUNT]
        size = int((counts + GUESS_ROWS if link == Link.INTEGERS else TERMS * counts).sum())
        yield Strips(cells[row : (row := row + size)], strips[own], curves[own], int(link), end)


def read_tree(cells: Floats, strips: Floats, curves: Floats, nodes: Floats) -> Node:
    """Return the root, or raise `FileFault`."""
    rows = iter(nodes.tolist())
    leaves = leaves_of(cells, strips, curves, nodes)

    def read(depth: int, start: float | None = None) -> Node:
        kind, count, end = next(rows, (-1, 0, 0))
        if 0 <= kind <= Link.INTEGERS:
            leaf = next(leaves)
            return Node(leaf.link, float(leaf.strips[0, START]), end, [], leaf)
        if kind == INFINITY and start is not None and not count:
            return Node(INFINITY, start, end, [])
        if depth > _MOST_LEVELS or not 0 < count == {JOIN: count, CUT: 3, ROUND: 1}.get(kind):
            raise damaged("the nodes form no tree")
        children = [read(depth + 1) for _ in range(int(count) - 1)]
        children.append(read(depth + 1, children[0].start if kind == CUT else None))
        starts = [each.start for each in children]
        ends = [each.end for each in children]
        follow = starts[1:] == ends[:-1] if kind == JOIN else len({*starts, *ends}) == 2
        if not (follow and ends[-1] == end):
            raise damaged("the ranges of the nodes do not agree")
        if kind == CUT and not children[0].leaf:
            raise damaged("the odds of a cut are no leaf")
        return Node(int(kind), starts[0], end, children)

    root = read(0)
    if next(rows, None):
        raise damaged("the nodes form no tree")
    return root


def _within_its_part(p: Floats, odds: Floats) -> tuple[Any, Floats]:
    """Say which points lie in the upper part, and return their signed probability within theirs."""
    below, above = weights_of(odds)
    v = np.abs(p)
    in_lower_half = np.signbit(p)
    rest = 1 - v
    past_the_cut = np.where(in_lower_half, v - below, above - v)
    upper = past_the_cut > 0
    mass = np.where(upper, above, below)
    inner = np.abs(past_the_cut) / mass
    outer = np.where(upper == in_lower_half, rest, v) / mass
    return upper, np.copysign(
        np.minimum(inner, outer), np.where((inner < outer) == upper, -1.0, 1.0)
    )


class FittedReference(Reference):
    """The inner kernel gives normal scores. The arrays are those of `read_tree`."""

    kind = "tree"

    def __init__(self, facts: Facts, scores: Any, numbers: Any, *arrays: Floats) -> None:
        self.facts = facts
        self._scores = scores
        self._root = self._read(numbers, *arrays)

    def _read(self, numbers: Any, *arrays: Floats) -> Node:
        return read_tree(*arrays)

    def _values(self, node: Node, p: Floats, *theta: Floats) -> Floats:
        if node.leaf:
            return node.leaf.values(self._scores.run(Mode.SIGNED, p), *theta)
        if node.kind == INFINITY:
            return np.full(p.size, np.inf)
        if node.kind == ROUND:
            return np.ceil(self._values(node.parts[0], p, *theta)) + 0.0
        which = None
        if node.kind == CUT:
            which, p = _within_its_part(p, self._values(node.children[0], p, *theta))
        return node.by_child(which, self._values, p, *theta)

    def _ends(self, node: Node, is_upper: Mask, *theta: Floats) -> Floats:
        if node.leaf:
            return np.where(is_upper, *node.leaf.ends(*theta)[::-1])
        if node.kind == INFINITY:
            return np.full(is_upper.size, np.inf)
        if node.kind == ROUND:
            return np.ceil(self._ends(node.parts[0], is_upper, *theta)) + 0.0
        return node.by_child(is_upper if node.kind == CUT else None, self._ends, is_upper, *theta)

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        x = self._values(self._root, p, *theta)
        is_far = np.abs(p) < np.where(np.signbit(p), *self.facts.accuracy.tail_limits)
        if mode == Mode.DRAW or not is_far.any():
            return x, 0
        end = self._ends(self._root, ~np.signbit(p), *theta)
        at_the_end = (p == 0) & (mode != Mode.SIGNED)
        is_far &= np.where(at_the_end, np.isnan(end), ~(np.abs(x - end) <= 2.0**-51 * np.abs(x)))
        return np.where(at_the_end, end, x), tail_flags(p, is_far)

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        found = p = self._tails(self._root, x, *theta)
        least = self.facts.accuracy.u_resolution if ask == Ask.PDF else 0
        limits = np.where(np.signbit(p), *self.facts.accuracy.tail_limits)
        is_far = (np.abs(p) < np.maximum(limits, least)) & np.isfinite(x)
        if is_far.any():
            end = self._ends(self._root, ~np.signbit(p), *theta)
            is_far &= ~(np.copysign(1, p) * (x - end) > FITTED_END_FLOATS * ulp(end))
        if ask >= Ask.PDF:
            found = (self._densities if ask == Ask.PDF else self._masses)(self._root, x, *theta)
        elif ask != Ask.SIGNED and self.facts.has_atoms:
            found = self._onto_steps(x, theta[0], p)
        return found, tail_flags(p, is_far, ask)

    def _onto_steps(self, x: Floats, theta: Floats, p: Floats) -> Floats:
        """Lower each probability, by a few roundings at most, until its quantile is within x."""
        found = p.copy()
        at = np.flatnonzero(self._values(self._root, p, theta) > x)
        for share in _NUDGES:
            if at.size:
                trial = p[at] + np.abs(p[at]) * share
                passes = self._values(self._root, trial, theta[at]) > x[at]
                found[at[~passes]] = trial[~passes]
                at = at[passes]
        return found

    def _weighted(self, job: Any, cut: Node, x: Floats, theta: Floats) -> tuple[Floats, Floats]:
        """Return the weights of a cut's parts, and what the job gives for each."""
        odds = self._values(cut.children[0], np.full(x.size, -0.5), theta)
        return weights_of(odds), np.array([job(part, x, theta) for part in cut.parts])

    def _tails(self, node: Node, x: Floats, *theta: Floats) -> Floats:
        if node.leaf:
            return self._scores.run(Ask.SIGNED, node.leaf.scores(x, *theta)[0])
        if node.kind == INFINITY:
            return np.where(x == np.inf, 0.0, -0.0)
        if node.kind == ROUND:
            return self._tails(node.parts[0], np.floor(x), *theta)
        if node.kind == CUT:
            return mixed_tail(*self._weighted(self._tails, node, x, *theta))
        return node.by_child(None, self._tails, x, *theta)

    def _masses(self, node: Node, x: Floats, *theta: Floats) -> Floats:
        if node.kind == JOIN:
            return node.by_child(None, self._masses, x, *theta)
        if node.kind == CUT:
            return np.prod(self._weighted(self._masses, node, x, *theta), axis=0).sum(axis=0)
        before = self._tails(node, np.nextafter(x, -np.inf), *theta)
        steps = mass_between(before, self._tails(node, x, *theta))
        # A smooth part of a law may be one atom.
        return steps if node.kind >= Link.INTEGERS else 1.0 * (steps == 1)

    def _densities(self, node: Node, x: Floats, *theta: Floats) -> Floats:
        if node.kind == JOIN:
            return node.by_child(None, self._densities, x, *theta)
        if node.kind == CUT:  # on the cut itself both parts may answer
            return np.prod(self._weighted(self._densities, node, x, *theta), axis=0).max(axis=0)
        if node.kind >= Link.INTEGERS:
            return np.zeros(x.size)
        z, density = _with_density(node, x, *theta)
        if not (np.abs(z) > _NEAR_SCORE).any():
            return density
        outward = np.where(z > 0, 1.0, -1.0)
        end = self._ends(node, z > 0, *theta)
        inside = (self._values(node, outward * v, *theta) for v in _NEAR_AN_END)
        near, far = (_with_density(node, points, *theta)[1] for points in inside)
        is_near = (np.abs(z) > _NEAR_SCORE) & np.isfinite(end)
        is_near &= outward * (x - end) <= _END_FLOATS * ulp(end) * (end != 0)
        cases = [is_near & (np.abs(near - far) < _LEVEL * far), is_near & (x == end) & (near > far)]
        return np.select(cases, [near, np.inf], density)


def weights_of(odds: Floats) -> Floats:
    """Return the masses of a cut's lower and upper part."""
    above = 1 / (1 + odds)
    return np.array([odds * above, above])


def _with_density(node: Node, x: Floats, *theta: Floats) -> tuple[Floats, Floats]:
    z, slope = node.leaf.scores(x, *theta)
    return z, slope * exponential(-z * z / 2) / math.sqrt(math.tau)
