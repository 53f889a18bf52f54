"""The table of a batch of laws in any form: their splines, one after another."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..._numerics.accuracy import FAR_BIAS, FAR_RESOLUTION, Accuracy
from ..._numerics.floats import Floats, Mask
from ..._tables.kernels.backends import backend
from ..._tables.kernels.loops import Parameters
from ..._tables.kernels.rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START
from ..._tables.kernels.tail_reference import COUNTS, LEAST_ATOM, PIECE_COLUMNS, ROUNDS, ZEROS
from ..._tables.spline import NO_PIECES, Spline, are_numbers, check_quantiles, has_heavy_steps
from ..._tables.table import BATCH_WITH_FAR_TAILS, SPLINE_BATCH, Arrays, require
from ..kernels import bundle_reference as layout
from .batch_table import BatchTable


@dataclass(frozen=True, eq=False)
class SplineBatch(BatchTable, versions=(SPLINE_BATCH, BATCH_WITH_FAR_TAILS)):
    """The rows of ordinary tables, and for each law its place among them and its accuracy."""

    rows: Floats
    laws: Floats  # see bundle_reference.py
    accuracies: Floats  # the order, both resolutions and both tail limits
    tails: Floats = None  # type: ignore[assignment]  # see tail_reference.py. None if there are none
    pieces: Floats = field(default_factory=lambda: NO_PIECES)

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
        tails = arrays.get("tails", np.zeros((len(laws), LEAST_ATOM)))
        pieces = arrays.get("pieces", NO_PIECES)
        require(
            tails=tails.shape == (len(laws), LEAST_ATOM)
            and (tails >= 0).all()
            and (tails[:, ZEROS] < 0.5).all()
            and not (tails[:, COUNTS] % 1).any()
            and tails[:, COUNTS].sum() == len(pieces),
            pieces=pieces.shape[1] == PIECE_COLUMNS,
        )
        halves = _split(pieces, tails)
        for index, law in enumerate(laws[:, : layout.FLAG_BELOW].tolist()):
            first, middle, end, offset, *support = law
            own = rows[int(first) : int(end)]
            require(bundled_rows=own[:, CONSTANT].min() > -math.inf)
            check_quantiles(own, int(middle - first), support, offset, halves[index])
        return cls(rows, laws, accuracies, tails, pieces)

    def to_arrays(self) -> dict[str, Any]:
        return self.fields() | {"bundled_rows": self.rows}

    @classmethod
    def of(cls, tables: Sequence[tuple[Any, ...]]) -> "SplineBatch":
        """Join what `part_of` returns."""
        rows, laws, accuracies, tails, pieces = zip(*tables, strict=True)
        places = np.array(laws)
        places[:, : layout.OFFSET] += np.cumsum([0, *map(len, rows[:-1])])[:, None]
        far = np.array(tails), np.concatenate(pieces)
        return cls(np.concatenate(rows), places, np.array(accuracies), *far)

    @staticmethod
    def part_of(table: Spline) -> tuple[Any, ...]:
        """Return what a batch keeps of a table, which leaves out its large guide."""
        law = (
            0.0,
            table.lower_rows,
            len(table.rows),
            table.offset,
            *table.support,
            *table.flat_below,
        )
        pieces = np.concatenate([tail.pieces for tail in table.tails])
        far = table.tails_described()[:LEAST_ATOM], pieces
        return table.rows.copy(), law, (table.order, *table.accuracy.numbers), *far

    def __post_init__(self) -> None:
        if self.tails is None:
            vars(self)["tails"] = np.zeros((len(self.laws), LEAST_ATOM))
        arrays = {
            name: np.require(each, np.float64, ["C", "A"]) for name, each in self.fields().items()
        }
        order, resolution, in_tails, *limits = self.accuracies.max(axis=0).tolist()
        vars(self).update(arrays, order=int(order), backend=backend(), u_resolution=resolution)
        vars(self).update(tail_resolution=in_tails, tail_limits=tuple(limits))
        least_atoms = np.where(self._are_discrete, 0, self.accuracies[:, 1])
        described = np.column_stack([self.tails, least_atoms])
        arguments = None, (), self.rows, self.laws, described, self.pieces
        vars(self)["kernel"] = self._kernel_of(
            layout.BundleReference,
            *arguments,
            flat_below=self.laws[:, layout.FLAG_BELOW :].max(axis=0),
            has_atoms=self.rows[:, INVERSE_WIDTH].min() < 0 or self.pieces[:, ROUNDS].any(),
        )

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        joins = self.rows[self.laws[:, :2].astype(np.intp), START].min(axis=0).tolist()
        far = FAR_RESOLUTION + (FAR_BIAS if self.pieces[:, ROUNDS].any() else 0)
        lower, upper = (max(self.u_resolution / join, far) if join else 1.0 for join in joins)
        return Accuracy(self.u_resolution, self.tail_resolution, self.tail_limits, (lower, upper))

    @functools.cached_property
    def _halves(self) -> list[list[Floats]]:
        return _split(self.pieces, self.tails)

    def __len__(self) -> int:
        return len(self.laws)

    @property
    def size(self) -> tuple[int, int]:
        """The number of rows, and of bytes."""
        return len(self.rows), len(self.rows) * 8 * (COLUMNS + 1) + self.pieces.nbytes

    def table(self, index: int) -> Spline:
        """Return one law's own table."""
        first, middle, end, offset, low, high = self.laws[index, : layout.FLAG_BELOW].tolist()
        order, resolution, in_tails, lower, upper = self.accuracies[index].tolist()
        rows = self.rows[int(first) : int(end)]
        accuracy = (resolution, in_tails, (lower, upper))
        far = self._halves[index] if self.tails[index].any() else []
        return Spline(
            rows, int(middle - first), (low, high), int(order), *accuracy, None, offset, *far
        )

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        ends: list[int] = []
        for index in range(len(self)):
            if not (own := self.table(index).integer_range):
                return None
            ends += own
        return min(ends), max(ends)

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

    def flat_below(self, theta: Parameters) -> Any:
        return self.laws[theta[0].astype(np.intp), layout.FLAG_BELOW :].T


def _split(pieces: Floats, tails: Floats) -> list[list[Floats]]:
    """Return the pieces of each half of each law."""
    halves = np.split(pieces, tails[:, COUNTS].cumsum().astype(np.intp))
    return [halves[k : k + 2] for k in range(0, 2 * len(tails), 2)]
