"""Find where a density has its mass, with no hints."""

import functools
import math
from typing import NamedTuple

import numpy as np

from .._errors import InversionError
from .._laws.floats import LARGEST, Floats, adjacent
from .._laws.law import Request
from .sampled import Density

# Closer to 0 than this, a pole is modelled and not probed: its density may overflow.
NEAREST_TO_ZERO = 1e-300

# Probes for each doubling of |x|, by effort: (inside the everyday range, outside it). They set the
# narrowest mode that is sure to be seen, and most of the cost of a search.
_PER_OCTAVE = ((256, 2), (2048, 128), (16384, 2))
_EVERYDAY_OCTAVES = (-16, 40)
_ACROSS_A_FINITE_SUPPORT = (4096, 65536, 1048576)
# A slow density gets one probe in this many.
_SLOW_THINNING = 16

_FROM_AN_END = np.exp2(np.arange(-996.0, 1023, 1))
_FROM_A_MARK = np.exp2(np.arange(-52.0, 0, 2))
_AROUND_A_PEAK = np.exp2(np.arange(-2, 12, 1 / 64))
_UP_A_SLOPE = np.linspace(0, 1, 9)[:, None]
# The highest peaks that are climbed, and those whose surroundings are searched at their own scale.
_PEAKS_CLIMBED, _PEAKS_SURROUNDED = 4096, 4
# A peak is resolved when its neighbours are within this much of it, in the log.
_RESOLVED = 1.0
# First panels span this much change in the log of the density or of the tail mass.
_PANEL_SPAN = 3.0
# Mass that is left out, as a share of the smallest error that matters.
NEGLIGIBLE_SHARE = 1e-3


class Scan(NamedTuple):
    """What a search saw. Densities are divided by exp(log_scale), to make the mass about 1."""

    log_scale: float
    edges: Floats  # of the first panels
    x: Floats  # witnesses, which the finished panels must agree with
    f: Floats
    lost: tuple[float, float] = (0.0, 0.0)  # mass beyond where each tail can be evaluated


def scan(density: Density, request: Request, effort: int) -> Scan | None:
    """Probe the density on all scales. Return None if no mass shows."""
    if density.slow and effort:
        return None
    marks = np.union1d(density.breakpoints, request.construction_points)
    marks = marks[(marks >= density.support[0]) & (marks <= density.support[1])]
    x = _first_probes(density, marks, effort)
    x, raw, logs = _with_peaks_climbed(density, *_trimmed(density, x, density.function(x)))
    if (around := _around_peaks(x, logs)).size:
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
    lost = _lost_mass(density, 0, -x[::-1], f[::-1], request), _lost_mass(density, 1, x, f, request)
    edges = _first_edges(x, f, marks, NEGLIGIBLE_SHARE * request.finest)
    inside = (x > edges[0]) & (x < edges[-1])
    return Scan(log_scale, edges, x[inside], f[inside], lost)


def _magnitudes(effort: int) -> Floats:
    dense, sparse = _PER_OCTAVE[effort]
    powers = [np.arange(*_EVERYDAY_OCTAVES, 1 / dense), np.arange(-996, 1024, 1 / sparse)]
    # People put narrow modes at round numbers.
    round_numbers = np.outer(10.0 ** np.arange(-8, 16), np.arange(10, 100)).ravel()
    positive = np.unique(np.concatenate([np.exp2(np.concatenate(powers)), round_numbers]))
    return np.concatenate([[-LARGEST], -positive[::-1], [0.0], positive, [LARGEST]])


_usual_magnitudes = functools.cache(functools.partial(_magnitudes, 0))


