"""What is left of a copula once some of its coordinates are held fixed."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._numerics.accuracy import DEEPEST
from ..._numerics.floats import Floats
from ..._tables.kernels.backends import backend
from ..._tables.kernels.rows import Mode, unsigned
from ..scores import signed_inside
from .copula import Copula


class Held(Copula):
    """A copula whose first coordinates have these signed probabilities. It maps the others."""

    __slots__ = ("_independent", "_log_margin", "probabilities", "whole")
    _keeps_the_first = False

    whole: Copula
    probabilities: Floats
    _independent: Floats  # the probabilities that the whole copula turns into the fixed ones
    _log_margin: float  # of the fixed coordinates' own density

    @np.errstate(all="ignore")
    def __init__(self, whole: Copula, probabilities: ArrayLike) -> None:
        p = np.array(probabilities, np.float64)[:, None]
        if not (p.size and (np.abs(p) <= 0.5).all() and p.size < (whole._dimension or math.inf)):
            raise ValueError("the fixed coordinates do not fit the copula")
        whole._refuse_if_singular("conditional")
        self._set(whole=whole, probabilities=p[:, 0], _ranks=None, _independent=p, _log_margin=0.0)
        if p.size > 1:
            margin = whole._of_columns(range(p.size))
            independent = margin._uncondition(p.copy(), backend())
            self._set(_independent=independent, _log_margin=margin._log_density(p, backend())[0])

    @property
    def is_in_reach(self) -> bool:
        """Whether floats hold the probability of each fixed coordinate, given those before it."""
        return bool((np.abs(self._independent) > DEEPEST).all())

    @property
    def _dimension(self) -> int | None:
        return self.whole._dimension and self.whole._dimension - self.probabilities.size

    def _condition(self, points: Floats, mode: int, path: str) -> Floats:
        every = _after(self._independent, signed_inside(points, mode))
        coupled = self.whole._condition(every, Mode.SIGNED, path)
        return np.ascontiguousarray(coupled[self.probabilities.size :])

    def _uncondition(self, p: Floats, path: str) -> Floats:
        every = _after(self.probabilities[:, None], p)
        return self.whole._uncondition(every, path)[self.probabilities.size :]

    def _log_density(self, p: Floats, path: str) -> Floats:
        every = _after(self.probabilities[:, None], p)
        return self.whole._log_density(every, path) - self._log_margin

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (self.whole, self.probabilities)

    def __repr__(self) -> str:
        return (
            f"{self.whole!r} with its first coordinates at {unsigned(self.probabilities).tolist()}"
        )


def _after(fixed: Floats, points: Floats) -> Floats:
    return np.concatenate([fixed.repeat(points.shape[1], axis=1), points])


def holding(copula: Copula, width: int, columns: list[int], p: Floats) -> Held:
    """Return the copula of the other columns, given the signed probabilities of these."""
    order = columns + [k for k in range(width) if k not in columns]
    if not isinstance(copula, Held):
        return Held(copula._of_columns(order), p)
    before = copula.probabilities.size
    whole = copula.whole._of_columns([*range(before), *(before + k for k in order)])
    return Held(whole, np.append(copula.probabilities, p))
