"""`Table`, the base of every kind of table, and what all of them say about their files."""

import abc
import functools
import hashlib
from dataclasses import fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._numerics.accuracy import Accuracy
from .._numerics.floats import Floats, has_nan
from .kernels.rows import Mode

Arrays = dict[str, np.ndarray]

# The format versions. See docs/format.md.
PLAIN, INTEGER_PIECES, FAMILY, INFINITE, SURFACE_TREE, TILES = range(1, 7)
TABULATED, SPLINE_BATCH, GRID, SECTIONS, JOINT = range(7, 12)
COUNTS, TABULATED_FAMILY, TREE_WITH_INFINITY, SAMPLES = range(12, 16)
FAR_TAILS, BATCH_WITH_FAR_TAILS, SCALED_FAMILY, MIXTURE, HELD_JOINT = range(16, 21)
# The class that reads each version. A class enters itself.
KINDS: dict[int, type["Table"]] = {}
# No stored coefficient is this large. Under it, their sums stay finite.
LARGEST_COEFFICIENT = 1e306


class Table(abc.ABC):
    """A quantile function as a frozen dataclass of arrays. Its kernel maps points through it."""

    _versions: ClassVar[tuple[int, ...]]
    backend: str
    order: int
    u_resolution: float
    tail_resolution: float
    tail_limits: tuple[float, float]

    def __init_subclass__(cls, versions: tuple[int, ...] = ()) -> None:
        KINDS.update(dict.fromkeys(versions, cls))
        cls._versions = versions

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        """What the table promises."""
        return Accuracy(self.u_resolution, self.tail_resolution, self.tail_limits)

    @property
    @abc.abstractmethod
    def size(self) -> tuple[int, int]:
        """The number of rows or cells, and of bytes."""

    @property
    def integer_range(self) -> tuple[int, int] | None:
        """Bounds on the variates, if all of them are integers."""
        return None

    @property
    def version(self) -> int:
        """The format in which the table is written."""
        return self._versions[-1]

    def to_arrays(self) -> dict[str, Any]:
        """Return values for the members of the table's file."""
        return self.fields()

    @classmethod
    @abc.abstractmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Return the table of a file, or raise `FileFault`. Nothing in the file is trusted."""

    def fields(self) -> dict[str, Any]:
        """Return the arguments that make this table again. Stored pickles fix their names."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.fields().values())

    @functools.cached_property
    def _digest(self) -> str:
        state = hashlib.sha256()
        for value in self.fields().values():
            for part in value if isinstance(value, tuple) else [value]:
                array = np.ascontiguousarray(() if part is None else part, np.float64)
                state.update(repr(array.shape).encode())
                state.update(array.data)
        return state.hexdigest()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return f"hinv {type(self).__name__}", self._digest


def quantiles_of(kernel: Any, side: int, v: Floats, *theta: float) -> Floats:
    """Return ppf(v) for the lower half, or isf(v) for the upper. Beyond the table, these stay."""
    x = kernel.run(Mode.ISF if side else Mode.PPF, v, *theta)
    if has_nan(x):
        return np.where(
            np.isnan(x) & (v > 0), kernel.run(Mode.SIGNED, v if side else -v, *theta), x
        )
    return x


class Origin(NamedTuple):
    """What is kept about the set-up that made a table."""

    name: str
    domain: tuple[float, float]
    setup_seconds: float

    @property
    def title(self) -> str:
        """The name, and the domain if there is one."""
        if self.domain == (-np.inf, np.inf):
            return self.name
        return "{} on ({:.12g}, {:.12g})".format(self.name, *self.domain)


class FileFault(Exception):
    """What is wrong with a file, in words that follow its name."""


def damaged(detail: str) -> FileFault:
    """Return the fault of a file that was a table once."""
    return FileFault(f"is damaged or truncated: {detail}. Copy it again, or rebuild the table")


def require(**sound: Any) -> None:
    """Refuse the file if a member is not sound."""
    for name, holds in sound.items():
        if not holds:
            raise damaged(f"`{name}` is out of range")
