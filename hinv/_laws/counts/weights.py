"""A law that is all atoms: values with weights."""

import math
from typing import Any, Self

import numpy as np

from ..._errors import InversionError
from ..._numerics.floats import LOWER, UPPER, WHOLE_LINE, Floats, Window, all_inside
from ..._tables.kernels.backends import backend, run
from ..._tables.kernels.listing_reference import sum_both_ways
from ..base import MOST_INTERVALS, ExactTails, Law, Listing, MasslessError

# Probabilities summed in another way are taken where they differ by no more than this share.
_SAME_PROBABILITY = 4e-15


class Listed(Law):
    """The law with P(X < values[i]) = below[i] and P(X >= values[i]) = above[i].

    Both have one more entry, for the end.
    """

    discrete = True
    direct = True

    def __init__(self, values: Floats, below: Floats, above: Floats, **facts: Any) -> None:
        super().__init__(atoms=values, pdf=np.zeros_like, **facts)
        self._tails = below, above

    def _tail(self, side: int, x: Floats) -> Floats:
        if np.array_equal(x, self.atoms[: x.size]):  # the set-up asks for the whole list
            return self._tails[side][1 : x.size + 1].copy()
        return self._tails[side][np.searchsorted(self.atoms, x, side="right")]

    def with_cdf(self, below: Floats) -> Self:
        """Return the law with another rounding of its CDF, so that ties in u go the same way."""
        return self.replace(_tails=(np.append(0.0, below), self._tails[UPPER]))


def shares(weights: Floats) -> tuple[Floats, Floats, float]:
    """Return the share of the total before each border and after it, and the total."""
    sums = np.empty(2 * weights.size + 2)
    run(backend(), sum_both_ways, (), [weights], sums)
    below = sums[: weights.size + 1]
    above = sums[weights.size + 1 :]
    total = below.item(-1)
    below /= total
    above /= above.item(0)
    return below, above, total


def within(values: Floats, weights: Floats, window: Window) -> tuple[Floats, Floats]:
    """Return the atoms of positive weight in the window, which includes both its ends."""
    if window == WHOLE_LINE and all_inside(weights, 0):
        return values, weights
    kept = (values >= window[0]) & (values <= window[1]) & (weights > 0)
    if not kept.any():
        raise MasslessError(window, "none of its values lies there")
    return (values, weights) if kept.all() else (values[kept], weights[kept])


class Weighted(Listed, ExactTails):
    """The law on values with weights. The values may be unsorted or repeated."""

    def __init__(self, values: Floats, weights: Floats, window: Window = WHOLE_LINE) -> None:
        values, weights = within(values, weights, window)
        is_plain = not np.count_nonzero(values[1:] <= values[:-1])
        if not is_plain:
            order = np.argsort(values)
            values = values[order]
            weights = weights[order]
        below, above, total = shares(np.ascontiguousarray(weights))
        if not (is_plain or (borders := np.r_[True, values[1:] != values[:-1], True]).all()):
            values = values[borders[1:]]
            below = below[borders]
            above = above[borders]
            weights = np.add.reduceat(weights, np.flatnonzero(borders[:-1]))
        if values.size > MOST_INTERVALS:
            raise too_many("The law", values.size)
        support = float(values[0]) + 0.0, float(values[-1]) + 0.0
        log_mass = math.log(total)
        super().__init__(values, below, above, support=support, log_mass=log_mass)
        self._weights = weights
        self._log_total = log_mass

    def listing(self) -> Listing:
        values = np.ascontiguousarray(self.atoms, np.float64)
        return Listing(values, values, *self._tails)

    def _log_masses(self, x: Floats) -> Floats:
        at = self.atoms.searchsorted(x).clip(max=self.atoms.size - 1)
        return np.where(self.atoms[at] == x, np.log(self._weights[at]) - self._log_total, -np.inf)


def with_cumulative(law: Listed, cumulative: Floats) -> Law:
    """Take the user's own sums for the CDF, where they differ only by rounding."""
    if cumulative.size != law.atoms.size:
        return law
    own = law.tail(LOWER, law.atoms)
    below = np.where(np.abs(cumulative - own) <= _SAME_PROBABILITY * own, cumulative, own)
    below[-1] = 1
    return law.with_cdf(np.maximum.accumulate(below))


def too_many(subject: str, count: int) -> InversionError:
    """Return the refusal of more values than a table has rows."""
    return InversionError(
        f"{subject} has about {count:.3g} distinct values, and a table can hold {MOST_INTERVALS} "
        "(the limit of `max_intervals`). Round the values, or bin them and use from_histogram."
    )
