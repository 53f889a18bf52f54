"""The copulas with one parameter: Clayton's, Frank's and Gumbel's."""

import abc
import math
import numbers
from typing import Any, Self

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.rows import Mode
from ..scores import signed_inside
from . import generators as archimedean
from .copula import Copula
from .generators import depths_of, from_depths

# Dependence this weak or strong differs from its limit by less than rounding, and formulas in
# theta would underflow or overflow beyond it.
_WEAKEST = 1e-30
_STRONGEST = 1e30
# Under this, three terms of a series give Frank's tau better than its closed form does.
_SMALL_THETA = 0.1


class _OneParameter(Copula):
    __slots__ = ("_theta",)
    _theta: float
    _least = -math.inf
    _least_tau = -1.0

    def __init__(self, theta: float) -> None:
        is_number = isinstance(theta, numbers.Real) and not isinstance(theta, bool)
        if not (is_number and math.isfinite(theta) and theta >= self._least):
            bound = f" of {self._least:g} or more" if math.isfinite(self._least) else ""
            raise ValueError(
                f"{type(self).__name__}'s `theta` must be a finite number{bound}, not {theta!r}."
            )
        self._set(_theta=float(theta), _ranks=None)

    @property
    def theta(self) -> float:
        """The strength of the dependence."""
        return self._theta

    @classmethod
    def from_kendall(cls, tau: float) -> Self:
        """Return the copula in which each pair has this rank correlation.

        Parameters
        ----------
        tau : float
            Kendall's tau, under 1. A `Joint` refuses it for marginals with atoms.

        Returns
        -------
        copula
        """
        is_number = isinstance(tau, numbers.Real) and not isinstance(tau, bool)
        if not (is_number and cls._least_tau <= tau < 1 and tau != -1):
            bound = "of 0 or more" if cls._least_tau == 0 else "over -1"
            raise ValueError(
                f"{cls.__name__}'s `tau` must be a number {bound} and under 1, not {tau!r}."
            )
        return cls(cls._theta_of(float(tau)))._from("tau", float(tau))

    @staticmethod
    @abc.abstractmethod
    def _theta_of(tau: float) -> float: ...

    @abc.abstractmethod
    def _generator(self) -> archimedean.Generator | None:
        """Return that of the positive dependence, or None for independence."""

    @property
    def _dimension(self) -> int | None:
        """Three variables cannot all have the same strong negative dependence."""
        return 2 if self._theta < 0 else None

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        generator = self._generator()
        p = signed_inside(points, mode)
        return generator.condition(p, path) if generator and len(p) > 1 else p

    def _uncondition(self, p: Floats, path: str) -> Floats:
        generator = self._generator()
        return generator.uncondition(p, path) if generator else p

    def _log_density(self, p: Floats, path: str) -> Floats:
        generator = self._generator()
        return generator.log_density(p) if generator else np.zeros(p.shape[1])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._theta,), self._ranks

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._theta!r})"


