"""A law on the integers, given by its probability mass function."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InversionError
from .._laws.floats import ROUNDING, Floats
from .._laws.law import Function, Law, MasslessError, Request, Window
from .steps import shares, step_law

# Beyond this, floats skip integers.
_LARGEST_INTEGER = 2.0**53
# Probes for the mode, about 1% apart.
_LADDER = np.unique(np.round(np.exp2(np.arange(0, 53, 1 / 64))))
_FIRST_RADIUS = 64
# The mass that may be left beyond the last atom, as a share of the resolution.
_LEFT_OVER_SHARE = 0.1
# A mass function that is known to sum to 1 may miss by this much through its own rounding.
_SUM_TOLERANCE = 1e-6
# A library's summed CDF is repeated exactly while that takes fewer terms than this.
_AFFORDABLE_TERMS = 2e6


@dataclass(frozen=True)
class Lattice:
    """The functions of a law on the integers k. Its values are k + shift."""

    logpmf: Function
    support: Window
    shift: float = 0.0
    cdf: Function | None = None
    sf: Function | None = None
    # Whether the cdf is only a sum of the mass function from the lower end, at a cost to match.
    cdf_is_summed: bool = False
    normalised: bool = True


def lattice_law(lattice: Lattice, window: Window, request: Request) -> Law:
    """List the atoms that matter, with the library's own levels wherever it has them."""
    low, high = _integers_in(lattice, window)
    whole = (low, high) == lattice.support
    k, logs, beyond = _enumerate(lattice, low, high, request, whole and lattice.normalised)
    weights = np.exp(logs - logs.max())
    below, above, log_total = shares(np.concatenate([beyond[:1], weights, beyond[1:]]))
    below, above, log_mass = below[:-1], above[:-1], log_total + logs.max()

    # Entry i of the levels belongs to k[i - 1], so entry 0 holds what lies before the first atom.
    first, last = _needed(below, above, request)
    k, below, above = k[first : last + 1], below[first : last + 2], above[first : last + 2]
    if lattice.cdf is not None:
        below, above = _own_levels(lattice, k, below, above, whole, request)
    left_over = (float(below[0]), float(above[-1]))
    if max(left_over) > _LEFT_OVER_SHARE * request.u_resolution:
        raise _too_many_atoms(request, k[[0, -1]] + lattice.shift, max(left_over))
    below[-1], above[-1] = 1, 0
    support = (low + lattice.shift, high + lattice.shift)
    law = step_law(k + lattice.shift, below[1:], above[1:], support)
    return replace(law, noise=left_over, log_mass=0.0 if whole and lattice.normalised else log_mass)


def _integers_in(lattice: Lattice, window: Window) -> Window:
    ends = []
    for end, inward in zip(window, (1, -1), strict=True):
        k = float(np.rint(end - lattice.shift))
        # Compare the values themselves: (k + shift) - shift need not be k.
        ends.append(k + inward if inward * (k + lattice.shift - end) < 0 else k)
    low, high = max(ends[0], lattice.support[0]), min(ends[1], lattice.support[1])
    if low > high:
        raise MasslessError(window, "none of its values lies there")
    return low, high


def _logs(lattice: Lattice, k: Floats) -> Floats:
    logs = lattice.logpmf(k)
    return np.where(logs < np.inf, logs, -np.inf)


def _find_mode(lattice: Lattice, low: float, high: float) -> float:
    if high - low <= _FIRST_RADIUS:
        return low
    start = min(max(0.0, low), high)
    ladder = np.concatenate([start - _LADDER[::-1], [start], start + _LADDER])
    ladder = np.unique(ladder.clip(max(low, -_LARGEST_INTEGER), min(high, _LARGEST_INTEGER)))
    # Small values first: some mass functions are slow or wrong at huge ones.
    for reach in (2.0**10, 2.0**24, math.inf):
        k = ladder[np.abs(ladder - start) <= reach]
        logs = _logs(lattice, k)
        if logs.max() > -np.inf and (0 < logs.argmax() < k.size - 1 or k[logs.argmax()] == start):
            break
    if logs.max() == -np.inf:
        raise MasslessError(
            (low + lattice.shift, high + lattice.shift), "its pmf is 0 or NaN there"
        )
    while True:  # each round narrows the bracket 32-fold
        best = int(logs.argmax())
        a, b = k[max(best - 1, 0)], k[min(best + 1, k.size - 1)]
        if b - a <= _FIRST_RADIUS:
            return float(k[best])
        k = np.union1d(np.round(np.linspace(a, b, 65)), k[best])
        logs = _logs(lattice, k)


