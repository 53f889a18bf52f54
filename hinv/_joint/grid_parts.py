"""The parts of a joint law that are a grid, or the laws of y given x."""

from typing import Any

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import Floats, Mask
from .._tables.table import Origin
from .grids import Grid
from .parts import Part, Place, without_laws
from .report import grid_report
from .sections import Sections


class OnGrid(Part):
    """The columns of a histogram or of a tabulated density."""

    has_atoms = False

    def __init__(self, table: Grid) -> None:
        self.table = table
        self.width = len(table.axes)
        self.kernels = table.kernels

    def __reduce__(self) -> tuple[Any, ...]:
        return OnGrid, (self.table,)

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        return self.table.map_columns(columns[k : k + self.width], mode)

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        return self.table.back(x[k : k + self.width])[0]

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        return self.table.back(x[k : k + self.width])[1]

    def reports(self, origin: Origin) -> list[Any]:
        return [grid_report(self.table, k, origin) for k in range(self.width)]


class OnSections(Part):
    """The second column of a density in two variables."""

    has_atoms = False

    def __init__(self, table: Sections) -> None:
        self.table = table

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        return self.table.map_column(columns[k - 1], columns[k], mode)

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        p, _, has_ended = self.table.back(x[k - 1], x[k])
        self._warn(has_ended)
        if place.unknown is not None:
            place.unknown[k] = has_ended
        return p

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        density = self.table.back(x[k - 1], x[k])[1]
        self._warn(np.isnan(density))
        return np.log(density)

    def _warn(self, has_ended: Mask) -> None:
        if has_ended.any():
            warn(
                TailWarning(
                    "A point lies beyond the table of the density, which leaves out tails with a "
                    f"mass under {self.table.u_resolution:g}. Its tail is given as 0. A copy, "
                    "which does not have the function, gives NaN for its density."
                )
            )

    def reports(self, origin: Origin) -> list[Any]:
        raise without_laws()
