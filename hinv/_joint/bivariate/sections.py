"""The user's density in two variables, its section at one x, and where in x it has its mass."""

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._build.builder import Builder, Built
from ..._derived.distribution import Distribution
from ..._errors import InversionError
from ..._laws.base import FLOATS_INSIDE, SMALL_SCALE, MasslessError, limit_of_logs
from ..._many.resolution import as_resolution
from ..._numerics.arguments import as_window
from ..._numerics.callbacks import Callback
from ..._numerics.floats import EMPTY, LOWER, UPPER, Floats, Indices, Mask, Window, ulp
from ..._numerics.probing import probing
from ..._numerics.search import first_failure
from ..finest import finest_of

_RESOLUTION_RANGE = (1e-10, 1e-4)
# A section is built this much finer than the whole, since its errors enter through many nodes.
_FINER = 50
# There are hundreds of sections, each of which looks between the points of the others.
_SCREEN_POINTS = 3000
# Its tails matter down to this share of the resolution.
_TAIL_SHARE = 1e-3
TO_A_GRID = (
    "If the density ends along a curve, give that curve as an end of y's `support`. Or else "
    "tabulate it on a fine grid and use Joint.from_points, which samples that approximation."
)

# The search runs in a coordinate p that opens up each support. It is dense for 8 decades around 1,
# and then reaches 40 decades further.
_FAR = np.geomspace(9, 92, 101)[1:]
_PROBES = np.concatenate([-_FAR[::-1], np.linspace(-9, 9, 901), _FAR]) + 1e-3 * math.sqrt(2)
_DENSE_PROBES = np.interp(np.arange(0, _PROBES.size, 1 / 32), np.arange(_PROBES.size), _PROBES)
# The peaks that are climbed, and the rounds of a climb. Each shrinks its box by 4, or moves it.
_MOST_PEAKS = 32
_ROUNDS = 40
_BOX = np.linspace(-1, 1, 9)
# A stretch of x with less than this share of the resolution as its mass is left out.
_NEGLIGIBLE = 1e-3
# Inside a stretch, such a gap is left out only if it is this share of its width.
_WIDE_GAP = 0.1
# A walk's steps grow by this factor, and it closes in on an end or an edge by this one.
_GROWTH = 2.5
_CLOSING = 8.0
_MOST_STEPS = 200
# The sections that a set-up may integrate. They bound its time.
_MOST_SECTIONS = 1500
# A section that is refused is left out if its density is this far under the peak, in logs.
_FAR_BELOW = 150.0


class Section(NamedTuple):
    """The law of y at one x, if it has mass, and the log of that mass."""

    x: float
    log_mass: float
    built: Built | None = None

    @property
    def resolution(self) -> float:
        """The finest resolution of a table that rests on this section."""
        return float(f"{self.built.table.u_resolution * _FINER / 10:.12g}") if self.built else 0.0


