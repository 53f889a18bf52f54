"""A law that is all atoms."""

import math

import numpy as np

from .._laws.floats import Floats, running_sum
from .._laws.law import Law, MasslessError, Window


def step_law(values: Floats, below: Floats, above: Floats, support: Window) -> Law:
    """Return the law with P(X <= values[i]) = below[i] and P(X > values[i]) = above[i]."""
    below, above = np.append(0.0, below), np.append(1.0, above)

    def passed(x: Floats) -> np.ndarray:
        if np.array_equal(x, values[: x.size]):  # the set-up asks for the whole list
            return np.arange(1, x.size + 1)
        return np.searchsorted(values, x, side="right")

    return Law.of(
        cdf=lambda x: below[passed(x)],
        sf=lambda x: above[passed(x)],
        pdf=np.zeros_like,
        support=support,
        atoms=values,
        discrete=True,
    )


def shares(weights: Floats) -> tuple[Floats, Floats, float]:
    """Return the share of the total up to each weight and after it, and the log of the total."""
    below, above = running_sum(weights), running_sum(weights[::-1])
    return below[1:] / below[-1], above[-2::-1] / above[-1], math.log(below[-1])


def within(values: Floats, weights: Floats, window: Window) -> tuple[Floats, Floats]:
    """Return the atoms of positive weight in the window, which includes both its ends."""
    kept = (values >= window[0]) & (values <= window[1]) & (weights > 0)
    if not kept.any():
        raise MasslessError(window, "none of its values lies there")
    return (values, weights) if kept.all() else (values[kept], weights[kept])
