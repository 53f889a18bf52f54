"""A law on the integers, given by its probability mass function."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InversionError, Refusal
from .._laws.floats import ROUNDING, Floats
from .._laws.law import Function, Law, MasslessError, Request, Window
from .lattice_levels import LEVEL_SHARE, Levels, mass_noise, reconcile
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
_AFFORDABLE_TERMS = 2e5
# Only atoms of this mass must come back from ppf(cdf(k)), with a margin.
_HEAVY = 1e-10
# Beyond this log, a mass is close to underflow or overflow.
_LOG_UNDERFLOW = 650.0
# Noise is read among the masses within this of the largest, in the log.
_BULK_DEPTH = 12.0
# A difference of the law's own levels must have this many times the digits that it needs.
_CANCELLATION = 64.0


@dataclass(frozen=True)
class Lattice:
    """The functions of a law on the integers k. Its values are k + shift."""

    pmf: Function | None
    logpmf: Function | None
    support: Window
    shift: float = 0.0
    cdf: Function | None = None
    sf: Function | None = None
    # Whether the cdf is only a sum of the mass function from the lower end, at a cost to match.
    cdf_is_summed: bool = False
    normalised: bool = True
    library: bool = False

    def logs(self, k: Floats) -> Floats:
        """Return the log of each mass. `logpmf` is often the rougher, and serves the far tails."""
        if self.pmf is None:
            assert self.logpmf is not None
            return self.logpmf(k)
        logs = np.log(self.pmf(k))
        if self.logpmf is not None and (far := ~(np.abs(logs) < _LOG_UNDERFLOW)).any():
            logs[far] = self.logpmf(k[far])
        return logs


def lattice_law(lattice: Lattice, window: Window, request: Request) -> Law:
    """List the atoms that matter, with the law's own levels wherever those are sound."""
    low, high = _integers_in(lattice, window)
    _refuse_inexact(np.array([min(max(0.0, low), high)]), lattice.shift)
    whole = (low, high) == lattice.support
    k, logs, beyond = _enumerate(lattice, low, high, request, whole and lattice.normalised)
    weights = np.exp(logs - logs.max())
    below, above, log_total = shares(np.concatenate([beyond[:1], weights, beyond[1:]]))
    below, above, log_mass = below[:-1], above[:-1], log_total + logs.max()

    # Entry i of the levels belongs to k[i - 1], so entry 0 holds what lies before the first atom.
    first, last = _needed(below, above, request)
    k, logs = k[first : last + 1], logs[first : last + 1]
    _refuse_inexact(k[[0, -1]], lattice.shift)
    sums, points = Levels(below[first : last + 2], above[first : last + 2]), np.append(k[0] - 1, k)
    known_total = log_mass if whole and lattice.normalised else 0.0
    own = _own_levels(lattice, points, sums, (low, high), request)
    spread = _spread(logs - log_mass, known_total if own else 0.0)
    levels, doubt = reconcile(points + lattice.shift, sums, spread, own, lattice.library, request)
    below, above = levels
    if own is None and whole:
        below = _as_the_library_sums(lattice, points, below, request)
    left_over = (float(below[0]), float(above[-1]))
    if max(left_over) > _LEFT_OVER_SHARE * request.u_resolution:
        raise _too_many_atoms(request, k[[0, -1]] + lattice.shift, max(left_over))
    below[-1], above[-1] = 1, 0
    support = (low + lattice.shift, high + lattice.shift)
    return replace(
        step_law(k + lattice.shift, below[1:], above[1:], support),
        noise=left_over,
        log_mass=log_mass - known_total,
        source="the CDF and the mass function" if own else "the mass function",
        doubt=doubt,
    )


def _refuse_inexact(ends: Floats, shift: float) -> None:
    if (largest := max(np.abs(ends).max(), np.abs(ends + shift).max())) >= _LARGEST_INTEGER:
        raise InversionError(
            f"The law has values near {largest:.6g}, where float64 cannot hold each integer. "
            "Sample the distance from its lower end instead, and add that end as an integer."
        )


