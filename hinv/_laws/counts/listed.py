"""A law on the integers, given by its probability mass function."""

import math
from typing import Any

import numpy as np

from ..._numerics.accuracy import (
    DEEPEST,
    EXCHANGE_SHARE,
    FAR_BIAS,
    LEFT_OUT_SHARE,
    NEGLIGIBLE_SHARE,
)
from ..._numerics.far_tails import log_sum
from ..._numerics.floats import (
    LOWER,
    WHOLE_LINE,
    Floats,
    Window,
    all_inside,
    integer_below,
)
from ..base import CONSISTENT, Law, Listing, MasslessError, Modified, no_mass
from ..integers import LARGEST_INTEGER, MOST_LISTED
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
# A library's masses are cheap, and this many reach the deepest table for most counts.
_LIBRARY_RADIUS = 512
_MOST_FURTHER = 8192
_LOG_BEYOND_TABLES = math.log(DEEPEST) - 25
# A summed CDF is repeated exactly while that takes fewer terms than this.
_AFFORDABLE_TERMS = 2e5
# Only atoms of this mass must come back from ppf(cdf(k)), with a margin.
_HEAVY = 1e-10
# Noise is read among the masses within this of the largest, in the log.
_BULK_DEPTH = 12.0


def lattice_law(lattice: Lattice, window: Window, request: Request) -> Law:
    """List the values that matter if they are few, and else sum them by panels."""
    low, high = _integers_in(lattice, window)
    refuse_inexact(np.array([min(max(0.0, low), high)]), lattice.shift)
    is_short = lattice.library and high - low <= _LIBRARY_RADIUS
    mode = low if is_short else find_mode(lattice, low, high)
    others = far_modes(lattice, (low, high), mode, request)
    found = None
    if all_inside(others - mode, -_USERS_REACH, _USERS_REACH):
        found = _listed(lattice, (low, high), mode, request)
    if found is None:
        law, lattice = wide_law(lattice, (low, high), np.append(mode, others), request)
        found = law, None
    is_screened = not (lattice.library or lattice.needs_integers) and high - low > _USERS_REACH
    return _WithMassFunction(*found, lattice, (low, high), is_screened=is_screened)


class _WithMassFunction(Modified):
    """A law from sums of masses, which goes back to the mass function for its far values."""

    def __init__(
        self, sums: Law, whole: Listing | None, lattice: Lattice, integers: Window, **facts: Any
    ) -> None:
        super().__init__(sums, **facts)
        self._whole = whole
        self._lattice = lattice
        self._integers = integers

    def listing(self) -> Listing | None:
        return self._whole

    def _log_masses(self, x: Floats) -> Floats:
        k = np.rint(x - self._lattice.shift)
        is_value = k + self._lattice.shift == x
        logs = no_mass(x)
        logs[is_value] = self._lattice.logs(k[is_value]) - self.inner.log_mass
        return logs

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        first = integer_below(x, self._lattice.shift) + side
        return log_sum(self._lattice.logs, side, self._integers[side], first) - self.inner.log_mass


def _listed(
    lattice: Lattice, window: Window, mode: float, request: Request
) -> tuple[Law, Listing | None] | None:
    """Return a short list of atoms, with the law's own CDF wherever that is sound.

    If the masses are known as far as floats reach, the whole list comes with it.
    """
    low, high = window
    whole = window == lattice.support
    if not (found := _enumerate(lattice, window, mode, request)):
        return None
    k, logs, beyond = _extended(lattice, window, *found) if request.far else found
    top = logs.item(logs.argmax())
    below, above, total = shares(np.concatenate([beyond[:1], np.exp(logs - top), beyond[1:]]))
    below = below[1:-1]
    above = above[1:-1]
    log_mass = math.log(total) + top
    values = k + lattice.shift
    everything = Listing(values, values, below, above)
    is_complete = lattice.library and request.far and _ends_soundly(k, logs - top, window)

    # Entry i belongs to k[i - 1], so entry 0 holds what lies before the first atom.
    first, last = _needed(below, above, request)
    left_over = max(below[first], above[last + 1])
    if last - first >= MOST_LISTED or left_over > LEFT_OUT_SHARE * request.u_resolution:
        return None
    k = k[first : last + 1]
    logs = logs[first : last + 1]
    refuse_inexact(k[[0, -1]], lattice.shift)
    sums = Cumulative(below[first : last + 2], above[first : last + 2])
    points = np.concatenate([k[:1] - 1, k])
    known_total = log_mass if whole and lattice.normalised else 0.0
    own = own_cumulative(lattice, points, sums, (low, high), request)
    spread = _spread(logs - log_mass, known_total if own else 0.0)
    cumulative, consistency = reconcile(
        points + lattice.shift, sums, spread, own, lattice.library, request
    )
    below, above = cumulative
    if own is None and whole:
        below = _as_the_law_sums(lattice, points, below, request)
    cells = None
    if is_complete and consistency is CONSISTENT:
        cells = _with_far_values(everything, Cumulative(below, above), first)
    noise = (float(below[0]), float(above[-1]))
    below[0] = above[-1] = 0
    below[-1] = above[0] = 1
    law = Listed(
        k + lattice.shift,
        below,
        above,
        support=(low + lattice.shift, high + lattice.shift),
        direct=False,
        noise=noise,
        log_mass=log_mass - known_total,
        source="the CDF and the mass function" if own else "the mass function",
        consistency=consistency,
    )
    return law, cells


