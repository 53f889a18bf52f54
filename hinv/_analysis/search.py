"""Search a table for its largest errors."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import InversionError
from .._laws.base import Law, Modified
from .._numerics.accuracy import NOISE_MARGIN
from .._numerics.callbacks import exceptions_shown
from .._numerics.floats import LOWER, ROUNDING, SMALLEST, UPPER, Floats, Indices, Mask, ulp
from .._numerics.search import first_failure
from .._tables.kernels.rows import CONSTANT, INVERSE_WIDTH, START, Ask, rounds
from .._tables.spline import Spline
from .logs import SHALLOW, trusted_down_to


class ProbeCounts(NamedTuple):
    """How many points each stage of the search may spend on a half."""

    per_row: int
    on_rows: int  # in all, though each row gets one at least
    along_tail: int
    peaks: int
    per_zoom: int
    on_noise: int


# The first is enough to place each lobe of a row's error. The second is for laws in mpmath.
_USUAL = ProbeCounts(
    per_row=16, on_rows=400_000, along_tail=1000, peaks=32, per_zoom=33, on_noise=2**18
)
_FRUGAL = ProbeCounts(per_row=5, on_rows=2000, along_tail=60, peaks=6, per_zoom=9, on_noise=300)
# An error curve this jagged, for its height, has a peak that only many points can find.
_JAGGED = 0.08
# Irrational steps keep these points off those of the set-up, and off any grid of the law's.
_STEP = 2**0.5 - 1
# A noisy tail gives way to an integral, which need not converge within so many floats of an end.
_LAST_FLOATS = 2.0**16
# So many points find where a reference's logs end.
_FAR_PROBES = 128
# The error in x is given for u at least this far from 0 and 1. Further out it mostly says how
# heavy the tail is.
CENTRAL = 1e-3
# Nearer to 0, a reference's own arithmetic underflows.
_UNDERFLOWS = 1e-305


class Probes(NamedTuple):
    """Points of one half, and the table's error at each."""

    v: Floats
    x: Floats
    error: Floats
    slope: Floats  # |dx/dv| at the start of the row, and 0 on a step


class HalfErrors(NamedTuple):
    """All that the search saw in one half."""

    probes: Probes  # sorted by v
    mean_error: float  # the half's share of the mean
    tail_limit: float  # down to where the relative error counts


def probe(table: Spline, law: Law, side: int, v: Floats) -> Probes:
    """Measure the table at the points v of one half."""
    v = np.maximum(v, SMALLEST)
    x = table.quantiles(side, v)
    rows = table.half(side)
    slopes = np.abs(rows[:, CONSTANT + 1]) * np.maximum(rows[:, INVERSE_WIDTH], 0)
    slope = slopes[rows[1:, START].searchsorted(v, side="right")]
    if (is_far := v < table.tails[side].join).any():
        logs = table.ask(x[is_far], Ask.LOG_PDF)
        slope[is_far] = np.where(logs > -np.inf, np.exp(-logs), 0)
    allowed = table.accuracy.promised(side, v)
    # On an atom, or where floats are further apart than the tolerance, the 2-ulp rule holds.
    at_step = (slope * allowed < ulp(x)) & ((v >= table.tail_limits[side]) | (slope > 0))
    if law.slow:  # it costs two more points, so use it only where the plain error fails
        at_step &= slope == 0
    error = law.u_errors(side, v, x, allowed, at_step)
    if np.isnan(error).any():
        place = x[np.isnan(error)][:1]
        with exceptions_shown():
            law.tail_anywhere(side, place)
        raise InversionError(
            f"The reference CDF is NaN at or beside x = {place[0]:.17g}, where the table has mass. "
            "Fix it there, or pass another `reference`."
        )
    return Probes(v, x, error, slope)


class FarReference(Modified):
    """A law whose tails go on by its logs, wherever a table goes far."""

    def __init__(self, law: Law, table: Spline) -> None:
        super().__init__(law, has_sf=True)
        self.limits = [
            trusted_down_to(law, table, side) if tail.join or limit < ROUNDING else None
            for side, (tail, limit) in enumerate(zip(table.tails, table.tail_limits, strict=True))
        ]

    def _tail(self, side: int, x: Floats) -> Floats:
        v = self.inner.tail(side, x)
        if (limit := self.limits[side]) is None or not (is_far := ~(v > SHALLOW)).any():
            return v
        logs = self.inner.log_tail(side, x[is_far], limit)
        v[is_far] = np.where(np.isnan(logs), v[is_far], np.exp(logs))
        return v


def checked_down_to(table: Spline, law: FarReference, side: int) -> float:
    """Return the table's limit, or where the reference is noisy or gives out before that."""
    noise = NOISE_MARGIN * law.inner.tail_noise(side) / table.tail_resolution
    limit = min(max(table.tail_limits[side], noise), 0.5)
    if (trusted := law.limits[side]) is None:
        return limit
    v = _even_in_depth(max(limit, ROUNDING), table.tail_limits[side], _FAR_PROBES)
    x = table.quantiles(side, v)
    end = table.support[side]
    is_on_the_end = np.abs(x - end) <= 4 * ulp(x)
    holds = (law.inner.log_tail(side, x, trusted) > -np.inf) | is_on_the_end
    holds &= (x == 0) | (np.abs(x) > _UNDERFLOWS)
    count = int(np.append(holds, False).argmin())
    limit = table.tail_limits[side] if count == v.size else float(v[max(count - 2, 0)])
    if trusted < SHALLOW or math.isinf(end):
        return limit
    inside = end + (1 - 2 * side) * _LAST_FLOATS * math.ulp(end)
    return max(limit, table.ask(np.array([inside]), Ask.CDF + side).item())


