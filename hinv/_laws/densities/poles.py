"""Model the last stretch before a pole, where floats are too coarse to integrate it."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import LEFT_OUT_SHARE, NOISE_MARGIN
from ..._numerics.floats import Floats, Function, Window, roundest
from ..request import Request
from .scan import NEAREST_TO_ZERO

# A cap covers 2^14 floats. Beyond it, panels must have room for their nodes. A wider cap would
# need more terms in its model.
_DISTANCES = np.exp2(np.arange(-14.0, 1))
# With a pole r^(p - 1), the terms r^(k p + m - 1) of each model, as (k, m). They stand for a smooth
# factor, a smooth background, and a function of r^p such as Weibull's. More terms fit more
# densities and extrapolate noise further, so they are tried in turn.
_MODELS = (
    [(1, 0), (1, 1)],
    [(1, 0), (1, 1), (0, 1)],
    [(1, 0), (1, 1), (0, 1), (2, 0)],
    [(1, 0), (1, 1), (0, 1), (2, 0), (3, 0), (4, 0)],
    [(1, 0), (1, 1), (0, 1), (2, 0), (3, 0), (4, 0), (5, 0), (6, 0)],
)
_FIT_STEPS = 8
# The fits share most of their values, and so agree better than each does with the truth.
_CAUTION = 4.0
# The domain offered for a pole that cannot be integrated keeps this far from it, relatively.
_AWAY = 1e-6


class Cap(NamedTuple):
    """The mass between a pole and x as a sum of powers of r = (x - pole) / reach, in (0, 1]."""

    pole: float
    reach: float  # negative on the left of the pole
    powers: Floats
    masses: Floats

    @property
    def span(self) -> Window:
        """The stretch of x that the cap covers."""
        return min(self.pole, self.pole + self.reach), max(self.pole, self.pole + self.reach)

    @property
    def mass(self) -> float:
        """The mass of the whole cap."""
        return float(self.masses.sum())

    def mass_within(self, x: Floats) -> Floats:
        """Return the mass between the pole and x."""
        return np.clip((x[:, None] - self.pole) / self.reach, 0, 1) ** self.powers @ self.masses


class _Approach(NamedTuple):
    """The density on one side of a possible pole, at distances that double."""

    pole: float
    reach: float
    r: Floats
    f: Floats
    power: float  # of the mass within r, from the nearest values
    misfit: float  # how much the next values disagree with that


def caps_near(f: Function, support: Window, places: Floats, request: Request) -> list[Cap]:
    """Return caps for the poles, if any, that lie within a few floats of the places."""
    caps: list[Cap] = []
    for place in places.tolist():
        if any(abs(place - cap.pole) <= 2 * abs(cap.reach) for cap in caps):
            continue
        offsets = range(-4, 5) if abs(place) > NEAREST_TO_ZERO else ()
        poles = [place + offset * math.ulp(place) for offset in offsets] or [0.0]
        for direction in (-1, 1):
            sides = [_approach(f, support, pole, direction) for pole in poles]
            best = min(filter(None, sides), key=lambda side: side.misfit, default=None)
            if best and (cap := _cap(best, support, request)):
                caps.append(cap)
    return caps


def _approach(f: Function, support: Window, pole: float, direction: int) -> _Approach | None:
    width = math.ulp(pole) / _DISTANCES[0] if pole else NEAREST_TO_ZERO
    reach = float((pole + direction * width) - pole)
    x = pole + reach * _DISTANCES
    if not (support[0] <= min(pole, x[-1]) and max(pole, x[-1]) <= support[1]):
        return None
    values = f(x)
    falls = values[:4] - values[1:5]  # differences, which a background does not enter
    if not (np.isfinite(values).all() and values.min() > 0 and falls.min() > 1e-3 * values[0]):
        return None
    powers = 1 + np.log2(falls[1:] / falls[:-1])
    return _Approach(pole, reach, (x - pole) / reach, values, powers[0], float(np.ptp(powers)))


def _cap(side: _Approach, support: Window, request: Request) -> Cap | None:
    """Return the best cap, or None if plain quadrature down to the last float does as well."""
    if side.power <= 1e-9 and side.misfit < 1e-3:
        ends = list(support)
        away = math.copysign(_AWAY * min(abs(side.pole) or 1, support[1] - support[0]), side.reach)
        ends[side.reach < 0] = roundest(side.pole + away, side.pole + 10 * away)
        raise Refusal(
            f"The density is not integrable: near x = {side.pole:.17g} it grows like "
            f"distance^{side.power - 1:.3g}. Keep as far from the pole as your model requires.",
            changes=lambda: [{"domain": tuple(ends)}],
        )
    if side.power > 1.5:  # it is steep, but levels off
        return None
    last_float = side.f[0] * abs(side.reach) * side.r[0] / max(side.power, 1e-3)
    if last_float <= 1e-3 * request.finest:
        return None
    best = None
    least = last_float
    for model in _MODELS:
        cap, miss = _fit(side, np.array(model), slice(None))
        # Fits that never saw the nearest or the furthest values show how far the model holds.
        inner = np.array([side.pole + side.reach * side.r[-4]])
        others = (_fit(side, np.array(model), part)[0] for part in (np.s_[2:], np.s_[:-3]))
        spread = max(abs(fit.mass_within(inner) - cap.mass_within(inner))[0] for fit in others)
        error = _CAUTION * spread + miss * abs(cap.mass)
        if error < least:
            best = cap
            least = error
        if best and least < 1e-2 * LEFT_OUT_SHARE * request.u_resolution:
            break
    if least > LEFT_OUT_SHARE * request.u_resolution:
        raise Refusal(
            f"The mass at the density's pole near x = {side.pole:.17g} is uncertain by "
            f"{least:.1e}, because floats do not resolve it and its values there follow no power "
            "law.",
            advice="Give the `cdf`, or shift the pole to 0.",
            attainable=2 * NOISE_MARGIN * least,
        )
    return best


def _fit(side: _Approach, model: np.ndarray, used: slice) -> tuple[Cap, float]:
    """Fit by Gauss-Newton steps in the power. Return the cap and its worst relative miss."""
    r = side.r[used, None]
    f = side.f[used, None]
    power = side.power
    scale = side.f[-1]
    ones = np.ones(len(r))
    for step in range(_FIT_STEPS + 1):
        power = min(max(power, 1e-6), 1.5)
        powers = model[:, 0] * power + model[:, 1]
        terms = r ** (powers - 1) * (scale / f)
        heights = np.linalg.lstsq(terms, ones)[0]
        if step < _FIT_STEPS:
            slope = (terms * np.log(r)) @ (heights * model[:, 0])
            power += np.linalg.lstsq(np.column_stack([terms, slope]), ones - terms @ heights)[0][-1]
    masses = heights * (scale * abs(side.reach)) / powers
    return Cap(side.pole, side.reach, powers, masses), float(np.abs(terms @ heights - 1).max())
