"""Guess the support that a refused density was meant for, to offer it as a remedy."""

import math

import numpy as np

from ..._errors import Change
from ..._numerics.floats import Floats, roundest
from ..._numerics.search import first_failure
from .sampled import Density

_LOG_GRID = np.exp2(
    np.concatenate([np.arange(-64, -8, 4), np.arange(-8, 16, 1 / 16), np.arange(16, 1024, 8)])
)
_ACROSS = np.linspace(0, 1, 257)
# A border may move in by this share of its size to be a round number. Where the density has fallen
# to this share of its top, it has ended by itself.
_SLACK = 1e-9
_FALLEN = 1e-12
# A tail that never falls is offered with this end, for the user to replace by a better one.
_ANY_END = 1e6


def likely_extents(density: Density) -> list[Change]:
    """Return the stretch around the everyday numbers on which the density is sound, and decays."""
    low, high = density.support
    x = np.concatenate([-_LOG_GRID, [0.0], _LOG_GRID])
    if math.isfinite(high - low):
        x = np.append(x, low + (high - low) * _ACROSS)
    x = np.unique(x[(x >= low) & (x <= high)])
    raw = density.function(x)
    sound = _is_sound(density, raw)
    logs = density.logs(raw)
    if not (positive := np.flatnonzero(logs > -np.inf)).size:
        return []
    start = positive[np.abs(x[positive] - 0.5).argmin()]  # formulas are written for x > 0
    ends = []
    natural = True
    for side, way in enumerate((np.s_[start::-1], np.s_[start:])):
        end, is_natural = _end(density, side, x[way], logs[way], sound[way])
        ends.append(end)
        natural &= is_natural or end == density.support[side]
    if tuple(ends) == density.support or not ends[0] < ends[1]:
        return []
    undeclared = all(
        math.isinf(old) for old, new in zip(density.support, ends, strict=True) if old != new
    )
    log_masses = logs + np.log(np.gradient(x))
    masses = np.exp(log_masses - log_masses.max())
    dropped = masses[(x < ends[0]) | (x > ends[1])].sum() / masses.sum()
    if masses[np.abs(x) > _LOG_GRID[-2]].sum() > _FALLEN:  # it has no total to take a share of
        dropped = math.nan
    return [{"support" if natural and undeclared else "domain": tuple(ends), "dropped": dropped}]


def _is_sound(density: Density, raw: Floats) -> np.ndarray:
    return (raw < np.inf) & (density.is_log | (raw >= 0))


def _end(
    density: Density, side: int, x: Floats, logs: Floats, sound: np.ndarray
) -> tuple[float, bool]:
    """Return where the way outward should end, and whether the formula itself points there."""
    count = x.size if sound.all() else int(sound.argmin())
    edge = density.support[side]
    logs = logs[:count]
    per_octave = logs + np.log(np.abs(x[:count]))
    rises_at_last = (
        count > 1 and per_octave[-1] >= per_octave[-2] > -np.inf and abs(x[count - 1]) > 1
    )
    # Rising to the end of the floats, or into an overflow, is growth without bound.
    overflows = count == x.size or logs[-1] > math.log(np.finfo(np.float64).max) / 2
    if rises_at_last and overflows and math.isinf(edge):
        turns = np.flatnonzero(np.diff(logs) < 0)
        valley = turns[-1] + 1 if turns.size else 0
        if valley and logs[valley] < logs[:valley].max() + math.log(_FALLEN):
            near = x[:count][logs < logs[:valley].max() + math.log(_FALLEN)]
            return roundest(near[0], x[valley]), x[valley] == 0
        if x[0] * (2 * side - 1) < 0:
            return 0.0, True
        return math.copysign(
            min(_ANY_END, roundest(*np.abs(x[count - 1]) * np.array([0.1, 0.5]))), edge
        ), False
    if count == x.size or (logs[-1] == -np.inf and abs(x[count - 1]) > _ANY_END):
        return edge, True
    (inner,), (outer,) = first_failure(
        lambda grid, _: _is_sound(density, density.function(grid[:, 0]))[:, None],
        x[count - 1],
        x[count],
    )
    inward = -(2 * side - 1) * _SLACK * abs(inner)
    return roundest(inner + inward, outer), True
