"""The messages for a law that is no law, or that cannot be resolved as asked."""

from typing import NoReturn

import numpy as np

from .._errors import InversionError, PrecisionError
from .._laws.callbacks import exceptions_shown
from .._laws.law import NOISE_MARGIN, Law, Request


def function_name(law: Law, side: int) -> str:
    """Name the user's function that serves this side."""
    return "survival function `sf`" if side and law.sf is not None else "CDF"


def refuse_nan(law: Law, side: int, x: float) -> NoReturn:
    """Raise the callback's own exception at x if it has one, and else a refusal."""
    with exceptions_shown():
        value = law.tail(side, np.array([x]))[0]
    raise InversionError(
        f"The {function_name(law, side)} is {'NaN' if np.isnan(value) else 'not finite'} at "
        f"x = {x:.17g}, where the law still has mass. Mend the formula there, or keep it to where "
        "it holds with `domain` or the law's `support`."
    )


def refuse_decrease(law: Law, side: int, a: float, b: float, drop: float) -> NoReturn:
    """Refuse a CDF that goes the wrong way between two points."""
    name = function_name(law, side)
    verb = "decreases" if name == "CDF" else "increases (so the CDF decreases)"
    raise PrecisionError(
        f"The {name} {verb} by {drop:.1e} between x = {min(a, b):.17g} and x = {max(a, b):.17g}. "
        "Either the formula is wrong there (mend it, exclude the place with `domain`, or give the "
        "density alone), or this is rounding noise, and `u_resolution` must lie above it.",
        hopeful=NOISE_MARGIN * drop,
    )


def refuse_range(x: float, cdf: float) -> NoReturn:
    """Refuse a CDF that leaves [0, 1]."""
    raise PrecisionError(
        f"The CDF is {cdf:.17g} at x = {x:.17g}, outside [0, 1]. If the formula holds on an "
        "interval only, give that as `domain`. Otherwise normalise it, or raise `u_resolution` "
        "if this is rounding noise.",
        hopeful=NOISE_MARGIN * max(cdf - 1, -cdf),
    )


def refuse_unreached(side: int, x: float, cdf: float) -> NoReturn:
    """Refuse a CDF that stops short of 0 or 1."""
    raise PrecisionError(
        f"The CDF never reaches {side}: it is {cdf:.17g} at x = {x:.6g}. It may not be "
        "normalised, or the tail may run past the law's `support` or the largest float. Mend it, "
        "condition on a finite `domain`, or raise `u_resolution`.",
        hopeful=NOISE_MARGIN * abs(side - cdf),
    )


def refuse_noise(law: Law, side: int, x: float, size: float, request: Request) -> NoReturn:
    """Refuse a CDF whose roughness does not fall as intervals shrink."""
    raise PrecisionError(
        f"The {function_name(law, side)} is too noisy for u_resolution={request.u_resolution:g}: "
        f"near x = {x:.6g} it is rough by about {size:.1e} at every scale tried. The likely cause "
        "is rounding (beside a pole, that of a loc and a scale), single precision or an inner "
        "quadrature. Raise `u_resolution`, or give the density alone. If these are real steps, "
        "raise `max_intervals`.",
        hopeful=NOISE_MARGIN * size,
    )


def refuse_budget(request: Request, needed: int, detail: str) -> NoReturn:
    """Refuse a table that outgrows `max_intervals`."""
    raise InversionError(
        f"The table needs {needed} intervals or more, and max_intervals={request.max_intervals}: "
        f"{detail}. Raise `max_intervals`, `order` or `u_resolution` (now "
        f"{request.u_resolution:g}), or narrow `domain`."
    )
