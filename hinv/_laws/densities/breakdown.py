"""Tell where a density's formula has dissolved into rounding noise, and leave that part out.

A difference of large terms, as of two `gammaln`s, loses a digit for each decade that x moves out.
In the end the noise towers over the real mode. The same happens on the way in to a point where a
formula divides 0 by 0. Such noise is jagged at every scale and grows on the way; a mode is neither.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import Change, Refusal, in_percent
from ..._numerics.accuracy import LEFT_OUT_SHARE
from ..._numerics.floats import Floats, Indices, Mask, roundest, ulp
from ..request import Request
from .sampled import Density

# A breakdown is looked for this far out, or this close to 0 or an end. Nearer to 1, rounding has
# not had the room to grow from 1e-16 to the size of a mode.
_FAR, _NEAR = 2.0**16, 2.0**-16
# A turn of the log-density counts if it is this large, and erratic if another is this few probes
# away. A mode that the probes resolve has flanks of `_FLANK` probes without a turn.
_PROMINENCE = 0.1
_ERRATIC_WITHIN = 4
_FLANK = 6
# Erratic turns that are examined on each way. Each costs 64 calls.
_MOST_EXAMINED = 12
# Noise is measured at a turn and at these factors nearer to the bulk, on stencils so fine that a
# smooth function is a cubic there. The odd step keeps them off the grid of any rounding.
_DISTANCES_TRIED = np.exp2([0.0, 6, 12, 18])
_STENCIL = np.arange(1, 17)[:, None] * (2.0**-18 * math.pi / 3)
# Of the 11 pairs of neighbouring fourth differences, this many change sign in noise.
_LEAST_REVERSALS = 4
# Noise counts from this size in the log, and from this share of the log's own size.
_FAINTEST = 1e-9
_PLAIN_ROUNDING = 1e-12
# It is a breakdown if it has grown by this factor from one distance to the next, or reached this
# size.
_GROWTH = 8.0
_RUINOUS = 0.2
# The lost tail is extrapolated from these factors before the cut, where the noise is small.
_BEFORE_THE_CUT = np.array([1.0, 16.0, 1024.0])
# The first of them counts only if the log has fallen this far on the way, which noise cannot feign.
_CLEAR_FALL = 16.0
# Domains to offer end these factors before the cut. The first keeps more, the second less noise.
_OFFERS = (2.0**10, 2.0**26)


class Breakdown(NamedTuple):
    """A breakdown on the way from the bulk to `anchor`, or out to infinity if `outward`."""

    anchor: float
    sign: float  # the side of the anchor that it lies on
    distance: float
    outward: bool

    @property
    def side(self) -> int:
        """The tail of the law that the cut would end."""
        return int((self.sign > 0) == self.outward)

    def before(self, factor: Floats | float) -> Floats:
        """Return the x that lie this factor nearer to the bulk."""
        scale = np.asarray(factor, dtype=np.float64) ** (-1 if self.outward else 1)
        return self.anchor + self.sign * self.distance * scale

    def covers(self, x: Floats) -> Mask:
        """Say which points lie in the broken part."""
        distance = self.sign * (x - self.anchor)
        return (
            distance > self.distance
            if self.outward
            else (distance >= 0) & (distance < self.distance)
        )


def without_breakdowns(
    density: Density, x: Floats, raw: Floats, breaks: Floats, request: Request
) -> tuple[Density, Floats, Floats, tuple[float, float]]:
    """Return the density and its probes with each breakdown cut off, and each tail's lost share."""
    logs = density.logs(raw)
    cuts = find_breakdowns(density, x, logs)
    if not cuts:
        return density, x, raw, (0.0, 0.0)
    sound = ~np.any([cut.covers(x) for cut in cuts], axis=0)
    log_masses = logs + np.log(np.gradient(x))
    top = log_masses[sound].max(initial=-np.inf)
    log_total = top + np.log(np.exp(log_masses[sound] - top).sum())
    lost = [0.0, 0.0]
    seen = (x[sound], np.exp(log_masses[sound] - log_total))
    for cut in cuts:
        share = float(np.exp(_log_mass_beyond(density, cut) - log_total))
        beyond = cut.covers(x)
        matters = log_masses[beyond] > log_total + math.log(LEFT_OUT_SHARE * request.u_resolution)
        declared = cut.covers(breaks[breaks != cut.anchor]).any()
        if declared or (_has_flanks(logs[beyond]) & matters).any():
            raise _refusal(density, cuts, cut, seen, math.nan)
        if not share <= LEFT_OUT_SHARE * request.u_resolution:
            raise _refusal(density, cuts, cut, seen, float(np.fmin(share, 1)))
        if cut.outward or cut.anchor in density.support:
            lost[cut.side] += share

    def function(points: Floats) -> Floats:
        return density.function(_rims(cuts, points))

    kept = ~np.any([cut.covers(x) & cut.outward for cut in cuts], axis=0)
    x = x[kept]
    raw = raw[kept]
    filled = ~sound[kept]
    rims, index = np.unique(_rims(cuts, x[filled]), return_inverse=True)
    raw[filled] = density.function(rims)[index]
    return replace(density, function=function), x, raw, (lost[0], lost[1])


def _rims(cuts: list[Breakdown], x: Floats) -> Floats:
    """Move points out of the broken parts, so that a hole is filled with the value on its rim."""
    for cut in cuts:
        x = np.where(cut.covers(x), cut.before(1.0), x)
    return x


