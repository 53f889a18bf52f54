"""The table of a batch of laws in any form: their splines, one after another."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .._numerics.floats import Floats, Mask
from .batch_table import BatchTable
from .kernels import batch_reference as layout
from .kernels.backends import backend, bind, run
from .kernels.batch_reference import map_splines
from .kernels.forward import Slots, ask_splines, off_the_ends
from .kernels.rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, Ask
from .many_laws import Parameters, step_at
from .spline import Spline, are_numbers, check_quantiles, has_heavy_steps, is_atom
from .table import SPLINE_BATCH, Arrays, require

# The most rows of all the ordinary tables in a batch, which take 72 bytes each.
MAX_BATCH_ROWS = 50_000_000


@dataclass(frozen=True, eq=False)
class SplineBatch(BatchTable):
    """The rows of ordinary tables, and for each law its place among them and its accuracy."""

    rows: Floats
    laws: Floats  # see batch_reference.py
    accuracies: Floats  # the order, both resolutions and both tail limits
    starts: Floats = field(init=False)  # apart from their rows, more of them stay in the cache

    version = SPLINE_BATCH

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        rows = arrays["bundled_rows"]
        laws = arrays["laws"]
        accuracies = arrays["accuracies"]
        require(
            bundled_rows=rows.shape[1] == COLUMNS and are_numbers(rows, True),
            laws=laws.shape[1] == COLUMNS and len(laws) and not np.isnan(laws).any(),
            accuracies=accuracies.shape == (len(laws), 5)
            and np.isin(accuracies[:, 0], (1, 3, 5)).all()
            and ((accuracies[:, 1:] > 0) & (accuracies[:, 1:] <= 0.5)).all(),
        )
        places = laws[:, : layout.OFFSET]
        require(
            laws=np.array_equal(np.append(places[:, 0], len(rows)), np.append(0, places[:, 2]))
            and (np.diff(places) > 0).all()
            and not (places % 1).any()
            and np.isfinite(laws[:, layout.OFFSET]).all()
        )
        for first, middle, end, offset, low, high in laws[:, : layout.FLAG_BELOW].tolist():
            own = rows[int(first) : int(end)]
            require(bundled_rows=own[:, CONSTANT].min() > -math.inf)
            check_quantiles(own, int(middle - first), (low, high), offset)
        return cls(rows, laws, accuracies)

    def to_arrays(self) -> dict[str, Any]:
        return self.fields() | {"bundled_rows": self.rows}

    @classmethod
    def of(cls, tables: Sequence[tuple[Floats, Sequence[float], Sequence[float]]]) -> "SplineBatch":
        """Join what `part_of` returns."""
        rows, laws, accuracies = zip(*tables, strict=True)
        places = np.array(laws)
        places[:, : layout.OFFSET] += np.cumsum([0, *map(len, rows[:-1])])[:, None]
        return cls(np.concatenate(rows), places, np.array(accuracies))

    @staticmethod
    def part_of(table: Spline) -> tuple[Floats, Sequence[float], Sequence[float]]:
        """Return what a batch keeps of a table, which leaves out its large guide."""
        law = (
            0.0,
            table.lower_rows,
            len(table.rows),
            table.offset,
            *table.support,
            *table.flat_below,
        )
        return table.rows.copy(), law, (table.order, *table.accuracy.numbers)

    def __post_init__(self) -> None:
        arrays = {
            name: np.require(each, np.float64, ["C", "A"]) for name, each in self.fields().items()
        }
        order, resolution, in_tails, *limits = self.accuracies.max(axis=0).tolist()
        vars(self).update(
            arrays, order=int(order), backend=backend(), starts=self.rows[:, START].copy()
        )
        vars(self).update(
            u_resolution=resolution, tail_resolution=in_tails, tail_limits=tuple(limits)
        )

    def __len__(self) -> int:
        return len(self.laws)

    @property
    def size(self) -> tuple[int, int]:
        """The number of rows, and of bytes."""
        return len(self.rows), len(self.rows) * 8 * (COLUMNS + 1)

    def table(self, index: int) -> Spline:
        """Return one law's own table."""
        first, middle, end, offset, low, high = self.laws[index, : layout.FLAG_BELOW].tolist()
        order, resolution, in_tails, lower, upper = self.accuracies[index].tolist()
        rows = self.rows[int(first) : int(end)]
        accuracy = (resolution, in_tails, (lower, upper))
        return Spline(rows, int(middle - first), (low, high), int(order), *accuracy, None, offset)

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        ends: list[int] = []
        for index in range(len(self)):
            if not (own := self.table(index).integer_range):
                return None
            ends += own
        return min(ends), max(ends)

    def map(self, u: Floats, index: Floats, x: Floats, mode: int) -> int:
        """Fill the flat array x, and return the flags raised."""
        arrays = self.starts, self.rows, self.laws, u, index, x
        return run(self.backend, map_splines, (mode,), *arrays)

    def _bound(self, mode: int) -> Callable[..., float | None]:
        arrays = self.starts, self.rows, self.laws
        return bind(self.backend, map_splines, (mode,), *arrays, None, None, None)

    @functools.cached_property
    def _slots(self) -> Slots:
        each = []
        for first, middle, end, offset in self.laws[:, : layout.SUPPORT].tolist():
            lower, upper = np.split(self.rows[int(first) : int(end)], [int(middle - first)])
            slots = Slots.of(lower, upper, offset)
            each.append(slots._replace(places=slots.places + first))
        return Slots(*map(np.concatenate, zip(*each, strict=True)))

    def _ask(self, x: Floats, theta: Parameters, ask: int) -> Floats:
        x = x.copy()
        run(self.backend, ask_splines, (ask,), *self._slots, self.rows, self.laws, theta[0], x)
        return x

    @functools.cached_property
    def _tail_at(self) -> Callable[..., Any]:
        arrays = *self._slots, self.rows, self.laws
        return bind(self.backend, ask_splines, (Ask.SIGNED,), *arrays, None, None)

    def tail_float(self, x: float, theta: list[float]) -> float:
        return self._tail_at(*theta, x)

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.SIGNED)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(off_the_ends(x, *self.support(theta)), theta, Ask.PDF)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        steps = step_at(self, x, theta)
        index = theta[0].astype(np.intp)
        least = np.where(self._are_discrete[index], 0, self.accuracies[index, 1])
        return np.where(is_atom(steps, least, self.density(x, theta), x), steps, 0)

    def are_discrete(self, theta: Parameters) -> Mask:
        return self._are_discrete[theta[0].astype(np.intp)]

    @functools.cached_property
    def _are_discrete(self) -> Mask:
        firsts = self.laws[:, 0].astype(np.intp)
        return ~np.logical_or.reduceat(self.rows[:, INVERSE_WIDTH] > 0, firsts)

    @functools.cached_property
    def is_discrete(self) -> bool:
        return bool(self._are_discrete.all())

    @functools.cached_property
    def has_atoms(self) -> bool:
        firsts = self.laws[:, :2].astype(np.intp).ravel()
        return has_heavy_steps(self.rows, firsts, self.u_resolution)

    def support(self, theta: Parameters) -> Floats:
        return self.laws[theta[0].astype(np.intp), layout.SUPPORT : layout.FLAG_BELOW].T

    def flat_below(self, theta: Parameters) -> Any:
        return self.laws[theta[0].astype(np.intp), layout.FLAG_BELOW :].T
