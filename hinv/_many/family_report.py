"""Search a family for its largest errors, over both u and the parameter."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import LawWarning
from .._inputs.adapt import name_of
from .._laws.base import Law
from .._numerics.floats import ROUNDING, Floats
from .._tables.table import Origin
from .built_in import built_in_law
from .family_data import law_between
from .fitting.build import measure_member
from .fitting.members import Members, as_theta, in_words
from .fitting.screen import missed_parameters
from .measure import ScoreGrid
from .reports import MappedReport, summary
from .series import Panel
from .tables.counts import Counts
from .tables.family_table import FamilyTable, FittedTable
from .tables.scaled_family import ScaledFamily
from .tables.tabulated_family import TabulatedFamily

# Parameters that are visited at first, and then in each of two rounds around the worst of them.
_PARAMETERS = 120
_CLOSER = 8
# The points of the screen that adds the first of them, which has five times those of a set-up.
_SCREENED = 150_000
# A built-in family has no fit that could fail in one place, and its steps take long to find.
_COUNTS = 20
# The powers of ten between which a binomial and a negative binomial family are measured, for the
# first parameter and for the odds against p. Past them, the reference is slow or rough.
_DECADES = ([(0, 9), (-6, 6)], [(-4, 6), (-6, 7)])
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
    table: FamilyTable, origin: Origin, make_law: Callable[..., Any] | None, *, is_own: bool
) -> FamilyReport:
    """Measure the table against members at fresh parameters, and close in on the worst."""
    reference = "the laws themselves" if is_own else name_of(make_law)
    if make_law is None and isinstance(table, (TabulatedFamily, ScaledFamily)):
        make_law = functools.partial(law_between, table)
    if make_law is None and isinstance(table, Counts):
        make_law = functools.partial(built_in_law, table.is_negative)
        reference = "SciPy's incomplete beta function, or sums of masses"
    if make_law is None:
        raise ValueError(
            f"This copy of {origin.name} has its table but not its laws, so `report` needs a "
            "reference. Pass the function that makes them, as `reference`."
        )
    members = Members(make_law, table.u_resolution)

    def law_at(theta: Any) -> Law:
        """The law of data or of a built-in family needs no table of its own to check it."""
        if is_own and isinstance(table, Counts):
            return make_law(*theta)
        if is_own and isinstance(table, (TabulatedFamily, ScaledFamily)):
            return members.first_law(theta)
        return members.built(theta).law

    probes = ScoreGrid(table, 0.0 if is_own else ROUNDING)
    borders = table.borders
    found = members.findings
    count = _COUNTS if isinstance(table, Counts) else _PARAMETERS
    places = _first_places(count, len(borders))
    reach = count ** (-1 / len(borders))
    if is_own and isinstance(table, FittedTable):
        members.built(as_theta(_parameters_at(table, places[:1])[:, 0]))
        missed = missed_parameters(table, members, _SCREENED)[:_CLOSER]
        places = np.vstack([places, *(_place_of(table, theta) for theta in missed)])
    seen = places[:0]
    thetas = []
    slices = []
    for _ in range(3):
        for theta in map(as_theta, _parameters_at(table, places).T):
            thetas.append(theta)
            slices.append(measure_member(table, probes, law_at(theta), theta))
        seen = np.vstack([seen, places])
        worst = seen[np.argmax([(each.errors / probes.allowed).max() for each in slices])]
        around = worst + reach * (2 * _scattered(_CLOSER, len(borders)) - 1)
        places = np.unique(around.clip(0, 1), axis=0)
        reach = reach / 4
    order = np.unique(seen, axis=0, return_index=True)[1]
    names = ["parameter"] if len(borders) == 1 else ["first parameter", "second parameter"]
    extents = _parameters_at(table, np.array([[0.0, 0], [1, 1]])[:, : len(borders)]).tolist()
    in_logs = [Panel(*ends).in_logs and min(ends) > 0 for ends in extents]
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


def _parameters_at(table: FamilyTable, places: Floats) -> Floats:
    """Return a row for each parameter, from shares of its borders or of a count's decades."""
    if not isinstance(table, Counts):
        pairs = zip(places.T, table.borders, strict=True)
        return np.array([np.interp(p, np.linspace(0, 1, b.size), b) for p, b in pairs])
    decades = np.array(_DECADES[table.is_negative])
    size, odds = (10 ** (decades[:, 0] + places * np.ptp(decades, axis=1))).T
    return np.array([size if table.is_negative else np.floor(size), 1 / (1 + odds)])


def _place_of(table: FamilyTable, theta: Any) -> list[float]:
    """Undo `_parameters_at`, for one law of a fitted table."""
    pairs = zip(np.atleast_1d(theta), table.borders, strict=True)
    return [float(np.interp(value, b, np.linspace(0, 1, b.size))) for value, b in pairs]


def _scattered(count: int, dimensions: int) -> Floats:
    """Return points that are spread evenly over a line or a square."""
    k = np.arange(1, count + 1)
    return np.column_stack([(k - k * _STEP % 1) / count, k * _GOLDEN % 1][:dimensions])


def _first_places(count: int, dimensions: int) -> Floats:
    """Return shares of each parameter's borders: scattered ones, and all the corners."""
    corners = list(itertools.product((0, 1), repeat=dimensions))
    return np.vstack([_scattered(count * dimensions, dimensions), corners])