def _spread(log_masses: Floats, log_total: float) -> Levels:
    """Return the standard deviation that the rounding of the masses gives to each sum."""
    bulk = np.flatnonzero(log_masses > log_masses.max() - _BULK_DEPTH)
    # Among too few masses for noise to show, only a total that misses 1 can tell of it.
    noise = mass_noise(log_masses[bulk[0] : bulk[-1] + 1]) or abs(log_total)
    squares = np.exp(2 * log_masses)
    below, above = np.append(0, squares.cumsum()), np.append(squares[::-1].cumsum()[::-1], 0)
    # Dividing by the total cancels part of the noise, and half of it at the median.
    deviation = noise * np.sqrt(below * above / below[-1])
    return Levels(deviation, deviation)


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
    logs = lattice.logs(k)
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
        logs = lattice.logs(k)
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
        all_in = abs(found - 1) <= _LEFT_OVER_SHARE * request.u_resolution or lattice.library
        if settled and sums_to_one and complete and all_in:
            return k, logs, beyond
        if radius > request.max_intervals or (k[0], k[-1]) == (low, high):
            break
        radius = min(4 * radius, request.max_intervals + 1)
    left_over = max(beyond.max() / weights.sum(), 0 if complete else 1 - found)
    if beyond.max() > _LEFT_OVER_SHARE * request.u_resolution * weights.sum():
        raise _too_many_atoms(request, k[[0, -1]] + lattice.shift, min(left_over, 1))
    if not complete:
        raise Refusal(
            f"The pmf should sum to 1, but sums to {found:.12g} from {k[0]:.17g} to {k[-1]:.17g}.",
            advice="Normalise it, or list its values with hinv.Distribution.from_weights.",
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
    lattice: Lattice, k: Floats, sums: Levels, window: Window, request: Request
) -> Levels | None:
    """Return the levels by the law's own cdf and sf, unless they are sums or cancel."""
    if lattice.cdf is None or lattice.cdf_is_summed:
        return None
    points = np.concatenate([k, [window[0] - 1, window[1]]])
    below = _inside(lattice.cdf, points, lattice.support, 0.0)
    above = _inside(lattice.sf, points, lattice.support, 1.0) if lattice.sf else 1 - below
    if window == lattice.support:
        return Levels(below[:-2], above[:-2])
    levels = -above if below[-2] > 0.5 else below
    mass = levels[-1] - levels[-2]
    rounding = ROUNDING * (np.abs(levels).max() if lattice.sf or below[-2] <= 0.5 else 1)
    if not _CANCELLATION * rounding < request.u_resolution * mass:
        return None
    # Far from the bulk the differences cancel too, and the sums stand in.
    own = np.array([levels[:-2] - levels[-2], levels[-1] - levels[:-2]]) / mass
    cancels = np.array(sums) * request.tail_resolution < _CANCELLATION * rounding / mass
    return Levels(*np.where(cancels, sums, own))


def _inside(function: Function, k: Floats, support: Window, before: float) -> Floats:
    inside = (k >= support[0]) & (k < support[1]) & np.isfinite(k)
    values = np.where(k >= support[1], 1 - before, before)
    values[inside] = function(k[inside])
    return values


def _as_the_library_sums(lattice: Lattice, k: Floats, below: Floats, request: Request) -> Floats:
    """Return levels that are not under a CDF summed in another order, so that ppf(cdf(k)) is k."""
    heavy = np.flatnonzero(np.diff(below) > _HEAVY) + 1
    slack = LEVEL_SHARE * request.allowed(below[heavy], request.tail_limits[0])
    below = below.copy()
    if lattice.cdf and (k[heavy] - lattice.support[0]).sum() <= _AFFORDABLE_TERMS:
        own = lattice.cdf(k[heavy])
        below[heavy] = np.where(np.abs(own - below[heavy]) <= slack, own, below[heavy])
    elif lattice.library or lattice.cdf:
        below[heavy] += slack
    return np.maximum.accumulate(below.clip(0, 1))


def _too_many_atoms(request: Request, ends: Floats, left_over: float) -> Refusal:
    return Refusal(
        f"The law has more atoms than a `max_intervals` of {request.max_intervals} allows: a mass "
        f"of about {left_over:.1e} lies outside {ends[0]:.17g} to {ends[1]:.17g}, and each atom "
        "takes an interval. Cut the tail with `domain`.",
        hopeful=left_over / _LEFT_OVER_SHARE,
        changes=lambda: [{"domain": (ends[0], min(ends[1], ends[0] + request.max_intervals - 1))}],
    )
