"""Measure a batch against its laws."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._build.measure import ScoreGrid
from .._laws.base import Law
from .._laws.consistency import worst_of
from .._tables.batch_table import BatchTable
from .._tables.table import Origin
from .slices import MappedReport, summary

# The most laws that are measured, each of which takes some milliseconds.
_MOST_LAWS = 256


@dataclass(frozen=True, kw_only=True, repr=False)
class BatchReport(MappedReport):
    """A `Report` on a batch. `worst_index` is the law with the largest u-error."""

    worst_index: int

    def _place(self) -> str:
        return f"{super()._place()} in law {self.worst_index}"


def batch_report(
    table: BatchTable, origin: Origin, law_at: Callable[[int], Law], name: str
) -> BatchReport:
    """Measure all the laws, or as many as time allows at even steps."""
    chosen, probes = (
        np.unique(np.linspace(0, len(table) - 1, _MOST_LAWS).round().astype(int)),
        ScoreGrid(table),
    )
    slices, results = [], []
    for index in chosen.tolist():
        law, quantiles = law_at(index), functools.partial(table.quantiles, index=index)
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
