"""A law on the integers, given by its probability mass function."""

import math

import numpy as np

from ..._numerics.accuracy import EXCHANGE_SHARE, LEFT_OUT_SHARE, NEGLIGIBLE_SHARE
from ..._numerics.far_tails import log_sum
from ..._numerics.floats import LOWER, Floats, Window, integer_below
from ..base import Law, MasslessError, Modified, no_mass
from ..integers import MOST_LISTED
from ..request import Request
from .cumulative import Cumulative, mass_noise, reconcile
from .lattice import (
    SUM_TOLERANCE,
    Lattice,
    broken_at,
    far_modes,
    find_mode,
    own_cumulative,
    refuse_inexact,
    wrong_total,
)
from .weights import Listed, shares
from .wide import wide_law

# A user's mass function is listed this far from its mode, in case another mode follows.
_USERS_REACH = 100_000
# The same for one in exact integers with no end, where a factorial soon takes milliseconds.
_EXACT_REACH = 4096
_FIRST_RADIUS = 64
# A library's summed CDF is repeated exactly while that takes fewer terms than this.
_AFFORDABLE_TERMS = 2e5
# Only atoms of this mass must come back from ppf(cdf(k)), with a margin.
_HEAVY = 1e-10
# Noise is read among the masses within this of the largest, in the log.
_BULK_DEPTH = 12.0


def lattice_law(lattice: Lattice, window: Window, request: Request) -> Law:
    """List the values that matter if they are few, and else sum them by panels."""
    low, high = _integers_in(lattice, window)
    refuse_inexact(np.array([min(max(0.0, low), high)]), lattice.shift)
    mode = find_mode(lattice, low, high)
    others = far_modes(lattice, (low, high), mode, request)
    law = None
    if np.abs(others - mode).max(initial=0) < _USERS_REACH:
        law = _listed(lattice, (low, high), mode, request)
    if law is None:
        law, lattice = wide_law(lattice, (low, high), np.append(mode, others), request)
    is_screened = not (lattice.library or lattice.needs_integers) and high - low > _USERS_REACH
    return _WithMassFunction(law.replace(is_screened=is_screened), lattice, (low, high))


class _WithMassFunction(Modified):
    """A law from sums of masses, which goes back to the mass function for its far values."""

    def __init__(self, sums: Law, lattice: Lattice, integers: Window) -> None:
        super().__init__(sums)
        self._lattice = lattice
        self._integers = integers

    def _log_masses(self, x: Floats) -> Floats:
        k = np.rint(x - self._lattice.shift)
        is_value = k + self._lattice.shift == x
        logs = no_mass(x)
        logs[is_value] = self._lattice.logs(k[is_value]) - self.inner.log_mass
        return logs

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        first = integer_below(x, self._lattice.shift) + side
        return log_sum(self._lattice.logs, side, self._integers[side], first) - self.inner.log_mass


def _listed(lattice: Lattice, window: Window, mode: float, request: Request) -> Law | None:
    """Return a short list of atoms, with the law's own CDF wherever that is sound."""
    low, high = window
    whole = window == lattice.support
    if not (found := _enumerate(lattice, window, mode, request)):
        return None
    k, logs, beyond = found
    weights = np.exp(logs - logs.max())
    below, above, total = shares(np.concatenate([beyond[:1], weights, beyond[1:]]))
    below = below[1:-1]
    above = above[1:-1]
    log_mass = math.log(total) + logs.max()

    # Entry i belongs to k[i - 1], so entry 0 holds what lies before the first atom.
    first, last = _needed(below, above, request)
    left_over = max(below[first], above[last + 1])
    if last - first >= MOST_LISTED or left_over > LEFT_OUT_SHARE * request.u_resolution:
        return None
    k = k[first : last + 1]
    logs = logs[first : last + 1]
    refuse_inexact(k[[0, -1]], lattice.shift)
    sums = Cumulative(below[first : last + 2], above[first : last + 2])
    points = np.append(k[0] - 1, k)
    known_total = log_mass if whole and lattice.normalised else 0.0
    own = own_cumulative(lattice, points, sums, (low, high), request)
    spread = _spread(logs - log_mass, known_total if own else 0.0)
    cumulative, consistency = reconcile(
        points + lattice.shift, sums, spread, own, lattice.library, request
    )
    below, above = cumulative
    if own is None and whole:
        below = _as_the_library_sums(lattice, points, below, request)
    noise = (float(below[0]), float(above[-1]))
    below[0] = above[-1] = 0
    below[-1] = above[0] = 1
    support = (low + lattice.shift, high + lattice.shift)
    return Listed(
        k + lattice.shift,
        below,
        above,
        support=support,
        direct=False,
        noise=noise,
        log_mass=log_mass - known_total,
        source="the CDF and the mass function" if own else "the mass function",
        consistency=consistency,
    )


