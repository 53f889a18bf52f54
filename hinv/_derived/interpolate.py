"""Fit panels to a law's two tail functions, where those are costly or must be integrated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._laws.densities.panels import DEGREE, Panels
from .._laws.densities.poles import Cap
from .._numerics.floats import EMPTY, LOWER, ROUNDING, UPPER, Floats, Indices, Mask, ragged, ulp
from .._numerics.rules import series_through

# The mass on one side of each x. Its total need not be 1.
Tail = Callable[[int, Floats], Floats]

_NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 2) / (DEGREE + 1))) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE + 1))
_DERIVATIVE = chebyshev.chebder(np.eye(DEGREE + 2))
# A first panel spans this much of the log of a tail. More would mostly be split again.
_FIRST_SPAN = 9.0
# Under the first count of floats in a panel, nodes round visibly. Under the second it is a line.
_ROUNDED_NODES = 2.0**49
_LINE = 1024
# The rounding of a value and of the fit, relatively. And the ulp of x by which a line may miss,
# or a series whose values have noise of that kind.
_VALUE_NOISE = 8 * ROUNDING
_LINE_ULPS = 0.25
_NOISE_ULPS = 1.0
# A series converges if its last three terms are under this share of the three before. Its error is
# a multiple of them, within these bounds, and peaks at this many times the noise of the values.
_CONVERGING = 0.25
_ERROR_OVER_LAST_TERMS = (0.25, 3)
_PEAK_TO_NOISE = 3
# Noise may pass the tolerance by this factor. Less would split noisy panels down to single floats.
_NOISE_OVER_ALLOWED = 4
# A panel that holds this many times the mass beyond it rounds away the digits of that mass.
_FAR_FALL = 16
# A panel that keeps failing beside a singular point is cut this many times at once, each time to a
# quarter. More would overshoot, and fewer would take more rounds.
_MOST_CUTS = 8
# With this many panels failing at once, those whose series have stopped falling are noise.
_CROWD = 128
# A probe shows a fault if a panel misses it by this many times its error. Less would be noise.
_CLEAR_MISS = 8
# A narrower panel's density would overflow.
_NARROWEST = 1e-300
_AROUND_ZERO = 1e4 * _NARROWEST
MOST_PANELS = 20_000


class Tolerance(NamedTuple):
    """The error that a fit aims at: in u, over a tail's probability, and at least `floor`."""

    absolute: float
    relative: float
    floor: tuple[float, float]
    noise_allowed: float  # what is accepted, and recorded, if the values turn out to be noisy
    deep: bool = False  # whether a panel must be cut where its rounding hides its own outer end


class Displacement(NamedTuple):
    """How far mass may have moved in x where floats are too coarse, and that as a share of |x|."""

    absolute: float = 0.0
    relative: float = 0.0

    def plus(self, other: "Displacement") -> "Displacement":
        """Return the bounds after both moves."""
        return Displacement(self.absolute + other.absolute, self.relative + other.relative)

    def at(self, x: Floats) -> Floats:
        """Return the bound at each x. Around 0 no panel is narrow enough for the share to hold."""
        return np.fmin(self.absolute, self.relative * np.abs(x) + _AROUND_ZERO)


UNMOVED = Displacement()


class Fit(NamedTuple):
    """Panels, and how far they may be from the tail functions."""

    panels: Panels | None
    errors: Floats = EMPTY  # of each panel, apart from `displacement`
    noise: tuple[float, float] = (0.0, 0.0)  # what each tail misses beyond the relative tolerance
    displacement: Displacement = UNMOVED
    breaks: Floats = EMPTY  # those at which a panel had to end


class _Round(NamedTuple):
    a: Floats
    b: Floats
    series: Floats  # of the rise, on [-1, 1]
    outer: Floats  # the tail at the panel's outer end
    masses: Floats
    errors: Floats
    relative: Floats  # the error that the relative tolerance allows
    displacement: Floats


