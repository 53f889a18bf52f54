"""What all copulas share. Each is a map of the unit cube, by conditional inversion."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import TailWarning, warn
from ..._frozen import Frozen
from ..._numerics.floats import LOWER, Floats
from ..._sampling.arrays import as_real, refuse_outside_unit
from ..._tables.kernels.backends import backend
from ..._tables.kernels.rows import Mode, unsigned
from ..._tables.spline import Spline
from ..rows import by_rows
from ..scores import ABOVE_ZERO, normal, normal_probabilities

# The density's limit on a face is read at these probabilities. It is finite if both logs agree.
_TOWARDS_A_FACE = (1e-14, 1e-24)
_SETTLED = 1e-6
# Ties change a rank correlation by about the sum of the squared masses. Under this that is nothing.
_LIGHT_TIES = 1e-5


def has_ties(table: Spline) -> bool:
    """Say whether two variates are equal often enough to move a rank correlation."""
    if not table.has_atoms:
        return False
    x = table.quantiles(LOWER, (np.arange(4096) + 0.5) / 4096)
    return bool((table.ask(x) - table.ask(np.nextafter(x, -np.inf))).mean() > _LIGHT_TIES)


class Copula(Frozen, abc.ABC):
    """What the copulas share: the checks, and the first column's passage."""

    __slots__ = ("_ranks",)
    _ranks: tuple[str, Any] | None  # the kind and the values of rank correlations to keep

    _keeps_the_first = True  # whether the first coordinate passes unchanged

    @property
    def _dimension(self) -> int | None:
        return None

    def _of_columns(self, order: Sequence[int]) -> Copula:
        """Return the copula of these columns, in this order. Only a matrix tells them apart."""
        return self

    @abc.abstractmethod
    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        """Map independent probabilities, one coordinate a row, to dependent signed ones.

        `mode` says whether they are plain or signed, and `path` names the back end. No copula
        changes the first coordinate, so the caller puts that in, whatever the first row holds.
        """

    def _condition_scores(self, z: Floats, path: str) -> Floats:
        """Do the same for independent normal scores, which may be overwritten."""
        return self._condition(normal_probabilities(path, z), Mode.SIGNED, path)

    @abc.abstractmethod
    def _uncondition(self, p: Floats, path: str) -> Floats:
        """Undo `_condition`, from signed probabilities to signed ones. The first row is kept."""

    def _uncondition_to_scores(self, p: Floats, path: str) -> Floats:
        independent = self._uncondition(p, path)
        is_lost = np.abs(independent) < ABOVE_ZERO
        if (is_lost.any(axis=0) & (np.abs(p) >= ABOVE_ZERO).all(axis=0)).any():
            warn(
                TailWarning(
                    f"Under {self!r:.80}, a coordinate has a conditional probability under "
                    f"{ABOVE_ZERO:.0e}. Its score is given as infinite."
                )
            )
        scores = normal().scores(independent, Mode.SIGNED)
        return np.where(is_lost, np.copysign(np.inf, independent), scores)

    @abc.abstractmethod
    def _log_density(self, p: Floats, path: str) -> Floats:
        """Return the log of the copula's density at signed probabilities."""

    def _log_density_or_limit(self, p: Floats, path: str) -> Floats:
        """Return that log, or on a face of the cube its limit, which is often infinite."""
        logs = self._log_density(p, path)
        if (on_a_face := ~p.all(axis=0)).any():
            own = np.ascontiguousarray(p[:, on_a_face])
            far, near = (
                self._log_density(np.where(own == 0, np.copysign(v, own), own), path)
                for v in _TOWARDS_A_FACE
            )
            has_settled = (np.abs(near - far) < _SETTLED) | (near == far)
            logs[on_a_face] = np.where(has_settled, near, np.copysign(np.inf, near - far))
        return logs

    def _for_marginals(self, tables: Sequence[Spline | None]) -> Copula:
        """Return the copula to use for these columns. None stands for one with no fixed law."""
        if self._ranks and (tied := [k for k, t in enumerate(tables) if t and has_ties(t)]):
            return self._with_ties(tables, tied)
        return self

    def _with_ties(self, tables: Sequence[Spline | None], tied: list[int]) -> Copula:
        raise ValueError(
            f"marginals[{tied[0]}] has atoms, and their ties would change the rank correlation "
            f"that the copula was made from. GaussianCopula.from_spearman allows for ties. If the "
            f"correlation is meant for the hidden uniforms, pass {self!r:.200} itself."
        )

    def _from(self, name: str, ranks: Floats | float) -> Self:
        """Note the rank correlations that the copula stands for."""
        self._set(_ranks=(name, ranks))
        return self

    def __setstate__(self, ranks: tuple[str, Any]) -> None:
        self._set(_ranks=ranks)

    def _refuse_if_singular(self, name: str) -> None:
        """Refuse the way back if one coordinate fixes the other."""

    def __call__(self, u: ArrayLike) -> Floats:
        """Turn independent uniform points into dependent ones.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Points in the unit cube.

        Returns
        -------
        ndarray, shape (n, d)
            The first column is that of `u`, and column k depends on the columns up to k.
        """
        points = as_real("u", u)
        d = points.shape[-1] if points.ndim else 0
        if not d or self._dimension not in (None, d):
            raise ValueError(
                f"{type(self).__name__} needs `u` of shape (n, {self._dimension or 'd'}), "
                f"not {points.shape}."
            )
        refuse_outside_unit(points)
        v = np.empty(points.shape)
        path = backend()

        def transform(part: Floats, result: Floats, _: int) -> int:
            columns = part.T.copy()
            with np.errstate(all="ignore"):
                coupled = unsigned(self._condition(columns, Mode.DRAW, path))
            first = columns[0] if self._keeps_the_first else coupled[0]
            for row, column in zip(result.T, [first, *coupled[1:]], strict=True):
                row[:] = column
            return 0

        by_rows(transform, v, points, path, 1)
        return v
