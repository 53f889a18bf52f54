"""The table of a fitted family with one parameter. tree_reference.py gives its layout."""

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.backends import Kernel
from ..._tables.kernels.loops import Parameters
from ..._tables.kernels.rows import COLUMNS, Mode
from ..._tables.table import FAMILY, SURFACE_TREE, TREE_WITH_INFINITY, Arrays, require
from ..kernels.surface_reference import (
    COUNT,
    CURVE_TERMS,
    CURVES,
    FIRST_ROW,
    GUESS_ROWS,
    INVERSE_WIDTH,
    LOWER_SCALE,
    MIDDLE,
    ORIGIN,
    START,
    TERMS,
    UPPER_SCALE,
    Link,
    Strips,
)
from ..kernels.tree_reference import (
    INFINITY,
    JOIN,
    ROUND,
    FittedReference,
    Node,
    leaves_of,
    read_tree,
)
from .family_table import NEEDED_CURVES, FittedTable, curves_are_sound
from .many_laws import Moments
from .tree_moments import TreeMoments


@dataclass(frozen=True, eq=False)
class SurfaceTree(FittedTable, versions=(FAMILY, SURFACE_TREE, TREE_WITH_INFINITY)):
    """The tree, and the arrays of its leaves one after another."""

    score_rows: Floats
    lower_score_rows: int
    cells: Floats
    strips: Floats
    curves: Floats
    nodes: Floats
    u_resolution: float
    tail_limits: tuple[float, float]

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        if "nodes" not in arrays:  # version 3 is one leaf
            link = int(arrays["link"])
            require(link=link in NEEDED_CURVES)
            arrays = arrays | {"nodes": np.array([[link, len(arrays["strips"]), arrays["end"]]])}
        return super().from_arrays(arrays)

    @staticmethod
    def _own_fields(arrays: Arrays) -> tuple[Any, ...]:
        cells, strips, curves, nodes = (
            arrays[name] for name in ("cells", "strips", "curves", "nodes")
        )
        require(
            strips=strips.shape[1] == COLUMNS and (np.abs(strips[:, COUNT]) <= len(cells)).all(),
            nodes=nodes.shape[1] == 3
            and len(nodes)
            and np.isfinite(nodes).all()
            and not (nodes[:, :2] % 1).any()
            and nodes[:, :2].min() >= 0,
        )
        leaves = list(leaves_of(cells, strips, curves, nodes))
        for leaf in leaves:
            _check_leaf(leaf)
        used = np.sum([[len(part) for part in leaf[:3]] for leaf in leaves], axis=0).tolist()
        require(nodes=used == [len(cells), len(strips), len(curves)])
        return strips, curves, nodes

    @functools.cached_property
    def root(self) -> Node:
        """The tree."""
        return read_tree(self.cells, self.strips, self.curves, self.nodes)

    def _whole_kernel(self) -> Kernel:
        arrays = self.cells, self.strips, self.curves, self.nodes
        facts = {"flat_below": self.tail_limits, "has_atoms": self.has_atoms}
        return self._kernel_of(FittedReference, self.scores, (), *arrays, **facts)

    def _kernel_under(self, node: Node) -> Kernel:
        if node is self.root:
            return self.kernel
        nodes = list(node.walk())
        leaves = [each.leaf[:3] for each in nodes if each.leaf]
        rows = [(n.kind, len(n.leaf.strips if n.leaf else n.children), n.end) for n in nodes]
        arrays = *map(np.concatenate, zip(*leaves, strict=True)), np.array(rows, np.float64)
        ranges = [(node.start, node.end)]
        return self._kernel_of(FittedReference, self.scores, (), *arrays, ranges=ranges)

    @functools.cached_property
    def _moments(self) -> TreeMoments:
        return TreeMoments(self._kernel_under, self.accuracy)

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law."""
        return Moments(*self._moments.of(self.root, theta[0]))

    @functools.cached_property
    def has_atoms(self) -> bool:
        return _has_atoms(self.root)

    @property
    def borders(self) -> list[Floats]:
        """Those of all the strips."""
        return [np.union1d(self.strips[:, START], self.nodes[0, 2])]

    def stretches_in_parts(self) -> list[tuple[float, float]]:
        """Return the ranges of the parameter on which the laws are cut or rounded."""
        root = self.root
        nodes = root.children if root.kind == JOIN else [root]
        return [(node.start, node.end) for node in nodes if node.children]

    @property
    def cell_count(self) -> int:
        """The number of polynomials."""
        return int(self.strips[:, COUNT].sum())

    @property
    def flat_from(self) -> float:
        """The largest tail probability at which the cells of a continuous family end."""
        if self.root.kind >= Link.INTEGERS or self.has_atoms:
            return 0.0
        lower = self.strips[:, MIDDLE]
        count = self.strips[:, COUNT]
        scores = np.array([lower, count - lower]) / self.strips[:, [LOWER_SCALE, UPPER_SCALE]].T
        return math.erfc(scores.min() / math.sqrt(2)) / 2

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """Bounds on the variates, from those at many parameters and a margin."""
        if not _is_integer(self.root):
            return None
        (borders,) = self.borders
        theta = np.interp(np.arange(0, borders.size, 1 / 8), np.arange(borders.size), borders)
        bounds = []
        for outward in (-1.0, 1.0):
            furthest = (outward * self.kernel.run(Mode.SIGNED, outward * 0.0, theta)).max()
            end = (outward * self.kernel.run(Mode.PPF, max(outward, 0), theta)).max()
            bounds.append(int(outward * np.fmin(furthest + 1 + abs(furthest) // 1000, end)))
        return bounds[0], bounds[1]


def _check_leaf(leaf: Strips) -> None:
    cells, strips, curves, link, end = leaf
    require(
        strips=strips.shape[1] == COLUMNS and len(strips) and np.isfinite(strips).all(),
        curves=curves.shape == (len(strips), CURVES, 2 + CURVE_TERMS),
    )
    require(
        strips=_strips_tile(strips, end, len(cells), link == Link.INTEGERS),
        curves=curves_are_sound(curves, link),
    )


def _strips_tile(strips: np.ndarray, end: float, rows: int, integers: bool) -> bool:
    """Say whether the strips follow each other, both in the parameter and in the cells."""
    widths = np.diff(strips[:, START], append=end)
    counts = strips[:, COUNT]
    borders = np.append(0, np.cumsum(counts + GUESS_ROWS if integers else TERMS * counts))
    whole = strips[:, [COUNT, ORIGIN]] % 1 == 0
    return bool(
        ((widths > 0) & (np.abs(widths * strips[:, INVERSE_WIDTH] - 1) < 1e-9)).all()
        and whole.all()
        and (counts >= (3 if integers else 1)).all()
        and np.array_equal(borders, np.append(strips[:, FIRST_ROW], rows))
    )


def _has_atoms(node: Node) -> bool:
    if node.leaf:  # steps, or one atom, take no scales of the score
        return not node.leaf.strips[:, LOWER_SCALE].all()
    return node.kind in (ROUND, INFINITY) or any(map(_has_atoms, node.parts))


def _is_integer(node: Node) -> bool:
    return node.kind in (ROUND, Link.INTEGERS) or (
        bool(node.parts) and all(map(_is_integer, node.parts))
    )
