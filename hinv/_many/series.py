"""Polynomials on panels, and the adaptive cover of a range by panels."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._errors import log
from .._numerics.floats import Floats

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

Place = TypeVar("Place")
Fitted = TypeVar("Fitted")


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
        return float(self.at(np.array([0.5]))[0])

    def at(self, share: Floats) -> Floats:
        """Return the parameter at each share of the way."""
        if self.in_logs:
            theta = self.start * np.exp(share * self._log_width())
        else:
            theta = self.start + share * (self.end - self.start)
        return np.where(share == 1, self.end, theta.clip(self.start, self.end))

    def _log_width(self) -> float:
        return math.log(abs(self.end)) - math.log(abs(self.start))

    def place(self, theta: Floats) -> Floats:
        """Return where each parameter lies, from -1 to 1."""
        if self.in_logs:
            return 2 * np.log(theta / self.start) / self._log_width() - 1
        return 2 * (theta - self.start) / (self.end - self.start) - 1

    def nodes(self, degree: int) -> Floats:
        """Return Chebyshev points. Those of half the degree are among them, to the bit."""
        return self.at((1 - np.cos(np.pi * (np.arange(degree + 1) / degree))) / 2)

    def cuts(self, count: int) -> list[float]:
        """Return the borders of equal pieces."""
        return np.unique(self.at(np.arange(count + 1) / count)).tolist()

    def weights(self, nodes: Floats, theta: Floats) -> Floats:
        """Return the matrix that interpolates from the nodes to other parameters."""
        known, asked = (chebyshev.chebvander(self.place(t), nodes.size - 1) for t in (nodes, theta))
        return np.asarray(np.linalg.solve(known.T, asked.T).T, np.float64)

    def first_panels(self) -> list["Panel"]:
        """Cut a range that spans many decades."""
        count = math.ceil(abs(self._log_width()) / math.log(_WIDEST)) if self.in_logs else 1
        return self._between(self.cuts(count), 0)

    def cut_at(self, places: Floats) -> list["Panel"]:
        """Return the stretches between the places that lie inside."""
        cuts = [self.start]
        for place in np.sort(places).tolist():
            # One that rounding alone keeps from its neighbour would leave no room for nodes.
            room = PANEL_FLOATS * math.ulp(max(abs(place), 1e-280))
            if cuts[-1] + room < place < self.end - room:
                cuts.append(place)
        return self._between([*cuts, self.end], self.depth)

    def share_of(self, part: "Panel") -> float:
        """Return the share of the panel that a part of it covers."""
        return float(np.ptp(self.place(np.array(part[:2])))) / 2

    def halves(self) -> list["Panel"]:
        """Cut the panel in the middle."""
        return self._between(self.cuts(2), self.depth + 1)

    def split(self, pieces: int, whole: "Panel") -> list["Panel"]:
        """Cut a panel that failed. Laws change fastest towards 0, and towards the range's ends."""
        start = self.start
        end = self.end
        has_room = self.floats * _CLOSING_IN[-1] > PANEL_FLOATS
        distances = (end - start) * (_CLOSING_IN if has_room else _CLOSING_IN[:1])
        if start < 0 < end:
            cuts = [0.0]
        elif start == 0 or (start == whole.start and self.depth > 2):
            cuts = (start + distances).tolist()
        elif end == 0 or (end == whole.end and self.depth > 2):
            cuts = (end - distances).tolist()
        else:
            cuts = self.cuts(pieces)
        return self._between(sorted({start, *cuts, end}), self.depth + 1)

    @staticmethod
    def _between(cuts: list[float], depth: int) -> list["Panel"]:
        return [Panel(a, b, depth) for a, b in itertools.pairwise(cuts)]


class Series(NamedTuple):
    """A Chebyshev series on a panel, for each of many values. Its first axis holds the terms."""

    panel: Panel
    middle: Floats  # the values at the middle node, which are kept apart for their digits
    terms: Floats

    @classmethod
    def through(cls, panel: Panel, nodes: Floats, values: Floats) -> "Series":
        """Return the series through values along the first axis."""
        basis = chebyshev.chebvander(panel.place(nodes), nodes.size - 1)
        return cls(panel, *_solved(basis, values))

    def change_at(self, theta: Floats) -> Floats:
        """Return the values less `middle`, with a first axis for the parameters."""
        basis = chebyshev.chebvander(self.panel.place(theta), len(self.terms) - 1)
        return np.tensordot(basis, self.terms, 1)


def _solved(basis: Any, values: Floats) -> tuple[Floats, Floats]:
    """Without the constant, which can be far larger than the rest, a solution keeps its digits."""
    middle = values[len(values) // 2]
    rest = (values - middle).reshape(len(values), -1)
    return middle, np.linalg.solve(basis, rest).reshape(values.shape)


def _padded(basis: Any, values: Floats, count: int) -> Floats:
    middle, solved = _solved(basis, values)
    coefficients = np.zeros((count, *values.shape[1:]))
    coefficients[: len(solved)] = solved
    coefficients[0] += middle
    return coefficients


def chebyshev_through(places: Floats, values: Floats, count: int) -> Floats:
    """Return so many Chebyshev terms through values along the first axis, from -1 to 1."""
    return _padded(chebyshev.chebvander(places, places.size - 1), values, count)


def powers_through(s: Floats, values: Floats, count: int) -> Floats:
    """Return so many coefficients of 1, s, s^2, ... through values along the first axis."""
    return _padded(polynomial.polyvander(s, s.size - 1), values, count)


def may_converge(sizes: Floats) -> bool:
    """Say whether a series, given over its tolerance, falls fast enough for the highest degree."""
    degree = len(sizes) - 1
    last = sizes[-2:].max()
    decay = last / sizes[degree // 2 - 1 : degree // 2 + 1].max()
    return bool(last * min(decay, 1) ** (2 * (DEGREES[-1] / degree - 1)) <= 1)


@dataclass
class TryInstead(Generic[Place]):
    """The answer of a fit that has failed: the panels to try in its place, in order."""

    panels: Sequence[Place]


def cover(
    panels: Sequence[Place],
    fit: Callable[[Place], Fitted | TryInstead[Place]],
    advance: Callable[[float], None] = lambda _: None,
) -> Iterator[Fitted]:
    """Yield fits that cover the panels, in order. The fit bounds the work, by raising an error.

    `advance` gets the share of each panel that is done. The parts of a panel have equal shares.
    """
    waiting = [(panel, 1 / len(panels)) for panel in reversed(panels)]
    done = 0
    while waiting:
        log.debug("%d panels are done, and %d wait", done, len(waiting))
        panel, share = waiting.pop()
        found = fit(panel)
        if isinstance(found, TryInstead):
            waiting += [(part, share / len(found.panels)) for part in reversed(found.panels)]
        else:
            done += 1
            advance(share)
            yield found
