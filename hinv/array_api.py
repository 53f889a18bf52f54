"""Quantiles in JAX, PyTorch and any library of the Array API standard, none of which is imported.

The table is evaluated by the array's own library and on its device. So these functions can be
differentiated, and JAX can compile and vectorise them. `torch.compile` leaves them out of its
graph. A traced program cannot raise or warn: a bad point or parameter gives NaN, and so does a
point beyond `tail_limits` that is under 2**-53.
"""

import sys
from typing import Any

import numpy as np

from ._api.generator import NumericalInverse
from ._many.family import Family
from ._many.tables.family_table import FittedTable
from ._numerics.floats import ROUNDING
from ._traced.family import family_quantiles
from ._traced.library import Library
from ._traced.spline import quantiles

__all__ = ["isf", "ppf"]


def ppf(gen: NumericalInverse | Family, u: Any, theta: Any = None) -> Any:
    """Return ``gen.ppf(u)`` or ``family.ppf(u, theta)``, computed by the library of the arrays.

    Parameters
    ----------
    gen : NumericalInverse or Family
        Any generator, or a family that was built from a function, and not of counts.
    u : array
        Probabilities, in float32 or float64.
    theta : array, or a pair of them, optional
        A family's parameters, which broadcast against `u`.

    Returns
    -------
    array
        It has the library, the type and the device of the arguments. Its gradient in `u` is 1/pdf,
        and that in `theta` is the one of a reparameterised draw.
    """
    return _mapped(gen, u, theta, from_above=False)


def isf(gen: NumericalInverse | Family, q: Any, theta: Any = None) -> Any:
    """Return the quantiles at 1 - q, without the rounding of 1 - q.

    Parameters
    ----------
    gen, q, theta
        As for `ppf`.

    Returns
    -------
    array
    """
    return _mapped(gen, q, theta, from_above=True)


def _mapped(gen: Any, points: Any, theta: Any, *, from_above: bool) -> Any:
    torch = sys.modules.get("torch")
    if torch is not None and torch.compiler.is_dynamo_compiling():
        # Its tracer cannot follow the NumPy code that prepares the table.
        return torch.compiler.disable(_evaluated)(gen, points, theta, from_above)
    return _evaluated(gen, points, theta, from_above)


def _evaluated(gen: Any, points: Any, theta: Any, from_above: bool) -> Any:
    library = Library(given := [points, *_parameters(gen, theta)])
    xp = library.xp
    if library.owns(points):
        folded = _folded(xp, library.given(points), from_above)
    else:  # in float32, a u near 1 would round to 1
        folded = _folded(np, np.asarray(points, np.float64), from_above)
    (v, upper, valid, u, *parameters), shape = library.flat(
        [library.given(each) for each in (*folded, *given)]
    )
    upper, valid = upper > 0, valid > 0
    ends: tuple[Any, Any]
    if isinstance(gen, Family):
        assert isinstance(gen._table, FittedTable)
        inside = [
            library.clamped(p, *pair) for p, pair in zip(parameters, gen._table.ranges, strict=True)
        ]
        for each, clamped in zip(parameters, inside, strict=True):
            valid = valid & (each == clamped)
        x, ends = family_quantiles(library, gen._table, upper, v, inside)
        limits = gen.tail_limits
    else:
        table = gen._table
        x = quantiles(library, [table.half(0), table.half(1)], upper, v, table.offset, table.tails)
        ends, limits = table.support, table.flat_below
    end = library.choose(upper, ends[1], ends[0])
    least = library.choose(upper, *np.minimum(limits, ROUNDING).tolist()[::-1])
    valid = valid & ((v >= least) | (v == 0) | (x == end))
    x = xp.where(v == 0, end, x)
    return xp.reshape(library.or_nan(valid, x, [u, *parameters]), shape)


def _folded(xp: Any, u: Any, from_above: bool) -> tuple[Any, Any, Any]:
    """Return the probability of the nearer tail, whether that is the upper, and if u is valid."""
    valid = (u >= 0) & (u <= 1)
    u = xp.where(valid, u, xp.full_like(u, 0.5))
    # A choice, and not a minimum, whose gradient would cancel at the fold.
    upper = u < 0.5 if from_above else u > 0.5
    v = xp.where(upper, u, 1 - u) if from_above else xp.where(upper, 1 - u, u)
    return v, upper, valid


def _parameters(gen: Any, theta: Any) -> list[Any]:
    if not isinstance(gen, (NumericalInverse, Family)):
        raise TypeError(f"`gen` must be a NumericalInverse or a Family, not {type(gen).__name__}.")
    if isinstance(gen, Family) == (theta is None):
        raise TypeError("A Family needs its parameter `theta`, and a generator takes none.")
    if isinstance(gen, NumericalInverse):
        return []
    if gen._table.integer_range:
        raise TypeError(
            "hinv.array_api takes no family of counts, whose draws have no gradient. Call the "
            "family itself, or pass a generator for each law."
        )
    if not isinstance(gen._table, FittedTable):
        raise TypeError(
            "hinv.array_api takes no family from `from_points`. Call the family itself, on NumPy "
            "arrays."
        )
    return list(gen._by.each(theta))
