"""A law from its quantile function. The CDF at x is the last u whose quantile is x or less."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from .._errors import Refusal
from .._inputs.candidates import Candidate, Context, only
from .._inputs.from_methods import refuse_if_no_law
from .._laws.base import Law
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.accuracy import LEFT_OUT_SHARE
from .._numerics.callbacks import Callback, breakdown_at
from .._numerics.floats import LARGEST, LOWER, ROUNDING, UPPER, Floats, Function, Window
from .monotone import Monotone, falls

# The probabilities at which the function is first read. More would see a narrower fall.
_BULK = np.arange(1, 4096) / 4096
_NEAR = np.exp2(-np.arange(5, 53.1, 1 / 16))
_FAR = np.exp2(-np.arange(54.0, 1022))
_GRID = np.unique(np.concatenate([_FAR, _NEAR, _BULK, 1 - _NEAR]))
# A quantile that passes this and then becomes inf has overflowed, and is no mass at infinity.
_HUGE = 1e150
# A formula that fails at 0 or 1 is read at these multiples of its last probability. It has reached
# its limit if it moves by a few floats, and nears one if its steps shrink by one clear ratio.
_LIMIT_FACTORS = 256.0 ** np.arange(4)
_FLOATS_OF_A_LIMIT = 4
_SLOWEST_RATIO = 0.7
_SAME_RATIO = 0.05


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt an object that has a `ppf`, and perhaps an `isf`."""
    refuse_if_no_law(dist)
    isf = getattr(dist, "isf", None)
    return only(quantile_law, dist.ppf, isf if callable(isf) else None)(context)


def quantile_law(
    ppf: Callable[..., Any], isf: Callable[..., Any] | None, window: Window, request: Request
) -> Law:
    """Invert `ppf` for the CDF, and `isf` for the survival function."""
    lower = _Inverse(Callback("ppf", ppf), LOWER, request)
    upper = _Inverse(Callback("isf", isf), UPPER, request) if isf else None
    return truncate(_ByQuantiles(lower, upper), window, request)


