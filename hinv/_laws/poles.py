"""Model the last stretch before a pole, where floats are too coarse to integrate it."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import InversionError, PrecisionError
from .floats import Floats
from .law import NOISE_MARGIN, Function, Request, Window
from .scan import NEAREST_TO_ZERO

# The floats that a cap covers. Beyond it, panels must have room for their nodes. A wider cap would
# need more terms in its model.
_CAP_FLOATS = 2.0**14
# Distances at which the model is fitted, as shares of the cap, and a last one to check it.
_DISTANCES = np.array([1, 2.0**-5, 2.0**-11, 1 / _CAP_FLOATS])
# The share of the resolution that a pole may cost.
_SHARE = 0.1


class Cap(NamedTuple):
    """The density height * r^power * (1 + tilt r), for r = (x - pole) / reach in (0, 1]."""

    pole: float
    reach: float  # negative on the left of the pole
    height: float
    power: float
    tilt: float
    error: float

    @property
    def span(self) -> Window:
        """The stretch of x that the cap covers."""
        return min(self.pole, self.pole + self.reach), max(self.pole, self.pole + self.reach)

    def mass_within(self, x: Floats) -> Floats:
        """Return the mass between the pole and x."""
        r = np.clip((x - self.pole) / self.reach, 0, 1)
        shape = 1 / (self.power + 1) + self.tilt * r / (self.power + 2)
        return self.height * abs(self.reach) * r ** (self.power + 1) * shape

    @property
    def mass(self) -> float:
        """The mass of the whole cap."""
        return float(self.mass_within(np.array(self.pole + self.reach)))


def caps_near(f: Function, support: Window, places: Floats, request: Request) -> list[Cap]:
    """Return caps for the poles, if any, that lie within a few floats of the places."""
    caps: list[Cap] = []
    for place in places.tolist():
        if any(abs(place - cap.pole) <= 2 * abs(cap.reach) for cap in caps):
            continue
        offsets = range(-4, 5) if abs(place) > NEAREST_TO_ZERO else ()
        poles = [place + offset * math.ulp(place) for offset in offsets] or [0.0]
        for direction in (-1, 1):
            fits = [_fit(f, support, pole, direction) for pole in poles]
            best = min(filter(None, fits), key=lambda cap: cap.error, default=None)
            if best and _is_worth_a_cap(best, request):
                caps.append(best)
    return caps


def _fit(f: Function, support: Window, pole: float, direction: int) -> Cap | None:
    width = _CAP_FLOATS * math.ulp(pole) if pole else NEAREST_TO_ZERO
    reach = (pole + direction * width) - pole
    x = pole + reach * _DISTANCES
    if not (support[0] <= min(pole, x[0]) and max(pole, x[0]) <= support[1]):
        return None
    values, r = f(x), (x - pole) / reach
    if not (
        np.isfinite(values).all() and (values[1:] > 1.02 * values[:-1]).all() and values[0] > 0
    ):
        return None
    logs = np.log(values / values[0])
    power, tilt = np.linalg.solve(np.array([np.log(r[1:3]), r[1:3] - 1]).T, logs[1:3])
    miss = abs(logs[3] - power * math.log(r[3]) - tilt * (r[3] - 1))
    cap = Cap(pole, reach, values[0] / (1 + tilt), power, tilt, miss)
    if power <= -1 + 1e-9:
        return cap._replace(error=miss if miss < 1e-6 else math.inf)
    # What lies closer than the last probe is extrapolated, with the doubt that the probe showed.
    unseen = float(cap.mass_within(x[2:3])[0])
    return cap._replace(error=abs(unseen * miss / (1 + power)) + abs(cap.mass) * tilt**2)


def _is_worth_a_cap(cap: Cap, request: Request) -> bool:
    if cap.power <= -1 + 1e-9:
        raise InversionError(
            f"The density is not integrable: near x = {cap.pole:.17g} it grows like "
            f"distance^{cap.power:.3g}. Keep away from the pole with `domain`."
        )
    last_float = abs(float(cap.mass_within(np.array(cap.pole + cap.reach / _CAP_FLOATS))))
    error = min(cap.error, last_float)
    if error > _SHARE * request.u_resolution:
        raise PrecisionError(
            f"The mass at the density's pole near x = {cap.pole:.17g} is uncertain by {error:.1e}, "
            "because floats do not resolve it and its values there follow no power law. Give the "
            "`cdf`, shift the pole to 0, or raise `u_resolution`.",
            hopeful=NOISE_MARGIN * error,
        )
    return cap.error < last_float and last_float > 1e-3 * request.finest
