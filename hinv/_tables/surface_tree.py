"""The table of a family that is smooth only in pieces: a tree whose leaves are strips.

`nodes` lists the tree from its root, each node before its children. A row holds a kind, a count and
the greatest parameter. A kind that is a link is a leaf, and takes the next `count` strips.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import Floats
from .family_table import FittedTable, StagedKernel
from .kernels.backends import Kernel, make_surface_kernel, make_tree_kernel
from .kernels.rows import COLUMNS, Mode, signed
from .kernels.surface_reference import COUNT, GUESS_ROWS, START, TERMS, Link
from .surface import Leaf, check_leaf, has_atoms, laws_of
from .table import TREE_WITH_INFINITY, Arrays, damaged, require
from .tree_laws import CutLaws, InfiniteLaws, JoinedLaws, RoundedLaws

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
# The tail limits of a leaf. The whole tree has the real ones, and a leaf need only tell 0 and 1.
_ONLY_THE_ENDS = (5e-324, 5e-324)


class Node(NamedTuple):
    """A part of the tree, which serves the parameters from `start` to `end`."""

    kind: int
    start: float
    end: float
    children: list["Node"]
    kernel: Any = None
    leaf: Leaf | None = None
    laws: Any = None  # a leaf's way back

    def values(self, p: Floats, theta: Floats) -> Floats:
        """Return the quantiles at signed probabilities."""
        if self.kernel:
            self.kernel.map(p, theta, x := np.empty(p.size), Mode.SIGNED)
            return x
        if self.kind == INFINITY:
            return np.full(p.size, np.inf)
        if self.kind == ROUND:
            return np.ceil(self.children[0].values(p, theta)) + 0.0
        children = self.children
        which = None
        if self.kind == CUT:
            which, p = _within_its_part(p, children[0].values(p, theta))
            children = children[1:]
        x = np.empty(p.size)
        for child, at in self._shares(children, theta, which):
            x[at] = child.values(p.take(at), theta.take(at))
        return x

    def ends(self, upper: Any, theta: Floats) -> Floats:
        """Return the upper or the lower end of the support."""
        if self.kernel:
            self.kernel.map(x := upper.astype(np.float64), theta, x, Mode.PPF)
            return x
        if self.kind == INFINITY:
            return np.full(theta.size, np.inf)
        if self.kind == ROUND:
            return np.ceil(self.children[0].ends(upper, theta)) + 0.0
        x = np.empty(theta.size)
        is_cut = self.kind == CUT
        for child, at in self._shares(self.children[is_cut:], theta, upper if is_cut else None):
            x[at] = child.ends(upper[at], theta[at])
        return x

    def rows(self) -> Iterator[tuple[int, int, float, Any]]:
        """Yield the kind, the children's count, the start and the kernel of each node from here."""
        yield self.kind, len(self.children), float(self.start), self.kernel
        for child in self.children:
            yield from child.rows()

    @staticmethod
    def _shares(children: list["Node"], theta: Floats, which: Any) -> Iterator[tuple["Node", Any]]:
        """Yield each child that has points, and those. The default is to go by the parameter."""
        if which is None:
            which = np.zeros(theta.size, np.int16)
            for child in children[1:]:
                which += theta >= child.start
        for index, child in enumerate(children):
            if (at := np.flatnonzero(which == index)).size:
                yield child, at

    @property
    def is_integer(self) -> bool:
        """Whether all its values are integers."""
        parts = self.children[self.kind == CUT :]
        return self.kind in (ROUND, Link.INTEGERS) or (
            bool(parts) and all(p.is_integer for p in parts)
        )


def _within_its_part(p: Floats, odds: Floats) -> tuple[Any, Floats]:
    """Say which points lie in the upper part, and return their signed probability within theirs."""
    above = 1 / (1 + odds)
    v = np.abs(p)
    below = odds * above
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


