"""Archimedean copulas in any dimension, by the derivatives of their generators.

Such a copula is psi(t_1 + ... + t_d), with t_i the inverse of psi at each coordinate. Given k
coordinates whose sum is t, the next has the CDF psi_k(t + t_k) / psi_k(t), where psi_k is the k-th
derivative (McNeil and Neslehova, 2009). Sums overflow under a strong dependence, so they are
carried in logs, and a step is measured by its growth, log(1 + t_k / t). A *depth* is -log u.
"""

import abc
import math
from typing import Any

import numpy as np

from .._numerics.floats import SMALLEST, Floats
from .._tables.kernels.rows import nearer_tail
from .scores import ABOVE_ZERO

# Newton's method takes this many steps at most, and ends at a relative step of this size.
_MOST_STEPS = 100
_SOLVED = 1e-10
# Under this log, 1 - exp(-x) is x to the last digit.
_TINY_LOG = -37.0


def depths_of(p: Floats) -> Floats:
    """Return -log u, which keeps the digits of both tails."""
    v = np.maximum(np.abs(p), ABOVE_ZERO)
    return -np.where(np.signbit(p), np.log(v), np.log1p(-v))


def from_depths(depths: Floats) -> Floats:
    """Return signed probabilities."""
    return -np.where(depths >= math.log(2), np.exp(-depths), np.expm1(-depths))


def _log_one_less(x: Any) -> Any:
    """Return log(1 - exp(-x))."""
    return np.where(x > math.log(2), np.log1p(-np.exp(-x)), np.log(-np.expm1(-x)))


def _log_one_less_by_log(log_x: Floats) -> Floats:
    return np.where(log_x < _TINY_LOG, log_x, _log_one_less(np.exp(log_x)))


def _log_expm1(x: Any) -> Any:
    return x + _log_one_less(x)


def _mixed_decay(log_weights: Floats, decays: Floats) -> Floats:
    """Return -log of the weighted mean of exp(-decay), with its digits both near 0 and far out."""
    log_weights = log_weights - np.logaddexp.reduce(log_weights)
    fall = (np.exp(log_weights) * np.expm1(-decays)).sum(axis=0)
    return -np.where(fall > -0.5, np.log1p(fall), np.logaddexp.reduce(log_weights - decays))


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
    def depth(self, k: int, log_t: Floats, growth: Floats) -> Floats:
        """Return the depth of the conditional CDF, given k coordinates."""

    def uncondition(self, p: Floats) -> Floats:
        """Return each coordinate's signed probability given those before it."""
        terms = self.log_term(p)
        log_t = np.logaddexp(self.log_start, terms[0])
        found = p.copy()
        for k in range(1, len(p)):
            growth = np.logaddexp(0, terms[k] - log_t)
            found[k] = from_depths(self.depth(k, log_t, growth))
            log_t = log_t + growth
        return found

    def log_density(self, p: Floats) -> Floats:
        """Return the log of the copula's density."""
        terms = self.log_term(p)
        log_t = np.logaddexp(self.log_start, np.logaddexp.reduce(terms))
        logs = self.log_derivative(len(p), log_t)
        for alone in np.logaddexp(self.log_start, terms):
            logs = logs + (alone - log_t) - self.log_derivative(1, alone)
        return logs


class SolvedGenerator(Generator):
    """One whose conditional CDFs have no closed inverse beyond the pair."""

    @abc.abstractmethod
    def from_log_term(self, log_term: Floats) -> Floats:
        """Undo `log_term`."""

    @abc.abstractmethod
    def most_growth(self, log_t: Floats, depth: Floats) -> Floats:
        """Return a growth that gives this depth at least."""

    def condition_later(self, p: Floats) -> Floats:
        """Make the rows from the third on dependent, in place. The first two are so already."""
        if len(p) > 2:
            log_t = np.logaddexp(self.log_start, np.logaddexp.reduce(self.log_term(p[:2])))
            for k in range(2, len(p)):
                growth = self._growth(k, log_t, depths_of(p[k]))
                p[k] = self.from_log_term(log_t + _log_expm1(growth))
                log_t = log_t + growth
        return p

    def _slope(self, k: int, log_t: Floats) -> Floats:
        return np.exp(self.log_derivative(k + 1, log_t) - self.log_derivative(k, log_t))

    def _growth(self, k: int, log_t: Floats, depth: Floats) -> Floats:
        """Newton's method within a bracket. Each point stops by itself, so blocks do not matter."""
        low, high = np.zeros(depth.size), self.most_growth(log_t, depth)
        growth = np.minimum(depth / self._slope(k, log_t), high)
        at = np.arange(depth.size)
        for _ in range(_MOST_STEPS):
            now = growth[at]
            miss = self.depth(k, log_t[at], now) - depth[at]
            low, high = np.where(miss <= 0, now, low), np.where(miss >= 0, now, high)
            newton = now - miss / self._slope(k, log_t[at] + now)
            growth[at] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            going = np.abs(growth[at] - now) > _SOLVED * now
            at = at[going]
            low = low[going]
            high = high[going]
            if not at.size:
                break
        return growth


