"""The law through a few percentiles, whose normal scores are joined by a monotone curve."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import InversionError
from .._laws.base import ExactTails, Law
from .._laws.counts.weights import Weighted
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.arguments import Columns
from .._numerics.floats import LOG_ROOT_OF_TWO_PI, LOWER, UPPER, Floats, Indices, Mask, Window

# With one value between the ends, nothing tells the spread. The score then rises by this much for
# each unit of the log or the logit.
_LONE_SLOPE = 1.0


class Percentiles(NamedTuple):
    """The distinct values in order, the least and the greatest level of each, and the support."""

    values: Floats
    first: Floats
    last: Floats
    support: Window


def read_percentiles(levels: Any, values: Any, support: Window) -> Percentiles:
    """Check the user's points, which may come in any order."""
    table = Columns({"levels": levels, "values": values}, least=2, counted="levels")
    u, x = table["levels"], table["values"]
    table.refuse("levels", (u < 0) | (u > 1), "levels lie from 0 to 1. Divide percentages by 100")
    table.refuse("values", (x < support[0]) | (x > support[1]), f"it is outside {support}")

    order = np.lexsort((x, u))
    rises, steps = (np.diff(each[order], prepend=each[order[0]]) for each in (u, x))
    back = order.argsort()
    table.refuse("levels", ((rises == 0) & (steps > 0))[back], "that level has two values")
    table.refuse(
        "values",
        (steps < 0)[back],
        "a lower level has a larger value. If quantiles cross, sort them. If the levels are "
        "probabilities of exceeding, pass 1 - levels",
    )

    u, x = u[order], x[order] + 0.0
    ends = float(x[0]) if u[0] == 0 else support[0], float(x[-1]) if u[-1] == 1 else support[1]
    distinct, starts = np.unique(x, return_index=True)
    if distinct.size > 1 and np.isin(distinct, ends).all():
        raise InversionError(
            f"All of `values` lie on the ends {ends}, so nothing tells the law between them. Add "
            "a percentile there, or use Distribution.from_points for a straight line."
        )
    return Percentiles(distinct, u[starts], u[np.append(starts[1:], u.size) - 1], ends)


def percentile_law(points: Percentiles, window: Window, request: Request) -> Law:
    """Return the law on the window."""
    if points.values.size == 1:
        return Weighted(points.values, np.ones(1), window)
    return truncate(_ThroughPercentiles(points), window, request)


class _Link(NamedTuple):
    """y is x, the log of the distance from an end, or the logit, less its value at `centre`."""

    support: Window
    centre: float

    def _finite_ends(self) -> list[tuple[float, float]]:
        pairs = zip((1.0, -1.0), self.support, strict=True)
        return [(sign, end) for sign, end in pairs if math.isfinite(end)]

    def of(self, x: Floats) -> Floats:
        logs = []
        for sign, end in self._finite_ends():
            change = (x - self.centre) / (self.centre - end)
            far = np.log(np.abs(x - end)) - math.log(abs(self.centre - end))
            logs.append(sign * np.where(np.abs(change) < 0.5, np.log1p(change), far))
        return np.sum(logs, axis=0) if logs else x - self.centre

    def log_slope(self, x: Floats) -> Floats:
        logs = [-np.log(np.abs(x - end)) for _, end in self._finite_ends()]
        return np.logaddexp.reduce(logs) if logs else np.zeros(x.size)


class _Curve:
    """The score as cubics in y, with a line on either side. It jumps at a tie."""

    def __init__(self, y: Floats, first: Floats, last: Floats, has_tails: Mask) -> None:
        widths = np.diff(y)
        secants = (first[1:] - last[:-1]) / widths
        outer = secants[[0, -1]] if secants.size else np.full(2, _LONE_SLOPE)
        before, after = np.append(outer[0], secants), np.append(secants, outer[1])

        # A harmonic mean is under twice either secant, which keeps each cubic's slope positive.
        shared = 2 / (1 / before + 1 / after)
        leaving, arriving = (np.where(first < last, own, shared) for own in (after, before))
        square = 3 * secants - 2 * leaving[:-1] - arriving[1:]
        cube = leaving[:-1] + arriving[1:] - 2 * secants

        self._starts = np.append(y[0], y)
        self._widths = np.concatenate([[np.inf], widths, [np.inf]])
        self._scores = np.append(first[0], last)
        self._scores[[0, -1]] = np.where(has_tails, self._scores[[0, -1]], [-np.inf, np.inf])
        self._terms = np.array([np.append(outer[0], leaving), np.pad(square, 1), np.pad(cube, 1)])

    def at(self, piece: Indices, y: Floats) -> tuple[Floats, Floats]:
        """Return the score and its slope."""
        distance = y - self._starts[piece]
        t = np.nan_to_num(distance / self._widths[piece])
        linear, square, cube = self._terms[:, piece]
        rise = np.nan_to_num(distance * (linear + t * (square + t * cube)))
        return self._scores[piece] + rise, linear + t * (2 * square + 3 * t * cube)


class _ThroughPercentiles(ExactTails):
    """A value on an end of the support is an atom, and the curve shares out the other mass."""

    source = "the percentiles"

    def __init__(self, points: Percentiles) -> None:
        from scipy import special

        x, first, last, support = points
        is_on_an_end = x[[0, -1]] == support
        self._on_ends = np.where(is_on_an_end, [last[0], 1 - first[-1]], 0)
        self._between = 1 - self._on_ends.sum()
        inside = ~np.isin(x, support)
        self._values = values = x[inside]

        levels = np.array([first, last])[:, inside]
        below, above = levels - self._on_ends[LOWER], (1 - self._on_ends[UPPER]) - levels
        scores = np.copysign(special.ndtri(np.minimum(below, above) / self._between), below - above)
        is_tied = levels[0] < levels[1]
        # A line of ties goes on as it is, and so takes its tail, unless a point lies further out.
        has_tails = is_on_an_end | ~is_tied[[0, -1]]
        self._link = _Link(support, float(values[values.size // 2]))
        self._curve = _Curve(self._link.of(values), scores[0], scores[1], has_tails)

        super().__init__(
            support=tuple(np.where(has_tails, support, values[[0, -1]]).tolist()),
            atoms=np.union1d(values[is_tied], np.compress(self._on_ends > 0, support)),
            breakpoints=values,
            logpdf=self._log_density,
            pdf=lambda x: np.exp(self._log_density(x)),
        )

    def _scores(self, x: Floats) -> tuple[Floats, Floats]:
        return self._curve.at(self._values.searchsorted(x, side="right"), self._link.of(x))

    def _tail(self, side: int, x: Floats) -> Floats:
        from scipy import special

        z = self._scores(x)[0]
        v = self._on_ends[side] + self._between * special.ndtr(-z if side else z)
        return np.where(x < self.support[UPPER], v, 1.0 - side)

    def _log_density(self, x: Floats) -> Floats:
        z, slope = self._scores(x)
        logs = np.log(self._between * slope) - z * z / 2 - LOG_ROOT_OF_TWO_PI
        return np.where(logs > -np.inf, logs + self._link.log_slope(x), -np.inf)