@dataclass(frozen=True, eq=False)
class SurfaceTree(FittedTable):
    """The tree, and the arrays of its leaves one after another."""

    score_rows: Floats
    lower_score_rows: int
    cells: Floats
    strips: Floats
    curves: Floats
    nodes: Floats
    u_resolution: float
    tail_limits: tuple[float, float]

    version = TREE_WITH_INFINITY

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
        leaves = list(leaves_of(nodes, cells, strips, curves))
        for leaf in leaves:
            check_leaf(leaf)
        used = np.sum([[len(part) for part in leaf[:3]] for leaf in leaves], axis=0).tolist()
        require(nodes=used == [len(cells), len(strips), len(curves)])
        return strips, curves, nodes

    def _kernel_and_laws(self, scores: Kernel) -> tuple[Any, Any]:
        rows = iter(self.nodes.tolist())
        leaves = leaves_of(self.nodes, self.cells, self.strips, self.curves)

        def read(depth: int, start: float | None = None) -> Node:
            kind, count, end = next(rows, (-1, 0, 0))
            if 0 <= kind <= Link.INTEGERS:
                leaf = next(leaves)
                kernel = make_surface_kernel(self.backend, scores, *leaf, _ONLY_THE_ENDS)
                laws = laws_of(leaf, kernel, scores, self)
                return Node(leaf.link, leaf.strips[0, START], end, [], kernel, leaf, laws)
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
        return _TreeKernel(self, root), _laws_of(root, self)

    @functools.cached_property
    def has_atoms(self) -> bool:
        return _has_atoms(self.kernel.root)

    @property
    def borders(self) -> list[Floats]:
        """Those of all the strips."""
        return [np.union1d(self.strips[:, START], self.nodes[0, 2])]

    def stretches_in_parts(self) -> list[tuple[float, float]]:
        """Return the ranges of the parameter on which the laws are cut or rounded."""
        root = self.kernel.root
        nodes = root.children if root.kind == JOIN else [root]
        return [(float(node.start), node.end) for node in nodes if node.children]

    @property
    def cell_count(self) -> int:
        """The number of polynomials."""
        return int(self.strips[:, COUNT].sum())

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """Bounds on the variates, from those at many parameters and a margin."""
        if not (root := self.kernel.root).is_integer:
            return None
        (borders,) = self.borders
        theta = np.interp(np.arange(0, borders.size, 1 / 8), np.arange(borders.size), borders)
        bounds = []
        for outward in (-1.0, 1.0):
            furthest = (outward * root.values(np.full(theta.size, outward * 0.0), theta)).max()
            end = (outward * root.ends(np.full(theta.size, outward > 0), theta)).max()
            bounds.append(int(outward * np.fmin(furthest + 1 + abs(furthest) // 1000, end)))
        return bounds[0], bounds[1]


def leaves_of(nodes: Floats, cells: Floats, strips: Floats, curves: Floats) -> Iterator[Leaf]:
    """Yield each leaf's share of the arrays."""
    first = row = 0
    for link, count, end in nodes[nodes[:, 0] <= Link.INTEGERS].tolist():
        own = slice(first, first := first + int(count))
        counts = strips[own, COUNT]
        size = int((counts + GUESS_ROWS if link == Link.INTEGERS else TERMS * counts).sum())
        yield Leaf(cells[row : (row := row + size)], strips[own], curves[own], int(link), end)


class _TreeKernel(StagedKernel):
    def __init__(self, table: SurfaceTree, root: Node) -> None:
        super().__init__(table.ranges, table.tail_limits)
        self.root = root
        usual = self._deep, *table.ranges[0]
        self._compiled = make_tree_kernel(table.backend, tuple(root.rows()), usual)
        if self._compiled:
            vars(self)["map_float"] = self._compiled.map_float

    def map(self, u: Floats, *rest: Any) -> int:
        """The compiled kernel does all the work, unless a point lies far out or is bad."""
        if self._compiled and not self._compiled.map(u, *rest, True):
            return 0
        return super().map(u, *rest)

    def _values(self, u: Floats, theta: Sequence[Floats], mode: int) -> Floats:
        if self._compiled:
            self._compiled.map(u, theta[0], x := np.empty(u.size), mode, False)
            return x
        each = theta[0] if theta[0].size == u.size else np.full(u.size, theta[0][0])
        return self.root.values(signed(u, mode), each)

    def _ends(self, upper: Any, theta: Sequence[Floats]) -> Floats:
        return self.root.ends(upper, theta[0])


def _has_atoms(node: Node) -> bool:
    if node.leaf:
        return has_atoms(node.leaf.strips)
    return node.kind in (ROUND, INFINITY) or any(map(_has_atoms, node.children[node.kind == CUT :]))


def _laws_of(node: Node, table: SurfaceTree) -> Any:
    """Return a node's way back."""
    if node.leaf:
        return node.laws
    if node.kind == INFINITY:
        return InfiniteLaws()
    first, *others = node.children
    if node.kind == ROUND:
        return RoundedLaws(_laws_of(first, table), first.ends)
    if node.kind == JOIN:
        borders = np.array([child.start for child in others])
        return JoinedLaws([_laws_of(child, table) for child in node.children], borders)

    def odds(theta: Floats) -> Floats:
        return first.values(np.full(theta.size, -0.5), theta)

    return CutLaws(odds, [_laws_of(part, table) for part in others], table.accuracy)
