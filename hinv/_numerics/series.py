"""A stretch of the parameter: its nodes, its polynomials, and how it is cut when a fit fails."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .floats import Floats

# Ends that differ by more than this factor are spaced by their logs.
_LOG_RATIO = 1.5
# The widest first panel, as a ratio of its ends.
_WIDEST = 50.0
# A panel that may end in a singularity is cut at these shares of its width from that end.
_CLOSING_IN = 8.0 ** -np.arange(1, 4)
# The floats that a panel must span, so that its nodes stay apart.
PANEL_FLOATS = 2**16
# The degrees that a panel tries. Each reuses the members of the one before.
DEGREES = (8, 16, 32)


class Panel(NamedTuple):
    """The stretch, and how many cuts have led to it."""

    start: float
    end: float
    depth: int = 0

    @property
    def in_logs(self) -> bool:
        """Whether its nodes are spaced by their logs."""
        small, large = sorted((abs(self.start), abs(self.end)))
        return (self.start > 0 or self.end < 0) and large > _LOG_RATIO * small

    @property
    def floats(self) -> float:
        """The width, in the finest spacing of floats that it holds."""
        return (self.end - self.start) / math.ulp(min(abs(self.start), abs(self.end)))

    @property
    def middle(self) -> float:
        """The parameter half way along."""
        return float(self._parameter(np.array([0.5]))[0])

    def _parameter(self, share: Floats) -> Floats:
        if self.in_logs:
            theta = self.start * np.exp(share * self._log_width())
        else:
            theta = self.start + share * (self.end - self.start)
        return np.where(share == 1, self.end, theta.clip(self.start, self.end))

    def _log_width(self) -> float:
        return math.log(abs(self.end)) - math.log(abs(self.start))

    def _place(self, theta: Floats) -> Floats:
        if self.in_logs:
            return 2 * np.log(theta / self.start) / self._log_width() - 1
        return 2 * (theta - self.start) / (self.end - self.start) - 1

    def nodes(self, degree: int) -> Floats:
        """Return Chebyshev points. Those of half the degree are among them, to the bit."""
        return self._parameter((1 - np.cos(np.pi * (np.arange(degree + 1) / degree))) / 2)

    def cuts(self, count: int) -> list[float]:
        """Return the borders of equal pieces."""
        return np.unique(self._parameter(np.arange(count + 1) / count)).tolist()

    def series(self, theta: Floats, values: Floats) -> Floats:
        """Return the Chebyshev series of values along the first axis, less their middle one."""
        basis = chebyshev.chebvander(self._place(theta), theta.size - 1)
        rest = (values - values[theta.size // 2]).reshape(theta.size, -1)
        return np.linalg.solve(basis, rest).reshape(values.shape)

    def at(self, series: Floats, theta: Floats) -> Floats:
        """Evaluate a series, with a first axis for the parameters."""
        return np.tensordot(chebyshev.chebvander(self._place(theta), len(series) - 1), series, 1)

    def weights(self, nodes: Floats, theta: Floats) -> Floats:
        """Return the matrix that interpolates from the nodes to other parameters."""
        known, asked = (
            chebyshev.chebvander(self._place(t), nodes.size - 1) for t in (nodes, theta)
        )
        return np.asarray(np.linalg.solve(known.T, asked.T).T, np.float64)

    def first_panels(self) -> list["Panel"]:
        """Cut a range that spans many decades."""
        count = math.ceil(abs(self._log_width()) / math.log(_WIDEST)) if self.in_logs else 1
        return self._between(self.cuts(count), 0)

    def split(self, pieces: int, whole: "Panel") -> list["Panel"]:
        """Cut a panel that failed. Laws change fastest towards 0, and towards the range's ends."""
        start, end, width = self.start, self.end, self.end - self.start
        if start < 0 < end:
            cuts = [0.0]
        elif start == 0 or (start == whole.start and self.depth > 2):
            cuts = (start + width * _CLOSING_IN).tolist()
        elif end == 0 or (end == whole.end and self.depth > 2):
            cuts = (end - width * _CLOSING_IN).tolist()
        else:
            cuts = self.cuts(pieces)
        return self._between(sorted({start, *cuts, end}), self.depth + 1)

    @staticmethod
    def _between(cuts: list[float], depth: int) -> list["Panel"]:
        return [Panel(a, b, depth) for a, b in itertools.pairwise(cuts)]


def may_converge(sizes: Floats) -> bool:
    """Say whether a series, given over its tolerance, falls fast enough for the highest degree."""
    degree, last = len(sizes) - 1, sizes[-2:].max()
    decay = last / sizes[degree // 2 - 1 : degree // 2 + 1].max()
    return bool(last * min(decay, 1) ** (2 * (DEGREES[-1] / degree - 1)) <= 1)