def find_breakdowns(density: Density, x: Floats, logs: Floats) -> list[Breakdown]:
    """Return the breakdowns among sorted probes."""
    turns = _erratic_turns(logs)
    if not turns.size:
        return []
    ways = [(0.0, sign, True) for sign in (-1.0, 1.0)]
    ends = {0.0, *filter(math.isfinite, density.support)}
    ways += [(anchor, sign, False) for anchor in sorted(ends) for sign in (-1.0, 1.0)]
    cuts = []
    for anchor, sign, outward in ways:
        distances = np.sort(sign * (x[turns] - anchor))
        if outward:
            distances = distances[distances > _FAR]
        else:
            distances = distances[(distances > 0) & (distances < _NEAR * (abs(anchor) or 1))][::-1]
        first_in_octave = np.sort(np.unique(np.floor(np.log2(distances)), return_index=True)[1])
        for distance in distances[first_in_octave[:_MOST_EXAMINED]].tolist():
            if _is_breakdown(density, Breakdown(anchor, sign, distance, outward)):
                # Stop short of the first turn that leads here, which is noise already.
                near = distances[
                    np.abs(np.log2(distances / distance)) < math.log2(_DISTANCES_TRIED[1])
                ][0]
                cuts.append(Breakdown(anchor, sign, near / 2 if outward else near * 2, outward))
                break
    return cuts


def _erratic_turns(logs: Floats) -> Indices:
    finite = logs > -np.inf
    change = np.diff(np.where(finite, logs, -np.finfo(np.float64).max / 4))
    moving = np.flatnonzero(np.abs(change) > _PROMINENCE)
    turns = moving[1:][np.sign(change[moving[1:]]) != np.sign(change[moving[:-1]])]
    close = np.diff(turns) <= _ERRATIC_WITHIN
    erratic = np.union1d(turns[1:][close], turns[:-1][close])
    return erratic[finite[erratic]]


def _is_breakdown(density: Density, cut: Breakdown) -> bool:
    centres = cut.before(_DISTANCES_TRIED)
    steps = np.maximum(
        _STENCIL * np.abs(centres - cut.anchor), _STENCIL / _STENCIL[0] * ulp(centres)
    )
    x = (centres + (-cut.sign if cut.outward else cut.sign) * steps).clip(*density.support)
    noise = jaggedness(density.logs(density.function(x.ravel())).reshape(x.shape))
    grows = (noise[:-1] > _GROWTH * noise[1:]) & (noise[1:] > 0)
    return bool(grows.any() or noise.max() > _RUINOUS)


def jaggedness(logs: Floats) -> Floats:
    """Return the size of the noise in each column of evenly spaced logs, or 0 if it has none."""
    logs = np.where(logs > -np.inf, logs, math.log(np.finfo(np.float64).tiny))
    fourth = np.diff(logs, 4, axis=0)
    clear = np.abs(fourth) > _FAINTEST + _PLAIN_ROUNDING * np.abs(logs).max(axis=0)
    reversals = clear[1:] & clear[:-1] & ((fourth[1:] > 0) != (fourth[:-1] > 0))
    # One jump reverses three times, so a jump is no noise.
    return np.where(reversals.sum(axis=0) >= _LEAST_REVERSALS, np.abs(fourth).max(axis=0) / 16, 0)


def _has_flanks(logs: Floats) -> Mask:
    """Say which probes top a steady rise on both sides."""
    peaks = np.zeros(logs.size, dtype=bool)
    if logs.size > 2 * _FLANK:
        around = np.lib.stride_tricks.sliding_window_view(np.diff(logs), 2 * _FLANK)
        peaks[_FLANK:-_FLANK] = (around[:, :_FLANK] > 0).all(1) & (around[:, _FLANK:] < 0).all(1)
    return peaks


def _log_mass_beyond(density: Density, cut: Breakdown) -> float:
    """Extrapolate a power law into the broken part. That is too high for any lighter tail."""
    x = cut.before(_BEFORE_THE_CUT).clip(*density.support)
    logs = density.logs(density.function(x)) + np.log(np.abs(x - cut.anchor))
    pair = np.s_[:2] if -np.inf < logs[0] < logs[1] - _CLEAR_FALL else np.s_[1:]
    near, far = logs[pair]
    factors = np.log(_BEFORE_THE_CUT[pair])
    if near == -np.inf:
        return -math.inf
    power = (far - near) / (factors[1] - factors[0])
    return near - power * factors[0] - math.log(power) if power > 0 else math.inf


def _refusal(
    density: Density,
    cuts: list[Breakdown],
    cut: Breakdown,
    seen: tuple[Floats, Floats],
    beyond: float,
) -> Refusal:
    """`seen` holds the sound probes and their shares of the mass. `beyond` is NaN if unknown."""
    x, shares = seen
    detail = f"About {in_percent(beyond)} of the mass lies there."
    if math.isnan(beyond):
        detail = "A mode seems to lie beyond, but may be false."

    def domain(factor: float) -> Change:
        ends = list(density.support)
        for each in cuts:
            if each.outward or each.anchor in density.support or each is cut:
                ends[each.side] = roundest(*each.before(factor * np.array([1, 10])).tolist())
        inside = (x >= ends[0]) & (x <= ends[1])
        return {"domain": tuple(ends), "dropped": min(shares[~inside].sum() + beyond, 1.0)}

    return Refusal(
        f"The density's formula dissolves into rounding noise from about x = "
        f"{float(cut.before(1.0)):.17g} on. {detail}",
        advice="Write it without a difference of large terms, or keep to where it holds.",
        attainable=None if math.isnan(beyond) else beyond / LEFT_OUT_SHARE,
        changes=lambda: map(domain, _OFFERS),
    )
