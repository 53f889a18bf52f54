"""Correlation matrices: their checks, their repair, and the Nataf model."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._analysis.moments import shape_statistic
from ..._errors import TailWarning, in_percent, warn
from ..._many.normal_scores import score_of, tail_of
from ..._numerics.arguments import place_of, rounding_share
from ..._numerics.floats import EMPTY, LOWER, UPPER, Floats
from ..._sampling.arrays import as_real
from ..._tables.kernels.rows import Ask, mass_between
from ..._tables.spline import Spline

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
# Up to this correlation, so many terms leave an error of 1e-10, and all pairs are solved at once.
_MODERATE = 0.9
_FEW_TERMS = 192
_HALVINGS = 20
_PAIRS_AT_ONCE = 4096
# The expansion ends once this share of the variance is left.
_LEFT_OVER = 1e-11
# A step's jump is read this far to either side of its score. Steps further out are too light.
_BESIDE = 1e-9
_LIGHTEST_TAIL = 1e-14
# The series has converged where r^n has fallen by this much in the log.
_DIED_AWAY = 16.0
# Steps further apart than this many times acos(r) are in order at all but no points. The angles up
# to acos(r) crowd towards 0, where the integrand rises from nothing.
_CLOSE_STEPS = 9.0
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(64)
_ANGLE_SHARES = ((1 + _ROOTS) / 2) ** 3
_ANGLE_WEIGHTS = 3 * ((1 + _ROOTS) / 2) ** 2 * _ROOT_WEIGHTS / 2
# A correlation is good to about this. A target this close to the range's end is taken as that end.
_ACCURACY = 1e-6
# A variance that may be off by more than this share gives no correlation worth having.
_USELESS_VARIANCE = 1e-3


def as_correlation(name: str, corr: ArrayLike, *, of_ranks: bool = False) -> Floats:
    """Return a symmetric matrix with a diagonal of 1. One number stands for a pair."""
    try:
        given = as_real(name, corr)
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
    """A standardised marginal, or its rank, as a series of Hermite polynomials in its normal score.

    It is a staircase, whose terms have a closed form, and a rest that is integrated.
    """

    def __init__(self, table: Spline | None, count: int, *, of_ranks: bool) -> None:
        self._table = table
        self._of_ranks = of_ranks
        self.steps = _steps_of(table) if table else EMPTY
        z, weights = _rule(self.steps)
        x = self._values(z)
        self._mean = weights @ x
        self._unit = np.abs(x - self._mean).max()  # in which no square overflows
        self._deviation = np.sqrt(weights @ ((x - self._mean) / self._unit) ** 2)
        self.jumps = self.at(self.steps + _BESIDE) - self.at(self.steps - _BESIDE)
        rest = self.at(z) - np.append(0, self.jumps.cumsum())[self.steps.searchsorted(z)]
        rest -= weights @ rest

        # By Stein's lemma, a unit step at h has the terms phi(h) He_(n-1)(h) / sqrt(n!).
        heights = self.jumps * np.exp(-(self.steps**2) / 2) / math.sqrt(2 * math.pi)
        sums = _hermite_sums(self.steps, heights, count, 0.0)
        self.step_terms = sums[:-1] / np.sqrt(np.arange(1, count + 1))
        self.terms = (
            self.step_terms + _hermite_sums(z, weights * rest, count, weights @ rest**2)[1:]
        )
        self.left_over = 1 - self.terms @ self.terms

    def _values(self, z: Floats) -> Floats:
        v = tail_of(z)
        if self._table is None:
            return np.where(z > 0, 1 - v, v)
        lower, upper = (self._table.quantiles(side, v) for side in (LOWER, UPPER))
        x = np.where(z > 0, upper, lower)
        if self._of_ranks:  # tied values share their mean rank
            return self._table.ask(np.array([np.nextafter(x, -np.inf), x])).mean(axis=0)
        return x

    def at(self, z: Floats) -> Floats:
        return (self._values(z) - self._mean) / self._unit / self._deviation


def _hermite_sums(z: Floats, weights: Floats, count: int, total: float) -> Floats:
    """Return the weighted sum of each orthonormal polynomial, until the squares reach a `total`."""
    sums = np.zeros(count + 1)
    before, polynomial = np.zeros(z.size), weights
    left_over = total or math.inf
    for n in range(count + 1 if z.size else 0):
        sums[n] = polynomial.sum()
        left_over -= sums[n] ** 2
        if left_over < _LEFT_OVER:
            break
        before, polynomial = polynomial, (z * polynomial - math.sqrt(n) * before) / math.sqrt(n + 1)
    return sums


def _steps_of(table: Spline) -> Floats:
    """Return the sorted scores at which the heaviest atoms begin and end."""
    values = table.constants()
    ends = table.ask(np.array([np.nextafter(values, -np.inf), values]), Ask.SIGNED)
    p = ends[:, np.argsort(-mass_between(*ends))[:_MOST_STEPS]].ravel()
    p = p[np.abs(p) > _LIGHTEST_TAIL]
    z = np.unique(np.copysign(score_of(np.abs(p)), p))
    return z[np.diff(z, prepend=-np.inf) > 2 * _BESIDE]


def _rule(steps: Floats) -> tuple[Floats, Floats]:
    """Return scores and their weights under the normal law."""
    borders = np.union1d(_SCORE_BORDERS, steps.clip(*_SCORE_BORDERS[[0, -1]]))
    halves = np.diff(borders)[:, None] / 2
    z = (borders[:-1, None] + halves * (1 + _NODES)).ravel()
    weights = (halves * _WEIGHTS).ravel() * np.exp(-z * z / 2)
    return z, weights / weights.sum()


def _series(products: Floats, r: Any) -> Any:
    """Return the sum of the products times r, r^2 and so on, along the first axis."""
    return np.einsum("i...,i...->...", products, np.broadcast_to(r, products.shape).cumprod(axis=0))


class _Pair:
    """Pearson's correlation of two expansions as a function of that of their scores."""

    def __init__(self, a: _Expansion, b: _Expansion) -> None:
        self._a = a
        self._b = b
        self._products = np.trim_zeros(a.terms * b.terms, "b")
        self._left_at_an_end = functools.cache(self._find_left_at_an_end)
        self._is_slow = a.left_over * b.left_over > (_ACCURACY / 10) ** 2

    def __call__(self, r: float) -> float:
        """Sum Mehler's formula. Between two laws with steps, it is slow near -1 and 1."""
        series = _series(self._products, r)
        depth = -_MOST_TERMS * math.log(max(abs(r), 1e-300))
        if not self._is_slow or depth > _DIED_AWAY:
            return series
        # The other terms that are left out fall as n^(-3/2) at most, and r^n keeps this share.
        share = math.exp(-depth) - math.sqrt(math.pi * depth) * math.erfc(math.sqrt(depth))
        return series + self._left_by_steps(r) + share * self._left_at_an_end(math.copysign(1, r))

    def _left_by_steps(self, r: float) -> float:
        a = self._a
        b = self._b
        exact = a.jumps @ _step_covariances(a.steps[:, None], b.steps, r) @ b.jumps
        return float(exact) - _series(a.step_terms * b.step_terms, r)

    def _find_left_at_an_end(self, sign: float) -> float:
        z, weights = _rule(np.append(self._a.steps, sign * self._b.steps))
        exact = float(weights @ (self._a.at(z) * self._b.at(sign * z)))
        return exact - _series(self._products, sign) - self._left_by_steps(sign)


