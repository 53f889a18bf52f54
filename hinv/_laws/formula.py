"""A law that is given by its CDF, with whatever other functions its author wrote."""

import functools
import math
from typing import Any

import numpy as np

from .._numerics.floats import (
    LARGEST,
    LOWER,
    ROUNDING,
    UPPER,
    Floats,
    Function,
    Indices,
    Mask,
    has_nan,
    log_of,
)
from .._numerics.rules import gauss
from .._numerics.search import first_failure
from .base import ExactTails, Modified, no_mass, unknown

# A density is held against the CDF on short stretches from these quantiles, to find its constant.
_LEVELS = np.linspace(0.02, 0.97, 15) + 1e-3 * math.sqrt(2)
_WIDTH = 0.01
_NODES, _WEIGHTS = gauss(12)
# Within this many roundings, that constant is taken as exactly 1.
_SAME = 1e4


class Formula(ExactTails):
    """The functions as they are."""

    def __init__(self, cdf: Function, sf: Function | None = None, **facts: Any) -> None:
        super().__init__(has_sf=sf is not None, **facts)
        self._cdf = cdf
        self._sf = sf

    def _tail(self, side: int, x: Floats) -> Floats:
        return self._sf(x) if side and self._sf else self._cdf(x)

    def _log_density(self, x: Floats) -> Floats:
        if self.logpdf:
            return self.logpdf(x)
        return log_of(self.pdf(x)) if self.pdf else unknown(x)

    def _log_masses(self, x: Floats) -> Floats:
        return no_mass(x) if self.library else unknown(x)


class Normalised(Modified):
    """A density beside a CDF may have any constant, which the CDF tells when it is first needed."""

    def _log_density(self, x: Floats) -> Floats:
        logs = self.inner._log_density(x)
        is_unknown = not logs.size or (has_nan(logs) and np.isnan(logs).all())
        return logs if is_unknown else logs - self._log_constant

    @functools.cached_property
    def _log_constant(self) -> float:
        law = self.inner
        levels = np.concatenate([_LEVELS, _LEVELS + _WIDTH])

        def is_short(x: Floats, active: Indices) -> Mask:
            return law.tail_anywhere(LOWER, x) < levels[active]

        ends = [law.point_at(side, _WIDTH)[0] for side in (LOWER, UPPER)]
        low, high = np.clip(ends, -LARGEST, LARGEST)[:, None].repeat(levels.size, axis=1)
        a, b = first_failure(is_short, low, high, cells=8)[1].reshape(2, -1)
        x = a + (b - a) * _NODES
        terms = law.log_density(x.ravel()).reshape(x.shape)
        terms += np.log(np.outer(_WEIGHTS, b - a))
        masses = law.tail_anywhere(LOWER, b) - law.tail_anywhere(LOWER, a)
        gaps = np.logaddexp.reduce(terms) - np.log(masses)
        gaps = gaps[np.isfinite(gaps)]
        gap = float(np.median(gaps)) if gaps.size else 0.0
        return gap if abs(gap) > _SAME * ROUNDING else 0.0