def _spread(log_masses: Floats, log_total: float) -> Cumulative:
    """Return the standard deviation that the rounding of the masses gives to each sum."""
    bulk = np.flatnonzero(log_masses > log_masses.max() - _BULK_DEPTH)
    # Among too few masses for noise to show, only a total that misses 1 can tell of it.
    noise = mass_noise(log_masses[bulk[0] : bulk[-1] + 1]) or abs(log_total)
    squares = np.exp(2 * log_masses)
    below, above = np.append(0, squares.cumsum()), np.append(squares[::-1].cumsum()[::-1], 0)
    # Dividing by the total cancels part of the noise, and half of it at the median.
    deviation = noise * np.sqrt(below * above / below[-1])
    return Cumulative(deviation, deviation)


def _integers_in(lattice: Lattice, window: Window) -> Window:
    first = 0 - float(integer_below(np.array(-window[0]), -lattice.shift))
    last = float(integer_below(np.array(window[1]), lattice.shift))
    low, high = max(first, lattice.support[0]), min(last, lattice.support[1])
    if low > high:
        raise MasslessError(window, "none of its values lies there")
    return low, high


def _enumerate(
    lattice: Lattice, window: Window, mode: float, request: Request
) -> tuple[Floats, Floats, Floats] | None:
    """Return integers around the mode, their log masses, and the relative mass beyond each end."""
    low, high = window
    radius = _FIRST_RADIUS
    settled = False
    sums_to_one = lattice.normalised and window == lattice.support
    reach = MOST_LISTED if lattice.library else _USERS_REACH
    while True:
        k = np.arange(max(low, mode - radius), min(high, mode + radius) + 1)
        logs = lattice.logs(k)
        if settled or (sums_to_one and np.nansum(np.exp(logs)) > 1 - SUM_TOLERANCE):
            logs[~(logs < np.inf)] = -np.inf  # a formula may break down far beyond the mass
        logs, lost = _without_breakdown(k, logs, mode, request)
        if logs.max() == -np.inf:
            raise MasslessError((k[0] + lattice.shift, k[-1] + lattice.shift), "its pmf is 0 there")
        weights = np.exp(logs - logs.max())
        beyond = np.array([
            0.0 if k[0] == low else _mass_beyond(weights[k <= mode][::-1]),
            0.0 if k[-1] == high else _mass_beyond(weights[k >= mode]),
        ])  # fmt: skip
        found = weights.sum() * np.exp(logs.max())
        complete = not sums_to_one or abs(found - 1) < SUM_TOLERANCE
        settled = beyond.max() <= NEGLIGIBLE_SHARE * request.finest * weights.sum()
        beyond += lost
        if settled and lattice.needs_integers and high - low > reach:
            reach = _EXACT_REACH
        # Unless all the mass is in, another mode may follow.
        all_in = abs(found - 1) <= LEFT_OUT_SHARE * request.u_resolution or lattice.library
        if settled and sums_to_one and complete and all_in:
            return k, logs, beyond
        if (k[0], k[-1]) == window and not complete:
            raise wrong_total(found, low, high)
        if radius >= reach or (k[0], k[-1]) == window:
            return (k, logs, beyond) if settled and complete else None
        is_only_a_look = settled and complete and not lattice.needs_integers
        radius = reach if is_only_a_look else min(4 * radius, reach)


def _without_breakdown(
    k: Floats, logs: Floats, mode: float, request: Request
) -> tuple[Floats, Floats]:
    """End each tail where its formula fails for good, if the masses have faded by then.

    Return the logs, and the mass that each tail loses, over the largest one.
    """
    sound = logs < np.inf
    lost = np.zeros(2)
    logs = np.where(sound, logs, -np.inf)
    weights = np.exp(logs - logs.max())
    for side, way in enumerate((np.flatnonzero(k <= mode)[::-1], np.flatnonzero(k >= mode))):
        if not sound[way].all():
            before, after = np.split(weights[way], [end := sound[way].argmin()])
            lost[side] = _mass_beyond(before) + after.sum() if end else math.inf
            if not lost[side] <= LEFT_OUT_SHARE * request.u_resolution * weights.sum():
                raise broken_at(k[way[end]])
    return logs, lost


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
    """Return the first and the last atom to keep: those that matter, within the interval budget."""
    depth = np.minimum(below[1:], above[:-1])
    floor = NEGLIGIBLE_SHARE * request.finest
    if request.budget_given and depth.size > request.max_intervals:
        floor = max(
            floor, np.partition(depth, -request.max_intervals - 1)[-request.max_intervals - 1]
        )
    kept = np.flatnonzero(depth > floor)
    return (int(kept[0]), int(kept[-1])) if kept.size else (0, 0)


def _as_the_library_sums(lattice: Lattice, k: Floats, below: Floats, request: Request) -> Floats:
    """Return sums that are not under a CDF summed in another order, so that ppf(cdf(k)) is k."""
    heavy = np.flatnonzero(np.diff(below) > _HEAVY) + 1
    slack = EXCHANGE_SHARE * request.allowed(LOWER, below[heavy])
    below = below.copy()
    if lattice.cdf and (k[heavy] - lattice.support[0]).sum() <= _AFFORDABLE_TERMS:
        own = lattice.cdf(k[heavy])
        below[heavy] = np.where(np.abs(own - below[heavy]) <= slack, own, below[heavy])
    elif lattice.library or lattice.cdf:
        below[heavy] += slack
    return np.maximum.accumulate(below.clip(0, 1))
