"""Copulas as maps of the unit cube, by conditional inversion in column order."""

import abc
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import as_real, refuse_outside_unit
from .._frozen import Frozen
from .._table.reference import Floats

# Points on a face of the cube are moved this far in, so that their logs and scores are finite.
_ABOVE_ZERO, _BELOW_ONE = float(np.finfo(np.float64).tiny), 1 - 2.0**-53
# Dependence this weak or strong differs from its limit by less than rounding, and formulas in
# theta would underflow or overflow beyond it.
_WEAKEST, _STRONGEST = 1e-30, 1e30
# How far a correlation matrix may be from symmetric, or its diagonal from 1, through rounding.
_MATRIX_ROUNDING = 1e-12


class Copula(Frozen, abc.ABC):
    """What the copulas share: the checks, and the first column's passage."""

    __slots__ = ()

    @property
    def _dimension(self) -> int | None:
        return None

    @abc.abstractmethod
    def _condition(self, w: Floats) -> Floats:
        """Map independent uniforms, one coordinate a row, to dependent ones."""

    def __call__(self, u: ArrayLike) -> Floats:
        """Turn independent uniform points into dependent ones.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube.

        Returns
        -------
        ndarray, shape (n, d)
            The first column is that of `u`, and column k depends on the columns up to k.
        """
        points = as_real("u", u)
        d = points.shape[-1] if points.ndim else 0
        if not d or self._dimension not in (None, d):
            raise ValueError(
                f"{type(self).__name__} needs `u` of shape (n, {self._dimension or 'd'}), "
                f"not {points.shape}."
            )
        refuse_outside_unit(points)
        w = np.array(points.reshape(-1, d).T, dtype=np.float64, order="C")
        with np.errstate(all="ignore"):
            v = self._condition(w)
        v[0] = w[0]
        return v.T.reshape(points.shape)


class GaussianCopula(Copula):
    """The dependence of a multivariate normal law.

    Parameters
    ----------
    corr : array_like, shape (d, d)
        A positive definite correlation matrix. One number stands for the 2 x 2 matrix.
    """

    __module__ = "hinv"
    __slots__ = ("_corr", "_factor")
    _corr: Floats
    _factor: Floats

    def __init__(self, corr: ArrayLike) -> None:
        matrix = _as_correlation(corr)
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError(
                "`corr` must be positive definite, but its least eigenvalue is "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Shrink its correlations towards 0."
            ) from None
        self._set(_corr=np.frombuffer(matrix.tobytes()).reshape(matrix.shape), _factor=factor)

    @property
    def corr(self) -> Floats:
        """The correlation matrix, read-only."""
        return self._corr

    @property
    def _dimension(self) -> int:
        return len(self._corr)

    def _condition(self, w: Floats) -> Floats:
        from scipy import special

        scores = special.ndtri(w.clip(_ABOVE_ZERO, _BELOW_ONE))
        mixed = np.zeros_like(scores)
        # Not a matrix product, whose rounding would depend on how the points are chunked.
        for k, score in enumerate(scores):
            mixed[k:] += self._factor[k:, k, None] * score
        return special.ndtr(mixed)

    def __reduce__(self) -> tuple[Any, ...]:
        return GaussianCopula, (self._corr,)

    def __repr__(self) -> str:
        return f"GaussianCopula({self._corr.tolist()})"


def _as_correlation(corr: ArrayLike) -> Floats:
    try:
        matrix = as_real("corr", corr).astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"`corr` must be a square matrix of numbers, not {corr!r:.80}.") from None
    if not matrix.ndim:
        matrix = np.array([[1, matrix], [matrix, 1]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`corr` must be a square matrix, but has shape {matrix.shape}.")
    clipped = np.nan_to_num(matrix).clip(-2, 2)
    for wrong, rule in (
        (~np.isfinite(matrix), "entries must be finite"),
        (np.diag(np.abs(clipped.diagonal() - 1) > _MATRIX_ROUNDING), "the diagonal must be 1"),
        (np.abs(clipped - clipped.T) > _MATRIX_ROUNDING, "it must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(
                f"`corr` is no correlation matrix: corr[{i}, {j}] is {matrix[i, j]}, and {rule}."
            )
    matrix = matrix / 2 + matrix.T / 2
    np.fill_diagonal(matrix, 1)
    return matrix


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
        """The strength of the dependence. 0 is independence."""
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

    def _condition(self, w: Floats) -> Floats:
        theta, v = min(self._theta, _STRONGEST), w.copy()
        if theta < _WEAKEST:
            return v
        depths = -np.log(np.maximum(w, _ABOVE_ZERO))
        # With s = 1 + sum(v_i^-theta - 1) so far, v_k^-theta = 1 + s (w_k^(-theta / (1 + k theta))
        # - 1). s overflows for a large theta, so log(s) / theta is carried instead.
        level = depths[0]
        for k in range(1, len(w)):
            step = depths[k] / (1 + k * theta)
            rise = np.expm1(theta * step)
            plain = np.log1p(np.exp(theta * level) * rise) / theta
            by_logs = np.logaddexp(0, theta * level + np.log(rise)) / theta
            v[k] = np.exp(-np.where(np.isfinite(plain), plain, by_logs))
            level = level + step
        return v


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

    def _condition(self, w: Floats) -> Floats:
        theta, v = min(abs(self._theta), _STRONGEST), w.copy()
        if theta < _WEAKEST:
            return v
        given = theta * (w[0] if self._theta > 0 else 1 - w[0])
        p = w[1]
        ratio = p * math.expm1(-theta) / (p + (1 - p) * np.exp(-given))
        # As the ratio nears -1, 1 + ratio cancels, and the same quotient is taken in logs.
        rest = np.log1p(-p) - given
        by_logs = np.logaddexp(np.log(p), rest) - np.logaddexp(np.log(p) - theta, rest)
        v[1] = (np.where(ratio > -0.5, -np.log1p(ratio), by_logs) / theta).clip(0, 1)
        return v