def interpolate(
    tail: Tail,
    probes: Floats,
    breaks: Floats,
    tolerance: Tolerance,
    *,
    beside: Tail | None = None,
    caps: tuple[Cap, ...] = (),
    most_panels: int = MOST_PANELS,
) -> Fit:
    """Fit the mass between the first and the last of the sorted `probes`.

    The probes show the law's scales, and `breaks` are the places where it may not be smooth. Other
    mass that lies `beside` it counts in the relative tolerance. A fit that runs out of panels
    records its error. It is never refused here, because an outer law may smooth the error away.
    """
    probes, breaks = (np.unique(np.where(np.abs(x) < _NARROWEST, 0, x)) for x in (probes, breaks))
    edges, middle, seen = _first_edges(tail, probes, tolerance.floor)
    spans = [end for cap in caps for end in cap.span]
    if caps:
        edges = np.union1d(edges[(edges < min(spans)) | (edges > max(spans))], spans)
        middle = min(spans) if min(spans) < middle < max(spans) else middle
    breaks = np.union1d(breaks, spans)
    a, b = edges[:-1], edges[1:]
    age = np.zeros(a.size, np.intp)
    rounds = []
    count = 0
    while a.size:
        fit, passed = _fitted(tail, beside, a, b, middle, tolerance)
        passed &= ~_misses_a_probe(fit, passed, probes, seen, middle, tolerance)
        for cap in caps:
            on_cap = a == cap.span[0]
            passed[on_cap] = True
            fit.errors[on_cap] = 0
            fit.masses[on_cap] = cap.mass
            fit.series[:, on_cap] = 0
            fit.displacement[on_cap] = 0
        count += int(passed.sum())
        passed |= count + 2 * (~passed).sum() > most_panels
        rounds.append([each[..., passed] for each in fit])
        a, b, age = _split(a[~passed], b[~passed], age[~passed], breaks, probes, middle)
    if not rounds:
        return Fit(None)
    done = [np.concatenate(each, axis=-1) for each in zip(*rounds, strict=True)]
    order = done[0].argsort()
    return _assembled(_Round(*(each[..., order] for each in done)), middle, breaks, tolerance, caps)


def _first_edges(
    tail: Tail, probes: Floats, floor: tuple[float, float]
) -> tuple[Floats, float, Floats]:
    """Choose among the probes. Also return the x at which the tails meet, and their values."""
    below = tail(LOWER, probes)
    split = int(np.abs(below - below.max() / 2).argmin())
    halves = [below[split::-1], tail(UPPER, probes[split:])]
    chosen = [np.array([split])]
    for side, v in enumerate(halves):
        v = np.fmin.accumulate(v)
        last = min(int((v > floor[side]).sum()), v.size - 1)
        depth = np.floor(np.sqrt(np.log(v[0] / v[:last]) / _FIRST_SPAN) * 2.5)
        chosen.append(split + (2 * side - 1) * np.append(np.flatnonzero(np.diff(depth)), last))
    seen = np.append(below[:split], halves[UPPER])
    return probes[np.unique(np.concatenate(chosen))], float(probes[split]), seen


def _misses_a_probe(
    fit: _Round, passed: Mask, probes: Floats, seen: Floats, middle: float, tolerance: Tolerance
) -> Mask:
    """A line beside a dip leaves no step in the CDF, and can lie between a panel's nodes."""
    first, last = probes.searchsorted(fit.a, side="right"), probes.searchsorted(fit.b)
    panel, rank = ragged(np.where(passed & (fit.displacement == 0), last - first, 0))
    at = first[panel] + rank - 1
    a = fit.a[panel]
    b = fit.b[panel]
    series = fit.series[:, panel]
    is_upper = a >= middle
    places = np.array([2 * (probes[at] - a) / (b - a) - 1, np.where(is_upper, 1, -1)])
    rise = np.abs(np.subtract(*chebyshev.chebval(places, series, tensor=False)))
    misses = np.abs(fit.outer[panel] + rise - seen[at])
    least = max(tolerance.absolute, _VALUE_NOISE, *tolerance.floor)
    is_missed = misses > _CLEAR_MISS * np.maximum(fit.errors[panel], least)
    fit.errors[panel[is_missed]] = misses[is_missed]
    return np.isin(np.arange(passed.size), panel[is_missed])


