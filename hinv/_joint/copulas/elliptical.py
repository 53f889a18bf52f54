"""The copulas of the multivariate normal and Student laws."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.floats import Floats
from ..._tables.kernels.rows import Mode
from ..._tables.spline import Spline
from ..generators import generators_of, listed_marginals
from ..scores import (
    ABOVE_ZERO,
    LARGEST_SCORE,
    LEAST_DF,
    MOST_DF,
    Student,
    correlate,
    normal,
    normal_probabilities,
    signed_inside,
    standardised,
    student,
)
from .copula import Copula
from .correlations import (
    as_correlation,
    as_measured,
    nearest_correlation,
    normal_correlations,
    normal_rank_correlations,
)


class _Elliptical(Copula):
    __slots__ = ("_corr", "_factor", "_inverse_factor")
    _corr: Floats
    _factor: Floats
    _inverse_factor: Floats | None

    def __init__(self, corr: ArrayLike, *, nearest: bool = False) -> None:
        matrix = as_correlation("corr", corr)
        try:
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            if not nearest:
                raise ValueError(
                    "The copula's `corr` must be positive definite, but its least eigenvalue is "
                    f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Shrink its correlations towards 0, or "
                    "pass nearest=True to use the nearest matrix that is, which changes them."
                ) from None
            matrix = nearest_correlation(matrix)
            factor = np.linalg.cholesky(matrix)
        frozen = np.frombuffer(matrix.tobytes()).reshape(matrix.shape)
        self._set(_corr=frozen, _factor=factor.copy(), _inverse_factor=None, _ranks=None)

    def _unmixed(self, scores: Floats, path: str) -> Floats:
        """Return the uncorrelated scores that the Cholesky factor mixes into these."""
        if self._inverse_factor is None:
            self._set(_inverse_factor=np.tril(np.linalg.inv(self._factor)))
        assert self._inverse_factor is not None
        correlate(path, self._inverse_factor, unmixed := scores.copy())
        return unmixed

    @property
    def _log_determinant(self) -> float:
        return float(np.log(self._factor.diagonal()).sum())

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
    nearest : bool
        Whether to replace a matrix that is not positive definite by the nearest one that is.
    """

    __module__ = "hinv"
    __slots__ = ()

    @classmethod
    def from_spearman(cls, rho: ArrayLike, *, nearest: bool = False) -> Self:
        """Return the copula with Spearman's rank correlations.

        Parameters
        ----------
        rho : array_like, shape (d, d), or float
            The rank correlations, or that of a pair. For marginals with atoms, a `Joint` finds the
            copula that gives them, with tied values at their mean rank.
        nearest : bool
            Whether to repair the resulting matrix, as for the class.

        Returns
        -------
        GaussianCopula
        """
        ranks = as_measured("rho", rho, of_ranks=True)
        copula = cls(2 * np.sin(np.pi / 6 * ranks), nearest=nearest)
        return copula._from("nearest rho" if nearest else "rho", ranks)

    @classmethod
    def from_kendall(cls, tau: ArrayLike, *, nearest: bool = False) -> Self:
        """Return the copula with Kendall's rank correlations.

        Parameters
        ----------
        tau : array_like, shape (d, d), or float
            The rank correlations, or that of a pair. A `Joint` refuses them for marginals with
            atoms.
        nearest : bool
            Whether to repair the resulting matrix, as for the class.

        Returns
        -------
        GaussianCopula
        """
        ranks = as_measured("tau", tau, of_ranks=True)
        return cls(np.sin(np.pi / 2 * ranks), nearest=nearest)._from("tau", ranks)

    @classmethod
    def from_pearson(
        cls, corr: ArrayLike, marginals: Iterable[Any], *, nearest: bool = False
    ) -> Self:
        """Return the copula that gives the marginals these Pearson correlations: the Nataf model.

        Parameters
        ----------
        corr : array_like, shape (d, d), or float
            The correlations of the variates. One that the marginals cannot have is refused.
        marginals : iterable
            The d laws or generators, which may be counts. Each must have a finite variance.
        nearest : bool
            Whether to repair the resulting matrix, as for the class.

        Returns
        -------
        GaussianCopula
        """
        pearson = as_measured("corr", corr, of_ranks=False)
        tables = [each._table for each in generators_of(listed_marginals(marginals))]
        if len(tables) != len(pearson):
            raise ValueError(f"`corr` has {len(pearson)} rows, but `marginals` {len(tables)} laws.")
        return cls(normal_correlations(pearson, tables), nearest=nearest)

    def _with_ties(self, tables: Sequence[Spline | None], tied: list[int]) -> Copula:
        assert self._ranks
        name, ranks = self._ranks
        if name == "tau":
            return super()._with_ties(tables, tied)
        by_ranks = [table if k in tied else None for k, table in enumerate(tables)]
        return GaussianCopula(normal_rank_correlations(ranks, by_ranks), nearest=name != "rho")

    def _of_columns(self, order: Sequence[int]) -> Copula:
        return GaussianCopula(self._corr[np.ix_(order, order)])

    def _uncondition_to_scores(self, p: Floats, path: str) -> Floats:
        return self._unmixed(normal().scores(p, Mode.SIGNED), path)

    def _uncondition(self, p: Floats, path: str) -> Floats:
        independent = normal_probabilities(path, self._uncondition_to_scores(p, path))
        independent[0] = p[0]
        return independent

    def _log_density(self, p: Floats, path: str) -> Floats:
        z = normal().scores(p, Mode.SIGNED)
        return (z**2 - self._unmixed(z, path) ** 2).sum(axis=0) / 2 - self._log_determinant

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        return self._condition_scores(normal().scores(points, mode), path)

    def _condition_scores(self, z: Floats, path: str) -> Floats:
        correlate(path, self._factor, z)
        normal_probabilities(path, z[1:])
        return z

    def __reduce__(self) -> tuple[Any, ...]:
        return GaussianCopula, (self._corr,), self._ranks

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
    nearest : bool
        Whether to replace a matrix that is not positive definite by the nearest one that is.
    """

    __module__ = "hinv"
    __slots__ = ("_df", "_laws")
    _df: float
    _laws: list[Student]

    def __init__(self, corr: ArrayLike, df: float, *, nearest: bool = False) -> None:
        super().__init__(corr, nearest=nearest)
        is_number = isinstance(df, numbers.Real) and not isinstance(df, bool)
        if not (is_number and LEAST_DF <= df < math.inf):
            raise ValueError(
                f"`df` must be a finite number of {LEAST_DF} or more, not {df!r}. "
                "For no limit on it, use GaussianCopula."
            )
        self._set(
            _df=float(df),
            _laws=[student(min(float(df), MOST_DF) + k) for k in range(self._dimension)],
        )

    @classmethod
    def from_kendall(cls, tau: ArrayLike, df: float, *, nearest: bool = False) -> Self:
        """Return the copula with Kendall's rank correlations.

        Parameters
        ----------
        tau : array_like, shape (d, d), or float
            The rank correlations, or that of a pair. A `Joint` refuses them for marginals with
            atoms.
        df : float
            The degrees of freedom.
        nearest : bool
            Whether to repair the resulting matrix, as for the class.

        Returns
        -------
        StudentCopula
        """
        ranks = as_measured("tau", tau, of_ranks=True)
        return cls(np.sin(np.pi / 2 * ranks), df, nearest=nearest)._from("tau", ranks)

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
        correlate(path, self._factor, scores)
        result = self._laws[0].probabilities(scores)
        if np.count_nonzero(far := squares > (LARGEST_SCORE / 1e10) ** 2):
            result[:, far] = self._condition_in_logs(signed_inside(points[:, far], mode))
        return result

    def _of_columns(self, order: Sequence[int]) -> Copula:
        return StudentCopula(self._corr[np.ix_(order, order)], self._df)

    def _uncondition(self, p: Floats, path: str) -> Floats:
        scores = self._unmixed(self._laws[0].scores(p, Mode.SIGNED), path)
        found = [law.probabilities(score) for law, score, _ in standardised(self._laws, scores)]
        return np.array([p[0], *found[1:]])

    def _log_density(self, p: Floats, path: str) -> Floats:
        scores = self._laws[0].scores(p, Mode.SIGNED)
        logs = -self._laws[0].log_density(scores).sum(axis=0) - self._log_determinant
        for law, score, width in standardised(self._laws, self._unmixed(scores, path)):
            logs += law.log_density(score) - np.log(width)
        return logs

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
        return StudentCopula, (self._corr, self._df), self._ranks

    def __repr__(self) -> str:
        return f"StudentCopula({self._corr.tolist()}, {self._df!r})"