def _step_covariances(h: Floats, k: Floats, r: float) -> Floats:
    """Return the covariances of Z > h and W > k, for a correlation near 1 or -1."""
    from scipy import special

    if r < 0:
        return -_step_covariances(h, -k, -r)
    h, k = np.broadcast_arrays(h, k)
    covariances = special.ndtr(np.minimum(h, k)) * special.ndtr(-np.maximum(h, k))
    # What is lost from r = 1 is the integral of the joint density over r (Plackett, 1954). Only
    # close steps lose anything.
    width = math.acos(min(r, 1))
    close = np.abs(h - k) < _CLOSE_STEPS * width
    h, k = h[close], k[close]
    angles = width * _ANGLE_SHARES[:, None]
    exponents = (h - k) ** 2 / (2 * np.sin(angles) ** 2) + h * k / (1 + np.cos(angles))
    covariances[close] -= width * _ANGLE_WEIGHTS @ np.exp(-exponents) / (2 * math.pi)
    return covariances


def normal_correlations(pearson: Floats, tables: Sequence[Spline]) -> Floats:
    """Return the correlations of the scores that give these marginals Pearson's correlations."""
    for table, index in {table: k for k, table in reversed(list(enumerate(tables)))}.items():
        if np.count_nonzero(pearson[[each is table for each in tables]], axis=1).max() > 1:
            _check_variance(table, index)
    remedy = "Choose one in that range, or use a rank correlation, as `from_spearman` does."
    return _solved(pearson, tables, ("corr", "Pearson", remedy), of_ranks=False)


