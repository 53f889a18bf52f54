"""The mass that a CDF leaves over, as an atom at the upper end of the support."""

import functools
import math

import numpy as np

from .._errors import InversionError, Refusal
from .._inputs.functions import CDFS, Functions, callbacks, formula_law, law_from_functions
from .._laws.base import Law, Modified, unknown
from .._laws.counts.weights import Weighted
from .._laws.formula import Normalised
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.accuracy import LEFT_OUT_SHARE, NOISE_MARGIN
from .._numerics.floats import LARGEST, LOWER, ROUNDING, UPPER, WHOLE_LINE, Floats, Function, Window
from .._numerics.search import falls_soundly
from .mixture import Mixture
from .searches import walk_out

# Distances at which a tail is asked whether it has levelled off, nearer ones first.
_LOG_GRIDS = (np.exp2(np.arange(-64.0, 65)), np.append(np.exp2(np.arange(66.0, 1024, 2)), LARGEST))
# It has if it stays put over this many of them, before its formula breaks down.
_LEVEL_PROBES = 3
# An overflow in a formula beyond this point may make it jump.
_OVERFLOWS_FROM = 1e30
# A total that misses 1 by this much is only rounded.
_SUMMED_ROUNDING = 4 * ROUNDING


def censored_law(
    functions: Functions, support: Window, window: Window, request: Request, *, breakpoints: Floats
) -> Law:
    """Return the law of a user's functions, with the mass that they leave over as an atom."""
    if functions.keys() & CDFS:
        law = censored(formula_law(callbacks(functions), support, breakpoints), request)
        return Normalised(truncate(law, window, request))
    law = law_from_functions(functions, support, WHOLE_LINE, request, breakpoints=breakpoints)
    return truncate(completed(law, support[UPPER], request), window, request)


def censored(law: Law, request: Request) -> Law:
    """Return a law whose CDF may stop short of 1, with the rest as an atom at its upper end."""
    high = law.support[UPPER]
    last = high if math.isfinite(high) else _levels_off(law, request)
    left = law.tail(UPPER, np.array([last]))[0]
    if not left > max(NOISE_MARGIN * law.tail_noise(UPPER), request.finest * LEFT_OUT_SHARE):
        return law
    return _Censored(law, last)


class _Censored(Modified):
    """The inner law is read up to `last`, and what is left lies on the support's upper end."""

    def __init__(self, law: Law, last: float) -> None:
        def ended(function: Function | None, beyond: float) -> Function | None:
            return function and (
                lambda x: np.where(x <= last, function(np.minimum(x, last)), beyond)
            )

        super().__init__(
            law,
            pdf=ended(law.pdf, 0.0),
            logpdf=ended(law.logpdf, -math.inf),
            logcdf=None,
            logsf=None,
            atoms=np.union1d(law.atoms, [law.support[UPPER]]),
        )
        self._last = last

    def _tail(self, side: int, x: Floats) -> Floats:
        inner = self.inner.tail(side, np.minimum(x, self._last))
        return np.where(x < self.support[UPPER], inner, 1.0 - side)

    def _log_masses(self, x: Floats) -> Floats:
        return unknown(x)


def _levels_off(law: Law, request: Request) -> float:
    """Return a point beyond which the tail no longer falls."""
    start = max(law.support[LOWER], 0.0)
    allowed = LEFT_OUT_SHARE * request.u_resolution

    def reaches_zero_nearby(v: Floats) -> bool:
        is_near = v.size == _LOG_GRIDS[0].size
        return is_near and bool((v == 0).any() and v[: (v == 0).argmax()].min(initial=0) >= 0)

    grids = (np.minimum(start + distances, LARGEST) for distances in _LOG_GRIDS)
    x, v = walk_out(functools.partial(law.tail, UPPER), grids, reaches_zero_nearby)
    if reaches_zero_nearby(v):
        return float(x[(v == 0).argmax()])
    least = np.fmin.accumulate(v)
    sound = falls_soundly(v, request.u_resolution)
    sound[: sound.argmax()] = True
    # A tail that has been level for long and then jumps, far out, has overflowed.
    level = np.abs(v[_LEVEL_PROBES:] - v[:-_LEVEL_PROBES]) <= allowed
    jumps = (
        level[:-1] & (np.diff(v)[_LEVEL_PROBES:] < -allowed) & (v[_LEVEL_PROBES:-1] < 1 - allowed)
    )
    sound[_LEVEL_PROBES + 1 :] &= ~(jumps & (x[_LEVEL_PROBES + 1 :] > _OVERFLOWS_FROM))
    end = x.size if sound.all() else int(sound.argmin())
    if not (fall := v[max(end - 1 - _LEVEL_PROBES, 0)] - v[end - 1]) <= allowed:
        if end < x.size and v[end - 1] > allowed:
            return _before_the_fault(law, x[end - 1], x[end], v[end], allowed)
        if end == x.size:
            raise Refusal(
                f"The CDF still rises at x = {x[-1]:.3g}, where it is {1 - v[-1]:.17g}, so the "
                "mass at infinity cannot be told from a tail that runs past the largest float.",
                advice="Give the `support` a finite end.",
                attainable=fall / LEFT_OUT_SHARE,
            )
    return float(x[int((least[:end] <= least[end - 1]).argmax())])


def _before_the_fault(law: Law, a: float, b: float, value: float, allowed: float) -> float:
    """The formula fails between two probes. It may still have levelled off just before that."""
    x = np.linspace(a / 2, b, 64)
    v: Floats = law.tail(UPPER, x)
    end = int((v <= np.fmin.accumulate(v) + allowed).argmin())
    if end and v[end // 2] - v[end - 1] <= allowed:
        return float(x[end - 1])
    raise InversionError(
        f"The CDF is {1 - value:.6g} at x = {b:.6g}, and so is NaN, decreases or passes 1 before "
        "it has levelled off. Fix the formula there, or give the `support` a finite end."
    )


def completed(law: Law, high: float, request: Request) -> Law:
    """Return a law that was normalised with its own total, and the rest as an atom at `high`."""
    log_mass = law.log_mass
    if log_mass > request.u_resolution:
        raise InversionError(
            f"With `censored=True` the function is not normalised, and its total of "
            f"{math.exp(min(log_mass, 700)):.12g} exceeds 1. Add its constant, or leave "
            "`censored` out."
        )
    if -log_mass <= law.error + _SUMMED_ROUNDING:
        return law.replace(log_mass=0.0)
    return with_atom(law, high, math.exp(log_mass), -math.expm1(log_mass), request)


def with_atom(law: Law, place: float, share: float, mass: float, request: Request) -> Law:
    """Return `share` of the law, and an atom of the remaining `mass`."""
    atom = Weighted(np.array([place]), np.ones(1))
    both = Mixture.of([law, atom], np.array([share, mass]), request)
    return both.replace(source=law.source, direct=law.direct)
