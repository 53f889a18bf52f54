"""Call a SciPy family through its underscored hooks, where that is sound.

The public methods check their arguments on each call, which costs more than thousands of points.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import log_failure
from .._laws.base import LocationScale
from .._numerics.floats import EMPTY, Floats, Window, all_inside
from .scipy_facts import beta_sf, fact_name

# Each function before and after the support.
_AT_THE_ENDS = {
    "cdf": (0.0, 1.0),
    "sf": (1.0, 0.0),
    "pdf": (0.0, 0.0),
    "logpdf": (-np.inf, -np.inf),
}
# How closely a hook must match the public method. They should do the same arithmetic.
_AGREEMENT = 1e-14


def through_hook(
    family: Any, name: str, shapes: tuple[Any, ...], loc_scale: LocationScale, ends: Window
) -> Callable[[Any], Any] | None:
    """Return the function of x by its hook, if it has one. `ends` is the standard support."""
    hook = getattr(family, f"_{name}", None)
    if hook is None or name not in _AT_THE_ENDS:
        return None
    if name == "sf" and fact_name(family) == "beta":
        hook = beta_sf(family)
    arguments = [np.array(shape, ndmin=1) for shape in shapes]
    low, high = ends
    before, after = _AT_THE_ENDS[name]
    last = high * loc_scale.scale + loc_scale.loc

    log_scale = np.log(loc_scale.scale)

    def rescaled(values: Any) -> Any:
        if loc_scale.scale == 1 or name not in ("pdf", "logpdf"):
            return values
        return values - log_scale if name == "logpdf" else values / loc_scale.scale

    def direct(x: Any) -> Any:
        if isinstance(x, float):  # the hook has turned out to take only floats
            point = (x - loc_scale.loc) / loc_scale.scale
            if low < point < high:
                return rescaled(hook(point, *shapes))
            return before if point <= low else after
        z = x
        if loc_scale != (0, 1):
            z = loc_scale.standard(x)
            z[x >= last] = high  # the end was rounded, and may lie a little inside the true one
        if all_inside(z, low, high):
            return rescaled(hook(z, *arguments))
        inside = (z > low) & (z < high)
        values = np.where(z <= low, before, after)
        if inside.any():
            values[inside] = rescaled(hook(z[inside], *arguments))
        return values

    return direct


def on_integers(family: Any, name: str, shapes: tuple[Any, ...]) -> Callable[[Any], Any]:
    """Return a discrete family's function by its hook, for integers of the standard support."""
    hook = getattr(family, f"_{name}")
    arguments = [np.array(shape, ndmin=1) for shape in shapes]
    if name == "logpmf":
        return lambda k: hook(k, *arguments)
    last = [(EMPTY, EMPTY)]

    def probabilities(k: Floats) -> Floats:
        known, values = last[0]  # a summed CDF asks for the same masses again
        if k.size > known.size or np.count_nonzero(known[: k.size] != k):
            last[0] = _, values = k, np.minimum(np.maximum(hook(k, *arguments), 0), 1)
        return values[: k.size]

    return probabilities


def summed(pmf: Callable[[Any], Any], low: float, k: Floats) -> Floats:
    """Return the CDF that a discrete family inherits, to the bit, with one call for the masses."""
    masses = np.concatenate([[0], pmf(np.arange(low, k.max(initial=low) + 1)), [0]])
    borders = np.zeros(2 * k.size, np.intp)
    borders[1::2] = k + (2 - low)
    return np.minimum(np.add.reduceat(masses, borders)[::2], 1)


def checked(
    direct: Callable[[Any], Any], public: Callable[[Any], Any], *, compare: bool
) -> Callable[[Any], Any]:
    """Return a function that goes the direct way, unless on first use that fails or disagrees."""
    chosen: list[Callable[[Any], Any]] = []

    def function(x: Any) -> Any:
        if chosen:
            return chosen[0](x)
        if isinstance(x, float):
            return public(x)
        chosen.append(public)
        try:
            values = direct(x.copy())
            if values.shape == x.shape and (not compare or _agrees(x, values, public)):
                chosen[0] = direct
                return values
        except ArithmeticError:  # the public method would overflow too, so other points decide
            chosen.clear()
            raise
        except Exception:  # whatever SciPy has changed, its public method still stands
            log_failure("A hook of SciPy's")
        return public(x)

    return function


def _agrees(x: Floats, values: Floats, public: Callable[[Any], Any]) -> bool:
    """Compare at a few places where the values are neither 0 nor 1, if there are any."""
    places = ((values != 0) & (np.abs(values) != 1) & np.isfinite(values)).nonzero()[0]
    places = places if places.size else np.arange(values.size)
    places = places[:: 1 + places.size // 4]
    ours = values[places]
    theirs = public(x[places])
    return ours.tolist() == theirs.tolist() or np.allclose(ours, theirs, _AGREEMENT, 0, True)