def _fitted(
    tail: Tail, beside: Tail | None, a: Floats, b: Floats, middle: float, tolerance: Tolerance
) -> tuple[_Round, Mask]:
    """Fit each panel from a to b, and say which of them are done."""
    width = b - a
    is_upper = a >= middle
    spacing = ulp(np.maximum(-a, b))
    x = np.minimum(a + width * _NODES[:, None], b)
    x[-1] = b
    v, other_mass = _values(tail, beside, x, is_upper)
    rise = np.where(is_upper, v[0] - v, v - v[0])
    masses = rise[-1]
    outer = np.where(is_upper, v[-1], v[0])

    # The error is read off the last terms, and off how fast they fall.
    is_line = width < _LINE * spacing
    share = (x - a) / width
    series = _series_through(rise, share, width, spacing)
    last = np.abs(series[-3:]).sum(axis=0)
    decay = np.nan_to_num(last / np.abs(series[-6:-3]).sum(axis=0))
    errors = last * np.clip(decay / _CONVERGING, *_ERROR_OVER_LAST_TERMS)
    series[:, is_line] = 0
    series[1, is_line] = masses[is_line] / 2
    errors[is_line] = np.abs(rise - share * masses).max(axis=0)[is_line]

    relative = tolerance.relative * (np.maximum(outer, 0) + other_mass.min(axis=0))
    rounding = _VALUE_NOISE * (v.max(axis=0) + other_mass.max(axis=0))
    floor = np.take(tolerance.floor, is_upper)
    allowed = np.maximum(np.minimum(tolerance.absolute, relative), np.maximum(floor, rounding))
    errors = np.where(last < rounding, np.minimum(errors, last), errors)  # that is not amplified
    passed = errors <= allowed
    stalled = (decay > _CONVERGING) | is_line

    # Where floats are too coarse, an error in the mass is a small move in x, and counts as that.
    per_ulp = np.abs(masses) * (spacing / width)
    peak_to_noise = np.where(is_line, 1, _PEAK_TO_NOISE)
    most_ulps = peak_to_noise * np.where(is_line, _LINE_ULPS, _NOISE_ULPS)
    is_coarse = ~passed & stalled & (errors <= most_ulps * per_ulp)
    displacement = np.where(is_coarse, errors / per_ulp * spacing / peak_to_noise, 0)
    is_steep_line = is_line & (per_ulp > allowed)
    displacement[is_steep_line] = _LINE_ULPS * spacing[is_steep_line]
    is_tiny = ~passed & (width <= 4 * _NARROWEST)
    series[2:, is_tiny] = 0
    series[1, is_tiny] = masses[is_tiny] / 2
    displacement[is_tiny] = width[is_tiny]
    is_coarse |= is_tiny
    passed |= is_coarse

    # A series that has stopped falling is noise, which no split would lessen.
    is_crowded = np.count_nonzero(~passed & stalled) > _CROWD
    noise = np.maximum(_NOISE_OVER_ALLOWED * allowed, tolerance.noise_allowed if is_crowded else 0)
    passed |= stalled & (errors <= noise)
    if tolerance.deep:
        is_lost_in_rounding = rounding > np.maximum(relative, floor)
        falls_far = np.abs(masses) > _FAR_FALL * (outer + other_mass.min(axis=0))
        passed &= is_coarse | is_line | ~(is_lost_in_rounding & falls_far)
    passed |= np.isnan(errors)
    errors = np.where(is_coarse, allowed, np.nan_to_num(errors, nan=1.0))
    return _Round(a, b, series, outer, masses.copy(), errors, relative, displacement), passed


def _values(tail: Tail, beside: Tail | None, x: Floats, is_upper: Mask) -> tuple[Floats, Floats]:
    """Return the nearer tail at each panel's nodes, and the mass beside it at the panel's ends."""
    v = np.empty_like(x)
    other_mass = np.zeros((2, is_upper.size))
    for side, here in enumerate((~is_upper, is_upper)):
        if here.any():
            v[:, here] = tail(side, x[:, here].ravel()).reshape(len(x), -1)
            if beside:
                a, b = x[0, here], x[-1, here]
                other_mass[:, here] = beside(side, np.array([a, np.nextafter(b, a)]))
    return v, other_mass


