"""The steps of Gumbel's and Frank's copulas: the reference for c/steps.c.

Each point has a number x, and each column takes a *step* s off its log. The column's conditional
probability then has the depth

    gain (e^s - 1) + rate s - log(Q(x e^-s) / Q(x)),

where the gain is 1 / x or 0, and Q is a polynomial with positive coefficients, whose degree grows
by one in each column. No term is negative, so small depths keep their digits.
"""

from typing import Any

import numpy as np

from ..._numerics.floats import LARGEST, SMALLEST_NORMAL, Floats
from ..._tables.kernels.elementary import exponential, logarithm

# Points that the compiled loop takes together.
LANES = 32
_MOST_ROUNDS = 100
# Halley's error is about the cube of its last step.
_SOLVED = 2e-6
_LARGE = 2.0**1020

# For each power from the top down, its own weight and that of the higher ones. They add up to 1.
_Weights = list[tuple[Floats, Floats]]


def take_steps(numbers: Any, *arrays: Floats) -> int:
    """Turn each column's steps into depths, or the other way if it `solves`.

    `ratios` holds those of neighbouring coefficients, for one polynomial after the other.
    """
    has_gain, solves = numbers
    ratios, rates, log_x, values, _ = arrays
    for k, (rate, column) in enumerate(zip(rates, values.reshape(rates.size, -1), strict=True)):
        weights = _weights(ratios[k * (k - 1) // 2 :][:k], exponential(log_x))
        gain = exponential(-log_x) if has_gain else np.zeros(log_x.size)
        step = _solved(weights, gain, rate, column) if solves else column.copy()
        column[:] = step if solves else _depths(weights, gain, rate, step)[0]
        log_x = log_x - step
    return 0


def _weights(ratios: Floats, x: Floats) -> _Weights:
    own = np.ones(x.size)
    weights = []
    for ratio in ratios[::-1]:
        higher = np.fmin(ratio * x, _LARGE)
        scale = 1 / (own + higher)
        own = own * scale
        weights.append((own, higher * scale))
    return weights


def _log_one_plus(x: Floats, total: Floats) -> Floats:
    """Kahan's way, where the rounding of the total cancels."""
    plain = logarithm(total)
    return np.select(
        [total == 1, (total > 0.5) & (total < 2)], [x, plain * (x / (total - 1))], plain
    )


def _depths(weights: _Weights, gain: Floats, rate: float, step: Floats) -> tuple[Floats, ...]:
    """Return the depth, and its first two derivatives."""
    e = exponential(-step)
    z = np.select([e == 1, e < 0.5], [-step, e - 1], (e - 1) * (-step / logarithm(e)))
    total = np.ones(e.size)
    fall = first = second = np.zeros(e.size)
    for own, higher in weights:
        decayed = higher * e
        second = decayed * (second + first)
        first = decayed * (first + total)
        total = own + decayed * total
        fall = higher * z + decayed * fall
    scale = 1 / total
    mean = first * scale
    grown = gain / np.fmax(e, SMALLEST_NORMAL)
    decay = _log_one_plus(fall, np.where(total > 0.5, 1 + fall, total))
    variance = 2 * second * scale + mean * (1 - mean)
    return (rate * step - grown * z) - decay, (grown + rate) + mean, grown - variance


def _solved(weights: _Weights, gain: Floats, rate: float, wanted: Floats) -> Floats:
    """Halley's method within a bracket. Each point stops by itself, so blocks do not matter."""
    share = np.fmin(wanted / gain, LARGEST)
    high = np.fmin(_log_one_plus(share, 1 + share), wanted / rate) * (1 + 2.0**-40)
    step = low = np.zeros(wanted.size)
    is_open = np.ones(wanted.size, bool)
    for turn in range(_MOST_ROUNDS):
        depth, slope, bend = _depths(weights, gain, rate, now := step)
        miss = wanted - depth
        newton = miss / slope
        moved = now + miss / np.fmax(slope + 0.5 * bend * newton, 0.5 * slope)
        low = np.where(miss >= 0, now, low)
        high = np.where(miss >= 0, high, now)
        moved = moved if turn else np.fmin(moved, high)
        is_inside = (moved >= low) & (moved <= high)
        step = np.select([~is_open, is_inside], [now, moved], (low + high) / 2)
        is_open &= ~(is_inside & (np.abs(newton) <= _SOLVED * np.fmin(now, 1))) & (step != now)
        if not is_open.any():
            break
    return step
