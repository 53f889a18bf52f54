"""Values with weights."""

from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.floats import Floats
from .._laws.inputs import as_numbers
from .._laws.law import LOWER, MOST_INTERVALS, Law, Window
from .._laws.logs import with_exact_tails
from .._masks import is_lazy
from .steps import shares, step_law, within

# Probabilities summed in another way are taken where they differ by no more than this share.
_SAME_PROBABILITY = 4e-15
# Distinct values are counted in one of 2^6 classes of a hash, which is good to about 0.3%.
_CLASS_BITS, _HASH, _CLEARLY_OVER = 6, np.uint64(0x9E3779B97F4A7C15), 1.02
_CHUNK = 2**18


def weights_law(values: Floats, weights: Floats, window: Window) -> Law:
    """Return the law on the values, which may be unsorted or repeated."""
    values, weights = within(values, weights, window)
    if not (values[1:] >= values[:-1]).all():
        order = np.argsort(values)
        values, weights = values[order], weights[order]
    below, above, log_mass = shares(weights)
    if not (last := np.append(values[1:] != values[:-1], True)).all():
        values, below, above = values[last], below[last], above[last]
        weights = np.add.reduceat(weights, np.flatnonzero(np.append(True, last[:-1])))
    if values.size > MOST_INTERVALS:
        raise _too_many("The law", values.size)
    law = step_law(values, below, above, (float(values[0]) + 0.0, float(values[-1]) + 0.0))

    def own_logpmf(x: Floats) -> Floats:
        at = values.searchsorted(x).clip(max=values.size - 1)
        return np.where(values[at] == x, np.log(weights[at]) - log_mass, -np.inf)

    return with_exact_tails(law.derive(log_mass=log_mass, own_logpmf=own_logpmf))


def with_cumulative(law: Law, cumulative: Floats) -> Law:
    """Return the law with another rounding of its CDF, so that ties in u go the same way."""
    if cumulative.size != law.structure.atoms.size:
        return law
    own = law.tail(LOWER, law.structure.atoms)
    below = np.where(np.abs(cumulative - own) <= _SAME_PROBABILITY * own, cumulative, own)
    below[-1] = 1
    return law.derive(
        cdf=step_law(
            law.structure.atoms, np.maximum.accumulate(below), own, law.support
        ).functions.cdf
    )


def refuse_too_many(name: str, values: Any) -> None:
    """Refuse an array with more distinct values than a table has rows, before it is copied."""
    if np.ma.isMaskedArray(values) or not hasattr(values, "__array__"):
        return
    array = as_numbers(name, values) if is_lazy(values) else np.asarray(values)
    if array.ndim != 1 or array.size <= MOST_INTERVALS or array.dtype.kind not in "fiu":
        return
    found = []
    for at in range(0, array.size, _CHUNK):
        bits = array[at : at + _CHUNK].astype(np.float64).view(np.uint64)
        mixed = (bits ^ (bits >> 32)) * _HASH
        found.append(np.unique(bits[mixed >> (64 - _CLASS_BITS) == 0].view(np.float64)))
    count = np.unique(np.concatenate(found)).size << _CLASS_BITS
    if MOST_INTERVALS / _CLEARLY_OVER < count < MOST_INTERVALS * _CLEARLY_OVER:
        ordered = np.sort(array)
        count = 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
    if count > MOST_INTERVALS:
        raise _too_many(f"`{name}`", count)


def _too_many(subject: str, count: int) -> InversionError:
    return InversionError(
        f"{subject} has about {count:.3g} distinct values, and a table can hold {MOST_INTERVALS} "
        "(the limit of `max_intervals`). Round the values, or bin them and use from_histogram."
    )
