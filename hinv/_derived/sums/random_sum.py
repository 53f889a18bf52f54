"""A sum of a random number of draws, each a sum of terms. A plain sum has one draw."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ..._numerics.floats import Floats, Window
from ..interpolate import Displacement
from .legendre import Complex
from .measure import Measure

# A power under exp(-this) is left out of a generating function.
_NEGLIGIBLE_LOG = 45.0
# Up to so many terms are summed by Horner's rule. More are quicker in blocks, and round less.
_HORNER_TERMS = 90
# Exponentials in one pass, so that they stay in the cache.
_BLOCK = 2**16


class Count(NamedTuple):
    """The masses of `first`, `first` + 1, ..."""

    first: int
    masses: Floats

    @property
    def values(self) -> Floats:
        """The count that each mass belongs to."""
        return np.arange(self.first, self.first + self.masses.size, dtype=float)

    @property
    def mass(self) -> float:
        """The total mass."""
        return float(self.masses.sum())

    @property
    def mean(self) -> float:
        """The mean of these values, weighted by their masses."""
        return float(self.values @ self.masses)

    def between(self, low: float, high: float) -> "Count":
        """Return the masses from `low` up to, but not including, `high`."""
        kept = (self.values >= low) & (self.values < high)
        return Count(int(max(self.first, low)), self.masses[kept])

    def trimmed(self, negligible: float) -> "Count":
        """Drop each end for as long as its mass stays under this."""
        tails = self.masses.cumsum(), self.masses[::-1].cumsum()[::-1]
        kept = np.flatnonzero(np.minimum(*tails) > negligible)
        if not kept.size:
            return Count(self.first, self.masses[:0])
        return Count(self.first + int(kept[0]), self.masses[kept[0] : kept[-1] + 1])

    def generating(self, logs: Complex) -> Complex:
        """Return the sum of mass(n) exp(n log). Where the modulus is small, few terms matter."""
        result = np.zeros(logs.size, complex)
        needed = np.minimum(_NEGLIGIBLE_LOG / np.abs(logs.real) - self.first, self.masses.size)
        terms = np.where(needed >= 0, np.frexp(needed + 1)[1], 0)
        for bits in np.flatnonzero(np.bincount(terms, minlength=1)[1:]) + 1:
            masses = self.masses[: 1 << bits]
            at = np.flatnonzero(terms == bits)
            if masses.size <= _HORNER_TERMS:
                is_small = logs.real[at] < -_NEGLIGIBLE_LOG / _HORNER_TERMS
                for part in np.array_split(at[is_small], at.size // (_BLOCK // 8) + 1):
                    result[part] = polynomial.polyval(np.exp(logs[part]), masses)
                    if self.first:
                        result[part] *= np.exp(self.first * logs[part])
                at = at[~is_small]
            result[at] = _in_blocks(self.first, masses, logs[at])
        return result


def _in_blocks(first: int, masses: Floats, logs: Complex) -> Complex:
    """Take only twice the root of the exponentials."""
    size = math.ceil(math.sqrt(max(masses.size, 1)))
    blocks = np.pad(masses, (0, -masses.size % size)).reshape(-1, size)
    results = []
    for part in np.array_split(logs, logs.size * size // _BLOCK + 1):
        inner = np.exp(np.outer(part, np.arange(size)))
        outer = np.exp(np.outer(part, first + size * np.arange(len(blocks))))
        real, imaginary = np.array([inner.real, inner.imag]) @ blocks.T
        results.append(((real + 1j * imaginary) * outer).sum(axis=1))
    return np.concatenate(results)


ONCE = Count(1, np.ones(1))


class Copies(NamedTuple):
    """A measure, its distinct weights, and how often each stands."""

    measure: Measure
    weights: Floats = np.ones(1)
    counts: Floats = np.ones(1)

    @classmethod
    def of(cls, measure: Measure, weights: Floats) -> "Copies":
        """Return a copy for each weight."""
        distinct, counts = np.unique(weights, return_counts=True)
        return cls(measure, distinct, counts.astype(np.float64))

    def scaled(self) -> Iterator[tuple[Measure, int]]:
        """Yield the measure at each weight, and its count."""
        for weight, count in zip(self.weights.tolist(), self.counts.tolist(), strict=True):
            yield self.measure.scaled(weight), int(count)


@dataclass(frozen=True)
class RandomSum:
    """The sum of the groups, drawn `count` times. A plain sum has a count of one."""

    groups: Sequence[Copies]
    count: Count = ONCE

    @property
    def is_plain(self) -> bool:
        """Whether the count is one, so that a shift of a term only shifts the total."""
        return self.count is ONCE

    @property
    def support(self) -> Window:
        """Bounds that follow from the signs of the terms."""
        ends = [np.outer(weights, measure.ends) for measure, weights, _ in self.groups]
        signs = np.sign(np.concatenate(ends))
        return 0.0 if signs.min() >= 0 else -math.inf, 0.0 if signs.max() <= 0 else math.inf

    def logs(self, log_of: Callable[[Measure, Floats], Any], t: Floats) -> Complex:
        """Return the log of the transform of one draw, from that of a measure."""
        each = (
            counts @ log_of(measure, np.outer(weights, t).ravel()).reshape(weights.size, -1)
            for measure, weights, counts in self.groups
        )
        return sum(each, np.zeros(t.size, complex))

    def inherit(self, own: Measure) -> Measure:
        """Return the result with the errors of the terms on top of its own."""
        # One term may be most of the sum, and then nothing smooths its error.
        error = self.count.mass * max(measure.error for measure, _, _ in self.groups)
        result = replace(own, error=own.error + error)
        for measure, weights, counts in self.groups:
            copies = self.count.mean * counts
            noise = np.where(weights[:, None] > 0, measure.noise, measure.noise[::-1])
            smoothed = measure.error_in(own, float(np.abs(weights).max()))
            moved = float(copies @ np.abs(weights)) * measure.moved.absolute
            result = replace(
                result,
                error=result.error + copies.sum() * smoothed,
                relative_error=result.relative_error + copies.sum() * measure.relative_error,
                noise=result.noise + copies @ noise,
                displacement=Displacement(result.displacement.absolute + moved, math.inf),
            )
        return result.settled()