class _ByQuantiles(Law):
    source = "the quantile function"

    def __init__(self, lower: "_Inverse", upper: "_Inverse | None") -> None:
        self._inverses = lower, upper or lower
        high = upper.end(0) if upper else lower.end(-1)
        super().__init__(
            has_sf=upper is not None,
            support=(lower.end(0), high),
            atoms=np.union1d(lower.atoms(), (upper or lower).atoms()),
            noise=(lower.grid.x[0], (upper.grid.x[-1] if upper else 1 - lower.grid.x[-1])),
        )

    def _tail(self, side: int, x: Floats) -> Floats:
        return self._inverses[side].tail(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        v = self.tail(side, x)
        return np.where((v >= self.known_from(side)) & (limit <= ROUNDING), np.log(v), np.nan)


class _Inverse:
    """One tail function, from the quantiles of that tail."""

    def __init__(self, quantile: Function, side: int, request: Request) -> None:
        self._quantile = quantile
        self._side = side
        self._name = ("ppf", "isf")[side]
        self._harmless = LEFT_OUT_SHARE * request.u_resolution
        v = _GRID[::-1] if side else _GRID  # so that x rises
        x = quantile(v)
        middle = int(np.abs(v - 0.5).argmin())
        # Far out, a formula may break down. Each tail ends at its first fault.
        wrong = np.flatnonzero(falls(x[:-1], x[1:]) | np.isnan(x[:-1]) | ~(x[1:] > -np.inf))
        first = wrong[wrong < middle].max(initial=-1) + 1
        last = wrong[wrong >= middle].min(initial=v.size - 1)
        for cell, end in ((first - 1, first), (last, last)):
            if 0 <= cell < v.size - 1 and min(v[end], 1 - v[end]) > self._harmless:
                self._refuse(v[cell : cell + 2])
        kept = slice(first, last + 1)
        self.grid = Monotone(quantile, v[kept], np.maximum.accumulate(x[kept]), self._on_fall)

    def tail(self, x: Floats) -> Floats:
        """Return P(X <= x) from `ppf`, or P(X > x) from `isf`."""
        least, greatest = self.grid.y[[0, -1]]
        v = np.where(x < least, float(self._side), 1.0 - self._side)
        inside = (x >= least) & (x < greatest)
        v[inside] = self.grid.split(x[inside])[0]
        return v

    def end(self, v_end: int) -> float:
        """Return the end of the support that belongs to v = 0, or to v = 1 if `v_end` is -1."""
        at = v_end if self._side == LOWER else -1 - v_end
        outward = 1 if at else -1
        x = self.grid.y[[at, at + (-16 if at else 16)]]
        if x[0] == x[1] and self._is_atom(x[0]):
            return float(x[0])
        try:
            limit = float(self._quantile(np.array([-float(v_end)]))[0])
        except ValueError:  # as `statistics.NormalDist.inv_cdf` does at 0 and 1
            limit = math.nan
        if math.isnan(limit):
            limit = self._extrapolated(v_end)
        return limit if outward * limit >= outward * x[0] else outward * math.inf

    def _extrapolated(self, v_end: int) -> float:
        """Return the limit of quantiles that close in on it as a power of the tail, or else NaN."""
        depth = self.grid.x.min() if v_end == 0 else 1 - self.grid.x.max()
        v = np.minimum(depth * _LIMIT_FACTORS, 0.5)
        x = self._quantile(1 - v if v_end else v)
        steps = np.diff(x)
        if abs(steps[0]) <= _FLOATS_OF_A_LIMIT * math.ulp(x[0]):
            return float(x[0])
        ratio, before = steps[:2] / steps[1:]
        is_a_power = 0 < ratio < _SLOWEST_RATIO and abs(ratio / before - 1) < _SAME_RATIO
        return float(x[0] - steps[0] * ratio / (1 - ratio)) if is_a_power else math.nan

    def _is_atom(self, x: float) -> bool:
        return bool(np.ptp(self.grid.x[self.grid.y == x]) > ROUNDING**0.5)

    def atoms(self) -> Floats:
        """Return the values of the clearly flat stretches. The set-up finds lighter ones."""
        y = self.grid.y
        flat = np.unique(y[1:][(y[1:] == y[:-1]) & (np.abs(np.diff(self.grid.x)) >= _BULK[0])])
        if y[-1] == np.inf:
            before = self._quantile(self.grid.split(np.array([LARGEST]))[0]) if y[0] < np.inf else 0
            flat = np.union1d(flat, [np.inf]) if before < _HUGE else flat[flat < np.inf]
        return flat

    def _on_fall(self, a: Floats, b: Floats) -> None:
        if (width := np.abs(b - a)).max() > self._harmless:
            self._refuse(np.array([a, b])[:, width.argmax()], width.max() / LEFT_OUT_SHARE)

    def _refuse(self, v: Floats, attainable: float | None = None) -> NoReturn:
        v = np.sort(v)
        x = self._quantile(v)
        attainable = attainable or min(v[1], 1 - v[0]) / LEFT_OUT_SHARE
        if not (sound := x > -np.inf).all():
            place = v[sound.argmin()]
            raise Refusal(
                f"The quantile function `{self._name}` is {x[sound.argmin()]} at {place:.17g}.",
                advice="It must give a number or inf at every probability between 0 and 1.",
                attainable=attainable,
            ) from breakdown_at(self._quantile, place)
        verb = "rises, so the quantile decreases," if self._side else "decreases"
        raise Refusal(
            f"The quantile function `{self._name}` {verb} from {x[0]:.17g} at {v[0]:.17g} to "
            f"{x[1]:.17g} at {v[1]:.17g}.",
            advice="Its parameters may be out of range. For the law of a function of a uniform "
            "that rises and falls, use Distribution.transform.",
            attainable=attainable,
        )