def _enumerate(
    lattice: Lattice, low: float, high: float, request: Request, sums_to_one: bool
) -> tuple[Floats, Floats, Floats]:
    """Return integers around the mode, their log masses, and the relative mass beyond each end."""
    mode, radius = _find_mode(lattice, low, high), float(_FIRST_RADIUS)
    settled = False
    while True:
        k = np.arange(max(low, mode - radius), min(high, mode + radius) + 1)
        logs = lattice.logpmf(k)
        if settled or (sums_to_one and np.nansum(np.exp(logs)) > 1 - _SUM_TOLERANCE):
            logs[~(logs < np.inf)] = -np.inf  # a formula may break down far beyond the mass
        if not (logs < np.inf).all():
            raise InversionError(
                f"The pmf is negative or not finite at {k[(logs < np.inf).argmin()]:.17g}. "
                "Mend it there, or exclude the place with `domain`."
            )
        if logs.max() == -np.inf:
            raise MasslessError((k[0] + lattice.shift, k[-1] + lattice.shift), "its pmf is 0 there")
        weights = np.exp(logs - logs.max())
        beyond = np.array([
            0.0 if k[0] == low else _mass_beyond(weights[k <= mode][::-1]),
            0.0 if k[-1] == high else _mass_beyond(weights[k >= mode]),
        ])  # fmt: skip
        found = weights.sum() * np.exp(logs.max())
        complete = not sums_to_one or abs(found - 1) < _SUM_TOLERANCE
        settled = beyond.max() <= 1e-3 * request.finest * weights.sum()
        # Unless all the mass is in, another mode may follow: look as far as a table could reach.
        if settled and sums_to_one and abs(found - 1) <= _LEFT_OVER_SHARE * request.u_resolution:
            return k, logs, beyond
        if radius > request.max_intervals or (k[0], k[-1]) == (low, high):
            break
        radius = min(4 * radius, request.max_intervals + 1)
    left_over = max(beyond.max() / weights.sum(), 0 if complete else 1 - found)
    if beyond.max() > _LEFT_OVER_SHARE * request.u_resolution * weights.sum():
        raise _too_many_atoms(request, k[[0, -1]] + lattice.shift, min(left_over, 1))
    if not complete:
        raise InversionError(
            f"The pmf should sum to 1, but sums to {found:.12g} from {k[0]:.17g} to {k[-1]:.17g}. "
            "Normalise it, or list its values with hinv.Distribution.from_weights."
        )
    return k, logs, beyond


def _mass_beyond(weights: Floats) -> float:
    """Extrapolate a tail by its last two doublings. That is exact for a power, and else high."""
    inner = weights[weights.size // 4 : weights.size // 2].sum()
    outer = weights[weights.size // 2 :].sum()
    if outer == 0:
        return 0.0
    by_power = outer * outer / (inner - outer) if inner > outer else math.inf
    # A light tail has all but ended, which its last values show and the doublings do not.
    return float(min(by_power, 4 * weights[-16:].max() * weights.size / min(1, inner / outer / 4)))


def _needed(below: Floats, above: Floats, request: Request) -> tuple[int, int]:
    """Return the first and the last atom to keep: those that matter, as far as there is room."""
    depth = np.minimum(below[1:], above[:-1])
    floor = 1e-3 * request.finest
    if depth.size > request.max_intervals:
        floor = max(
            floor, np.partition(depth, -request.max_intervals - 1)[-request.max_intervals - 1]
        )
    kept = np.flatnonzero(depth > floor)
    return (int(kept[0]), int(kept[-1])) if kept.size else (0, 0)


def _own_levels(
    lattice: Lattice, k: Floats, below: Floats, above: Floats, whole: bool, request: Request
) -> tuple[Floats, Floats]:
    """Prefer the library's cdf and sf to sums, which carry the rounding of a large pmf."""
    assert lattice.cdf is not None
    points = np.append(k[0] - 1, k)
    if not whole:
        return _own_levels_in_window(lattice, points, below, above, request)
    if not lattice.cdf_is_summed:
        below = _inside(lattice.cdf, points, lattice.support, 0.0)
    else:  # only atoms that ppf(cdf(k)) can single out need the very same bits
        heavy = np.flatnonzero(np.diff(below) > 1e-10) + 1
        if (points[heavy] - lattice.support[0]).sum() <= _AFFORDABLE_TERMS:
            below[heavy] = lattice.cdf(points[heavy])
        else:  # stay a little above any other order of summing
            below = below * (math.fsum(np.exp(lattice.logpmf(k))) + 16 * ROUNDING)
    below = np.maximum.accumulate(below.clip(0, 1))
    # A tail function is used where it agrees with the CDF.
    slack = 0.25 * request.u_resolution
    if lattice.sf is not None:
        own = _inside(lattice.sf, points, lattice.support, 1.0)
        if (np.abs(own - (1 - below)) <= slack).all():
            return below, np.minimum.accumulate(own)
    trusted = np.abs(above - (1 - below)) <= slack
    if lattice.cdf_is_summed:  # what such a CDF lacks of 1 is the rounding of its terms
        trusted |= above < slack
    above = np.minimum.accumulate(np.where(trusted, above, 1 - below))
    return np.where(trusted & (above < slack), np.maximum(below, 1 - above), below), above


def _inside(function: Function, k: Floats, support: Window, before: float) -> Floats:
    inside = k >= support[0]
    values = np.full(k.size, before)
    values[inside] = function(k[inside])
    return values


def _own_levels_in_window(
    lattice: Lattice, k: Floats, below: Floats, above: Floats, request: Request
) -> tuple[Floats, Floats]:
    """Use differences of the library's functions unless they cancel. Sums serve the far tails."""
    assert lattice.cdf is not None
    if lattice.cdf_is_summed:
        return below, above
    levels = _inside(lattice.cdf, k, lattice.support, 0.0)
    if levels[0] > 0.5 and lattice.sf is not None:
        levels = -_inside(lattice.sf, k, lattice.support, 1.0)
    mass = levels[-1] - levels[0]
    if not (mass > 1e-280 and 64 * ROUNDING * np.abs(levels).max() < request.u_resolution * mass):
        return below, above
    bulk = np.minimum(below, above) > 1e-6
    return (
        np.maximum.accumulate(np.where(bulk, (levels - levels[0]) / mass, below)),
        np.minimum.accumulate(np.where(bulk, (levels[-1] - levels) / mass, above)),
    )


def _too_many_atoms(request: Request, ends: Floats, left_over: float) -> InversionError:
    return InversionError(
        f"The law has more atoms than max_intervals={request.max_intervals} allows: a mass of "
        f"about {left_over:.1e} lies outside {ends[0]:.17g} to {ends[1]:.17g}, and each atom takes "
        "an interval. Cut the tail with `domain`, or raise `max_intervals` or `u_resolution` "
        f"(now {request.u_resolution:g})."
    )