class Clayton(Generator):
    """psi(t) = t^(-1 / theta), with sums that start from 1."""

    log_start = 0.0

    def log_term(self, p: Floats) -> Floats:
        return _log_expm1(np.maximum(self.theta * depths_of(p), SMALLEST))

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        return np.log(1 / self.theta + np.arange(k)).sum() - log_t / self.theta

    def depth(self, k: int, log_t: Floats, growth: Floats) -> Floats:
        return (1 / self.theta + k) * growth


class Gumbel(SolvedGenerator):
    """psi(t) = exp(-a) with a = t^(1 / theta). t^k psi_k is psi times a polynomial in a."""

    def __init__(self, theta: float) -> None:
        super().__init__(theta)
        self._log_coefficients = [np.zeros(1)]

    def _log_terms(self, k: int, log_t: Floats) -> Floats:
        while len(known := self._log_coefficients) <= k:
            n = len(known) - 1
            kept = known[n] + np.log(n - np.arange(n + 1) / self.theta)
            raised = known[n] - math.log(self.theta)
            known.append(np.logaddexp(np.append(kept, -np.inf), np.append(-np.inf, raised)))
        powers = np.arange(1, k + 1)[:, None]
        return self._log_coefficients[k][1:, None] + powers * (log_t / self.theta)

    def log_term(self, p: Floats) -> Floats:
        return self.theta * np.log(depths_of(p))

    def from_log_term(self, log_term: Floats) -> Floats:
        return from_depths(np.exp(log_term / self.theta))

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        return np.logaddexp.reduce(self._log_terms(k, log_t)) - np.exp(log_t / self.theta)

    def depth(self, k: int, log_t: Floats, growth: Floats) -> Floats:
        rise = np.exp(log_t / self.theta + _log_expm1(growth / self.theta))
        rates = k - np.arange(1, k + 1)[:, None] / self.theta
        return rise + _mixed_decay(self._log_terms(k, log_t), rates * growth)

    def most_growth(self, log_t: Floats, depth: Floats) -> Floats:
        return self.theta * np.logaddexp(0, np.log(depth) - log_t / self.theta)


class Frank(SolvedGenerator):
    """psi(t) = -log(1 - exp(-t)) / theta. Its derivatives have Euler's polynomials in exp(-t)."""

    def __init__(self, theta: float) -> None:
        super().__init__(theta)
        self._log_range = float(_log_one_less(np.float64(theta)))
        self.log_start = -theta if -theta < _TINY_LOG else math.log(-self._log_range)
        self._log_eulerian = [np.zeros(1), np.zeros(1)]

    def _log_terms(self, k: int, t: Floats) -> Floats:
        while len(known := self._log_eulerian) < k:
            n = len(known)
            j = np.arange(n)
            kept = np.append(known[-1], -np.inf) + np.log(j + 1)
            known.append(np.logaddexp(kept, np.append(-np.inf, known[-1]) + np.log(n - j)))
        numbers = self._log_eulerian[k - 1][:, None]
        return numbers - np.arange(len(numbers))[:, None] * t

    def log_term(self, p: Floats) -> Floats:
        v = np.maximum(np.abs(p), ABOVE_ZERO)
        below, above = np.where(np.signbit(p), [v, 1 - v], [1 - v, v])
        # The term is -log r. Near r = 1, it is taken from 1 - r.
        log_r = _log_one_less_by_log(math.log(self.theta) + np.log(below)) - self._log_range
        log_rest = _log_one_less_by_log(math.log(self.theta) + np.log(above))
        log_rest -= self.theta * below + self._log_range
        by_rest = np.where(log_rest < _TINY_LOG, log_rest, np.log(-np.log1p(-np.exp(log_rest))))
        return np.where(log_r < -math.log(2), np.log(-log_r), by_rest)

    def from_log_term(self, log_term: Floats) -> Floats:
        below = -_log_one_less_by_log(np.logaddexp(self.log_start, log_term))
        above = np.logaddexp(0, self.theta + self._log_range + _log_one_less_by_log(log_term))
        return nearer_tail(below / self.theta, above / self.theta)

    def log_derivative(self, k: int, log_t: Floats) -> Floats:
        t = np.exp(log_t)
        polynomial = np.logaddexp.reduce(self._log_terms(k, t))
        return k * (log_t - _log_one_less_by_log(log_t)) - t + polynomial - math.log(self.theta)

    def depth(self, k: int, log_t: Floats, growth: Floats) -> Floats:
        t = np.exp(log_t)
        log_step = log_t + _log_expm1(growth)
        step = np.exp(log_step)
        log_ratio = _log_one_less_by_log(log_step) - (t + _log_one_less_by_log(log_t))
        terms = self._log_terms(k, t)
        decay = _mixed_decay(terms, np.arange(len(terms))[:, None] * step)
        return step + k * np.logaddexp(0, log_ratio) + decay

    def most_growth(self, log_t: Floats, depth: Floats) -> Floats:
        return np.logaddexp(0, np.log(depth) - log_t)
