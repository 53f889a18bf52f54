"""The user's marginals, the parts that serve them, and the form in which a pickle has them."""

from collections.abc import Sequence
from typing import Any

from .._api.generator import NumericalInverse
from .._api.sampler import state_of, table_from
from .._errors import InversionError
from .._many.batch import Batch
from .._many.family import Family
from .._sampling.conditional import Conditional
from .._tables.table import Table
from .generators import generators_of
from .given import AfterHeld, Chosen, Shifted
from .grid_parts import OnGrid, OnSections
from .grids import Grid
from .mixtures.inputs import as_mixture
from .mixtures.parts import part_of_mixture
from .mixtures.table import Mixture
from .parts import Marginal, Part
from .sections import Sections


def built_marginals(laws: list[Any], joint: type) -> tuple[Any, ...]:
    """Return the marginals, with a generator or a mixture's table for each law that has none."""
    kept = (Conditional, AfterHeld, Grid, Sections, Mixture, joint)
    found = []
    for index, law in enumerate(laws):
        if isinstance(law, (Family, Batch)):
            kind = type(law).__name__
            raise TypeError(f"marginals[{index}] is a {kind}. Pass {kind.lower()}.given(function).")
        if isinstance(law, Sections) and not index:
            raise TypeError("marginals[0] is a law of y given x, and no column comes before it.")
        try:
            found.append(as_mixture(law) or law)
        except InversionError as error:
            raise InversionError(f"In marginals[{index}]: {error}") from None
    return tuple(generators_of(found, kept))


def parts_of(marginals: Sequence[Any]) -> list[Part]:
    """Return the part of each. A marginal that stands several times has one."""
    parts = {key: _part_of(each) for key, each in {id(m): m for m in marginals}.items()}
    return [parts[id(each)] for each in marginals]


def _part_of(marginal: Any) -> Part:
    if isinstance(marginal, NumericalInverse):
        return Marginal(marginal)
    if isinstance(marginal, (Grid, Sections)):
        return OnGrid(marginal) if isinstance(marginal, Grid) else OnSections(marginal)
    if isinstance(marginal, Mixture):
        return part_of_mixture(marginal)
    if not isinstance(marginal, (Conditional, AfterHeld)):
        return marginal._table  # the pipeline of an inner joint law

    column, held = marginal if isinstance(marginal, AfterHeld) else (marginal, {})
    kind = Chosen if callable(column.parameter) else Shifted
    return kind(column.family, column.parameter, held)


def as_stored(marginal: Any) -> Any:
    """Return a marginal as plain data, unless its class is public."""
    if isinstance(marginal, AfterHeld):
        return tuple(marginal)
    return state_of(marginal) if isinstance(marginal, Table) else marginal


def from_stored(stored: Any) -> Any:
    """Undo `as_stored`."""
    if isinstance(stored, tuple):
        return AfterHeld(*stored)
    return table_from(stored) if isinstance(stored, dict) else stored