def normal_rank_correlations(spearman: Floats, tables: Sequence[Spline | None]) -> Floats:
    """Return those that give Spearman's. A marginal with no ties needs no table."""
    remedy = "Their ties allow no more, so choose one in that range."
    return _solved(spearman, tables, ("rho", "Spearman", remedy), of_ranks=True)


def _moderate(targets: Floats, tables: Sequence[Spline | None], *, of_ranks: bool) -> Floats:
    """Return the correlations of the scores, or NaN where a few terms cannot give them."""
    first, second = np.nonzero(np.triu(targets, 1))
    terms = np.zeros((_FEW_TERMS, len(tables)))
    of_table = functools.cache(lambda table: _Expansion(table, _FEW_TERMS, of_ranks=of_ranks).terms)
    for k in np.union1d(first, second).tolist():
        terms[:, k] = of_table(tables[k])
    corr = np.eye(len(tables))
    for at in range(0, first.size, _PAIRS_AT_ONCE):
        i, j = first[at : at + _PAIRS_AT_ONCE], second[at : at + _PAIRS_AT_ONCE]
        wanted = targets[i, j]
        products = terms[:, i] * terms[:, j]
        products = products[: 1 + np.flatnonzero(products.any(axis=1)).max(initial=0)]
        r = np.zeros(i.size)
        step = np.copysign(_MODERATE, wanted)
        is_beyond = np.abs(_series(products, step)) < np.abs(wanted)
        for _ in range(_HALVINGS):
            step /= 2
            tried = r + step
            is_short = np.abs(_series(products, tried)) < np.abs(wanted)
            r = np.where(is_short, tried, r)
        before, after = _series(products, r), _series(products, r + step)
        with np.errstate(all="ignore"):
            r += step * np.nan_to_num((wanted - before) / (after - before)).clip(0, 1)
        corr[i, j] = corr[j, i] = np.where(is_beyond, np.nan, r)
    return corr


def _solved(
    targets: Floats, tables: Sequence[Spline | None], words: tuple[str, str, str], *, of_ranks: bool
) -> Floats:
    from scipy import optimize

    expansion = functools.cache(lambda table: _Expansion(table, _MOST_TERMS, of_ranks=of_ranks))
    pair = functools.cache(lambda a, b: _Pair(expansion(a), expansion(b)))
    corr = _moderate(targets, tables, of_ranks=of_ranks)
    for i, j in np.argwhere(np.triu(np.isnan(corr))).tolist():
        function = pair(tables[i], tables[j])
        target = targets[i, j]
        # The series alone serves up to here, and is far quicker than what lies beyond.
        end = math.copysign(math.exp(-1.01 * _DIED_AWAY / _MOST_TERMS), target)
        if abs(function(end)) < abs(target):
            end = math.copysign(1, target)
            if abs(function(end)) + _ACCURACY < abs(target):
                name, kind, remedy = words
                raise ValueError(
                    f"{name}[{i}, {j}] is {target:g}, but under any copula these two marginals "
                    f"have a {kind} correlation from {function(-1.0):.4f} to {function(1.0):.4f}. "
                    + remedy
                )
            target = math.copysign(min(abs(target), abs(function(end))), target)
        corr[i, j] = corr[j, i] = optimize.brentq(lambda r, f=function, t=target: f(r) - t, 0, end)
    return corr


def _check_variance(table: Spline, index: int) -> None:
    with np.errstate(all="ignore"):
        result = shape_statistic(table, 2)
    share = result.share
    if not (0 < result.value < math.inf and share < _USELESS_VARIANCE):
        raise ValueError(
            f"marginals[{index}] has no Pearson correlation: its variance is 0, infinite, or lies "
            "too far out in a tail. Use a rank correlation, as `from_spearman` does."
        )
    if not result.is_exact:
        warn(
            TailWarning(
                f"The variance of marginals[{index}] needs more than its table holds, so its "
                f"correlations are only good to about {in_percent(share)}."
            )
        )