def _series_through(rise: Floats, share: Floats, width: Floats, spacing: Floats) -> Floats:
    """In a narrow panel, the nodes have rounded to these shares of its width."""
    series = _TO_SERIES @ rise
    rounded = (width >= _LINE * spacing) & (width < _ROUNDED_NODES * spacing)
    series[:, rounded] = series_through(2 * share[:, rounded] - 1, rise[:, rounded])
    return series


def _split(
    a: Floats, b: Floats, age: Indices, breaks: Floats, probes: Floats, middle: float
) -> tuple[Floats, Floats, Indices]:
    """Cut at a break, or else towards one, or else at a probe, or else in the middle."""
    if not a.size:
        return a, b, age
    anchors = np.union1d(breaks, [middle])
    at = anchors.searchsorted(a, side="right")
    around = anchors[np.clip([at - 1, at], 0, anchors.size - 1)]
    anchor = np.where(np.abs(a - around[0]) <= np.abs(b - around[1]), *around)
    near, far = np.sort(np.abs([a - anchor, b - anchor]), axis=0)
    by_ratio = anchor + np.sign(a / 2 + b / 2 - anchor) * np.sqrt(near) * np.sqrt(far)
    cut = np.where((near > 0) & (far > 2 * near), by_ratio, a / 2 + b / 2)
    for places, least in ((probes, 8), (breaks, 1)):
        first, last = places.searchsorted(a, side="right"), places.searchsorted(b)
        inside = last - first >= least
        cut[inside] = places[(first + last)[inside] // 2]
    cut = np.where((cut > a) & (cut < b), cut, a / 2 + b / 2)
    singular = ~inside & (near == 0) & np.isin(anchor, breaks)
    counts = np.where(singular & (age > 0), np.minimum(age + 1, _MOST_CUTS), 0)
    owner, rank = ragged(counts)
    one_float = np.abs(np.nextafter(anchor, np.where(anchor == a, b, a)) - anchor)
    step = np.maximum(far[owner] * 0.25**rank, np.maximum(one_float[owner], 2 * _NARROWEST))
    towards = anchor[owner] + np.where(anchor == a, 1, -1)[owner] * step
    points = np.unique(np.concatenate([a, b, cut[counts == 0], towards]))
    order = a.argsort()
    parent = order[a[order].searchsorted(points[:-1], side="right") - 1]
    kept = points[1:] <= b[parent]
    parent = parent[kept]
    start = points[:-1][kept]
    end = points[1:][kept]
    still = singular[parent] & ((start == anchor[parent]) | (end == anchor[parent]))
    return start, end, np.where(still, age[parent] + 1, 0)


def _assembled(
    fit: _Round, middle: float, breaks: Floats, tolerance: Tolerance, caps: tuple[Cap, ...]
) -> Fit:
    """Leave out the outer panels that hold less than the floor."""
    upper = fit.a >= middle
    inner = fit.outer + fit.masses
    heavy = np.flatnonzero(inner > np.where(upper, tolerance.floor[UPPER], tolerance.floor[LOWER]))
    if not heavy.size or not fit.masses[heavy[0] : heavy[-1] + 1].sum() > 0:
        left = float(np.abs(fit.masses).sum())
        return Fit(None, noise=(left, left))
    fit = _Round(*(each[..., heavy[0] : heavy[-1] + 1] for each in fit))
    upper = fit.a >= middle
    edges = np.append(fit.a, fit.b[-1])
    beyond = [0 if upper[0] else abs(fit.outer[0]), abs(fit.outer[-1]) if upper[-1] else 0]
    rough = np.where(fit.errors > 4 * fit.relative, fit.errors, 0)
    lower_noise, upper_noise = (
        float(rough[upper == side].max(initial=0) + beyond[side]) for side in (0, 1)
    )
    density = _DERIVATIVE @ fit.series * (2 / (fit.b - fit.a))
    panels = Panels(edges, density, fit.masses, list(caps))
    used = breaks[np.isin(breaks, edges)]
    shares = fit.displacement / np.maximum(-fit.a, fit.b)
    shares[fit.displacement <= 4 * _NARROWEST] = 0
    displacement = Displacement(float(fit.displacement.max()), float(shares.max()))
    return Fit(panels, fit.errors, (lower_noise, upper_noise), displacement, used)