class BivariateDensity:
    """The function, its support and the resolution that is asked for."""

    def __init__(self, pdf: Any, logpdf: Any, support: Any, resolution: Any) -> None:
        if (pdf is None) == (logpdf is None) or not callable(pdf if logpdf is None else logpdf):
            raise InversionError("Give either `pdf` or `logpdf`, as a function of x and y.")
        self._name, self._function = ("pdf", pdf) if logpdf is None else ("logpdf", logpdf)
        try:
            first, (low, high) = support
        except (TypeError, ValueError):
            raise InversionError(
                f"`support` must be [(x_low, x_high), (y_low, y_high)], not {support!r:.100}."
            ) from None
        self.x_support = as_window("support[0]", first)
        fixed = as_window(
            "support[1]",
            [-math.inf if callable(low) else low, math.inf if callable(high) else high],
        )
        self._ends: list[Callable[[Floats], Floats]] = [
            Callback("support", end)
            if callable(end)
            else functools.partial(np.full_like, fill_value=value)
            for end, value in zip((low, high), fixed, strict=True)
        ]
        self.resolution = as_resolution(resolution, *_RESOLUTION_RANGE)
        # Far out in x, floats may be too coarse for y, as in the corner of a copula.
        trials = self.resolution / _FINER * 10.0 ** np.array([0, 1, 2, 4, 6])
        self._trials = [{"u_resolution": each} for each in trials[trials < 1e-3].tolist()]

    def y_support(self, x: Floats) -> Floats:
        """Return both ends of y at each x. Where one is NaN, there is no mass."""
        return np.array([end(x.ravel()).reshape(x.shape) for end in self._ends])

    def logs(self, x: Floats, y: Floats) -> Floats:
        """Return the log of the density, with -inf wherever it is of no use."""
        low, high = self.y_support(x)
        first, last = self.x_support
        inside = (x > first) & (x < last) & (y > low) & (y < high)
        logs = np.full(y.shape, -np.inf)
        values = self._own_logs(x[inside], y[inside])
        logs[inside] = np.where(values < np.inf, values, -np.inf)
        return logs

    def normalised_logs(self, log_mass: float, points: Floats) -> Floats:
        """Return the log of the density over its mass. On a border, that is the limit."""
        x, y = points
        logs = np.full(x.size, -np.inf)
        at = np.flatnonzero((x >= self.x_support[LOWER]) & (x <= self.x_support[UPPER]))
        with probing():
            low, high = self.y_support(x[at])
            inside = (y[at] >= low) & (y[at] <= high) & np.isfinite(points[:, at]).all(axis=0)
            at = at[inside]
            logs[at] = self._own_logs(x[at], y[at])
            # A formula such as x log x holds only on the open support.
            if (at := at[~(logs[at] > -np.inf)]).size:
                near, far = (self._logs_inside(x[at], y[at], k) for k in FLOATS_INSIDE)
                logs[at] = limit_of_logs(near, far)
        return logs - log_mass

    def _logs_inside(self, x: Floats, y: Floats, floats: float) -> Floats:
        def inside(values: Floats, low: Any, high: Any) -> Floats:
            step = floats * ulp(np.maximum(np.abs(values), SMALL_SCALE))
            return values.clip(low + step, high - step)

        x = inside(x, *self.x_support)
        return self.logs(x, inside(y, *self.y_support(x)))

    def _own_logs(self, x: Floats, y: Floats) -> Floats:
        def at(places: Any) -> Any:
            if np.ndim(places):
                return self._function(x[places.astype(np.intp)], y[places.astype(np.intp)])
            return self._function(float(x[int(places)]), float(y[int(places)]))

        values = Callback(self._name, at)(np.arange(float(x.size)))
        return np.log(values) if self._name == "pdf" else values

    def first_without_mass(self, start: float, end: float, y: Floats) -> Floats:
        """Return the first x at which the density vanishes along each y, from start to end."""

        def has_mass(x: Floats, active: Indices) -> Mask:
            return self.logs(x, np.broadcast_to(y[active], x.shape)) > -np.inf

        return first_failure(has_mass, np.full(y.size, start), np.full(y.size, end))[1]

    def section(self, x: float, hints: Floats = EMPTY) -> Section:
        """Integrate over y. The search for its mass also looks around the `hints`."""
        low, high = self.y_support(np.array([x]))[:, 0].tolist()
        if not low < high:
            return Section(x, -math.inf)

        def along(y: Any) -> Any:
            return self._function(np.full(y.shape, x) if np.ndim(y) else x, y)

        given: dict[str, Any] = {self._name: along, "support": (low, high)}
        points = hints[(hints > low) & (hints < high)]
        limit = _TAIL_SHARE * self.resolution
        builder = Builder.of(Distribution(**given), construction_points=points)
        try:
            builder = builder.asking(tail_limits=(limit, limit), screen_points=_SCREEN_POINTS)
            built = finest_of(builder, self._trials)
        except MasslessError:
            return Section(x, -math.inf)
        except InversionError as error:
            # A refusal calls its law's variable x, and here that would name the wrong one.
            words = str(error).replace("x = ", "y = ")
            raise InversionError(f"In the law of y at x = {x:.8g}: {words}") from error.__cause__
        return Section(x, built.law.log_mass, built)


def quartiles(built: Built) -> Floats:
    """Return the three quartiles of a section."""
    return built.table.quantiles(LOWER, np.array([0.25, 0.5, 0.75]))


def extremes(built: Built, v: float) -> Floats:
    """Return the quantiles that leave v in each tail."""
    return np.concatenate([built.table.quantiles(side, np.array([v])) for side in (LOWER, UPPER)])


