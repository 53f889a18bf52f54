"""The copulas of the multivariate normal and Student laws."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.arguments import has_masks, rounding_share, with_masks
from .._numerics.floats import Floats
from .._sampling.arrays import as_real
from .._sampling.copula import Copula
from .._sampling.scores import (
    ABOVE_ZERO,
    LARGEST_SCORE,
    Student,
    normal,
    normal_probabilities,
    signed_inside,
)
from .._tables.kernels.backends import mix

# With fewer degrees of freedom, the squares of everyday scores overflow in SciPy's functions.
_LEAST_DF = 0.2
# With more than this, the copula is the Gaussian one to the last digit, and sums would overflow.
_MOST_DF = 1e25


class _Elliptical(Copula):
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
        self._set(
            _corr=np.frombuffer(matrix.tobytes()).reshape(matrix.shape), _factor=factor.copy()
        )

    @property
    def corr(self) -> Floats:
        """The correlation matrix, read-only."""
        return self._corr

    @property
    def _dimension(self) -> int:
        return len(self._corr)


class GaussianCopula(_Elliptical):
    """The dependence of a multivariate normal law.

    Parameters
    ----------
    corr : array_like, shape (d, d)
        A positive definite correlation matrix. One number stands for the 2 x 2 matrix. It is the
        correlation of the normal scores, and not Pearson's correlation of the variates.
    """

    __module__ = "hinv"
    __slots__ = ()

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        return self._condition_scores(normal().scores(points, mode), path)

    def _condition_scores(self, z: Floats, path: str) -> Floats:
        mix(path, self._factor, z)
        normal_probabilities(path, z[1:])
        return z

    def __reduce__(self) -> tuple[Any, ...]:
        return GaussianCopula, (self._corr,)

    def __repr__(self) -> str:
        return f"GaussianCopula({self._corr.tolist()})"


class StudentCopula(_Elliptical):
    """The dependence of a multivariate Student law. Its tails go together at both ends.

    Parameters
    ----------
    corr : array_like, shape (d, d)
        As for `GaussianCopula`.
    df : float
        The degrees of freedom, 0.2 or more. The fewer, the more the tails go together.
    """

    __module__ = "hinv"
    __slots__ = ("_df", "_laws")
    _df: float
    _laws: list[Student]

    def __init__(self, corr: ArrayLike, df: float) -> None:
        super().__init__(corr)
        is_number = isinstance(df, numbers.Real) and not isinstance(df, bool)
        if not (is_number and _LEAST_DF <= df < math.inf):
            raise ValueError(
                f"`df` must be a finite number of {_LEAST_DF} or more, not {df!r}. "
                "For no limit on it, use GaussianCopula."
            )
        self._set(
            _df=float(df),
            _laws=[Student(min(float(df), _MOST_DF) + k) for k in range(self._dimension)],
        )

    @property
    def df(self) -> float:
        """The degrees of freedom."""
        return self._df

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        # Given k scores, the next is Student with df + k degrees, and widened by their squares.
        scores = np.empty(points.shape)
        squares = np.full(points.shape[1], self._laws[0].df)
        for k, law in enumerate(self._laws):
            score = law.scores(points[k], mode) * np.sqrt(squares / (law.df))
            scores[k] = score.clip(-LARGEST_SCORE, LARGEST_SCORE)
            squares += scores[k] ** 2
        mix(path, self._factor, scores)
        result = self._laws[0].probabilities(scores)
        if np.count_nonzero(far := squares > (LARGEST_SCORE / 1e10) ** 2):
            result[:, far] = self._condition_in_logs(signed_inside(points[:, far], mode))
        return result

    def _condition_in_logs(self, w: Floats) -> Floats:
        from scipy import special

        logs = np.empty(w.shape)
        log_squares = np.log(self._laws[0].df)
        for k, law in enumerate(self._laws):
            logs[k] = law.log_scores(np.maximum(np.abs(w[k]), ABOVE_ZERO))
            logs[k] += (log_squares - np.log(law.df)) / 2
            log_squares = np.logaddexp(log_squares, 2 * logs[k])
        result = np.empty(w.shape)
        for k, row in enumerate(self._factor):
            weights = row[:, None] * np.copysign(1, w)
            with np.errstate(divide="ignore"):
                size, sign = special.logsumexp(logs, 0, weights, return_sign=True)
            result[k] = np.copysign(self._laws[0].tails(size), sign)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return StudentCopula, (self._corr, self._df)

    def __repr__(self) -> str:
        return f"StudentCopula({self._corr.tolist()}, {self._df!r})"


def _as_correlation(corr: ArrayLike) -> Floats:
    try:
        given = as_real("corr", np.ma.filled(with_masks(corr), np.nan) if has_masks(corr) else corr)
    except (TypeError, ValueError):
        raise ValueError(f"`corr` must be a square matrix of numbers, not {corr!r:.80}.") from None
    matrix = given.astype(np.float64)
    rounding = rounding_share(given.dtype)
    if not matrix.ndim:
        matrix = np.array([[1, matrix], [matrix, 1]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`corr` must be a square matrix, but has shape {matrix.shape}.")
    clipped = np.nan_to_num(matrix).clip(-2, 2)
    for wrong, rule in (
        (~np.isfinite(matrix), "entries must be finite"),
        (np.diag(np.abs(clipped.diagonal() - 1) > rounding), "the diagonal must be 1"),
        (np.abs(clipped - clipped.T) > rounding, "it must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(
                f"`corr` is no correlation matrix: corr[{i}, {j}] is {matrix[i, j]}, and {rule}."
            )
    matrix = matrix / 2 + matrix.T / 2
    np.fill_diagonal(matrix, 1)
    return matrix
