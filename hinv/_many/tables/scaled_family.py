"""A family of tabulated densities whose range moves with the parameter: unit-base interpolation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.floats import Floats, all_inside, plain
from ..._tables.kernels.loops import Parameters
from ..._tables.table import SCALED_FAMILY, Arrays, require
from ..kernels.mixed_reference import ScaledReference, ends_between
from .family_table import FamilyTable
from .many_laws import Moments
from .tabulated_family import TabulatedFamily


@dataclass(frozen=True, eq=False)
class ScaledFamily(FamilyTable, versions=(SCALED_FAMILY,)):
    """The fields of a `TabulatedFamily` on the unit interval, and the two ends of each row."""

    parameters: Floats
    grid: Floats
    weights: Floats
    ends: Floats

    order = TabulatedFamily.order
    u_resolution = TabulatedFamily.u_resolution
    tail_limits = TabulatedFamily.tail_limits
    has_atoms = False

    def __post_init__(self) -> None:
        unit = TabulatedFamily(self.parameters, self.grid, self.weights)
        vars(self).update(_unit=unit, backend=unit.backend)
        arrays = plain(self.parameters), plain(self.ends)
        vars(self)["kernel"] = self._kernel_of(ScaledReference, unit.kernel, (), *arrays)

    @property
    def unit(self) -> TabulatedFamily:
        """The family before its laws are moved to their ends."""
        return vars(self)["_unit"]

    def to_arrays(self) -> dict[str, Any]:
        return self.unit.to_arrays() | {"ends": self.ends}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        unit = TabulatedFamily.from_arrays(arrays)
        ends = arrays["ends"]
        require(
            grid=unit.grid.min() >= 0 and unit.grid.max() <= 1,
            ends=ends.shape == (unit.parameters.size, 2)
            and all_inside(np.diff(ends), 0)
            and np.ptp(ends) < np.inf,
        )
        return cls(unit.parameters, unit.grid, unit.weights, ends)

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of bytes."""
        cells, own = self.unit.size
        return cells, own + self.ends.nbytes

    @property
    def borders(self) -> list[Floats]:
        """The parameters of the rows."""
        return [self.parameters]

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        ends = ends_between(self.parameters, self.ends, theta[0].ravel())
        low, high = ends.reshape(2, *theta[0].shape)
        width = high - low
        mean, variance, mean_error, variance_error, deviation = self.unit.moments(theta)
        return Moments(
            mean=low + width * mean,
            variance=width**2 * variance,
            mean_error=width * mean_error,
            variance_error=width**2 * variance_error,
            mean_deviation=width * deviation,
        )
