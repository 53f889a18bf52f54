"""Measure a table of many laws: a batch against its laws, and the summary that families share."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.report import Report, table_figures
from .._analysis.search import FarReference, checked_down_to
from .._laws.base import Law
from .._laws.consistency import worst_of
from .._numerics.floats import LOWER, ROUNDING, UPPER, Floats
from .._tables.table import Origin
from .error_map import ErrorMap, plot_map
from .measure import ScoreGrid, Slice
from .normal_scores import score_of
from .tables.batch_table import BatchTable
from .tables.spline_batch import SplineBatch

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The most laws that are measured, each of which takes some milliseconds.
_MOST_LAWS = 256


def summary(
    probes: ScoreGrid,
    slices: Sequence[Slice],
    origin: Origin,
    places: Floats,
    axes: Sequence[tuple[str, bool]],
) -> tuple[dict[str, Any], int]:
    """Return the fields of a `MappedReport`, and the number of the worst slice.

    The map puts each slice at its place, on axes that have a label and may be in logs.
    """
    table = probes.table
    errors = np.array([each.errors for each in slices])
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    relative = np.where(probes.v >= probes.limits, errors / probes.v, 0)
    monotone = all(each.monotone for each in slices)
    scores = score_of(probes.v) * np.repeat([-1, 1], probes.v.size // 2)
    return {
        "passed": bool((errors <= probes.allowed).all() and monotone),
        "max_error": float(errors.max()),
        "worst_u": float(probes.u[column]),
        "mean_absolute_error": float(np.trapezoid(errors, probes.u).mean()),
        "plain_error": max(each.plain_error for each in slices),
        "tail_errors": tuple(float(half.max()) for half in np.split(relative, 2, axis=1)),
        "x_error": max(each.x_error for each in slices),
        "monotone": monotone,
        "float_limited": None,
        "tail_limits": probes.accuracy.tail_limits,
        "points": errors.size,
        "_map": ErrorMap(scores, places, errors / probes.allowed, axes),
        **table_figures(table, origin),
    }, int(row)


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


@dataclass(frozen=True, kw_only=True, repr=False)
class BatchReport(MappedReport):
    """A `Report` on a batch. `worst_index` is the law with the largest u-error."""

    __module__ = "hinv"

    worst_index: int

    def _place(self) -> str:
        return f"{super()._place()} in law {self.worst_index}"


def batch_report(
    table: BatchTable, origin: Origin, law_at: Callable[[int], Law], name: str
) -> BatchReport:
    """Measure all the laws, or as many as time allows at even steps."""
    chosen = np.unique(np.linspace(0, len(table) - 1, _MOST_LAWS).round().astype(int))
    laws = list(map(law_at, chosen.tolist()))
    deepest = np.full(2, ROUNDING)
    if isinstance(table, SplineBatch):
        limits = []
        for k, own in enumerate(map(table.table, chosen.tolist())):
            laws[k] = far = FarReference(laws[k], own)
            limits.append([checked_down_to(own, far, side) for side in (LOWER, UPPER)])
        deepest = np.minimum(deepest, np.max(limits, axis=0))
    probes = ScoreGrid(table, deepest)
    slices = []
    results = []
    for index, law in zip(chosen.tolist(), laws, strict=True):
        quantiles = functools.partial(table.quantiles, theta=index)
        slices.append(probes.measure(quantiles, law, steps=law.discrete))
        results.append(law.consistency)
    fields, row = summary(probes, slices, origin, chosen.astype(np.float64), [("index", False)])
    worst = worst_of(results)
    fields["passed"] &= not (worst.gap and worst.library)
    return BatchReport(
        **fields,
        worst_index=int(chosen[row]),
        disagreement=worst.gap,
        reference=f"{name} ({chosen.size} of {len(table)} laws)",
        _doubt=worst.message,
    )
