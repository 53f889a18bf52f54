"""The messages for a law that is no law, or that cannot be resolved as asked."""

import functools
from typing import NoReturn

import numpy as np

from ..._errors import Change, Refusal
from ..._laws.base import THE_CDF, Law
from ..._laws.request import Request
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.callbacks import breakdown_at

# A fourth difference of noise peaks at about this many times the noise, and so may a fit's error.
NOISE_GAIN = 10.0


class OverBudget(Refusal):
    """The table outgrows `max_intervals`. Another of the law's functions would not change that."""


def function_name(law: Law, side: int) -> str:
    """Name the function that serves this side."""
    if law.source != THE_CDF and not law.parts:
        return f"CDF (from {law.source})"
    return "survival function `sf`" if side and law.has_sf else "CDF"


def _or_the_density(law: Law, advice: str) -> str:
    """Give advice about a CDF only to one who wrote it."""
    if law.source != THE_CDF:
        return ""
    return f"{advice}, or give the density alone." if law.checkable else f"{advice}."


def refuse_nan(law: Law, side: int, x: float) -> NoReturn:
    """Refuse a function that fails where there is mass. Its own exception is the cause."""
    value = law.tail(side, np.array([x]))[0]
    raise Refusal(
        f"The {function_name(law, side)} is {'NaN' if np.isnan(value) else 'not finite'} at "
        f"x = {x:.17g}, where the law still has mass.",
        advice=_or_the_density(law, "Fix the formula there"),
        place=(side, x),
    ) from breakdown_at(functools.partial(law.tail, side), x)


def refuse_decrease(law: Law, side: int, inner: float, outer: float, drop: float) -> NoReturn:
    """Refuse a CDF that goes the wrong way between two points."""
    name = function_name(law, side)
    verb = "decreases" if name.startswith("CDF") else "increases (so the CDF decreases)"
    low, high = sorted((inner, outer))
    raise Refusal(
        f"The {name} {verb} by {drop:.1e} between x = {low:.17g} and x = {high:.17g}. Either its "
        "formula does not hold there, or this is rounding noise.",
        advice=_or_the_density(law, "Fix the formula"),
        attainable=NOISE_MARGIN * drop,
        place=(side, outer),
    )


def refuse_range(side: int, x: float, v: float) -> NoReturn:
    """Refuse a CDF that leaves [0, 1], so that the tail's probability v is negative."""
    raise Refusal(
        f"The CDF is {1 - v if side else v:.17g} at x = {x:.17g}, outside [0, 1].",
        advice="Its formula may hold on an interval only, lack its constant, or be noisy.",
        attainable=NOISE_MARGIN * -v,
        place=(side, x),
    )


def refuse_unreached(side: int, x: float, cdf: float) -> NoReturn:
    """Refuse a CDF that stops short of 0 or 1."""
    cure = " If the rest never happens, as in a cure model, give Distribution `censored=True`."
    raise Refusal(
        f"The CDF never reaches {side}: it is {cdf:.17g} at x = {x:.6g}. The tail may run past "
        "the law's support or the largest float.",
        advice=f"If a constant is missing, normalise it.{cure if side else ''}",
        attainable=NOISE_MARGIN * abs(side - cdf),
        place=(side, x),
    )


def refuse_overflow(law: Law, side: int, x: float, mass: float) -> NoReturn:
    """Refuse a step that only an overflow inside the formula makes, one float beyond x."""
    raise Refusal(
        f"The {function_name(law, side)} jumps by {mass:.1e} at x = {x:.6g}, just where its "
        "formula overflows. That is the rest of the tail, and no atom.",
        advice="Write the formula in logs, or list the place in `breakpoints` if the atom is real.",
        attainable=NOISE_MARGIN * mass,
        place=(side, x),
    )


def refuse_noise(law: Law, side: int, x: float, size: float, request: Request) -> NoReturn:
    """Refuse a CDF whose roughness does not fall as intervals shrink."""
    effect = f"it is rough by about {size:.1e}"
    if size <= request.u_resolution:
        effect = f"its roughness leads to errors of about {NOISE_GAIN * size:.1e}"
    raise Refusal(
        f"The {function_name(law, side)} is too noisy for a resolution of "
        f"{request.u_resolution:g}: near x = {x:.6g} {effect} at every "
        "scale tried. The likely cause is rounding, single precision or an inner quadrature.",
        advice=_or_the_density(law, "If these are real steps, raise `max_intervals`"),
        attainable=NOISE_MARGIN * size,
    )


def refuse_budget(request: Request, needed: int, detail: str, attainable: float | None) -> NoReturn:
    """Refuse a table that outgrows `max_intervals`."""
    changes: list[Change] = [{"order": 5}, {"max_intervals": needed}]
    raise OverBudget(
        f"The table needs {needed} intervals or more, and `max_intervals` is "
        f"{request.max_intervals}: {detail}.",
        attainable=attainable,
        changes=lambda: changes,
    )
