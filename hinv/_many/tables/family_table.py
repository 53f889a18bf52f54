"""What the tables of families have in common, and what the fitted ones share."""

import abc
import functools
from typing import Any, Self

import numpy as np

from ..._numerics.floats import Floats
from ..._tables.kernels.backends import Kernel, backend
from ..._tables.kernels.rows import COLUMNS, INVERSE_WIDTH
from ..._tables.spline import check_quantiles, spline_kernel
from ..._tables.table import LARGEST_COEFFICIENT, Arrays, require
from ..kernels.surface_reference import CENTRE, HIGH, LOW, TERMS, WIDTH, Link
from .many_laws import ManyLaws

# The relative error of a family's tails.
TAIL_RESOLUTION = 1e-3
# The curves that each link builds x from.
NEEDED_CURVES = {
    Link.SHIFT: [CENTRE],
    Link.SINH: [CENTRE, WIDTH],
    Link.LOG_LOW: [LOW],
    Link.LOG_HIGH: [HIGH],
    Link.LOGIT: [LOW, HIGH],
    Link.INTEGERS: [],
}


class FamilyTable(ManyLaws):
    """A quantile function of u and of one or two parameters."""

    tail_resolution = TAIL_RESOLUTION

    @property
    @abc.abstractmethod
    def borders(self) -> list[Floats]:
        """For each parameter, the values at which polynomials meet, and the range's ends."""

    @functools.cached_property
    def ranges(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest value of each parameter."""
        return tuple((float(each[0]), float(each[-1])) for each in self.borders)

    @property
    def flat_from(self) -> float:
        """The tail probability at which the cells end, if that may lie above the resolution."""
        return 0.0


class FittedTable(FamilyTable):
    """A family whose quantiles are polynomials in the normal score of u and in the parameters."""

    # A subclass is a frozen dataclass that has these among its fields.
    score_rows: Floats  # an ordinary table of the normal law
    lower_score_rows: int
    cells: Floats
    u_resolution: float
    tail_limits: tuple[float, float]
    # These are found from them.
    backend: str
    scores: Kernel
    order = TERMS - 1

    def __post_init__(self) -> None:
        for name, value in self.fields().items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = frozen_copy(value)
        vars(self)["backend"] = backend()
        vars(self)["scores"] = spline_kernel(self.backend, self.score_rows, self.lower_score_rows)
        vars(self)["kernel"] = self._whole_kernel()

    def to_arrays(self) -> dict[str, Any]:
        return self.fields() | {"rows": self.score_rows, "lower_rows": self.lower_score_rows}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        cells = arrays["cells"]
        resolution = float(arrays["u_resolution"])
        limits = tuple(arrays["tail_limits"].tolist())
        require(
            cells=cells.shape[1] == COLUMNS and (np.abs(cells) < LARGEST_COEFFICIENT).all(),
            u_resolution=0 < resolution < 1,
            tail_limits=len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
        )
        return cls(*(*scores_of(arrays), cells, *cls._own_fields(arrays), resolution, limits))

    @staticmethod
    @abc.abstractmethod
    def _own_fields(arrays: Arrays) -> tuple[Any, ...]:
        """Check and return the fields between `cells` and `u_resolution`."""

    @abc.abstractmethod
    def _whole_kernel(self) -> Kernel: ...

    @property
    @abc.abstractmethod
    def cell_count(self) -> int:
        """The number of polynomials."""

    @property
    def size(self) -> tuple[int, int]:
        """The number of polynomials, and of bytes."""
        return self.cell_count, self.cells.nbytes + self.score_rows.nbytes


def scores_of(arrays: Arrays) -> tuple[Floats, int]:
    """Check and return a file's table of the normal law."""
    rows = arrays["rows"]
    lower_rows = int(arrays["lower_rows"])
    require(
        rows=rows.shape[1] == COLUMNS
        and np.isfinite(rows).all()
        and (rows[:, INVERSE_WIDTH] >= 0).all(),
        lower_rows=0 < lower_rows < len(rows),
    )
    check_quantiles(rows, lower_rows, (-np.inf, np.inf), 0.0)
    return rows, lower_rows


def frozen_copy(array: np.ndarray) -> Floats:
    """Return a copy that cannot be made writeable."""
    return np.frombuffer(np.asarray(array, np.float64).tobytes()).reshape(array.shape)


def curves_are_sound(curves: np.ndarray, link: int) -> bool:
    return bool(
        (np.abs(curves[..., 1:]) < LARGEST_COEFFICIENT).all()
        and (np.abs(curves[:, NEEDED_CURVES[link]]) < LARGEST_COEFFICIENT).all()
    )
