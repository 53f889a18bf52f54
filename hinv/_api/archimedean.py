"""The copulas with one parameter: Clayton's, Frank's and Gumbel's."""

import math
import numbers
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._sampling.copula import Copula
from .._sampling.scores import ABOVE_ZERO, signed_inside

# Dependence this weak or strong differs from its limit by less than rounding, and formulas in
# theta would underflow or overflow beyond it.
_WEAKEST = 1e-30
_STRONGEST = 1e30
# Newton's steps for Gumbel's copula. They fall towards the root, by about 1 each while it is far.
_NEWTON_STEPS = 12


def _depths(w: Floats) -> Floats:
    """Return -log u, which keeps the digits of both tails."""
    v = np.maximum(np.abs(w), ABOVE_ZERO)
    return -np.where(np.signbit(w), np.log(v), np.log1p(-v))


def _from_depths(depths: Floats) -> Floats:
    return -np.where(depths >= math.log(2), np.exp(-depths), np.expm1(-depths))


class _OneParameter(Copula):
    __slots__ = ("_theta",)
    _theta: float
    _least = -math.inf

    def __init__(self, theta: float) -> None:
        is_number = isinstance(theta, numbers.Real) and not isinstance(theta, bool)
        if not (is_number and math.isfinite(theta) and theta >= self._least):
            bound = f" of {self._least:g} or more" if math.isfinite(self._least) else ""
            raise ValueError(
                f"{type(self).__name__}'s `theta` must be a finite number{bound}, not {theta!r}."
            )
        self._set(_theta=float(theta))

    @property
    def theta(self) -> float:
        """The strength of the dependence."""
        return self._theta

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._theta,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._theta!r})"


class ClaytonCopula(_OneParameter):
    """Clayton's copula, in any dimension. Its lower tails go together.

    Parameters
    ----------
    theta : float
        0 or more. Kendall's tau is theta / (theta + 2).
    """

    __module__ = "hinv"
    __slots__ = ()
    _least = 0.0

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        theta = min(self._theta, _STRONGEST)
        w = signed_inside(points, mode)
        if theta < _WEAKEST:
            return w
        depths = _depths(w)
        # With s = 1 + sum(v_i^-theta - 1) so far, v_k^-theta = 1 + s (w_k^(-theta / (1 + k theta))
        # - 1). s overflows for a large theta, so log(s) / theta is carried instead.
        level = depths[0]
        for k in range(1, len(w)):
            step = depths[k] / (1 + k * theta)
            rise = np.expm1(theta * step)
            plain = np.log1p(np.exp(theta * level) * rise) / theta
            by_logs = np.logaddexp(0, theta * level + np.log(rise)) / theta
            depths[k] = np.where(np.isfinite(plain), plain, by_logs)
            level = level + step
        return _from_depths(depths)


class FrankCopula(_OneParameter):
    """Frank's copula, in two dimensions. It is symmetric, with independent tails.

    Parameters
    ----------
    theta : float
        Any finite number. Its sign is that of the dependence.
    """

    __module__ = "hinv"
    __slots__ = ()

    @property
    def _dimension(self) -> int:
        return 2

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        theta = min(abs(self._theta), _STRONGEST)
        w = signed_inside(points, mode).copy()
        if theta < _WEAKEST:
            return w
        v = np.abs(w)
        below, above = np.where(np.signbit(w), [v, 1 - v], [1 - v, v])
        near, far = (below[0], above[0]) if self._theta > 0 else (above[0], below[0])
        # The copula is its own mirror image, so the upper tail comes from the same formula.
        lower = _frank(theta, near, below[1], above[1])
        w[1] = np.where(lower <= 0.5, -lower, _frank(theta, far, above[1], below[1]))
        return w


def _frank(theta: float, given: Floats, p: Floats, q: Floats) -> Floats:
    ratio = p * math.expm1(-theta) / (p + q * np.exp(-theta * given))
    # As the ratio nears -1, 1 + ratio cancels, and the same quotient is taken in logs.
    rest = np.log(q) - theta * given
    by_logs = np.logaddexp(np.log(p), rest) - np.logaddexp(np.log(p) - theta, rest)
    return np.abs(np.where(ratio > -0.5, -np.log1p(ratio), by_logs) / theta)


class GumbelCopula(_OneParameter):
    """Gumbel's copula, in two dimensions. Its upper tails go together.

    Parameters
    ----------
    theta : float
        1 or more, where 1 is independence. Kendall's tau is 1 - 1 / theta.
    """

    __module__ = "hinv"
    __slots__ = ()
    _least = 1.0

    @property
    def _dimension(self) -> int:
        return 2

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        theta = min(self._theta, _STRONGEST)
        w = signed_inside(points, mode)
        if theta == 1:
            return w
        # With a^theta + b^theta = (a e^s)^theta for the two depths a and b, the conditional CDF
        # has the depth a (e^s - 1) + (theta - 1) s. That is convex, and each term bounds the root.
        a, wanted = depths = _depths(w)
        s = np.minimum(wanted / (a + (theta - 1)), np.logaddexp(0, np.log(wanted) - np.log(a)))
        for _ in range(_NEWTON_STEPS):
            total = np.exp(s + np.log(a))
            s -= (-total * np.expm1(-s) + (theta - 1) * s - wanted) / (total + (theta - 1))
        depths[1] = np.exp(s + np.log(a) + np.log(-np.expm1(-theta * s)) / theta)
        return _from_depths(depths)
