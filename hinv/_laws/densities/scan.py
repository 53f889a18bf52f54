"""Find where a density has its mass, with no hints."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import Refusal, in_percent
from ..._numerics.accuracy import LEFT_OUT_SHARE, NEGLIGIBLE_SHARE
from ..._numerics.floats import Floats, adjacent
from ..request import Request
from .breakdown import without_breakdowns
from .probes import THINNING, around_the_bulk, first_probes
from .sampled import Density

# Closer to 0 than this, a pole is modelled and not probed: its density may overflow.
NEAREST_TO_ZERO = 1e-300

_AROUND_A_PEAK = np.exp2(np.arange(-2, 12, 1 / 64))
# An even scan reaches this many times as far as the narrow modes, in so many steps at most.
_PAST_THE_MODES = 3.0
_MOST_STEPS = 2**16
_UP_A_SLOPE = np.linspace(0, 1, 9)[:, None]
# The highest peaks that are climbed, and those whose surroundings are searched at their own scale.
_PEAKS_CLIMBED = 4096
_PEAKS_SURROUNDED = 4
# A peak is resolved when its neighbours are within this much of it, in the log.
_RESOLVED = 1.0
# First panels span this much change in the log of the density or of the tail mass.
_PANEL_SPAN = 3.0
# About the log of the least float, which stands for that of 0.
_LEAST_LOG = -737.0
# From here on a fifth power overflows, so a tail that ends has probably not ended by itself.
_OVERFLOWS_FROM = 1e60
# Such a tail is taken to fall as slowly as this power.
_SLOWEST_POWER = 1 / 64


class Scan(NamedTuple):
    """What a search saw. Densities are divided by exp(log_scale), to make the mass about 1."""

    density: Density  # without the parts where its formula breaks down
    log_scale: float
    edges: Floats  # of the first panels
    x: Floats  # probes, which the finished panels must agree with
    f: Floats
    lost: tuple[float, float] = (0.0, 0.0)  # mass beyond where each tail can be evaluated


def scan(density: Density, request: Request, effort: int) -> Scan | None:
    """Probe the density on all scales. Return None if no mass shows."""
    breaks = np.union1d(density.breakpoints, request.construction_points)
    breaks = breaks[(breaks >= density.support[0]) & (breaks <= density.support[1])]
    x = first_probes(density, breaks, effort, request)
    x, raw = _trimmed(density, x, density.function(x))
    density, x, raw, broken = without_breakdowns(density, x, raw, breaks, request)
    if (around := around_the_bulk(density, x, raw)).size:
        x, raw = _joined(x, raw, around, density.function(around))
    x, raw, logs = _with_peaks_climbed(density, x, raw)
    if (around := _around_peaks(x, logs)[:: THINNING[density.cost][0]]).size:
        around = around[(around > density.support[0]) & (around < density.support[1])]
        x, raw, logs = _with_peaks_climbed(
            density, *_joined(x, raw, around, density.function(around))
        )

    log_widths = np.log(x[1:] - x[:-1])
    log_masses = np.minimum(logs[:-1], logs[1:]) + log_widths
    if not log_masses.size or (top := log_masses.max()) == -np.inf:
        return None
    log_scale = density.exact_scale(top + math.log(np.exp(np.maximum(log_masses - top, -50)).sum()))
    f = density.scaled(raw, log_scale)
    density.check(x, f, NEGLIGIBLE_SHARE * request.u_resolution)
    f = np.where(logs > -np.inf, f, 0)
    lost = (
        broken[0] or _lost_mass(density, 0, -x[::-1], f[::-1], request),
        broken[1] or _lost_mass(density, 1, x, f, request),
    )
    edges = _first_edges(x, f, logs - log_scale, breaks, NEGLIGIBLE_SHARE * request.finest)
    inside = (x > edges[0]) & (x < edges[-1])
    return Scan(density, log_scale, edges, x[inside], f[inside], lost)


def _trimmed(density: Density, x: Floats, raw: Floats) -> tuple[Floats, Floats]:
    """Drop the probes beyond the first zero on each side. They are most, and say nothing."""
    some = raw != (-np.inf if density.is_log else 0)
    kept = slice(max(int(some.argmax()) - 1, 0), x.size + 1 - int(some[::-1].argmax()))
    return x[kept], raw[kept]


def _joined(x: Floats, raw: Floats, new: Floats, values: Floats) -> tuple[Floats, Floats]:
    x, order = np.unique(np.concatenate([x, new]), return_index=True)
    return x, np.concatenate([raw, values])[order]


def _peaks(logs: Floats) -> np.ndarray:
    return 1 + np.flatnonzero((logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:]))


def _is_resolved(five: Floats) -> np.ndarray:
    """Say whether the middle one of five logs lies among three that are alike."""
    alike = five >= five[2] - _RESOLVED
    return (alike[1] & (alike[0] | alike[3])) | (alike[3] & alike[4])


def _with_peaks_climbed(density: Density, x: Floats, raw: Floats) -> tuple[Floats, Floats, Floats]:
    """Zoom in on each local maximum, however faint: it may be the far flank of a narrow mode."""
    logs = density.logs(raw)
    five = np.arange(-2, 3)[:, None]
    peaks = _peaks(logs)
    peaks = peaks[~_is_resolved(logs.take(peaks + five, mode="clip"))]
    peaks = peaks[np.abs(x[peaks]) > 4 * NEAREST_TO_ZERO]
    peaks = peaks[np.argsort(-logs[peaks])[:_PEAKS_CLIMBED]]
    left = x[peaks - 1]
    top = x[peaks]
    right = x[peaks + 1]
    points = []
    values = []
    while top.size:  # each round narrows every bracket fourfold at least
        grid = np.concatenate(
            [left + _UP_A_SLOPE[:-1] * (top - left), top + _UP_A_SLOPE * (right - top)]
        )
        points.append(grid.ravel())
        values.append(density.function(points[-1]))
        heights = density.logs(values[-1]).reshape(grid.shape)
        each = np.arange(top.size)
        best = heights.argmax(axis=0).clip(1, len(grid) - 2)
        go_on = ~_is_resolved(heights[(best + five).clip(0, len(grid) - 1), each])
        left, top, right = grid[best + five[1:4], each]
        go_on &= ~(adjacent(left, top) & adjacent(top, right)) & (np.abs(top) > NEAREST_TO_ZERO)
        left = left[go_on]
        top = top[go_on]
        right = right[go_on]
    if points:
        x, raw = _joined(x, raw, np.concatenate(points), np.concatenate(values))
        logs = density.logs(raw)
    return x, raw, logs


def _around_peaks(x: Floats, logs: Floats) -> Floats:
    """Return probes for more modes like those that are narrow for their distance from 0."""
    peaks = _peaks(logs)
    parts = [np.empty(0)]
    step = math.inf
    narrow = []
    for peak in peaks[np.argsort(-logs[peaks])[:_PEAKS_SURROUNDED]]:
        lower = logs < logs[peak] - 2
        width = np.abs(x[lower] - x[peak]).min(initial=np.inf)
        if 8 * width < abs(x[peak]) or (width < abs(x[peak]) and not 2e-5 < abs(x[peak]) < 1e12):
            parts += [x[peak] - width * _AROUND_A_PEAK, x[peak] + width * _AROUND_A_PEAK]
            step = min(step, width)
            narrow.append(x[peak])
    if narrow:  # the narrowest sets the step of a scan from 0 to well past them
        low, high = _PAST_THE_MODES * np.array([min(0, *narrow), max(0, *narrow)])
        if high - low < math.inf:
            parts.append(np.linspace(low, high, int(min((high - low) / step, _MOST_STEPS))))
    return np.concatenate(parts)


def _lost_mass(density: Density, side: int, x: Floats, f: Floats, request: Request) -> float:
    """Estimate the mass past the last positive value of a tail. `x` rises outward."""
    last = f.size - 1 - int((f[::-1] > 0).argmax())
    if math.isfinite(density.support[side]) or x[last] < _OVERFLOWS_FROM:
        return 0.0
    # So far out, a power law that suddenly vanishes has overflowed inside its formula.
    nearer, further = f[np.searchsorted(x, x[last] * np.array([2.0**-24, 2.0**-8]))]
    if not (last == f.size - 1 or nearer > 2 * further):
        return 0.0
    lost = f[last] * x[last] / _SLOWEST_POWER
    if lost > LEFT_OUT_SHARE * request.u_resolution:
        raise Refusal(
            f"The density is not integrable, or its tail runs past the largest float: about "
            f"{in_percent(f[last] * x[last])} of the mass still lies near "
            f"x = {x[last] * (2 * side - 1):.2g}.",
            advice="If it is meant for a bounded range, give that as `support` or `domain`.",
        )
    return float(lost)


def _first_edges(x: Floats, f: Floats, logs: Floats, breaks: Floats, negligible: float) -> Floats:
    widths = x[1:] - x[:-1]
    at_most = np.maximum(f[:-1], f[1:]) * widths
    below, above = at_most.cumsum(), at_most[::-1].cumsum()
    first = int(below.searchsorted(negligible, side="right"))
    last = x.size - 1 - int(above.searchsorted(negligible, side="right"))
    x = x[first : last + 1]
    at_most = at_most[first:last]

    logs = np.maximum(logs[first : last + 1], _LEAST_LOG)
    change = np.minimum(np.abs(logs[1:] - logs[:-1]), 2 * _PANEL_SPAN)
    change[at_most <= negligible] = 0
    odds = np.log(below[first:last] / above[::-1][first:last])
    level = np.floor((np.cumsum(change) + odds / 2) / _PANEL_SPAN)
    keep = x == 0
    keep[1:-1] |= level[1:] != level[:-1]
    keep[0] = keep[-1] = True
    peaks = _peaks(logs)
    # Rounding makes many peaks on a plateau, and none of those needs an edge.
    pointed = 2 * logs[peaks] - logs[peaks - 1] - logs[peaks + 1] > 1e-6
    keep[peaks] |= pointed & (at_most[peaks] > negligible)
    return np.union1d(x[keep], breaks[(breaks > x[0]) & (breaks < x[-1])])
