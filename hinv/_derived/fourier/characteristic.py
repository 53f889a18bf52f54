"""A law from its characteristic function."""

import functools
import math
from typing import Any

import numpy as np

from ..._errors import InversionError
from ..._laws.base import CONSISTENT, Law
from ..._laws.densities.poles import Cap
from ..._laws.request import Request
from ..._laws.truncation import truncate
from ..._numerics.accuracy import COMPUTED_SHARE, NOISE_MARGIN
from ..._numerics.callbacks import Callback, UserFunction
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Window
from ..atoms import Atoms
from ..computed import beyond_one_float, computed_law
from .decay import Decay, measure_decay, refuse
from .inversion import Inverted, inverted
from .quadrature import checked_by_quadrature
from .spectrum import Spectrum, fit_spectrum, phase_slopes

# The panels in t that a fit may have. More would serve a few more laws, and slow each refusal.
_MOST_PANELS = 1500
# A cap's reach times the last t of the fit. The rest of the integral is this much smaller there.
_CAP_PHASE = 2.0**56
# Past this error, a fit shows nothing about the law.
_USELESS = 1e-2
# A function that lasts this many times its width belongs to a density with a singular point.
_SLOW_DECAY = 2**12
_SOURCE = "the characteristic function"
_ADVICE = (
    "If the density has several kinks, jumps or poles, give them as `support` and `breakpoints`. "
    "If large terms cancel in the formula, write it with expm1 and log1p. If it holds a large "
    "shift, leave that out and add it with Distribution.transform."
)


class ComplexCallback(Callback):
    """The same for a function with complex values."""

    _dtype = np.complex128

    def __call__(self, x: Floats) -> Any:
        return super().__call__(x).astype(np.complex128, copy=False)

    def _as_number(self, value: Any, point: float) -> Any:
        try:
            return complex(value.item() if isinstance(value, np.ndarray) else value)
        except (TypeError, ValueError):
            raise InversionError(
                f"`{self._name}`({point}) returned {value!r:.80}. It must return one number."
            ) from None


def characteristic_law(
    function: UserFunction, support: Window, breakpoints: Floats, window: Window, request: Request
) -> Law:
    """Fit the function, integrate the fit for the CDF, and fit that in turn."""
    cf = ComplexCallback("cf", function)
    breaks = np.union1d(breakpoints, [end for end in support if math.isfinite(end)])
    is_scalar = cf.is_scalar(np.array([0.5, 1.0]))
    decay = measure_decay(cf, breaks, is_scalar)
    atoms = Atoms(np.array([decay.centre]), np.array([decay.atom])) if decay.atom else Atoms()
    if decay.atom and not support[LOWER] <= decay.centre <= support[UPPER]:
        _refuse_support(support, decay.atom, decay.centre)
    panels = None
    error = decay.error
    noise = 0.0
    consistency = CONSISTENT
    mass = 1 - decay.atom
    if mass > 8 * ROUNDING:
        found, centre = _continuous_part(decay, support, breaks, request)
        panels = found.fit.panels
        breaks = found.fit.breaks
        noise = found.error + decay.error + max(found.fit.errors.max(initial=0), *found.fit.noise)
        error = noise + beyond_one_float(panels, found.fit.displacement)
        if not panels or error > _USELESS:
            request.refuse_own_error(max(error, _USELESS), _SOURCE, _ADVICE)
        if panels and request.cross_check:
            allowed = error + request.u_resolution / 2
            consistency = checked_by_quadrature(decay, panels, centre, allowed, is_scalar)
    law = computed_law(
        atoms,
        panels,
        mass,
        breaks,
        support,
        request,
        source=_SOURCE,
        advice_on_error=_ADVICE,
        error=error,
        noise=(noise, noise),
        consistency=consistency,
    )
    return truncate(law, window, request)


