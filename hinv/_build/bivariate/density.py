"""The user's density in two variables, and its section at one x."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._inputs.distribution import Distribution
from ..._laws.base import MasslessError
from ..._numerics.arguments import as_resolution, as_window
from ..._numerics.callbacks import Callback
from ..._numerics.floats import EMPTY, LOWER, UPPER, Floats
from ..builder import Builder, Built

_RESOLUTION_RANGE = (1e-10, 1e-4)
# A section is built this much finer than the whole, since its errors enter through many nodes.
_FINER = 50
# Its tails matter down to this share of the resolution.
_TAIL_SHARE = 1e-3
TO_A_GRID = (
    "If the density ends along a curve, give that curve as an end of y's `support`. Or else "
    "tabulate it on a fine grid and use Joint.from_points, which samples that approximation."
)


class Section(NamedTuple):
    """The law of y at one x, if it has mass, and the log of that mass."""

    x: float
    log_mass: float
    built: Built | None = None

    @property
    def resolution(self) -> float:
        """The finest resolution of a table that rests on this section."""
        return float(f"{self.built.table.u_resolution * _FINER / 10:.12g}") if self.built else 0.0


class BivariateDensity:
    """The function, its support and the resolution that is asked for."""

    def __init__(self, pdf: Any, logpdf: Any, support: Any, resolution: Any) -> None:
        if (pdf is None) == (logpdf is None) or not callable(pdf if logpdf is None else logpdf):
            raise InversionError("Give either `pdf` or `logpdf`, as a function of x and y.")
        self._name, self._function = ("pdf", pdf) if logpdf is None else ("logpdf", logpdf)
        try:
            first, (low, high) = support
        except (TypeError, ValueError):
            raise InversionError(
                f"`support` must be [(x_low, x_high), (y_low, y_high)], not {support!r:.100}."
            ) from None
        self.x_support = as_window("support[0]", first)
        fixed = as_window(
            "support[1]",
            [-math.inf if callable(low) else low, math.inf if callable(high) else high],
        )
        self._ends: list[Callable[[Floats], Floats]] = [
            Callback("support", end)
            if callable(end)
            else functools.partial(np.full_like, fill_value=value)
            for end, value in zip((low, high), fixed, strict=True)
        ]
        self.resolution = as_resolution(resolution, *_RESOLUTION_RANGE)
        # Far out in x, floats may be too coarse for y, as in the corner of a copula.
        trials = self.resolution / _FINER * 10.0 ** np.array([0, 1, 2, 4, 6])
        self._trials = [{"u_resolution": each} for each in trials[trials < 1e-3].tolist()]

    def y_support(self, x: Floats) -> Floats:
        """Return both ends of y at each x. Where one is NaN, there is no mass."""
        return np.array([end(x.ravel()).reshape(x.shape) for end in self._ends])

    def logs(self, x: Floats, y: Floats) -> Floats:
        """Return the log of the density, with -inf wherever it is of no use."""
        low, high = self.y_support(x)
        first, last = self.x_support
        inside = (x > first) & (x < last) & (y > low) & (y < high)
        logs = np.full(y.shape, -np.inf)
        x, y = x[inside], y[inside]

        def at(places: Any) -> Any:
            if np.ndim(places):
                return self._function(x[places.astype(np.intp)], y[places.astype(np.intp)])
            return self._function(float(x[int(places)]), float(y[int(places)]))

        values = Callback(self._name, at)(np.arange(float(x.size)))
        values = np.log(values) if self._name == "pdf" else values
        logs[inside] = np.where(values < np.inf, values, -np.inf)
        return logs

    def section(self, x: float, hints: Floats = EMPTY) -> Section:
        """Integrate over y. The search for its mass also looks around the `hints`."""
        low, high = self.y_support(np.array([x]))[:, 0].tolist()
        if not low < high:
            return Section(x, -math.inf)

        def along(y: Any) -> Any:
            return self._function(np.full(y.shape, x) if np.ndim(y) else x, y)

        given: dict[str, Any] = {self._name: along, "support": (low, high)}
        points = hints[(hints > low) & (hints < high)]
        limit = _TAIL_SHARE * self.resolution
        builder = Builder.of(Distribution(**given), construction_points=points)
        try:
            built = builder.asking(tail_limits=(limit, limit)).finest_of(self._trials)
        except MasslessError:
            return Section(x, -math.inf)
        except InversionError as error:
            # A refusal calls its law's variable x, and here that would name the wrong one.
            words = str(error).replace("x = ", "y = ")
            raise InversionError(f"In the law of y at x = {x:.8g}: {words}") from error.__cause__
        return Section(x, built.law.log_mass, built)


def quartiles(built: Built) -> Floats:
    """Return the three quartiles of a section."""
    return built.table.quantiles(LOWER, np.array([0.25, 0.5, 0.75]))


def extremes(built: Built, v: float) -> Floats:
    """Return the quantiles that leave v in each tail."""
    return np.concatenate([built.table.quantiles(side, np.array([v])) for side in (LOWER, UPPER)])