def _extended(
    lattice: Lattice, window: Window, k: Floats, logs: Floats, beyond: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take a library's list on to the deepest table, if its last slope says that this is near."""
    last, before = logs[:-3:-1].tolist() if k.size > 1 else (0.0, 0.0)
    left = last - logs.item(logs.argmax()) - _LOG_BEYOND_TABLES
    if not (lattice.library and lattice.logpmf and 0 < left < (before - last) * _MOST_FURTHER):
        return k, logs, beyond
    more = np.arange(k[-1] + 1, min(k[-1] + left / (before - last) + 2, window[1] + 1))
    more_logs = lattice.logpmf(more)
    if not (more.size and all_inside(more_logs, high=last) and more_logs[-1] < last - left):
        return k, logs, beyond
    return np.concatenate([k, more]), np.concatenate([logs, more_logs]), beyond * [1, 0]


def _ends_soundly(k: Floats, logs: Floats, window: Window) -> bool:
    """Say whether no mass is missing, and those beyond the list are too small for any table."""
    for edge, end in zip((0, -1), window, strict=True):
        if k.item(edge) != end and logs.item(edge) > _LOG_BEYOND_TABLES:
            return False
    return all_inside(logs) and max(-k.item(0), k.item(-1)) < LARGEST_INTEGER / 2


def _with_far_values(cells: Listing, near: Cumulative, first: int) -> Listing:
    """Return the sums with the checked ones in their middle, down to the deepest table.

    Far steps are moved a little, so that a tail function that rounds otherwise still gives k back.
    """
    end = first + near.below.size
    below, above = np.ones((2, cells.below.size))
    below[:first] = np.minimum(cells.below[:first] * (1 + FAR_BIAS), near.below[0])
    above[end:] = np.minimum(cells.above[end:] * (1 - FAR_BIAS), near.above[-1])
    below[first:end], above[first:end] = near
    start = max(int(np.count_nonzero(below < DEEPEST)) - 1, 0)
    stop = min(int(np.count_nonzero(above >= DEEPEST)), cells.start.size)
    below[start] = above[stop] = 0
    below[stop] = 1
    values = cells.start[start:stop]
    return Listing(values, values, below[start : stop + 1], above[start : stop + 1])


def _spread(log_masses: Floats, log_total: float) -> Floats:
    """Return the standard deviation that the rounding of the masses gives to each sum."""
    bulk = (log_masses > log_masses.item(log_masses.argmax()) - _BULK_DEPTH).nonzero()[0]
    # Among too few masses for noise to show, only a total that misses 1 can tell of it.
    noise = mass_noise(log_masses[bulk[0] : bulk[-1] + 1]) or abs(log_total)
    below, above, total = shares(np.exp(2 * log_masses))
    # Dividing by the total cancels part of the noise, and half of it at the median.
    return noise * math.sqrt(total) * np.sqrt(below * above)


def _integers_in(lattice: Lattice, window: Window) -> Window:
    low, high = lattice.support
    if window != WHOLE_LINE:
        low = max(low, 0 - float(integer_below(np.array(-window[0]), -lattice.shift)))
        high = min(high, float(integer_below(np.array(window[1]), lattice.shift)))
    if low > high:
        raise MasslessError(window, "none of its values lies there")
    return low, high


def _enumerate(
    lattice: Lattice, window: Window, mode: float, request: Request
) -> tuple[Floats, Floats, Floats] | None:
    """Return integers around the mode, their log masses, and the relative mass beyond each end."""
    low, high = window
    radius = _LIBRARY_RADIUS if lattice.library else _FIRST_RADIUS
    settled = False
    sums_to_one = lattice.normalised and window == lattice.support
    reach = MOST_LISTED if lattice.library else _USERS_REACH
    while True:
        k = np.arange(max(low, mode - radius), min(high, mode + radius) + 1)
        logs = lattice.logs(k)
        lost: Any = 0.0
        if not all_inside(logs):
            if settled or (sums_to_one and np.nansum(np.exp(logs)) > 1 - SUM_TOLERANCE):
                logs[~(logs < np.inf)] = -np.inf  # a formula may break down far beyond the mass
            logs, lost = _without_breakdown(k, logs, mode, request)
        if (top := logs.item(logs.argmax())) == -np.inf:
            raise MasslessError((k[0] + lattice.shift, k[-1] + lattice.shift), "its pmf is 0 there")
        weights = np.exp(logs - top)
        beyond = np.array([
            0.0 if k[0] == low else _mass_beyond(weights[k <= mode][::-1]),
            0.0 if k[-1] == high else _mass_beyond(weights[k >= mode]),
        ])  # fmt: skip
        total = weights.sum()
        found = total * np.exp(top)
        complete = not sums_to_one or abs(found - 1) < SUM_TOLERANCE
        settled = max(beyond) <= NEGLIGIBLE_SHARE * request.finest * total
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


def _as_the_law_sums(lattice: Lattice, k: Floats, below: Floats, request: Request) -> Floats:
    """Return sums that are not under a CDF summed in another order, so that ppf(cdf(k)) is k."""
    if not (lattice.library or lattice.cdf):
        return below
    heavy = (below[1:] - below[:-1] > _HEAVY).nonzero()[0] + 1
    sums = below[heavy]
    slack = EXCHANGE_SHARE * request.allowed(LOWER, sums)
    below = below.copy()
    if lattice.cdf and (k[heavy] - lattice.support[0]).sum() <= _AFFORDABLE_TERMS:
        own = lattice.cdf(k[heavy])
        below[heavy] = np.where(np.abs(own - sums) <= slack, own, sums)
    else:
        below[heavy] = sums + slack
    return np.maximum.accumulate(np.minimum(below, 1))