class KnownSections:
    """The sections that have been integrated, in the order of x."""

    def __init__(self, density: BivariateDensity) -> None:
        self.density = density
        self._count = 0
        self._sections: list[Section] = []
        x, y, logs = _peaks(density)
        self._top = logs.max()
        for first, second in zip(x.tolist(), y, strict=True):
            step = _step_from(density, first, second)
            is_inside = any(a < first < b for a, b in self.stretches()) if self._sections else False
            start = self.at(first, np.array([second]))
            for direction in (-1, 1) if start.built else ():
                self._walk(start, direction * step, 1 if is_inside else _MOST_STEPS)
        if not self._sections:
            raise _nothing_found()

    def at(self, x: float, hints: Floats = EMPTY) -> Section:
        """Return the section at x. Its neighbours say where to look for its mass."""
        place = bisect.bisect_left(self._sections, x, key=lambda section: section.x)
        known = self._sections[place : place + 1] if place < len(self._sections) else []
        if known and known[0].x == x and known[0].built:
            return known[0]
        self._count += 1
        if self._count > _MOST_SECTIONS:
            raise InversionError(
                f"The density is too rough near x = {x:.6g} for a resolution of "
                f"{self.density.resolution:g}, or has too much detail. {TO_A_GRID}"
            )
        near = [
            (s.x, quartiles(s.built)[1])
            for s in self._sections[max(place - 2, 0) : place + 2]
            if s.built
        ]
        for (a, first), (b, second) in itertools.pairwise(near):
            hints = np.append(hints, first + (second - first) * ((x - a) / (b - a)))
        hints = np.append(hints, [y for _, y in near])
        section = Section(x, -math.inf)
        try:
            if self._shows_mass(x, hints):
                section = self.density.section(x, hints)
        except InversionError:
            if self._peak_at(x) > self._top - _FAR_BELOW or not self._sections:
                raise
        if known and known[0].x == x:
            self._sections[place] = section
        else:
            self._sections.insert(place, section)
        return section

    def _shows_mass(self, x: float, hints: Floats) -> bool:
        """A full search that finds nothing takes 50 times as long as one that does."""
        if (self.density.logs(np.full(hints.size, x), hints) > -np.inf).any():
            return True
        y = _onto_support(_DENSE_PROBES, *self.density.y_support(np.array([x])))
        return bool((self.density.logs(np.full(y.size, x), y) > -np.inf).any())

    def _peak_at(self, x: float) -> float:
        return float(_heights(self.density, np.array([x]), _PROBES)[2].max())

    def between(self, start: float, end: float) -> list[Section]:
        """Return the known sections strictly between two x."""
        return [section for section in self._sections if start < section.x < end]

    def find_edges(self, start: float, end: float) -> None:
        """Where the mass stops at one x for all y, add the first section that has none."""
        for pair in itertools.pairwise(self.between(start, end)):
            full, empty = pair if pair[0].built else pair[::-1]
            if full.built and not empty.built:
                edges = self.density.first_without_mass(full.x, empty.x, quartiles(full.built))
                if not np.ptp(edges):
                    self.at(float(edges[0]))

    def _masses(self) -> tuple[Floats, Floats, Floats]:
        """Return the x, and the logs of a low and a high estimate of the mass in each gap."""
        x, logs = np.array([section[:2] for section in self._sections]).T
        widths = np.log(np.diff(x))
        return x, np.minimum(logs[1:], logs[:-1]) + widths, np.maximum(logs[1:], logs[:-1]) + widths

    @property
    def log_total(self) -> float:
        """The log of about the whole mass, or of somewhat less."""
        return float(np.logaddexp.reduce(self._masses()[1], initial=-np.inf))

    @property
    def quartiles(self) -> Floats:
        """About those of x."""
        x, least, _ = self._masses()
        sums = np.append(0, np.exp(least - self.log_total).cumsum())
        return np.interp([0.25, 0.5, 0.75], sums, x)

    @property
    def log_negligible(self) -> float:
        """The log of a mass that may be left out."""
        return self.log_total + math.log(_NEGLIGIBLE * self.density.resolution)

    def stretches(self, start: float = -math.inf, end: float = math.inf) -> list[Window]:
        """Return what is left between two x without its negligible ends, and any such wide gap."""
        x, _, most = self._masses()
        inside = (x[1:] > start) & (x[:-1] < end)
        x = np.append(x[:-1][inside], x[1:][inside][-1:]).clip(start, end)
        shares = np.nan_to_num(np.exp(most[inside] - self.log_negligible)).clip(max=2)
        sums = np.append(0, shares.cumsum())
        reach = sums.searchsorted(sums + 1, side="right") - 1  # how far a negligible run goes
        first, last = reach[0], sums.searchsorted(sums[-1] - 1)
        if first >= last:
            return []
        gaps = x[reach[first:last].clip(max=last)] - x[first:last]
        if gaps.max() < _WIDE_GAP * (x[last] - x[first]):
            return [(float(x[first]), float(x[last]))]
        gap = first + gaps.argmax()
        pairs = x[[first, gap, min(reach[gap], last), last]].reshape(2, 2).tolist()
        return [(a, b) for a, b in pairs if a < b]

    def _walk(self, last: Section, step: float, most_steps: int) -> None:
        """Go on until what is left is negligible."""
        end = self.density.x_support[step > 0]
        for _ in range(most_steps):
            x = last.x + step
            if not (end - x) / (end - last.x) > 1 / _CLOSING and math.isfinite(end):
                x = end - (end - last.x) / _CLOSING
            if x in (last.x, end) or abs(x) > 1e300:
                return self._refuse_if_heavy(last, end, abs(step))
            section = self.at(x)
            step = x - last.x
            reach = math.log(min(_GROWTH * abs(step), _CLOSING * abs(end - x)))
            if not section.built:  # an edge, or a ridge that was lost
                if last.log_mass + reach < self.log_negligible:
                    return None
                step /= _CLOSING
                continue
            rises = section.log_mass > last.log_mass and abs(end - x) > abs(step)
            if section.log_mass + reach < self.log_negligible and not rises:
                return None
            last = section
            step = _GROWTH * step
        return self._refuse_if_heavy(last, end, abs(step)) if most_steps > 1 else None

    def _refuse_if_heavy(self, last: Section, end: float, step: float) -> None:
        left = last.log_mass + math.log(min(abs(end - last.x), _GROWTH * step) or 5e-324)
        if left > self.log_total + math.log(self.density.resolution / 50):
            raise InversionError(
                f"The density still has mass beyond x = {last.x!r}, so it is not integrable there, "
                "or floats are too coarse for its pole. Narrow `support`, or move the pole to 0."
            )


