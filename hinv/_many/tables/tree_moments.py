"""The moments of a family's laws, from those of the nodes of its tree."""

from collections.abc import Callable

import numpy as np

from ..._numerics.accuracy import Accuracy
from ..._numerics.floats import LOWER, UPPER, Floats
from ..._tables.kernels.backends import Kernel
from ..._tables.kernels.elementary import paired
from ..._tables.kernels.rows import Ask, Mode, mass_between
from ..kernels.surface_reference import (
    COUNT,
    FIRST_ROW,
    GUESS_ROWS,
    INVERSE_WIDTH,
    ORIGIN,
    START,
    Link,
    Strips,
)
from ..kernels.tree_reference import CUT, INFINITY, JOIN, ROUND, Node, weights_of
from ..normal_scores import tail_of
from .many_laws import Moments, mixed_moments
from .scored import NODES_AT_ONCE, ScoredLaws

# The share of the error allowed in u by which the mass on one side of a cut may be off.
_CUT_SHARE = 0.15


class TreeMoments:
    """Each method returns the fields of `Moments` as rows."""

    def __init__(self, kernel_of: Callable[[Node], Kernel], accuracy: Accuracy) -> None:
        self._make_kernel = kernel_of
        self._accuracy = accuracy
        self._kernels: dict[int, Kernel] = {}
        self._laws: dict[int, ScoredLaws] = {}

    def _kernel_of(self, node: Node) -> Kernel:
        if id(node) not in self._kernels:
            self._kernels[id(node)] = self._make_kernel(node)
        return self._kernels[id(node)]

    def of(self, node: Node, theta: Floats) -> Floats:
        """Return those of a node."""
        if node.kind == INFINITY:
            return np.repeat([[np.inf], [np.inf], [0], [0], [0]], theta.size, axis=1)
        if node.kind == JOIN:
            return node.by_child(None, self.of, theta)
        if node.kind in (CUT, ROUND):
            return (self._of_a_cut if node.kind == CUT else self._rounded)(node, theta)
        if node.kind == Link.INTEGERS:
            return _of_steps(node.leaf, theta)
        if id(node) not in self._laws:
            columns = node.leaf.strips[:, COUNT:ORIGIN]
            self._laws[id(node)] = ScoredLaws(self._kernel_of(node), columns, self._accuracy)
        return self._laws[id(node)].moments([theta])

    def _of_a_cut(self, node: Node, theta: Floats) -> Floats:
        each = np.array([self.of(part, theta) for part in node.parts])
        weights = weights_of(self._kernel_of(node.children[0]).run(Mode.DRAW, 0.5, theta))
        # The odds are fitted in logs, so a cure fraction of 0 is stored as a tiny one.
        least = self._accuracy.tail_resolution * self._accuracy.tail_limits[UPPER]
        is_absent = (weights[UPPER] < least) & (each[UPPER, 0] == np.inf)
        found = mixed_moments(weights, each)
        # The cut's own error moves mass from one part to the other, however far apart they lie.
        side = weights.argmin(axis=0)
        moved = _CUT_SHARE * self._accuracy.allowed(side, weights.min(axis=0))
        apart = np.nan_to_num(np.abs(each[1, 0] - each[0, 0]), posinf=0)
        found[2] += moved * apart
        found[3] += moved * (apart**2 + np.nan_to_num(np.abs(each[1, 1] - each[0, 1]), posinf=0))
        return np.where(is_absent, each[LOWER], found)

    def _rounded(self, node: Node, theta: Floats) -> Floats:
        """Sheppard's corrections, with Euler and Maclaurin's terms for ends that have a density."""
        mean, variance, *errors = self.of(node.parts[0], theta)
        smooth = self._kernel_of(node.parts[0])
        jump = lever = np.zeros(mean.size)
        for side in (LOWER, UPPER):
            end = smooth.run(Mode.PPF, side, theta)
            is_finite = np.isfinite(end)
            height = (2 * side - 1) * np.nan_to_num(smooth.run(Ask.PDF, end, theta), posinf=0)
            jump = jump + height
            lever = lever + np.where(is_finite, end - mean, 0) * height
        shift = 1 / 2 - jump / 12
        second = variance + 1 / 3 - jump / 12 - lever / 6
        return np.array([mean + shift, second - shift**2, *errors])


def _of_steps(leaf: Strips, theta: Floats) -> Floats:
    """Sum over the steps, strip by strip. The tails beyond them are too light to count."""
    cells, strips, *_ = leaf
    found = np.zeros((len(Moments._fields), theta.size))
    numbers = strips[1:, START].searchsorted(theta, side="right")
    for number in np.unique(numbers).tolist():
        strip = strips[number]
        first = int(strip[FIRST_ROW]) + GUESS_ROWS
        count = int(strip[COUNT])
        steps = cells[first : first + count].T[:, None]
        values = np.arange(1.0, count)
        places = np.flatnonzero(numbers == number)
        for at in np.array_split(places, 1 + places.size * count // NODES_AT_ONCE):
            s = (theta[at, None] - strip[START]) * strip[INVERSE_WIDTH] - 0.5
            z = paired(steps, s)
            p = np.copysign(tail_of(z), z)
            masses = mass_between(p[:, :-1], p[:, 1:])
            mean = (masses * values).sum(axis=1)
            found[0, at] = strip[ORIGIN] + mean
            found[1, at] = (masses * (values - mean[:, None]) ** 2).sum(axis=1)
    return found
