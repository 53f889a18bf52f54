"""What the tables of families and of batches share: a kernel with parameters, and moments."""

import abc
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, Mask, Window
from ..._tables.kernels.backends import Kernel, make_kernel
from ..._tables.kernels.loops import Facts, Parameters
from ..._tables.kernels.rows import Ask, Mode
from ..._tables.table import Table, quantiles_of


class Moments(NamedTuple):
    """The mean and the variance of each law, and how far each may be off."""

    mean: Floats
    variance: Floats
    mean_error: Floats
    variance_error: Floats
    mean_deviation: Floats  # about the mean distance from the median, if there is an error


class ManyLaws(Table):
    """A quantile function of u and of parameters. A batch's index is its one parameter."""

    kernel: Kernel
    is_whole = False  # whether the first parameter must be an integer

    @property
    @abc.abstractmethod
    def ranges(self) -> tuple[Window, ...]:
        """The least and the greatest value of each parameter."""

    @property
    @abc.abstractmethod
    def has_atoms(self) -> bool:
        """Whether any of the laws has an atom."""

    @property
    def is_discrete(self) -> bool:
        """Whether none of the laws has a density."""
        return bool(self.integer_range)

    def are_discrete(self, theta: Parameters) -> Mask:
        """Say which laws have no density."""
        return np.full(theta[0].shape, self.is_discrete)

    def _kernel_of(self, reference: type, inner: Any, *arguments: Any, **facts: Any) -> Kernel:
        own = Facts(self.accuracy, self.ranges, self.is_whole)._replace(**facts)
        return make_kernel(self.backend, reference, own, inner, *arguments)

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        """Return -cdf in the lower half of each law and sf in the upper."""
        return self.kernel.run(Ask.SIGNED, x, *theta)

    def flat_below(self, theta: Parameters) -> Any:
        """Return the probabilities under which the lower and the upper tails are flat."""
        return self.tail_limits

    def support(self, theta: Parameters) -> Floats:
        """Return the lower and the upper ends of the laws."""
        return self.kernel.run(Mode.PPF, np.array([[0.0], [1]]), *theta)

    def quantiles(self, side: int, v: Floats, theta: Any) -> Floats:
        """Return one law's ppf(v) for the lower half, or isf(v) for the upper, with no warning."""
        return quantiles_of(self.kernel, side, v, *np.ravel(theta).tolist())


def mixed_moments(weights: Floats, each: Floats) -> Floats:
    """Return the fields of `Moments` for a mixture of two parts, from theirs."""
    found = (weights[:, None] * each).sum(axis=0)
    apart = np.abs(each[1, 0] - each[0, 0])
    found[1] += weights.prod(axis=0) * apart**2
    found[-1] += weights.min(axis=0) * apart
    return found
