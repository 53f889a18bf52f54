"""What the tables of families have in common, and what the fitted ones share."""

import abc
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._numerics.floats import Floats, Window
from .kernels.backends import Kernel, backend, make_kernel
from .kernels.rows import COLUMNS, INVERSE_WIDTH, Mode, clamped, signed
from .kernels.surface_reference import CENTRE, HIGH, LOW, TERMS, WIDTH, Link, settled
from .many_laws import ManyLaws, Moments, Parameters
from .scored import ScoredLaws
from .spline import check_quantiles
from .table import LARGEST_COEFFICIENT, Arrays, require

# The most rows of 8 numbers that a family may have: 128 MB, of which it holds two copies.
MAX_SURFACE_ROWS = 2**21
MAX_STRIPS = 2**14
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
    _laws: Any  # with the methods of `ScoredLaws`
    order = TERMS - 1

    def __post_init__(self) -> None:
        for name, value in self.fields().items():
            if isinstance(value, np.ndarray):
                vars(self)[name] = frozen_copy(value)
        vars(self)["backend"] = backend()
        kernel, laws = self._kernel_and_laws(score_kernel(self))
        vars(self).update(kernel=kernel, _laws=laws)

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
    def _kernel_and_laws(self, scores: Kernel) -> tuple[Any, Any]: ...

    @property
    @abc.abstractmethod
    def cell_count(self) -> int:
        """The number of polynomials."""

    @functools.cached_property
    def has_fitted_steps(self) -> bool:  # type: ignore[override]
        return self.has_atoms

    @functools.cached_property
    def has_unknown_ends(self) -> bool:  # type: ignore[override]
        return bool(np.isnan(getattr(self, "curves", 0.0)).any())

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._laws.signed_tail(x, theta)

    def tail_float(self, x: float, theta: list[float]) -> float:
        if isinstance(self._laws, ScoredLaws):
            return self._laws.tail_float(x, theta)
        return super().tail_float(x, theta)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return self._laws.density(x, theta)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return self._laws.masses(x, theta) if self.has_atoms else np.zeros(x.size)

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law."""
        return Moments(*self._laws.moments(theta))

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


def score_kernel(table: Any) -> Kernel:
    """Return the kernel of a table's normal scores."""
    rows = table.score_rows
    return make_kernel(table.backend, rows, table.lower_score_rows, (-np.inf, np.inf), (0, 0))


def frozen_copy(array: np.ndarray) -> Floats:
    """Return a copy that cannot be made writeable."""
    return np.frombuffer(np.asarray(array, np.float64).tobytes()).reshape(array.shape)


class StagedKernel(abc.ABC):
    """A kernel whose stages are called from Python. It deals with the ends and with bad points."""

    def __init__(self, ranges: Sequence[Window], tail_limits: tuple[float, float]) -> None:
        self._ranges = ranges
        self._limits = np.array(tail_limits)
        self._deep = max(tail_limits)

    @abc.abstractmethod
    def _values(self, u: Floats, theta: Sequence[Floats], mode: int) -> Floats: ...

    @abc.abstractmethod
    def _ends(self, upper: Any, theta: Sequence[Floats]) -> Floats:
        """Return the upper or the lower end of the support, for each point."""

    def map(self, u: Floats, *rest: Any) -> int:
        """Fill the flat array x, and return the flags raised. One parameter may serve all."""
        *theta, x, mode = rest
        if not u.size:
            return 0
        size = np.abs(u) if mode == Mode.SIGNED else u
        deep = self._deep
        flags = 0
        pairs = list(zip(theta, self._ranges, strict=True))
        with np.errstate(all="ignore"):
            if (
                size.min() >= deep
                and 1 - size.max() >= deep
                and all(low <= each.min() and each.max() <= high for each, (low, high) in pairs)
            ):
                values = self._values(u, theta, mode)
            else:
                inside = [
                    np.broadcast_to(clamped(each, *ends), u.shape).copy() for each, ends in pairs
                ]
                refused = np.any([a != b for a, b in zip(inside, theta, strict=True)], axis=0)
                upper = ~np.signbit(signed(u, mode))
                found = self._values(u, inside, mode)
                ends = self._ends(upper, inside)
                values, flags = settled(u, found, ends, upper, refused, self._limits, mode)
        x[...] = values
        return flags

    def map_float(self, u: Any, *rest: Any) -> float | None:
        """Return one value, or None unless all numbers are floats that need no special care."""
        *theta, mode = rest
        if not (isinstance(u, float) and self._deep <= u and self._deep <= 1 - u):
            return None
        for each, (low, high) in zip(theta, self._ranges, strict=True):
            if not (isinstance(each, float) and low <= each <= high):
                return None
        return self._value(u, theta, mode)

    def _value(self, u: float, theta: list[float], mode: int) -> float | None:
        x, *own = np.array([u, *theta]).reshape(-1, 1)
        with np.errstate(all="ignore"):
            return float(self._values(x, own, mode)[0])


def curves_are_sound(curves: np.ndarray, link: int) -> bool:
    return bool(
        (np.abs(curves[..., 1:]) < LARGEST_COEFFICIENT).all()
        and (np.abs(curves[:, NEEDED_CURVES[link]]) < LARGEST_COEFFICIENT).all()
    )
