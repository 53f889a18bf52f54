"""Where a density is probed first, with no knowledge of its mass."""

import functools
import math

import numpy as np

from ..._numerics.floats import LARGEST, Floats, Window
from ..request import Request
from .sampled import Cost, Density

# Probes for each doubling of |x|, by effort: (inside the everyday range, outside it). They set the
# narrowest mode that is sure to be seen, and most of the cost of a search.
_PER_OCTAVE = ((256, 2), (2048, 128), (16384, 2))
_EVERYDAY_OCTAVES = (-16, 40)
_ACROSS_A_FINITE_SUPPORT = (4096, 65536, 1048576)
# A slower density gets one probe in this many: by magnitude, across its support, from its ends.
THINNING = {
    Cost.CHEAP: (1, 1, 1),
    Cost.SCALAR: (8, 1, 8),
    Cost.PRECISE: (16, 16, 4),
    Cost.QUADRATURE: (128, 128, 64),
}
# Probes that a scalar density gets back around its median, where further modes are likeliest.
_AROUND_THE_BULK = 2800

_FROM_AN_END = np.exp2(np.arange(-996.0, 1023, 1))
_FROM_A_BREAK = np.exp2(np.arange(-52.0, 0, 2))
# Past this many breaks, each gets fewer probes around it.
_MANY_BREAKS = 1000
# A slow density is searched at least this far from 0, and on while it matters. The search cannot go
# everywhere: mpmath would spend hours on exp(-exp(1e12)).
_LEAST_REACH = 2.0**10
# It has stopped mattering this far under the smallest error that counts, in the log.
_SPARE_DEPTH = 20.0


def first_probes(density: Density, breaks: Floats, effort: int, request: Request) -> Floats:
    """Return sorted points on all scales. Each further effort gives more."""
    low, high = _reach(density, breaks, request) if density.slow else density.support
    by_magnitude, across, from_ends = THINNING[density.cost]
    parts = [(_magnitudes(effort) if effort else _usual_magnitudes())[::by_magnitude], breaks]
    if by_magnitude > 1:
        parts.append(_round_numbers(1) if density.cost == Cost.SCALAR else np.zeros(1))
    if math.isfinite(high - low):
        parts.append(np.linspace(low, high, _ACROSS_A_FINITE_SUPPORT[effort] // across))
    for end, inward in ((low, 1), (high, -1)):
        if math.isfinite(end):
            parts += [np.array([end]), end + inward * _FROM_AN_END[::from_ends]]
    if breaks.size:
        reach = np.outer(np.abs(breaks), _FROM_A_BREAK[:: 1 + breaks.size // _MANY_BREAKS])
        parts += [(breaks[:, None] + sign * reach).ravel() for sign in (-1, 1)]
        parts.append(breaks[:-1] / 2 + breaks[1:] / 2)
    if len(parts) == 2 and not breaks.size:
        return parts[0]
    x = np.unique(np.concatenate(parts))
    return x[(x >= low) & (x <= high) & np.isfinite(x)]


def around_the_bulk(density: Density, x: Floats, raw: Floats) -> Floats:
    """Return the probes that a scalar density on a half line was spared, nearest to its mass."""
    low, high = density.support
    if density.cost != Cost.SCALAR or math.isfinite(high - low) or x.size < 2:
        return np.empty(0)
    every = _usual_magnitudes()
    every = every[(every > low) & (every < high)]
    centre = every.searchsorted(x[(density.logs(raw) + np.log(np.gradient(x))).argmax()])
    first = max(centre - _AROUND_THE_BULK // 2, 0)
    return np.setdiff1d(every[first : first + _AROUND_THE_BULK], x)


def _round_numbers(digits: int) -> Floats:
    """People put narrow modes at round numbers."""
    leading = np.arange(10 ** (digits - 1), 10**digits) * 10 ** (2 - digits)
    positive = np.outer(10.0 ** np.arange(-8, 16), leading).ravel()
    return np.concatenate([-positive, [0.0], positive])


def _magnitudes(effort: int) -> Floats:
    dense, sparse = _PER_OCTAVE[effort]
    powers = [np.arange(*_EVERYDAY_OCTAVES, 1 / dense), np.arange(-996, 1024, 1 / sparse)]
    positive = np.append(np.exp2(np.concatenate(powers)), LARGEST)
    return np.unique(np.concatenate([-positive, positive, _round_numbers(2)]))


_usual_magnitudes = functools.cache(functools.partial(_magnitudes, 0))


def _reach(density: Density, breaks: Floats, request: Request) -> Window:
    """Return a finite stretch outside which the density has fallen away."""
    ends = list(density.support)
    least = max(_LEAST_REACH, 4 * np.abs([*breaks, *filter(math.isfinite, ends), 0]).max())
    for side, sign in enumerate((-1.0, 1.0)):
        top = -math.inf
        reach = 1.0
        while math.isinf(ends[side]) and (reach := 2 * reach) < LARGEST / 16:
            if not density.support[0] < sign * reach < density.support[1]:
                continue
            log_mass = density.logs(density.function(np.array([sign * reach])))[0] + math.log(reach)
            top = max(top, log_mass)
            if reach >= least and not log_mass > top + math.log(request.finest) - _SPARE_DEPTH:
                ends[side] = sign * reach
    return ends[0], ends[1]
