"""A binary tree over atoms or panels, in which a run of many stands for a few weighted points.

Against a polynomial, a run's mass acts only by its moments. So where the other factor of an
integral is smooth, a million atoms, or all the panels that close in on a pole, cost one rule.
"""

from collections.abc import Callable

import numpy as np

from ..._laws.densities.panels import Panels
from ..._numerics.floats import Floats, Indices
from ..._numerics.rules import gauss
from ..atoms import Atoms
from .convolution_reference import PANEL_TERMS, POINTS, TreeArrays

_BARYCENTRIC = (-1.0) ** np.arange(POINTS.size) * np.where(POINTS % 1 == 0, 0.5, 1)
_GAUSS_NODES, _GAUSS_WEIGHTS = gauss(POINTS.size)
# The shortest run with a rule. A shorter one would save no work, and double the memory.
_SHORTEST_RUN = 8
# Points whose weights are moved in one pass, so that they stay in the cache.
_BLOCK = 2**12
# A point that falls on one of the rule's is moved by this much, to divide by its distance.
_NUDGE = 1e-200

# The weights of some leaves, with a row for each, at the same shares of each one's width.
_LeafWeights = Callable[[Indices], Floats]


class Tree:
    """Node 1 is the root, node i has the children 2i and 2i + 1, and the leaves come last."""

    def __init__(
        self, low: Floats, high: Floats, masses: Floats, shares: Floats, weights: _LeafWeights
    ) -> None:
        self.leaves = masses.size
        self.first_leaf = size = max(1 << (masses.size - 1).bit_length(), 1)
        self._nodes = np.tile([high[-1], high[-1], 0.0], (2 * size, 1))
        self._panels = np.empty((0, 2, PANEL_TERMS))
        self.low, self.high, self.mass = self._nodes.T
        leaves = slice(size, size + masses.size)
        self.low[leaves] = low
        self.high[leaves] = high
        self.mass[leaves] = masses
        while size := size // 2:
            left, right = (slice(2 * size + child, 4 * size, 2) for child in (0, 1))
            self.low[size : 2 * size] = self.low[left]
            self.high[size : 2 * size] = self.high[right]
            self.mass[size : 2 * size] = self.mass[left] + self.mass[right]
        self.width = self.high - self.low
        # The nodes before this one have a rule, whose weights are a row of `rules`.
        self.first_without_rule = 2 * self.first_leaf // _SHORTEST_RUN
        self.rules = np.zeros((self.first_without_rule, POINTS.size))
        if size := self.first_without_rule // 2:
            self._fill(size, _SHORTEST_RUN, shares, lambda nodes: self._of_leaves(weights, nodes))
        while size := size // 2:
            self._fill(size, 2, POINTS, self.rules.__getitem__)

    @classmethod
    def of_atoms(cls, atoms: Atoms) -> "Tree":
        """Return the tree whose leaves have no width."""
        return cls(atoms.values, *atoms, np.zeros(1), lambda k: atoms.masses[k, None])

    @classmethod
    def of_panels(cls, panels: Panels) -> "Tree":
        """Return the tree of panels without caps."""
        shares = _GAUSS_NODES.ravel()

        def weights(k: Indices) -> Floats:
            widths = (panels.edges[k + 1] - panels.edges[k])[:, None]
            return panels.pdf_at(k[:, None], widths * shares) * (widths * _GAUSS_WEIGHTS)

        tree = cls(panels.edges[:-1], panels.edges[1:], panels.masses, shares, weights)
        tree._panels = panels.powers()
        return tree

    @property
    def arrays(self) -> TreeArrays:
        """What the kernel takes."""
        return TreeArrays(self._nodes, self.rules, self._panels)

    def runs(self, widest: float) -> tuple[Indices, Indices]:
        """Cover all by the longest runs under this width. Return their nodes, and the rest."""
        runs = []
        nodes = np.ones(1, np.intp)
        while nodes.size and nodes[0] < self.first_leaf:
            is_run = (self.width[nodes] <= widest) & (nodes < self.first_without_rule)
            runs.append(nodes[is_run])
            nodes = (2 * nodes[~is_run, None] + (0, 1)).ravel()
        found = np.concatenate([nodes[:0], *runs])
        leaves = nodes - self.first_leaf
        return found[self.mass[found] != 0], leaves[leaves < self.leaves]

    def _of_leaves(self, weights: _LeafWeights, nodes: Indices) -> Floats:
        leaves = nodes - self.first_leaf
        return weights(leaves.clip(max=self.leaves - 1)) * (leaves < self.leaves)[:, None]

    def _fill(self, size: int, count: int, shares: Floats, weights: _LeafWeights) -> None:
        """Give the nodes of one level their rules, from so many descendants each."""
        step = max(_BLOCK // (count * shares.size), 1)
        used = -(-self.leaves * size // self.first_leaf)
        for start in range(size, size + used, step):
            nodes = np.arange(start, min(start + step, size + used))
            below = count * nodes[:, None] + np.arange(count)
            offsets = (self.low[below] - self.low[nodes, None])[..., None]
            offsets = (offsets + self.width[below][..., None] * shares).reshape(nodes.size, -1)
            widths = self.width[nodes, None]
            distances = (offsets / np.where(widths > 0, widths, 1))[..., None] - POINTS
            lagrange = _BARYCENTRIC / np.where(np.abs(distances) < _NUDGE, _NUDGE, distances)
            own = weights(below.ravel()).reshape(nodes.size, -1) / lagrange.sum(axis=2)
            rules = (own[:, None] @ lagrange)[:, 0]
            # The mass is known better than the sum of the weights.
            heaviest = np.arange(nodes.size), rules.argmax(axis=1)
            rules[heaviest] += self.mass[nodes] - rules.sum(axis=1)
            self.rules[nodes] = rules