def _nothing_found() -> InversionError:
    return InversionError(
        "The density is zero or NaN at every point tried. Check it and its `support`. If it "
        "underflows, give `logpdf`, and if its mass is narrow and far from 0, a narrower `support`."
    )


def _onto_support(p: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Map the whole line onto a support."""
    part = (high - low) / (1 + np.exp(np.abs(p)))
    between = np.where(p < 0, low + part, high - part)
    one_end = np.where(np.isfinite(low), low + np.exp(p), high - np.exp(-p))
    ends = 1 * np.isfinite(low) + np.isfinite(high)
    return np.choose(ends, [np.sinh(p), one_end, between])


def _log_stretch(x: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Return the log of dx/dp."""
    before, after = (np.where(np.isfinite(d), np.log(d), 0) for d in (x - low, high - x))
    between = before + after - np.where(np.isfinite(high - low), np.log(high - low), 0)
    return np.where(np.isfinite(low) | np.isfinite(high), between, np.log(np.hypot(x, 1)))


def _heights(density: BivariateDensity, x: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
    """Return x, y and the log density of the search's own coordinates, which has no poles."""
    ends = density.y_support(x)
    y = _onto_support(q, *ends)
    stretch = _log_stretch(x, *density.x_support) + _log_stretch(y, *ends)
    logs = density.logs(x := np.broadcast_to(x, y.shape), y)
    return x, y, np.where(logs > -np.inf, logs + stretch, -np.inf)


def _peaks(density: BivariateDensity) -> tuple[Floats, Floats, Floats]:
    """Return the x, the y and the height of the peaks along x, the highest first."""

    def logs_at(p: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        return _heights(density, _onto_support(p, *density.x_support), q)

    logs = logs_at(_PROBES[:, None], _PROBES)[2]
    profile = np.pad(logs.max(axis=1), 1, constant_values=-np.inf)
    rows = np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:]))
    if not rows.size:
        raise _nothing_found()
    rows = rows[np.argsort(-profile[rows + 1])[:_MOST_PEAKS]]
    places = np.array([rows, logs[rows].argmax(axis=1)])
    centres = _PROBES[places]
    reach = np.gradient(_PROBES)[places]
    each = np.arange(rows.size)
    for _ in range(_ROUNDS):
        p, q = (centres[..., None] + reach[..., None] * _BOX).clip(_PROBES[0], _PROBES[-1])
        x, y, logs = logs_at(p[:, :, None], q[:, None, :])
        logs[:, _BOX.size // 2, _BOX.size // 2] += 1e-3  # no move for nothing
        i, j = best = np.array(np.divmod(logs.reshape(rows.size, -1).argmax(axis=1), _BOX.size))
        centres = np.array([p[each, i], q[each, j]])
        reach = np.where(np.abs(_BOX[best]).max(axis=0) < 1, reach / 4, reach)
    order = np.argsort(-logs[each, i, j])
    return x[each, i, j][order], y[each, i, j][order], logs[each, i, j][order]


def _step_from(density: BivariateDensity, x: float, y: float) -> float:
    """Return about how far along x the density falls to a third."""
    steps = np.exp2(np.arange(-140.0, 140))
    around = x + np.array([[-1], [1]]) * steps
    height = density.logs(np.array([x]), np.array([y]))
    fallen = (density.logs(around, np.full(around.shape, y)) < height - 1).all(axis=0)
    return float(steps[fallen.argmax()]) if fallen.any() else 1.0
