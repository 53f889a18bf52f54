"""Measure a table of many laws, one law at a time, and sum up."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from .._laws.floats import ROUNDING, Floats, ulp
from .._laws.law import Law
from .._laws.scores import score_of, tail_of
from .._table.table import Origin
from .maps import ErrorMap, plot_map
from .report import CENTRAL, Report
from .search import beside_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Scores in each half for each law.
_SCORES = 600
# Of those, this many lie past a tail's limit, down to this v. Only the resolution holds there.
_PAST_THE_LIMIT, _DEEPEST = 24, ROUNDING / 4


class Measured(Protocol):
    """What is read from the table."""

    @property
    def u_resolution(self) -> float: ...
    @property
    def tail_resolution(self) -> float: ...
    @property
    def tail_limits(self) -> tuple[float, float]: ...
    @property
    def order(self) -> int: ...
    @property
    def backend(self) -> str: ...
    @property
    def size(self) -> tuple[int, int]: ...


class Slice(NamedTuple):
    """One law's errors, from the lower tail to the upper."""

    errors: Floats
    plain_error: float
    x_error: float
    monotone: bool


class Probes:
    """The points at which each law is measured, which are even in the normal score."""

    def __init__(self, table: Measured) -> None:
        self._table, self._halves = table, [_half(limit) for limit in table.tail_limits]
        lower, upper = self._halves
        self.v, self.u = np.append(lower, upper[::-1]), np.append(lower, 1 - upper[::-1])
        self._limits = np.repeat(table.tail_limits, _SCORES)
        self.allowed = self._allowed(self.v, self._limits)

    def _allowed(self, v: Floats, limit: Floats | float) -> Floats:
        relative = np.where(v >= limit, self._table.tail_resolution * v, np.inf)
        return np.minimum(relative, self._table.u_resolution)

    def measure(
        self, quantiles: Callable[[int, Floats], Floats], law: Law, *, steps: bool
    ) -> Slice:
        """Hold the quantiles of each half against a law, which may have only `steps`."""
        errors, values, plain, x_error = [], [], 0.0, 0.0
        for side, (v, limit) in enumerate(zip(self._halves, self._table.tail_limits, strict=True)):
            x, allowed = quantiles(side, v), self._allowed(v, limit)
            if steps:  # it errs only right beside them
                near = beside_steps(functools.partial(quantiles, side), v, x)
                at_step = np.ones(near.size, dtype=bool)
                found = law.u_errors(side, near, quantiles(side, near), near * 0, at_step)
                scale = allowed / self._allowed(near, limit).reshape(2, -1)
                error = (found.reshape(2, -1) * scale.clip(max=1)).max(axis=0)
                error = np.maximum(error, law.u_errors(side, v, x, allowed, at_step[: v.size]))
            else:
                error, slope = law.u_errors(side, v, x, allowed), np.nan_to_num(np.gradient(x, v))
                off_atoms = ~np.isin(x, x[1:][x[1:] == x[:-1]])
                misses = np.abs(law.tail_anywhere(side, x) - v)[off_atoms]
                plain = max(plain, np.nanmax(misses, initial=0))
                x_error = max(x_error, np.abs(error * slope)[v >= CENTRAL].max(initial=0))
            errors.append(error[:: 1 - 2 * side])
            values.append(x[:: 1 - 2 * side])
        # x keeps its order up to the resolution, which is all that holds past a tail's limit.
        x, past = np.concatenate(values), self.v < self._limits.clip(max=self._table.u_resolution)
        rising = ~(x[1:] < x[:-1] - 4 * ulp(x[1:])) | (past[1:] & past[:-1])
        rising[_SCORES - 1] = True  # both halves hold the median
        found = np.nan_to_num(np.concatenate(errors), nan=1.0)
        return Slice(found, float(plain), float(x_error), bool(rising.all()))

    def summary(
        self,
        slices: Sequence[Slice],
        origin: Origin,
        places: Floats,
        axes: Sequence[tuple[str, bool]],
    ) -> tuple[dict[str, Any], int]:
        """Return the fields of a `MappedReport`, and the number of the worst slice.

        The map puts each slice at its place, on axes that have a label and may be in logs.
        """
        table, errors = self._table, np.array([each.errors for each in slices])
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        relative = np.where(self.v >= self._limits, errors / self.v, 0)
        monotone = all(each.monotone for each in slices)
        scores = score_of(self.v) * np.repeat([-1, 1], _SCORES)
        return {
            "passed": bool((errors <= self.allowed).all() and monotone),
            "max_error": float(errors.max()),
            "worst_u": float(self.u[column]),
            "mean_absolute_error": float(np.trapezoid(errors, self.u).mean()),
            "plain_error": max(each.plain_error for each in slices),
            "tail_errors": tuple(float(half.max()) for half in np.split(relative, 2, axis=1)),
            "x_error": max(each.x_error for each in slices),
            "monotone": monotone,
            "float_limited": None,
            "law": origin.name,
            "setup_seconds": origin.setup_seconds,
            "intervals": table.size[0],
            "table_bytes": table.size[1],
            "points": errors.size,
            "_map": ErrorMap(scores, places, errors / self.allowed, axes),
            **{name: getattr(table, name) for name in _COPIED},
        }, int(row)


_COPIED = ("order", "u_resolution", "tail_resolution", "tail_limits", "backend")


def _half(limit: float) -> Floats:
    past = np.linspace(score_of(_DEEPEST), score_of(limit), _PAST_THE_LIMIT, endpoint=False)
    within = tail_of(np.linspace(score_of(limit), 0, _SCORES - _PAST_THE_LIMIT)).clip(limit)
    return np.append(tail_of(past), within)


@dataclass(frozen=True, kw_only=True, repr=False)
class MappedReport(Report):
    """A `Report` on many laws, whose picture is a map."""

    _map: ErrorMap = field(compare=False)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw a map of the error over u and the laws. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_map(self._map, self._plot_title(), ax)
