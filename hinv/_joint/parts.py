"""The parts of a joint law, which all have one interface, and the part that is one generator."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._many.kernels.shared import nearer_tail
from .._numerics.floats import Floats, Mask
from .._tables.kernels.rows import Ask, Flag, of_signed, unsigned
from .._tables.spline import Spline
from .._tables.table import Origin
from .scores import ABOVE_ZERO


class Place(NamedTuple):
    """What an error needs: the part's number among the marginals, and that of each point."""

    number: int
    points: Sequence[int]
    # If the caller would rather have NaN than a stand-in, it is told here where a table has ended.
    unknown: Mask | None = None


class Part(abc.ABC):
    """Fills `width` columns, from k on. A block of points has a row for each coordinate."""

    table: Any  # with the accuracy, the back end, `integer_range` and `has_atoms`
    width = 1
    kernels: tuple[Any, ...] = ()  # if it needs no earlier column, and these do all its work
    calls_back = False  # whether it hands the earlier columns to a function of the user's
    needs_all_points = False  # as the user's own copula does, which may look at their ranks

    @property
    def integer_range(self) -> tuple[int, int] | None:
        """Bounds on the variates, if all of them are integers."""
        return self.table.integer_range

    @property
    def has_atoms(self) -> bool:
        """Whether any column has an atom."""
        return self.table.has_atoms

    @property
    def splines(self) -> list[Spline | None]:
        """For each column its table, if it has one law whatever the other columns are."""
        return [None] * self.width

    @property
    def flat_below(self) -> Any:
        """The probabilities under which the lower and the upper quantiles are not known."""
        return self.table.tail_limits

    def refuse_if_impossible(self, name: str) -> None:  # noqa: B027
        """Say why a method of the way back cannot be had, before any point is looked at."""

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        """Without `kernels`, turn the probabilities into values in place, and return the flags."""
        raise NotImplementedError

    @abc.abstractmethod
    def back(self, x: Floats, k: int, place: Place) -> Floats:
        """Return the part's signed probabilities. An atom goes to the middle of its step."""

    @abc.abstractmethod
    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        """Return the log of its density, given the earlier columns. An atom counts by its mass."""

    @abc.abstractmethod
    def reports(self, origin: Origin) -> list[Any]:
        """Return the reports of the part's tables."""

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return type(self).__name__, self.table.__dask_tokenize__()


def middle_of_the_step(before: Floats, at: Floats) -> Floats:
    """Return the mean of two signed probabilities."""
    below = (unsigned(before) + unsigned(at)) / 2
    return nearer_tail(below, (of_signed(before, Ask.SF) + of_signed(at, Ask.SF)) / 2)


def is_lost(p: Floats, x: Floats, support: Any) -> Mask:
    """Say where a tail probability has underflowed, or a table has ended, inside the support."""
    return (np.abs(p) < ABOVE_ZERO) & (x > support[0]) & (x < support[1])


def without_laws() -> ValueError:
    """Return the error of a report that has nothing to measure against."""
    return ValueError(
        "This joint law has tables without their laws, as after `load` or a pickle. Take the "
        "report of the one that was built, or pass a `reference` to that of each marginal."
    )


class Marginal(Part):
    """A generator's column."""

    def __init__(self, generator: Any) -> None:
        self.generator = generator
        self.table = generator._table
        self.kernels = (self.table.kernel,)

    def __reduce__(self) -> tuple[Any, ...]:
        return Marginal, (self.generator,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.generator._logs.__dask_tokenize__()

    @property
    def splines(self) -> list[Spline | None]:
        return [self.table]

    @property
    def flat_below(self) -> Any:
        return self.table.flat_below

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        values = x[k]
        p = self._signed_tail(values)
        if self.has_atoms:
            p = middle_of_the_step(self._signed_tail(np.nextafter(values, -np.inf)), p)
        if place.unknown is not None:
            place.unknown[k] = is_lost(p, values, self.table.support)
        return p

    def _signed_tail(self, x: Floats) -> Floats:
        if self.table.kernel.fill(Ask.SIGNED, p := np.empty(x.size), None, x) & Flag.TAILS:
            for ask, half in ((Ask.CDF, np.signbit(p)), (Ask.SF, ~np.signbit(p))):
                self.generator._logs.mend(ask, x[half], tails := np.abs(p[half]))
                p[half] = np.copysign(tails, p[half])
        return p

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        return self.scaled_logs(x[k], 0.0)

    def scaled_logs(self, x: Floats, log_scale: Any) -> Floats:
        """A scale divides a density, and leaves an atom's mass as it is."""
        far = self.generator._logs
        if not self.table.has_atoms:
            return far.logpdf(x) - log_scale
        logs = far.logpmf(x)
        between = logs == -np.inf
        logs[between] = far.logpdf(x[between]) - np.broadcast_to(log_scale, x.shape)[between]
        return logs

    def reports(self, origin: Origin) -> list[Any]:
        if self.generator._law is None:
            raise without_laws()
        return [self.generator.report()]
