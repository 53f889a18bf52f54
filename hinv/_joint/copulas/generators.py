"""Archimedean copulas in any dimension, by the derivatives of their generators.

Such a copula is psi(t_1 + ... + t_d), with t_i the inverse of psi at each coordinate. Given k
coordinates whose sum is t, the next has the CDF psi_k(t + t_k) / psi_k(t), where psi_k is the k-th
derivative (McNeil and Neslehova, 2009). Sums overflow under a strong dependence, so they are
carried in logs. A *depth* is -log u.
"""

import abc
import functools
import math
from typing import Any

import numpy as np

from ..._numerics.floats import SMALLEST, Floats
from ..._tables.kernels.backends import run
from ..scores import ABOVE_ZERO
from .steps_reference import LANES, take_steps

# Under this log, 1 - exp(-x) is x to the last digit.
_TINY_LOG = -37.0
_LOG_2 = math.log(2)


def depths_of(p: Floats) -> Floats:
    """Return -log u, which keeps the digits of both tails."""
    v = np.maximum(np.abs(p), ABOVE_ZERO)
    # Of two depths the right one is picked by arithmetic, since a choice at random is slow.
    return np.maximum(np.copysign(np.log(v), -p), -np.log1p(-v))


def from_depths(depths: Floats) -> Floats:
    """Return signed probabilities."""
    return np.copysign(np.minimum(np.exp(-depths), -np.expm1(-depths)), _LOG_2 - depths - SMALLEST)


def softplus(x: Any) -> Any:
    """Return log(1 + exp(x)), five times as fast as np.logaddexp does."""
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log_one_less(x: Any) -> Any:
    """Return log(1 - exp(-x))."""
    return np.where(x > math.log(2), np.log1p(-np.exp(-x)), np.log(-np.expm1(-x)))


def _log_one_less_by_log(log_x: Floats) -> Floats:
    return np.where(log_x < _TINY_LOG, log_x, _log_one_less(np.exp(log_x)))


def _log_expm1_by_log(log_x: Floats) -> Floats:
    bounded = np.maximum(log_x, _TINY_LOG)
    return _log_expm1(np.exp(bounded)) + (log_x - bounded)


def _log_expm1(x: Any) -> Any:
    return x + np.log(-np.expm1(-x))


def _log_sum(a: Any, b: Any) -> Any:
    return np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))


def _log_total(logs: Floats) -> Floats:
    """Return the log of the sum of each column."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


class Generator(abc.ABC):
    """A generator psi of positive dependence. Its sums start from exp(`log_start`)."""

    log_start = -math.inf

    def __init__(self, theta: float) -> None:
        self.theta = theta

    @abc.abstractmethod
    def log_term(self, p: Floats) -> Floats:
        """Return the log of each coordinate's own term."""

    @abc.abstractmethod
    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        """Return log |t^k psi_k(t)|."""

    @abc.abstractmethod
    def depths(self, log_t: Floats, terms: Floats, path: str) -> Floats:
        """Return the depth of each later column's conditional CDF, given the sum before it."""

    @abc.abstractmethod
    def condition(self, p: Floats, path: str) -> Floats:
        """Make the columns after the first dependent."""

    def uncondition(self, p: Floats, path: str) -> Floats:
        """Return each coordinate's signed probability given those before it."""
        if len(p) < 2:
            return p
        terms = self.log_term(p)
        log_t = np.empty((len(p) - 1, p.shape[1]))
        total: Any = self.log_start
        for k, term in enumerate(terms[:-1]):
            log_t[k] = total = _log_sum(total, term)
        return np.concatenate([p[:1], from_depths(self.depths(log_t, terms[1:], path))])

    def log_density(self, p: Floats) -> Floats:
        """Return the log of the copula's density."""
        terms = self.log_term(p)
        log_t = _log_sum(self.log_start, _log_total(terms))
        alone = _log_sum(self.log_start, terms)
        each = (alone - log_t) - self.log_derivative(1, alone)
        return self.log_derivative(len(p), log_t) + each.sum(axis=0)


class _WithPolynomials(Generator):
    """One whose k-th derivative holds a polynomial of degree k. See steps_reference.py."""

    has_gain: bool

    @staticmethod
    @abc.abstractmethod
    def recurrence(theta: float, k: int, j: Floats) -> tuple[Floats, Floats]:
        """Return how much of its j-th coefficient the k-th polynomial keeps, and how much rises."""

    @abc.abstractmethod
    def rates(self, k: Floats) -> Floats:
        """Return the rate of each column after the first."""

    def log_polynomial(self, k: int, log_x: Floats) -> Floats:
        """Return the log of the k-th polynomial."""
        logs = _coefficients(type(self), self.theta, k)[1]
        if k == 1:
            return logs[0] + log_x
        return _log_total(logs[:, None] + np.arange(1, k + 1)[:, None] * log_x)

    def taken(self, log_x: Floats, values: Floats, path: str, *, solves: bool) -> Floats:
        """Turn the later columns' steps into depths, or the other way, in place."""
        ratios = _coefficients(type(self), self.theta, len(values) + 1)[0]
        given = ratios, self.rates(np.arange(1.0, len(values) + 1)), np.ascontiguousarray(log_x)
        values = np.ascontiguousarray(values)
        room = np.empty(2 * LANES * len(values))
        run(path, take_steps, (self.has_gain, solves), given, values, room)
        return values


