"""The table of a batch of samples, which may differ in length."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._inputs.from_samples import last_u
from ..._numerics.floats import EMPTY, Floats, Indices, ragged
from ..._tables.kernels.backends import backend
from ..._tables.kernels.loops import Parameters
from ..._tables.table import SAMPLES, Arrays, require
from ..kernels.cells_reference import CellsReference, folded
from .batch_table import CellShape, OnCells, cell_ends
from .many_laws import Moments


@dataclass(frozen=True, eq=False)
class Samples(OnCells, versions=(SAMPLES,)):
    """Sorted samples, end to end. Their cells are the values, or the gaps between them."""

    shape: int
    values: Floats
    lengths: Indices

    def __post_init__(self) -> None:
        values = np.require(self.values, np.float64, ["C", "A"])
        cells = self.lengths - self.shape
        # All cells of a sample have one mass, so samples of one length share their keys.
        counts, kind = np.unique(cells, return_inverse=True)
        first_keys = np.cumsum(counts + 1) - (counts + 1)
        spans = np.column_stack([first_keys[kind], self._firsts, cells]).astype(float)
        arrays = spans, self._keys(counts), EMPTY, *cell_ends(self.shape, values)
        vars(self).update(values=values, order=int(self.shape), backend=backend())
        vars(self)["kernel"] = self._kernel_of(CellsReference, None, (0, 0), *arrays)

    def _keys(self, counts: Indices) -> Floats:
        owner, rank = ragged(counts + 1)
        before, total = rank - 1, counts[owner]
        if self.shape == CellShape.ATOMS:
            below = np.where(before % total, last_u(before, total), before / total)
            above = 1 - below
        else:
            below, above = before / total, (total - before) / total
        return np.where(below <= 0.5, below, folded(above))

    @functools.cached_property
    def _firsts(self) -> Indices:
        return np.cumsum(self.lengths) - self.lengths

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shape = int(arrays["shape"])
        values = arrays["values"]
        lengths = arrays["lengths"].astype(np.intp)
        require(shape=shape in (CellShape.ATOMS, CellShape.FLAT))
        require(lengths=lengths.size and shape < lengths.min() <= lengths.max() <= values.size)
        require(lengths=lengths.sum() == values.size)
        table = cls(shape, values, lengths)
        gaps = table._gaps
        require(values=values.min() > -np.inf and not (gaps < 0).any())
        require(values=shape == CellShape.ATOMS or np.isfinite(gaps).all())
        return table

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def size(self) -> tuple[int, int]:
        """The number of cells, and of bytes."""
        return self.values.size - self.shape * len(self), self.values.nbytes + 24 * len(self)

    def sample(self, index: int) -> Floats:
        """Return one law's values."""
        return self.values[self._firsts[index] :][: self.lengths[index]]

    @property
    def _gaps(self) -> Floats:
        """The distances between neighbours in each sample."""
        return np.delete(np.diff(self.values), self._firsts[1:] - 1)

    @functools.cached_property
    def has_atoms(self) -> bool:
        return self.is_discrete or bool((self._gaps == 0).any())

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        values = self.values
        if self.is_discrete and np.isfinite(values).all() and (values == np.floor(values)).all():
            return int(values.min()), int(values.max())
        return None

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        laws, back = np.unique(theta[0].astype(np.intp), return_inverse=True)
        counts = self.lengths[laws] - self.shape
        owner, rank = ragged(counts)
        low, high = (
            ends[self._firsts[laws][owner] + rank - 1]
            for ends in cell_ends(self.shape, self.values)
        )
        centres = low / 2 + high / 2
        share = 1 / counts[owner]
        mean = np.bincount(owner, share * centres).astype(np.float64)
        squares = (centres - mean[owner]) ** 2 + (high - low) ** 2 / 12
        variance = np.where(np.isinf(mean), np.inf, np.bincount(owner, share * squares))
        return Moments(mean[back], variance[back], *np.zeros((3, back.size)))