class ClaytonCopula(_OneParameter):
    """Clayton's copula, in any dimension. Its lower tails go together.

    Parameters
    ----------
    theta : float
        -1 or more, where a negative one is for a pair only. Kendall's tau is theta / (theta + 2).
    """

    __module__ = "hinv"
    __slots__ = ()
    _least = -1.0

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 2 * tau / (1 - tau)

    def _generator(self) -> archimedean.Generator | None:
        theta = min(self._theta, _STRONGEST)
        return archimedean.Clayton(theta) if theta >= _WEAKEST else None

    def _refuse_if_singular(self, name: str) -> None:
        if self._theta == -1:
            raise ValueError(
                f"There is no `{name}`: under ClaytonCopula(-1), one coordinate fixes the other. "
                "Take a `theta` a little over -1."
            )

    def _negative_pair(self, p: Floats) -> tuple[Floats, Floats]:
        """Return both depths, and the log of (u^-theta + v^-theta - 1) / u^-theta."""
        depths = depths_of(p)
        fall = np.expm1(self._theta * depths[1]) * np.exp(-self._theta * depths[0])
        return depths, np.log1p(np.maximum(fall, -1))

    def _uncondition(self, p: Floats, path: str) -> Floats:
        if self._theta > -_WEAKEST:
            return super()._uncondition(p, path)
        return np.array([p[0], from_depths((1 / self._theta + 1) * self._negative_pair(p)[1])])

    def _log_density(self, p: Floats, path: str) -> Floats:
        theta = self._theta
        if theta > -_WEAKEST:
            return super()._log_density(p, path)
        (first, second), growth = self._negative_pair(p)
        logs = math.log1p(theta) + (1 + theta) * second - theta * first - (1 / theta + 2) * growth
        return np.where(growth > -np.inf, logs, -np.inf)

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        theta = self._theta
        if theta > -_WEAKEST:
            return super()._condition(points, mode, path)
        depths = depths_of(signed_inside(points, mode))
        level = theta * depths[0]
        step = theta * depths[1] / (1 + theta)
        fall = np.exp(level) * np.expm1(step)
        # Near -1, 1 + fall cancels, and is taken as a sum of two positive terms.
        by_sum = np.logaddexp(np.log(-np.expm1(level)), level + step)
        depths[1] = np.where(fall > -0.5, np.log1p(fall), by_sum) / theta
        return from_depths(depths)


class FrankCopula(_OneParameter):
    """Frank's copula, in any dimension. It is symmetric, with independent tails.

    Parameters
    ----------
    theta : float
        Any finite number. Its sign is that of the dependence, and a negative one is for a pair.
    """

    __module__ = "hinv"
    __slots__ = ()

    @staticmethod
    def _theta_of(tau: float) -> float:
        from scipy import optimize

        size = abs(tau)
        if size < _SMALL_THETA / 100:
            return 9 * tau * (1 + 0.81 * tau**2)
        # Frank's tau lies under theta / 9, and over 1 - 4 / theta.
        theta = optimize.brentq(
            lambda t: _frank_tau(t) - size, 8 * size, 4 / (1 - size), xtol=1e-15
        )
        return math.copysign(theta, tau)

    def _generator(self) -> archimedean.Frank | None:
        theta = min(abs(self._theta), _STRONGEST)
        return archimedean.Frank(theta) if theta >= _WEAKEST else None

    def _mirrored(self, p: Floats) -> Floats:
        """A negative dependence is the positive one, with the first coordinate turned round."""
        return np.array([-p[0], p[1]]) if self._theta < 0 else p

    def _uncondition(self, p: Floats, path: str) -> Floats:
        return self._mirrored(super()._uncondition(self._mirrored(p), path))

    def _log_density(self, p: Floats, path: str) -> Floats:
        return super()._log_density(self._mirrored(p), path)

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        return super()._condition(self._mirrored(signed_inside(points, mode)), Mode.SIGNED, path)


def _frank_tau(theta: float) -> float:
    """Debye's integral, by the dilogarithm. For a small theta that cancels, and a series serves."""
    from scipy import special

    if theta < _SMALL_THETA:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920
    rest = -math.expm1(-theta)
    integral = math.pi**2 / 6 + theta * math.log(rest) - special.spence(rest)
    return float(1 - 4 / theta * (1 - integral / theta))


class GumbelCopula(_OneParameter):
    """Gumbel's copula, in any dimension. Its upper tails go together.

    Parameters
    ----------
    theta : float
        1 or more, where 1 is independence. Kendall's tau is 1 - 1 / theta.
    """

    __module__ = "hinv"
    __slots__ = ()
    _least = 1.0
    _least_tau = 0.0

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 1 / (1 - tau)

    def _generator(self) -> archimedean.Generator | None:
        return archimedean.Gumbel(min(self._theta, _STRONGEST)) if self._theta > 1 else None