def _continuous_part(
    decay: Decay, support: Window, breaks: Floats, request: Request
) -> tuple[Inverted, float]:
    """Also return the x about which the function's phase stands still, far out."""
    mass = 1 - decay.atom
    centre = decay.centre
    spectrum = fit_spectrum(
        decay.rest, mass, decay.reach, decay.samples,
        needed=COMPUTED_SHARE * request.u_resolution, most_panels=_MOST_PANELS,
        breaks=breaks - centre, other_nodes=request.cross_check,
    )  # fmt: skip
    if (error := float(spectrum.errors.sum())) > _USELESS:
        request.refuse_own_error(error, _SOURCE, _ADVICE)
    caps = _caps(decay, spectrum, support)
    tail = functools.partial(_tail, spectrum, mass, centre, caps)
    t = np.array([decay.width])
    middle = float(np.clip(centre + phase_slopes(decay.rest, t, t)[0], *support))
    still = middle
    if centre or decay.reach[1] > _SLOW_DECAY * decay.width:
        still = centre or float(spectrum.centres[spectrum.b.argmax()])
        breaks = np.union1d(breaks, [still])
    breaks = breaks[(breaks >= support[LOWER]) & (breaks <= support[UPPER])]
    found = inverted(
        spectrum, tail, mass, 1 / decay.width, middle, support=support, breaks=breaks, caps=caps
    )
    allowed = NOISE_MARGIN * (found.error + decay.error)
    for side, end in enumerate(support):
        beyond = np.array([end + (2 * side - 1) * 4 * math.ulp(end)])
        if (
            math.isfinite(end)
            and abs(outside := tail(side, beyond)[0]) > allowed
            and not (caps and end == centre)
        ):
            _refuse_support(support, outside, end)
    _check_rising(found.probes, found.cdf, allowed)
    if panels := found.fit.panels:
        x = np.linspace(panels.edges[:-1], panels.edges[1:], 16, endpoint=False).T.ravel()
        _check_rising(x, mass * panels.cdf(x), allowed + NOISE_MARGIN * found.fit.errors.max())
    return found, still


def _tail(
    spectrum: Spectrum, mass: float, centre: float, caps: tuple[Cap, ...], side: int, x: Floats
) -> Floats:
    values = spectrum.tail(mass, side, x - centre)
    if caps and (near := np.abs(x - centre) < (reach := abs(caps[0].reach))).any():
        outward = 2 * side - 1
        values[near] = spectrum.tail(mass, side, np.array([outward * reach]))
        for cap in caps:
            within = cap.mass_within(x[near])
            values[near] += cap.mass - within if outward * cap.reach > 0 else within
    return values


def _caps(decay: Decay, spectrum: Spectrum, support: Window) -> tuple[Cap, ...]:
    """A fall like t^-p is a mass like r^p within r of the pole. The phase splits it by side."""
    end = decay.reach[1]
    pole = decay.centre
    reach = 2.0 ** math.ceil(math.log2(_CAP_PHASE / end))
    if not decay.power or reach < 16 * math.ulp(pole):
        return ()
    below, above = spectrum.tail(1.0, LOWER, np.array([-reach, reach]))
    phase = float(np.angle(decay.rest(np.array([end]))[0]))
    skew = np.clip(math.tan(phase) / math.tan(math.pi * decay.power / 2), -1, 1)
    skew = 1 if pole == support[LOWER] else -1 if pole == support[UPPER] else skew
    return tuple(
        Cap(
            pole,
            way * reach,
            np.array([decay.power]),
            np.array([(above - below) * (1 + way * skew) / 2]),
        )
        for way in (-1, 1)
        if way * skew > -1
    )


def _check_rising(x: Floats, cdf: Floats, allowed: float) -> None:
    fall = np.maximum.accumulate(np.maximum(cdf, 0)) - cdf
    if fall.max() > allowed:
        refuse(
            f"the density that it gives is negative before x = {x[fall.argmax()]:.6g}, "
            f"with a mass of {-fall.max():.2g}"
        )


def _refuse_support(support: Window, mass: float, place: float) -> None:
    raise InversionError(
        f"The characteristic function gives a mass of {mass:.2g} outside the `support` {support}, "
        f"from x = {place:.6g} on. Check the sign of t in exp(itX), or leave `support` out. To "
        "condition the law on a range, use `domain`."
    )
