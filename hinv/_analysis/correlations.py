"""Correlation matrices: their checks, their repair, and the Nataf model."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import TailWarning, in_percent, warn
from .._numerics.arguments import has_masks, place_of, rounding_share, with_masks
from .._numerics.floats import LOWER, UPPER, Floats
from .._numerics.normal_scores import score_of, tail_of
from .._sampling.arrays import as_real
from .._tables.kernels.rows import Ask, mass_between
from .._tables.spline import Spline
from .moments import likely_error, shape_statistic

# A repaired matrix keeps this least eigenvalue, so that its Cholesky factor is well defined.
_LEAST_EIGENVALUE = 1e-8
# The projections stop at a change this small, or after so many rounds.
_SETTLED = 1e-12
_MOST_ROUNDS = 2000
# A marginal is read at Gauss's nodes on panels of its normal score. The panels resolve the last
# Hermite polynomial, and end on this many of the heaviest steps.
_SCORE_BORDERS = np.arange(-525, 526) / 64
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_MOST_TERMS = 2048
_MOST_STEPS = 2048
# The expansion ends once this share of the variance is left.
_LEFT_OVER = 1e-11
# A correlation is good to about this. A target this close to the range's end is taken as that end.
_ACCURACY = 1e-6
# A variance that may be off by more than this share gives no correlation worth having.
_USELESS_VARIANCE = 1e-2


def as_correlation(name: str, corr: ArrayLike, *, of_ranks: bool = False) -> Floats:
    """Return a symmetric matrix with a diagonal of 1. One number stands for a pair."""
    try:
        given = as_real(name, np.ma.filled(with_masks(corr), np.nan) if has_masks(corr) else corr)
    except (TypeError, ValueError):
        raise ValueError(
            f"`{name}` must be a square matrix of numbers, not {corr!r:.80}."
        ) from None
    matrix = given.astype(np.float64)
    rounding = rounding_share(given.dtype)
    if not matrix.ndim:
        matrix = np.array([[1, matrix], [matrix, 1]])
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`{name}` must be a square matrix, but has shape {matrix.shape}.")
    clipped = np.nan_to_num(matrix).clip(-2, 2)
    if of_ranks:
        # Ties put a sample's rank correlation with itself under 1, which says nothing of a pair.
        diagonal = clipped.diagonal()
        np.fill_diagonal(clipped, np.where((diagonal > 0) & (diagonal < 1), 1, diagonal))
    for wrong, rule in (
        (~np.isfinite(matrix), "entries must be finite"),
        (np.diag(np.abs(clipped.diagonal() - 1) > rounding), "the diagonal must be 1"),
        (np.abs(clipped - clipped.T) > rounding, "it must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            entry = f"{name}[{i}, {j}] is {matrix[i, j]}"
            raise ValueError(f"`{name}` is no correlation matrix: {entry}, and {rule}.")
    matrix = matrix / 2 + matrix.T / 2
    np.fill_diagonal(matrix, 1)
    return matrix


def as_measured(name: str, corr: ArrayLike, *, of_ranks: bool) -> Floats:
    """Return such a matrix of measured correlations, which must lie from -1 to 1."""
    matrix = as_correlation(name, corr, of_ranks=of_ranks)
    if (is_wrong := np.abs(matrix) > 1).any():
        index, place = place_of(name, is_wrong)
        raise ValueError(f"{place} is {matrix[index]}, and a correlation lies from -1 to 1.")
    return matrix


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest positive definite one, by Higham's (2002) alternating projections."""

    def definite(symmetric: Floats) -> Floats:
        values, vectors = np.linalg.eigh(symmetric)
        return (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T

    correction = np.zeros(matrix.shape)  # Dykstra's, without which the limit is not the nearest
    for _ in range(_MOST_ROUNDS):
        corrected = matrix - correction
        projected = definite(corrected)
        correction = projected - corrected
        np.fill_diagonal(projected, 1)
        change = np.abs(projected - matrix).max()
        matrix = projected
        if change < _SETTLED:
            break
    matrix = definite(matrix)
    scales = np.sqrt(matrix.diagonal())
    return as_correlation("corr", matrix / np.outer(scales, scales))


class _Expansion:
    """A standardised marginal as a series of Hermite polynomials in its normal score."""

    def __init__(self, table: Spline) -> None:
        self._table = table
        self.steps = _steps_of(table)
        z, weights = _rule(self.steps)
        x = self._quantiles(z)
        self._mean = weights @ x
        self._unit = np.abs(x - self._mean).max()  # in which no square overflows
        self._deviation = np.sqrt(weights @ ((x - self._mean) / self._unit) ** 2)
        weighted = weights * self.at(z)
        self.terms = np.zeros(_MOST_TERMS)
        self.left_over = 1.0
        before, polynomial = np.ones(z.size), z
        for n in range(1, _MOST_TERMS + 1):
            self.terms[n - 1] = weighted @ polynomial
            self.left_over -= self.terms[n - 1] ** 2
            if self.left_over < _LEFT_OVER:
                break
            before, polynomial = (
                polynomial,
                (z * polynomial - math.sqrt(n) * before) / math.sqrt(n + 1),
            )

    def _quantiles(self, z: Floats) -> Floats:
        lower, upper = (self._table.quantiles(side, tail_of(z)) for side in (LOWER, UPPER))
        return np.where(z > 0, upper, lower)

    def at(self, z: Floats) -> Floats:
        return (self._quantiles(z) - self._mean) / self._unit / self._deviation


def _steps_of(table: Spline) -> Floats:
    """Return the scores at which the heaviest atoms begin and end."""
    values = table.constants()
    ends = table.ask(np.array([np.nextafter(values, -np.inf), values]), Ask.SIGNED)
    p = ends[:, np.argsort(-mass_between(*ends))[:_MOST_STEPS]].ravel()
    return np.copysign(score_of(np.abs(p[p != 0])), p[p != 0])


def _rule(steps: Floats) -> tuple[Floats, Floats]:
    """Return scores and their weights under the normal law."""
    borders = np.union1d(_SCORE_BORDERS, steps.clip(*_SCORE_BORDERS[[0, -1]]))
    halves = np.diff(borders)[:, None] / 2
    z = (borders[:-1, None] + halves * (1 + _NODES)).ravel()
    weights = (halves * _WEIGHTS).ravel() * np.exp(-z * z / 2)
    return z, weights / weights.sum()


def _pearson_by_normal(a: _Expansion, b: _Expansion) -> Callable[[float], float]:
    """Return Pearson's correlation as a function of that of the scores, by Mehler's formula."""
    products = np.trim_zeros(a.terms * b.terms, "b")
    powers = np.arange(1, products.size + 1)

    def series(r: float) -> float:
        return float(products @ r**powers)

    if a.left_over * b.left_over < (_ACCURACY / 10) ** 2:
        return series
    # Between two laws with steps the series is slow near -1 and 1, where the sums are direct.
    rests = {}
    for sign in (-1, 1):
        z, weights = _rule(np.append(a.steps, sign * b.steps))
        rests[sign] = float(weights @ (a.at(z) * b.at(sign * z))) - series(sign)

    def with_the_rest(r: float) -> float:
        depth = -_MOST_TERMS * math.log(max(abs(r), 1e-300))
        # The terms that are left out fall as n^(-3/2), and this is the share that r^n keeps.
        share = math.exp(-depth) - math.sqrt(math.pi * depth) * math.erfc(math.sqrt(depth))
        return series(r) + share * rests[1 if r > 0 else -1]

    return with_the_rest


def normal_correlations(pearson: Floats, tables: Sequence[Spline]) -> Floats:
    """Return the correlations of the scores that give these marginals Pearson's correlations."""
    from scipy import optimize

    expansions: dict[int, _Expansion] = {}
    for index, table in enumerate(tables):
        if id(table) not in expansions and np.count_nonzero(pearson[index]) > 1:
            _check_variance(table, index)
            expansions[id(table)] = _Expansion(table)
    functions = functools.cache(lambda a, b: _pearson_by_normal(expansions[a], expansions[b]))
    corr = np.eye(len(tables))
    for i, j in np.argwhere(np.triu(pearson, 1)).tolist():
        function = functions(id(tables[i]), id(tables[j]))
        least, most = function(-1.0), function(1.0)
        if not least - _ACCURACY <= pearson[i, j] <= most + _ACCURACY:
            raise ValueError(
                f"corr[{i}, {j}] is {pearson[i, j]:g}, but under any copula these two marginals "
                f"have a Pearson correlation from {least:.4f} to {most:.4f}. Choose one in that "
                "range, or use a rank correlation, as `from_spearman` does."
            )
        target = min(max(pearson[i, j], least), most)
        corr[i, j] = corr[j, i] = optimize.brentq(lambda r, f=function, t=target: f(r) - t, -1, 1)
    return corr


def _check_variance(table: Spline, index: int) -> None:
    with np.errstate(all="ignore"):
        result = shape_statistic(table, 2)
    found = result.inexact
    share = likely_error(found) / found.size if found else 0.0
    if not (0 < result.value < math.inf and share < _USELESS_VARIANCE):
        raise ValueError(
            f"marginals[{index}] has no Pearson correlation: its variance is 0, infinite, or lies "
            "too far out in a tail. Use a rank correlation, as `from_spearman` does."
        )
    if found:
        warn(
            TailWarning(
                f"The variance of marginals[{index}] needs more than its table holds, so its "
                f"correlations may be off by {in_percent(share)}."
            )
        )
