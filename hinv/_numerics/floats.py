"""Grids and distances on the float64 line, and the types that all the code shares."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Item = TypeVar("Item")

EMPTY: Floats = np.empty(0)
LARGEST = float(np.finfo(np.float64).max)
SMALLEST = 2.0**-1074
SMALLEST_NORMAL = 2.0**-1022
ROUNDING = 2.0**-53
LOG_ROOT_OF_TWO_PI = math.log(2 * math.pi) / 2

# Ends that differ by more than this factor are divided by magnitude instead of by length.
_WIDE_RATIO = 4.0
# A subnormal float has nine digits down to here.
_NINE_DIGITS = 1e-315
# The median size of normal noise, in standard deviations.
_NORMAL_QUARTILE = 0.6745

Function = Callable[[Floats], Floats]
Window = tuple[float, float]
LOWER, UPPER = 0, 1
SIDE_NAMES = ("lower", "upper")
WHOLE_LINE: Window = (-math.inf, math.inf)


def ulp(x: Floats) -> Floats:
    """Return the distance from |x| to the next larger float, finite even at the largest."""
    size = np.minimum(np.abs(x), LARGEST / 2)
    return (size.view(np.int64) + 1).view(np.float64) - size  # np.spacing takes five times as long


def adjacent(a: Floats, b: Floats) -> Mask:
    """Say where no float lies between a and b."""
    return np.nextafter(a, b) == b


def all_inside(x: Floats, low: float = -math.inf, high: float = math.inf) -> bool:
    """Say whether low < x < high everywhere, at half the cost of comparing. NaN is outside."""
    if x.size == 1:
        return low < x.item() < high
    return not x.size or (low < x.item(x.argmin()) and x.item(x.argmax()) < high)


def plain(x: np.ndarray) -> Floats:
    """Return x as a kernel takes it. np.require does the same, and takes ten times as long."""
    is_plain = x.dtype == np.float64 and x.flags.c_contiguous and x.flags.aligned
    return x if is_plain else np.array(x, np.float64, order="C")


def has_nan(x: Floats) -> bool:
    """Say whether there is a NaN. It counts as the largest value, so no mask is needed."""
    return bool(x.size) and math.isnan(x.item(x.argmax()))


def distinct(x: Floats) -> Floats:
    """Sort x in place and drop its repeats. On few points, np.unique takes thrice as long."""
    x.sort()
    return np.concatenate([x[:1], x[1:][x[1:] != x[:-1]]])


def rounder(x: Floats) -> Floats:
    """Clear the last three bits. A law that adds 1 to such an x, or halves it, rounds nothing."""
    return (x.view(np.int64) & ~7).view(np.float64)


def between(a: Floats, b: Floats, fraction: Floats, anchor: Floats | float = 0.0) -> Floats:
    """Return points from a to b, which lie on one side of `anchor`.

    They are even in length where the ends are alike, and else even in the log of the distance
    from the anchor, so that a search crosses hundreds of decades in a few rounds.
    """
    floor = np.spacing(np.abs(anchor))
    near, far = np.maximum(np.abs(a - anchor), floor), np.maximum(np.abs(b - anchor), floor)
    log_near, log_far = np.log2(near), np.log2(far)
    wide = np.abs(log_far - log_near) > np.log2(_WIDE_RATIO)
    x = a + fraction * (b - a)
    if not np.count_nonzero(wide):
        return x
    distance = np.exp2(log_near + fraction * (log_far - log_near))
    scaled = anchor + np.copysign(distance, (a - anchor) / 2 + (b - anchor) / 2)
    return np.where(wide, np.clip(scaled, np.minimum(a, b), np.maximum(a, b)), x)


def ragged(counts: Indices) -> tuple[Indices, Indices]:
    """Lay out `counts[i]` items for each i. Return each item's owner, and its rank from 1."""
    owner = np.arange(counts.size).repeat(counts)
    return owner, np.arange(1, owner.size + 1) - (counts.cumsum() - counts)[owner]


def running_sum(terms: Floats) -> Floats:
    """Return 0 and then the partial sums, with the rounding of each addition put back."""
    sums = np.concatenate(([0.0], np.cumsum(terms)))
    added = sums[1:] - sums[:-1]
    lost = (sums[:-1] - (sums[1:] - added)) + (terms - added)
    sums[1:] += np.cumsum(lost)
    return np.maximum.accumulate(sums)


def roundest(a: float, b: float) -> float:
    """Return the number with the fewest digits from a to b, and of those the nearest to 0."""
    near, far = sorted((abs(a), abs(b)))
    if min(a, b) <= 0 <= max(a, b):
        return 0.0
    top = math.floor(math.log10(near))
    for power in range(top + 1, max(top - 16, -308), -1):
        digits = math.floor(near / float(f"1e{power}"))
        for candidate in (float(f"{digits + more}e{power}") for more in (0, 1)):
            if near <= candidate <= far:
                return math.copysign(candidate, a)
    return math.copysign(near, a)


def roughness(values: Floats, order: int) -> Floats:
    """Estimate the noise in evenly spaced values along the first axis, by their differences."""
    for _ in range(order):
        values = values[1:] - values[:-1]
    sizes = np.sort(np.abs(values), axis=0)  # on few values, np.median takes ten times as long
    typical = np.minimum((sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2, sizes[-1])
    return typical / (_NORMAL_QUARTILE * math.sqrt(math.comb(2 * order, order)))


def integer_below(x: Floats, offset: float) -> Floats:
    """Return the largest k with k + offset <= x. (k + offset) - offset need not be k."""
    k = np.rint(x - offset)
    return k - (k + offset > x)


def with_side(pair: tuple[Item, Item], side: int, value: Item) -> tuple[Item, Item]:
    """Return a (lower, upper) pair with another value on one side."""
    return (pair[LOWER], value) if side else (value, pair[UPPER])


def log_of(values: Floats) -> Floats:
    """Return the logs of a formula's values. One that has lost its digits to underflow is 0."""
    return np.log(np.where(np.abs(values) < _NINE_DIGITS, 0, values))


def points_inside(support: Window) -> Floats:
    """Return a few everyday points of a support, on which to try a function."""
    low, high = support
    if math.isfinite(high - low):
        return low + (high - low) * np.array([0.3, 0.55, 0.8])
    steps = np.array([0.3, 1.1, 2.7])
    if math.isfinite(low):
        return low + steps
    return high - steps if math.isfinite(high) else steps - 1
