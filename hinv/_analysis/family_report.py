"""Search a family for its largest errors, over both u and the parameter."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._build.family.build import measure_member
from .._build.family.members import Members, in_words
from .._build.measure import ScoreGrid
from .._errors import LawWarning
from .._numerics.floats import Floats
from .._numerics.series import Panel
from .._tables.family_table import FamilyTable
from .._tables.table import Origin
from .many_laws import MappedReport, summary

# Parameters that are visited at first, and then in each of two looks around the worst of them.
_PARAMETERS = 120
_CLOSER = 8
# Irrational steps keep these points off those of the set-up.
_STEP = 2**0.5 - 1
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, kw_only=True, repr=False)
class FamilyReport(MappedReport):
    """A `Report` on a family. `worst_parameter` is where its largest u-error lies."""

    __module__ = "hinv"

    worst_parameter: Any

    def _place(self) -> str:
        return f"{super()._place()} and {in_words(self.worst_parameter, 6)}"


def family_report(
    table: FamilyTable, origin: Origin, members: Members, reference: str
) -> FamilyReport:
    """Measure the table against members at fresh parameters, and close in on the worst."""
    probes = ScoreGrid(table)
    borders = table.borders
    found = members.findings
    places = _first_places(len(borders))
    reach = _PARAMETERS ** (-1 / len(borders))
    seen = places[:0]
    thetas = []
    slices = []
    for _ in range(3):
        each = [
            np.interp(p, np.linspace(0, 1, b.size), b).tolist()
            for p, b in zip(places.T, borders, strict=True)
        ]
        for theta in each[0] if len(each) == 1 else zip(*each, strict=True):
            thetas.append(theta)
            slices.append(measure_member(table, probes, members.built(theta).law, theta))
        seen = np.vstack([seen, places])
        worst = seen[np.argmax([(each.errors / probes.allowed).max() for each in slices])]
        around = worst + reach * (2 * _scattered(_CLOSER, len(borders)) - 1)
        places = np.unique(around.clip(0, 1), axis=0)
        reach = reach / 4
    order = np.unique(seen, axis=0, return_index=True)[1]
    names = ["parameter"] if len(borders) == 1 else ["first parameter", "second parameter"]
    in_logs = [Panel(*ends).in_logs and ends[0] > 0 for ends in table.ranges]
    axes = list(zip(names, in_logs, strict=True))
    fields, row = summary(probes, [slices[i] for i in order], origin, np.array(thetas)[order], axes)
    fields["passed"] &= not (found.discrepancy and found.discrepancy.library)
    fields["float_limited"] = found.float_limited
    return FamilyReport(
        **fields,
        worst_parameter=thetas[order[row]],
        disagreement=found.discrepancy.gap if found.discrepancy else None,
        reference=reference,
        _doubt=str(found.warnings.get(LawWarning) or ""),
    )


def _scattered(count: int, dimensions: int) -> Floats:
    """Return points that are spread evenly over a line or a square."""
    k = np.arange(1, count + 1)
    return np.column_stack([(k - k * _STEP % 1) / count, k * _GOLDEN % 1][:dimensions])


def _first_places(dimensions: int) -> Floats:
    """Return shares of each parameter's borders: scattered ones, and all the corners."""
    corners = list(itertools.product((0, 1), repeat=dimensions))
    return np.vstack([_scattered(_PARAMETERS * dimensions, dimensions), corners])