def _first_probes(density: Density, marks: Floats, effort: int) -> Floats:
    low, high = density.support
    thin = _SLOW_THINNING if density.slow else 1
    parts = [(_magnitudes(effort) if effort else _usual_magnitudes())[::thin], marks]
    if math.isfinite(high - low):
        parts.append(np.linspace(low, high, _ACROSS_A_FINITE_SUPPORT[effort] // thin))
    for end, inward in ((low, 1), (high, -1)):
        if math.isfinite(end):
            parts += [np.array([end]), end + inward * _FROM_AN_END[:: 1 + 3 * density.slow]]
    if marks.size:
        reach = np.outer(np.abs(marks), _FROM_A_MARK[:: 1 + marks.size // 1000])
        parts += [(marks[:, None] + sign * reach).ravel() for sign in (-1, 1)]
        parts.append(marks[:-1] / 2 + marks[1:] / 2)
    if len(parts) == 2 and not marks.size:
        return parts[0]
    x = np.unique(np.concatenate(parts))
    return x[(x >= low) & (x <= high) & np.isfinite(x)]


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
    logs, five = density.logs(raw), np.arange(-2, 3)[:, None]
    peaks = _peaks(logs)
    peaks = peaks[~_is_resolved(logs.take(peaks + five, mode="clip"))]
    peaks = peaks[np.abs(x[peaks]) > 4 * NEAREST_TO_ZERO]
    peaks = peaks[np.argsort(-logs[peaks])[:_PEAKS_CLIMBED]]
    left, top, right = x[peaks - 1], x[peaks], x[peaks + 1]
    points, values = [], []
    while top.size:  # each round narrows every bracket fourfold at least
        grid = np.concatenate(
            [left + _UP_A_SLOPE[:-1] * (top - left), top + _UP_A_SLOPE * (right - top)]
        )
        points.append(grid.ravel())
        values.append(density.function(points[-1]))
        heights, each = density.logs(values[-1]).reshape(grid.shape), np.arange(top.size)
        best = heights.argmax(axis=0).clip(1, len(grid) - 2)
        go_on = ~_is_resolved(heights[(best + five).clip(0, len(grid) - 1), each])
        left, top, right = grid[best + five[1:4], each]
        go_on &= ~(adjacent(left, top) & adjacent(top, right)) & (np.abs(top) > NEAREST_TO_ZERO)
        left, top, right = left[go_on], top[go_on], right[go_on]
    if points:
        x, raw = _joined(x, raw, np.concatenate(points), np.concatenate(values))
        logs = density.logs(raw)
    return x, raw, logs


def _around_peaks(x: Floats, logs: Floats) -> Floats:
    """Return probes for neighbours of the modes that are narrow for their distance from 0."""
    peaks, parts = _peaks(logs), [np.empty(0)]
    for peak in peaks[np.argsort(-logs[peaks])[:_PEAKS_SURROUNDED]]:
        lower = logs < logs[peak] - 2
        width = np.abs(x[lower] - x[peak]).min(initial=np.inf)
        if 8 * width < abs(x[peak]) or (width < abs(x[peak]) and not 2e-5 < abs(x[peak]) < 1e12):
            parts += [x[peak] - width * _AROUND_A_PEAK, x[peak] + width * _AROUND_A_PEAK]
    return np.concatenate(parts)


def _lost_mass(density: Density, side: int, x: Floats, f: Floats, request: Request) -> float:
    """Estimate the mass past the last positive value of a tail. `x` rises outward."""
    last = f.size - 1 - int((f[::-1] > 0).argmax())
    if math.isfinite(density.support[side]) or x[last] < 1e60:
        return 0.0
    # So far out, a power law that suddenly vanishes has overflowed inside its formula.
    nearer, further = f[np.searchsorted(x, x[last] * np.array([2.0**-24, 2.0**-8]))]
    if not (last == f.size - 1 or nearer > 2 * further):
        return 0.0
    lost = 64 * (f[last] * x[last])
    if lost > 0.1 * request.u_resolution:
        raise InversionError(
            f"The density is not integrable, or its tail runs past the largest float: a share of "
            f"{f[last] * x[last]:.1e} still lies near x = {x[last] * (2 * side - 1):.2g}. Bound "
            "it with `support` or `domain`."
        )
    return float(lost)


def _first_edges(x: Floats, f: Floats, marks: Floats, negligible: float) -> Floats:
    widths = x[1:] - x[:-1]
    at_most = np.maximum(f[:-1], f[1:]) * widths
    below, above = at_most.cumsum(), at_most[::-1].cumsum()
    first = int(below.searchsorted(negligible, side="right"))
    last = x.size - 1 - int(above.searchsorted(negligible, side="right"))
    x, f, at_most = x[first : last + 1], f[first : last + 1], at_most[first:last]

    logs = np.log(np.maximum(f, 1e-320))
    change = np.minimum(np.abs(logs[1:] - logs[:-1]), 2 * _PANEL_SPAN) * (at_most > negligible)
    odds = np.log(below[first:last]) - np.log(above[::-1][first:last])
    level = np.floor((np.cumsum(change) + odds / 2) / _PANEL_SPAN)
    keep = x == 0
    keep[1:-1] |= level[1:] != level[:-1]
    keep[0] = keep[-1] = True
    peaks = _peaks(logs)
    # Rounding makes many peaks on a plateau, and none of those needs an edge.
    pointed = 2 * logs[peaks] - logs[peaks - 1] - logs[peaks + 1] > 1e-6
    keep[peaks] |= pointed & (at_most[peaks] > negligible)
    return np.union1d(x[keep], marks[(marks > x[0]) & (marks < x[-1])])
