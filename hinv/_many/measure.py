"""Measure one law of a table of many, for a report or for the last check of a set-up."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._analysis.search import CENTRAL, beside_steps
from .._laws.base import Law
from .._numerics.floats import LOWER, ROUNDING, UPPER, Floats, ulp
from .._tables.table import Table
from .normal_scores import score_of, tail_of

# Scores in each half for each law.
_SCORES = 600
# Of those, this many lie past a tail's limit, down to this v. Only the resolution holds there.
_PAST_THE_LIMIT = 24
_LEAST_PROBED = ROUNDING / 4


class Slice(NamedTuple):
    """One law's errors, from the lower tail to the upper."""

    errors: Floats
    plain_error: float
    x_error: float
    monotone: bool


class ScoreGrid:
    """The points at which each law is measured, which are even in the normal score."""

    def __init__(self, table: Table, deepest: Floats | float = 0.0) -> None:
        """No tail counts beyond `deepest`, where a reference may not hold."""
        self.table = table
        lowest, highest = np.maximum(table.tail_limits, deepest).tolist()
        self.accuracy = dataclasses.replace(table.accuracy, tail_limits=(lowest, highest))
        self._halves = lower, upper = [_half(limit) for limit in self.accuracy.tail_limits]
        self.v = np.append(lower, upper[::-1])
        self.u = np.append(lower, 1 - upper[::-1])
        sides = np.repeat([LOWER, UPPER], _SCORES)
        self.limits = self.accuracy.limits[sides]
        self.allowed = self.accuracy.promised(sides, self.v)

    def measure(
        self, quantiles: Callable[[int, Floats], Floats], law: Law, *, steps: bool
    ) -> Slice:
        """Hold the quantiles of each half against a law, which may have only `steps`."""
        errors = []
        values = []
        plain = 0.0
        x_error = 0.0
        for side, v in enumerate(self._halves):
            x = quantiles(side, v)
            allowed = self.accuracy.promised(side, v)
            if steps:  # it errs only right beside them
                near = beside_steps(functools.partial(quantiles, side), v, x)
                at_step = np.ones(near.size, dtype=bool)
                found = law.u_errors(side, near, quantiles(side, near), near * 0, at_step)
                scale = allowed / self.accuracy.promised(side, near).reshape(2, -1)
                error = (found.reshape(2, -1) * scale.clip(max=1)).max(axis=0)
                error = np.maximum(error, law.u_errors(side, v, x, allowed, at_step[: v.size]))
            else:
                error = law.u_errors(side, v, x, allowed)
                slope = np.nan_to_num(np.gradient(x, v))
                off_atoms = ~np.isin(x, x[1:][x[1:] == x[:-1]])
                misses = np.abs(law.tail_anywhere(side, x) - v)[off_atoms]
                plain = max(plain, np.nanmax(misses, initial=0))
                x_error = max(x_error, np.abs(error * slope)[v >= CENTRAL].max(initial=0))
            errors.append(error[:: 1 - 2 * side])
            values.append(x[:: 1 - 2 * side])
        # x keeps its order up to the resolution, which is all that holds past a tail's limit.
        x = np.concatenate(values)
        past = self.v < self.limits.clip(max=self.table.u_resolution)
        rising = ~(x[1:] < x[:-1] - 4 * ulp(x[1:])) | (past[1:] & past[:-1])
        rising[_SCORES - 1] = True  # both halves hold the median
        found = np.nan_to_num(np.concatenate(errors), nan=1.0)
        return Slice(found, float(plain), float(x_error), bool(rising.all()))


def _half(limit: float) -> Floats:
    least = min(_LEAST_PROBED, limit)
    past = np.linspace(score_of(least), score_of(limit), _PAST_THE_LIMIT, endpoint=False)
    # A far tail gets a quarter of the points at most.
    last, near = float(score_of(limit)), float(score_of(max(limit, _LEAST_PROBED)))
    share = min(1 - near / last, 0.25) if limit < _LEAST_PROBED else 0.0
    places = np.linspace(0, 1, _SCORES - _PAST_THE_LIMIT)
    within = tail_of(np.interp(places, [0, share, 1], [last, near, 0])).clip(limit)
    return np.append(tail_of(past).clip(max=limit), within)