@functools.lru_cache(maxsize=8)
def _coefficients(kind: type[_WithPolynomials], theta: float, count: int) -> tuple[Floats, Floats]:
    """Return the ratios for `take_steps` of all polynomials so far, and the last one's logs.

    The coefficients themselves would overflow, and their logs would lose digits.
    """
    ratios = [np.empty(0)]
    log_first = -math.log(theta)
    for k in range(1, count):
        kept, raised = kind.recurrence(theta, k, np.arange(1.0, k + 1))
        growth = kept + np.append(0, raised[:-1] / ratios[-1])
        ratios.append(np.append(ratios[-1] * growth[1:], raised[-1]) / growth)
        log_first += math.log(kept[0])
    logs = np.cumsum(np.append(log_first, np.log(ratios[-1])))
    return np.concatenate([1 / each[::-1] if kind.has_gain else each for each in ratios]), logs


class Clayton(Generator):
    """psi(t) = t^(-1 / theta), with sums that start from 1."""

    log_start = 0.0

    def log_term(self, p: Floats) -> Floats:
        return _log_expm1(np.maximum(self.theta * depths_of(p), SMALLEST))

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        return np.log(1 / self.theta + np.arange(k)).sum() - log_t / self.theta

    def depths(self, log_t: Floats, terms: Floats, path: str) -> Floats:
        k = np.arange(1, len(terms) + 1)[:, None]
        return (1 / self.theta + k) * softplus(terms - log_t)

    def condition(self, p: Floats, path: str) -> Floats:
        depths = depths_of(p)
        steps = depths[1:] / (1 / self.theta + np.arange(1, len(p))[:, None])
        log_t = _before_each(self.theta * depths[0], steps)
        depths[1:] = softplus(log_t + _log_expm1(steps)) / self.theta
        return from_depths(depths)


def _before_each(first: Floats, steps: Floats) -> Floats:
    """Return the running sum before each row of steps."""
    sums = np.empty(steps.shape)
    sums[:1] = first
    for k in range(1, len(steps)):
        np.add(sums[k - 1], steps[k - 1], out=sums[k])
    return sums


class Gumbel(_WithPolynomials):
    """psi(t) = exp(-a) with a = t^(1 / theta). t^k psi_k is psi times a polynomial in a = 1 / x."""

    has_gain = True

    @staticmethod
    def recurrence(theta: float, k: int, j: Floats) -> tuple[Floats, Floats]:
        return (k - j) + j * ((theta - 1) / theta), np.full(k, 1 / theta)

    def rates(self, k: Floats) -> Floats:
        return k * (self.theta - 1)

    def log_term(self, p: Floats) -> Floats:
        return self.theta * np.log(depths_of(p))

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        return self.log_polynomial(k, log_t / self.theta) - np.exp(log_t / self.theta)

    def depths(self, log_t: Floats, terms: Floats, path: str) -> Floats:
        steps = softplus(terms - log_t) / self.theta
        return self.taken(-log_t[0] / self.theta, steps, path, solves=False)

    def condition(self, p: Floats, path: str) -> Floats:
        depths = depths_of(p)
        log_a = np.log(depths[0])
        steps = self.taken(-log_a, depths[1:], path, solves=True)
        own_share = np.log(-np.expm1(-self.theta * steps)) / self.theta
        depths[1:] = np.exp(_before_each(log_a, steps) + steps + own_share)
        return from_depths(depths)


class Frank(_WithPolynomials):
    """psi(t) = -log(1 - exp(-t)) / theta. Each derivative is a polynomial in x = 1 / (e^t - 1)."""

    has_gain = False

    def __init__(self, theta: float) -> None:
        super().__init__(theta)
        self._log_range = float(_log_one_less(np.float64(theta)))
        self.log_start = -theta if -theta < _TINY_LOG else math.log(-self._log_range)

    @staticmethod
    def recurrence(theta: float, k: int, j: Floats) -> tuple[Floats, Floats]:
        return j, j

    def rates(self, k: Floats) -> Floats:
        return np.ones(k.size)

    def log_term(self, p: Floats) -> Floats:
        v = np.maximum(np.abs(p), ABOVE_ZERO)
        below, above = np.where(np.signbit(p), [v, 1 - v], [1 - v, v])
        # The term is -log r. Near r = 1, it is taken from 1 - r.
        log_r = _log_one_less_by_log(math.log(self.theta) + np.log(below)) - self._log_range
        log_rest = _log_one_less_by_log(math.log(self.theta) + np.log(above))
        log_rest -= self.theta * below + self._log_range
        by_rest = np.where(log_rest < _TINY_LOG, log_rest, np.log(-np.log1p(-np.exp(log_rest))))
        return np.where(log_r < -math.log(2), np.log(-log_r), by_rest)

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        return k * log_t + self.log_polynomial(k, -_log_expm1_by_log(log_t))

    def depths(self, log_t: Floats, terms: Floats, path: str) -> Floats:
        steps = softplus(_log_expm1_by_log(terms) - _log_one_less_by_log(log_t))
        return self.taken(-_log_expm1_by_log(log_t[0]), steps, path, solves=False)

    def condition(self, p: Floats, path: str) -> Floats:
        theta = self.theta
        log_x = _log_expm1_by_log(math.log(theta) - depths_of(p[0]))
        steps = self.taken(log_x, depths_of(p[1:]), path, solves=True)
        # The log of exp(t_k) - 1, from which each tail of the coordinate follows with its digits.
        odds = _log_expm1(steps) - softplus(_before_each(log_x, -steps))
        below = softplus(self._log_range - _log_sum(odds, -theta))
        above = softplus(theta + self._log_range - softplus(-odds))
        later = np.copysign(np.minimum(np.minimum(below, above) / theta, 0.5), below - above)
        return np.concatenate([p[:1], later])