def search(table: Spline, law: FarReference, side: int) -> HalfErrors:
    """Visit every row and the tail, and then close in on the worst places."""
    effort = _FRUGAL if law.slow else _USUAL
    limit = checked_down_to(table, law, side)
    first, last = table.spans(side)

    count = min(max(effort.on_rows // first.size, 1), effort.per_row)
    jitter = 0.3 + 0.4 * (np.arange(1, first.size + 1) * _STEP % 1)
    fractions = (np.arange(count)[:, None] + jitter) / count
    inside = probe(table, law, side, (first + (last - first) * fractions).ravel())
    mean_error = float(inside.error.reshape(count, -1).mean(axis=0) @ (last - first))

    # A step is most wrong at its ends. A polynomial's ends are knots, which are nearly exact.
    ends = table.half(side)[:, INVERSE_WIDTH] == 0 if law.slow else np.s_[:]
    tail = _even_in_depth(last[-1], limit, 2 * effort.along_tail)
    found = [inside, probe(table, law, side, np.concatenate([first[ends], last[ends], tail]))]
    if rounds(table.half(side)).any():  # such a row errs only right beside its steps
        found.append(
            probe(
                table, law, side, beside_steps(partial(table.quantiles, side), inside.v, inside.x)
            )
        )
    for relative in (False, True):
        seen = _sorted(found)
        score = np.where(seen.v >= limit, seen.error / seen.v, 0) if relative else seen.error
        found += _close_in(table, law, side, seen.v, score, effort, relative)
    seen = _sorted(found)
    return HalfErrors(seen, mean_error, max(limit, _clear_of_falls(table, law, side, seen)))


def _clear_of_falls(table: Spline, law: Law, side: int, seen: Probes) -> float:
    """No tail falls inwards, so a far reference that does has noise of that size."""
    is_off = (seen.error > table.tail_resolution * seen.v) & (seen.v < ROUNDING)
    if not is_off.any():
        return 0.0
    v = law.tail_anywhere(side, seen.x[is_off])
    falls = (v[:-1] - v[1:]) / table.tail_resolution
    return min(NOISE_MARGIN * falls[falls > v[1:]].max(initial=0).item(), ROUNDING)


def _even_in_depth(first: float, last: float, count: int) -> Floats:
    """Return falling probabilities that are even in log(-log v), much as far pieces are."""
    v = np.exp(-np.geomspace(-np.log(first), -np.log(last), count))
    v[0] = first
    return v.clip(last, first)


def _sorted(found: list[Probes]) -> Probes:
    columns = np.concatenate(found, axis=1)
    return Probes(*columns[:, np.argsort(columns[0])])


def _close_in(
    table: Spline,
    law: Law,
    side: int,
    v: Floats,
    score: Floats,
    effort: ProbeCounts,
    relative: bool,
) -> list[Probes]:
    padded = np.concatenate([[-1], score, [-1]])
    peaks = np.flatnonzero((score > padded[:-2]) & (score >= padded[2:]))
    peaks = peaks[np.argsort(-score[peaks])[: effort.peaks]]
    low, high = v[np.maximum(peaks - 1, 0)], v[np.minimum(peaks + 1, v.size - 1)]
    grid = np.linspace(0, 1, effort.per_zoom)[:, None]
    each = np.arange(peaks.size)
    a = low
    b = high
    found = []
    for _ in range(2):
        points = np.minimum(a + (b - a) * grid, b)
        found.append(probe(table, law, side, points.ravel()))
        error = found[-1].error.reshape(points.shape)
        best = (error / points if relative else error).argmax(axis=0)
        a = points[np.maximum(best - 1, 0), each]
        b = points[np.minimum(best + 1, len(grid) - 1), each]
    if not relative and np.abs(np.diff(error, 2, axis=0)).max() > _JAGGED * error.max():
        scatter = np.random.default_rng(side).random((2, effort.on_noise // peaks.size, peaks.size))
        near_peaks = np.minimum(low + (high - low) * scatter[0], high)
        found.append(probe(table, law, side, np.append(near_peaks, scatter[1] * v[-1])))
    return found


def plain_error(table: Spline, law: Law, side: int, probes: Probes) -> float:
    """Return the largest |F(x) - u| off the atoms, with no allowance for the spacing of floats."""
    limited = table.is_float_limited(probes.x)
    # A step in that stretch is a steep density, unless the law declares an atom there.
    off_atoms = np.where(limited, ~np.isin(probes.x, law.atoms), probes.slope > 0)
    steep = probes.slope * table.accuracy.promised(side, probes.v) < 4 * ulp(probes.x)
    again = np.flatnonzero(off_atoms & steep)
    again = again[:: 1 + again.size // _FRUGAL.on_rows] if law.slow else again
    plain = np.abs(law.tail_anywhere(side, probes.x[again]) - probes.v[again])
    return float(max(plain.max(initial=0), probes.error[off_atoms].max(initial=0)))


def sample_errors(table: Spline, law: Law, u: Floats) -> Floats:
    """Return the table's error at each u, in no particular order."""
    halves = ((LOWER, u[u <= 0.5]), (UPPER, 1 - u[u > 0.5]))
    return np.concatenate([probe(table, law, side, v).error for side, v in halves])


def beside_steps(quantiles: Callable[[Floats], Floats], v: Floats, x: Floats) -> Floats:
    """Return the last v at which the table still gives each x, and the float after it."""

    def is_same(points: Floats, active: Indices) -> Mask:
        return quantiles(points[0]) == x[None, active]

    return np.append(*first_failure(is_same, v, np.full(v.size, np.nextafter(0.5, 0)), cells=2))
