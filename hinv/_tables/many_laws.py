"""What the tables of families and of batches share: the way back, and moments."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import Floats, Mask
from .kernels.rows import Ask, Mode, mass_between, nearer_tail, of_signed, unsigned
from .table import Table

# For each parameter an array with an entry for each point. A batch's index is its one parameter.
Parameters = Sequence[Floats]
# The shares by which a probability is lowered in turn. Only a very wide count needs the last.
_NUDGES = 2.0 ** np.arange(-50, -27, 3)


class Moments(NamedTuple):
    """The mean and the variance of each law, and how far each may be off."""

    mean: Floats
    variance: Floats
    mean_error: Floats
    variance_error: Floats
    mean_deviation: Floats  # about the mean distance from the median, if there is an error


class ManyLaws(Table):
    """A quantile function of u and of parameters.

    Its kernel has `map(u, *theta, x, mode)`, which returns the flags raised. It also has
    `map_float(u, *theta, mode)`, which returns None if a number is no float or raises a flag.
    """

    kernel: Any
    has_fitted_steps = False  # whether the way back from an atom may pass its step by a rounding
    has_unknown_ends = False  # whether the kernel gives NaN for some finite ends of the support

    @property
    def is_discrete(self) -> bool:
        """Whether none of the laws has a density."""
        return bool(self.integer_range)

    def are_discrete(self, theta: Parameters) -> Mask:
        """Say which laws have no density."""
        return np.full(theta[0].shape, self.is_discrete)

    @property
    @abc.abstractmethod
    def ranges(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest value of each parameter."""

    @property
    @abc.abstractmethod
    def has_atoms(self) -> bool:
        """Whether any of the laws has an atom."""

    @abc.abstractmethod
    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        """Return -cdf in the lower half of each law and sf in the upper. NaN gives some number."""

    @abc.abstractmethod
    def density(self, x: Floats, theta: Parameters) -> Floats:
        """Return the slope of the table's CDF, which leaves out the atoms."""

    @abc.abstractmethod
    def masses(self, x: Floats, theta: Parameters) -> Floats:
        """Return the mass of each x."""

    def log_masses(self, x: Floats, theta: Parameters) -> Floats:
        """Return the log of the mass of each x."""
        return np.log(self.masses(x, theta))

    def tail_float(self, x: float, theta: list[float]) -> float:
        """Return `signed_tail` at one float. A table that has a shorter way overrides this."""
        point, *own = np.array([x, *theta]).reshape(-1, 1)
        with np.errstate(all="ignore"):
            return float(self.signed_tail(point, own)[0])

    def flat_below(self, theta: Parameters) -> Any:
        """Return the probabilities under which the lower and the upper tails are flat."""
        return self.tail_limits

    def support(self, theta: Parameters) -> Floats:
        """Return the lower and the upper ends of the laws."""
        ends = np.repeat([[0.0], [1.0]], theta[0].size, axis=1)
        for end in ends:
            self.kernel.map(end, *theta, end, Mode.PPF)
        return ends

    def quantiles(self, side: int, v: Floats, theta: Any) -> Floats:
        """Return one law's ppf(v) for the lower half, or isf(v) for the upper, with no warning."""
        x = np.array(v, dtype=np.float64)
        each = np.array(theta, np.float64).reshape(-1, 1)
        self.kernel.map(x, *each, x, Mode.ISF if side else Mode.PPF)
        return x


def step_at(laws: Any, x: Floats, theta: Parameters) -> Floats:
    """Return how far the CDF of anything with a `signed_tail` climbs onto each x."""
    before = laws.signed_tail(np.nextafter(x, -np.inf), theta)
    return mass_between(before, laws.signed_tail(x, theta))


def on_its_step(table: ManyLaws, x: Floats, theta: Parameters, p: Floats) -> Floats:
    """Lower each probability, by a few roundings at most, until its quantile does not pass x."""
    p = p.copy()
    at = np.arange(x.size)
    trial = p
    for share in _NUDGES:
        table.kernel.map(
            trial, *(each[at] for each in theta), back := np.empty(at.size), Mode.SIGNED
        )
        passes = back > x[at]
        p[at[~passes]] = trial[~passes]
        if not (at := at[passes]).size:
            break
        trial = p[at] + np.abs(p[at]) * share
    return p


def mixed_tails(weights: Floats, p: Floats) -> Floats:
    """Return the signed probability of a mixture. The first axis runs over its parts."""
    below = (weights * unsigned(p)).sum(axis=0)
    return nearer_tail(below, (weights * of_signed(p, Ask.SF)).sum(axis=0))


def mixed_moments(weights: Floats, each: Floats) -> Floats:
    """Return the fields of `Moments` for a mixture of two parts, from theirs."""
    found = (weights[:, None] * each).sum(axis=0)
    apart = np.abs(each[1, 0] - each[0, 0])
    found[1] += weights.prod(axis=0) * apart**2
    found[-1] += weights.min(axis=0) * apart
    return found


class ChosenLaws:
    """A law for each point, with those members of a spline's kernel that windows need."""

    def __init__(self, table: ManyLaws, theta: Parameters) -> None:
        self._table = table
        self._theta = theta
        self.flag_below = table.flat_below(theta)

    @functools.cached_property
    def support(self) -> Floats:
        """The lower and the upper ends."""
        return self._table.support(self._theta)

    def nearest_inside(self, end: Floats, inward: Floats) -> Floats:
        """Return the law's value that lies nearest to a window's end, inside it."""
        if not self._table.has_atoms:
            return end
        whole = np.where(inward > 0, np.ceil(end), np.floor(end))
        is_value = self._table.masses(end, self._theta) + self._table.density(end, self._theta) > 0
        return np.where(is_value, end, whole)

    def map(self, u: Floats, x: Floats, mode: int) -> int:
        """Fill x with quantiles."""
        return int(self._table.kernel.map(u, *self._theta, x, mode))

    def ask(self, x: Floats, result: Floats, ask: int) -> None:
        """Fill the result with one of the table's functions."""
        if ask == Ask.PDF:
            result[:] = self._table.density(x, self._theta)
        else:
            result[:] = of_signed(self._table.signed_tail(x, self._theta), ask)
