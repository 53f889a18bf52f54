"""A law on more integers than a list could hold: sums by panels, checked against its own CDF."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError, Refusal
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Function, Window, integer_below
from ..base import THE_CDF, Consistency, Law, Ranges, Verdict
from ..request import Request
from . import mass_scan
from .cumulative import Cumulative, reconcile
from .lattice import SUM_TOLERANCE, Lattice, broken_at, own_cumulative, refuse_inexact, wrong_total
from .mass_sums import MassSums

# Sums stand in for a CDF that they match to this share of the tolerance: ppf(cdf(k)) is still k.
_SAME_SHARE = 0.1
# Sums outweigh a library's CDF if their total misses 1 by less than this share of the gap.
_CLEAN_SHARE = 0.25
# Where the two are compared between the borders of panels, and among listed values.
_INSIDE = np.array([[0.0], [0.23], [0.52], [0.81]])
_MOST_ATOMS = 4096
# NaN is a formula's breakdown, and no mass, where the masses before it have fallen under this.
_FADED = 1e-18


class _Summed(NamedTuple):
    """The sums of one form of the mass function, and how the law's own CDF compares."""

    lattice: Lattice
    sums: MassSums
    log_total: float
    has_own: bool
    matches: bool
    gap: float
    consistency: Consistency


def wide_law(
    lattice: Lattice, window: Window, modes: Floats, request: Request
) -> tuple[Law, Lattice]:
    """Return the law on the window's integers, and the form of its masses that has served.

    The search for its mass starts at `modes`.
    """
    refuse_inexact(modes, lattice.shift)
    known_total = lattice.normalised and window == lattice.support
    try:
        summed = _summed(lattice, window, modes, request)
    except Refusal:
        if not (by_logs := _matching_by_logs(lattice, window, modes, request)):
            raise
        summed = by_logs
    miss = abs(summed.log_total) if known_total else math.inf
    if known_total and miss > SUM_TOLERANCE and not (lattice.library and summed.has_own):
        raise wrong_total(math.exp(summed.log_total), *summed.sums.borders[[0, -1]])
    by_sums = summed.matches
    if not by_sums and lattice.library:
        clean = miss < _CLEAN_SHARE * summed.gap
        if not clean:
            summed = _matching_by_logs(lattice, window, modes, request) or summed
        agrees = summed.consistency.verdict is Verdict.AGREES
        by_sums = summed.matches or (agrees and (clean or not known_total))
    log_mass = 0.0 if known_total else summed.log_total
    law = _Wide(lattice, summed.sums, window, request, by_sums)
    return law.replace(log_mass=log_mass, consistency=summed.consistency), summed.lattice


class _Wide(Law):
    """Its tails are the sums, or else the law's own CDF."""

    discrete = True

    def __init__(
        self, lattice: Lattice, sums: MassSums, window: Window, request: Request, by_sums: bool
    ) -> None:
        super().__init__(
            pdf=np.zeros_like,
            has_sf=by_sums or lattice.sf is not None,
            direct=not by_sums,
            support=(window[0] + lattice.shift, window[1] + lattice.shift),
            atoms=sums.atoms + lattice.shift,
            ranges=Ranges(lattice.shift, sums.first, sums.last),
            noise=sums.left_over,
            source="the mass function" if by_sums else THE_CDF,
        )
        self._lattice = lattice
        self._sums = sums
        self._window = window
        self._request = request

    def _tail(self, side: int, x: Floats) -> Floats:
        k = integer_below(x, self._lattice.shift)
        if not self.direct:
            return self._sums.tail(side, k)
        summed = _cumulative(self._sums, k)
        own = own_cumulative(self._lattice, k, summed, self._window, self._request)
        assert own is not None
        return own[side]


def _matching_by_logs(
    lattice: Lattice, window: Window, modes: Floats, request: Request
) -> _Summed | None:
    """A library's masses may be at fault, as (1 - p)^k is for a tiny p. Their logs may not be."""
    if lattice.library and lattice.pmf and lattice.logpmf:
        with contextlib.suppress(InversionError):
            if (summed := _summed(replace(lattice, pmf=None), window, modes, request)).matches:
                return summed
    return None


def _summed(lattice: Lattice, window: Window, modes: Floats, request: Request) -> _Summed:
    mode = float(modes[np.nan_to_num(lattice.logs(modes), nan=-np.inf).argmax()])
    top = float(np.nanmax(lattice.logs(np.clip(mode + np.arange(-64.0, 65), *window))))
    effort = mass_scan.SCALARS if lattice.is_scalar(mode) else mass_scan.ARRAYS
    mass = _masses(lattice, mode, top)
    seen = mass_scan.scan_masses(
        mass, window, mode, modes, mass_scan.LIBRARY if lattice.library else effort, request
    )
    sums = MassSums(mass, seen, request)

    between = np.rint(sums.borders[:-1] + _INSIDE * np.diff(sums.borders))
    k = np.union1d(between, np.append(sums.atoms[:: 1 + sums.atoms.size // _MOST_ATOMS], mode))
    cumulative = _cumulative(sums, k)
    spread = sums.spread(k)
    own = own_cumulative(lattice, k, cumulative, window, request)
    x = k + lattice.shift
    _, consistency = reconcile(x, cumulative, spread, own, lattice.library, request)
    gap = cumulative.gap_to(own) if own else np.zeros(k.size)
    promised = cumulative.promised(request)
    matches = bool((gap <= _SAME_SHARE * promised + NOISE_MARGIN * ROUNDING).all())
    log_total = top + math.log(sums.total)
    has_own = own is not None
    return _Summed(lattice, sums, log_total, has_own, matches, float(gap.max()), consistency)


def _cumulative(sums: MassSums, k: Floats) -> Cumulative:
    return Cumulative(sums.tail(LOWER, k), sums.tail(UPPER, k))


def _masses(lattice: Lattice, mode: float, top: float) -> Function:
    """Return the masses over that of the mode. A formula may break down once they have faded."""

    def masses(k: Floats) -> Floats:
        values = np.exp(lattice.logs(k) - top)
        if (broken := ~(values < np.inf)).any():
            for side in (k < mode, k >= mode):
                if (places := k[broken & side]).size:
                    nearest = places[np.abs(places - mode).argmin()]
                    before = np.rint(nearest + (mode - nearest) * np.array([0.01, 0.1]))
                    shares = np.exp(lattice.logs(before) - top) * abs(nearest - mode)
                    if np.nanmax(shares, initial=0) > _FADED:
                        raise broken_at(nearest)
            values[broken] = 0
        return values

    return masses
