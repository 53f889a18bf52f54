"""Hold an integrated density against its panels, at far more points than the search has read.

The first points are mostly even in u. A narrow peak or dip may also come back, so the stretches
around one are then read in steps under its width. Widths are measured on the panels, in which
rounding noise has averaged out.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import LEFT_OUT_SHARE
from ..._numerics.floats import EMPTY, Floats, ulp
from ..._numerics.screen import spread, worst_of_each_run
from ..request import Request
from .panels import Panels
from .quadrature import integrate
from .sampled import Cost
from .scan import Scan

# The shares of the first points that are even in u, even in the log of a tail, and even in x. The
# last cross gaps, and go past the last mass.
_SHARES = np.array([0.8, 0.1, 0.1])
# A slower density gets one point in this many.
_THINNING = {Cost.CHEAP: 1, Cost.SCALAR: 16, Cost.PRECISE: 128, Cost.QUADRATURE: 1024}
# A miss is noise unless it passes the last terms of its panel's series by this factor.
_OVER_THE_NOISE = 100.0
# It counts if the stretch around its point is off by this share of the error allowed there. A
# point may lie far down the flank of a line.
_MATTERS = 0.01
# A panel of fewer floats holds a jump or a pole, and its series is not the density.
_FEWEST_FLOATS = 2.0**16

# A peak or a dip changes the log by this much. It is narrow under this share of the law's bulk.
_LEAST_CHANGE = 1e-4
_NARROW = 1 / 64
# The steps in a block. The blocks on both sides of a feature are read too, so it is found again
# within 16,000 of its widths at least.
_BLOCK = 2**15
# The budget, which ends a pattern with no end within seconds.
_MOST_BLOCKS = 256
_MOST_FEATURES = 10_000
_MOST_ROUNDS = 12


class Screened(NamedTuple):
    """Panels that the screen agrees with, and the place and width of their narrow features."""

    panels: Panels
    features: Floats


def screened(seen: Scan, panels: Panels, request: Request) -> Screened:
    """Integrate again with a break on each feature that was missed, until none is."""
    thinning = _THINNING[seen.density.cost]
    done: set[tuple[float, float]] = set()
    cells = _Cells(seen, panels, request)
    points: list[tuple[Floats, Any]] = [cells.first_points(request.screen_points // thinning)]
    for passed in range(_MOST_ROUNDS):
        features = np.hstack([seen.density.features, cells.narrow_features()])
        if not seen.density.slow:
            blocks = _blocks_around(features, 2**passed, cells.edges) - done
            # A scalar function pays for each point, and so gets the nearest blocks only.
            room = max(_MOST_BLOCKS // thinning - len(done), 0)
            chosen = sorted(blocks, key=lambda block: abs(block[1] - features[0, 0]))[:room]
            done.update(chosen)
            points += [_points_of(block, cells.edges) for block in chosen]
        breaks = np.concatenate([EMPTY, *(cells.missed(*each) for each in points)])
        if not breaks.size:
            return Screened(panels, features)

        before = panels
        panels = integrate(seen._replace(edges=cells.with_breaks(breaks)), request)
        if not (change := _change(before, panels, request)):  # it was noise
            return Screened(panels, features)
        if features.shape[1] > _MOST_FEATURES or len(done) >= _MOST_BLOCKS // thinning:
            break
        cells = _Cells(seen, panels, request)
        points = [cells.first_points(request.screen_points // thinning)]
    raise Refusal(
        f"The function has narrow peaks or dips that keep coming back. The search has followed "
        f"{features.shape[1]:,} of them, and the last ones, as near x = "
        f"{breaks[breaks.size // 2]:.6g}, still moved the CDF by {change:.1e}.",
        advice="Give the integral of the function, which needs no search.",
        attainable=change / LEFT_OUT_SHARE,
    )


def _change(before: Panels, after: Panels, request: Request) -> float:
    """Return how far the CDF has moved, or 0 if that matters nowhere."""
    x = after.edges
    upper = before.cdf(x) > 0.5
    old, new = (np.where(upper, each.sf(x), each.cdf(x)) for each in (before, after))
    changes = np.abs(new - old)
    allowed = LEFT_OUT_SHARE * request.allowed(upper.astype(np.intp), np.maximum(old, new))
    return float(changes[changes > allowed + np.take(after.noise, upper)].max(initial=0))


def _blocks_around(features: Floats, reach: int, edges: Floats) -> set[tuple[float, float]]:
    """Return the step and the start of each block within so many of a feature."""
    if not features.size:
        return set()
    places, widths = features
    steps = np.exp2(np.floor(np.log2(widths / 2)))  # so that features of like width share blocks
    steps, numbers = np.unique([steps, np.floor(places / (_BLOCK * steps))], axis=1)
    starts = (numbers + np.arange(-reach, reach + 1)[:, None]) * (_BLOCK * steps)
    steps = np.broadcast_to(steps, starts.shape)
    inside = (starts + _BLOCK * steps > edges[0]) & (starts < edges[-1])
    return set(zip(steps[inside].tolist(), starts[inside].tolist(), strict=True))


def _points_of(block: tuple[float, float], edges: Floats) -> tuple[Floats, float]:
    step, start = block
    ends = np.clip([start, start + _BLOCK * step], edges[0], edges[-1])
    return spread(ends, np.ones(1), int(np.ptp(ends) / step) + 1)[0], step


class _Cells:
    """The panels, and an empty cell on either side of them as far as the support goes."""

    def __init__(self, seen: Scan, panels: Panels, request: Request) -> None:
        self._seen = seen
        self._panels = panels
        first, last = panels.edges[[0, -1]]
        outer = np.clip([2 * first - last, 2 * last - first], *seen.density.support)
        outer = np.where(np.isfinite(outer), outer, [first, last])
        self.edges = np.concatenate([outer[:1], panels.edges, outer[1:]])
        self._widths = np.diff(self.edges)
        self._masses = masses = np.concatenate([[0], panels.masses, [0]])

        below = masses.cumsum()
        upper = below - masses / 2 > 0.5
        self._depths = np.where(upper, masses[::-1].cumsum()[::-1], below)
        allowed = _MATTERS * request.allowed(upper.astype(np.intp), self._depths)
        self._allowed = np.maximum(allowed, np.take(panels.noise, upper))

        self._is_read = self._widths > _FEWEST_FLOATS * ulp(self.edges[1:])
        self._is_read[1:-1] &= panels.series.any(axis=0) | (panels.masses == 0)  # no cap
        noise = np.concatenate([[0], np.abs(panels.series[-3:]).sum(axis=0), [0]])
        self._noise = np.where(self._is_read, _OVER_THE_NOISE * noise, np.inf)

    def first_points(self, count: int) -> tuple[Floats, Floats]:
        """Return sorted points, and how far apart they lie in each cell."""
        in_logs = self._masses / (self._depths + self._allowed)
        each = [self._masses, in_logs / in_logs.sum(), self._widths / self._widths.sum()]
        shares = np.where(self._is_read, np.nan_to_num(_SHARES @ each), 0)
        if not shares.any():
            return EMPTY, self._widths
        x, counts = spread(self.edges, shares, count)
        return x, self._widths / counts

    def missed(self, x: Floats, spacing: Floats | float) -> Floats:
        """Return one of the sorted points on each feature that the panels do not have."""
        seen = self._seen
        panels = self._panels
        counts = np.diff(x.searchsorted(self.edges[1:-1]), prepend=0, append=x.size)
        misses = seen.density.scaled(seen.density.function(x), seen.log_scale)
        inside = slice(counts[0], x.size - counts[-1])
        panel = np.arange(panels.masses.size).repeat(counts[1:-1])
        offsets = x[inside] - panels.edges[:-1].repeat(counts[1:-1])
        misses[inside] -= panels.total * panels.pdf_at(panel, offsets)
        np.abs(misses, out=misses)
        least = panels.total * np.maximum(self._noise, self._allowed / spacing)
        stands_out = misses > least.repeat(counts)
        if not stands_out.any():
            return EMPTY
        return x[worst_of_each_run(misses, stands_out & (misses < np.inf))]

    def with_breaks(self, breaks: Floats) -> Floats:
        """Return the panels' edges and the breaks. One past the last mass needs an edge beyond."""
        edges = self._panels.edges
        is_needed = [breaks.min() < edges[0], breaks.max() > edges[-1]]
        return np.unique(np.concatenate([edges, breaks, self.edges[[0, -1]][is_needed]]))

    def narrow_features(self) -> Floats:
        """Return the places of the narrow peaks and dips, and their widths at half the height."""
        cells = 1 + np.flatnonzero(self._is_read[1:-1])
        if cells.size < 2:
            return np.empty((2, 0))
        widths = self._widths[cells]
        heights = self._masses[cells] / widths
        rises = np.diff(heights)
        moving = np.flatnonzero(np.abs(rises) > _LEAST_CHANGE * heights[1:])
        is_up = rises[moving] > 0
        turns = np.concatenate([[0], moving[:-1][is_up[:-1] != is_up[1:]] + 1, [cells.size - 1]])

        swings = np.abs(np.diff(heights[turns]))
        sizes = np.minimum(np.append(swings[0], swings), np.append(swings, swings[-1]))
        # Each cell lies between two turns, and may be within half the size of either.
        before = np.append(np.arange(swings.size).repeat(np.diff(turns)), swings.size - 1)
        found = np.zeros(turns.size)
        for turn in (before, before + 1):
            is_near = np.abs(heights - heights[turns[turn]]) < sizes[turn] / 2
            found += np.bincount(turn, np.where(is_near, widths, 0), turns.size)

        first, last = self._masses.cumsum().searchsorted([0.01, 0.99])
        is_narrow = found < _NARROW * (self.edges[last + 1] - self.edges[first])
        is_kept = is_narrow & (sizes * found > self._allowed[cells[turns]] / _MATTERS)
        return np.array([self.edges[cells[turns]], found])[:, is_kept]
