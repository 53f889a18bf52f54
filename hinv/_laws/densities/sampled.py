"""A density as the user gave it, and the checks on its values."""

import enum
import math
from dataclasses import dataclass, field

import numpy as np

from ..._errors import InversionError, Refusal
from ..._numerics.callbacks import breakdown_at
from ..._numerics.floats import ROUNDING, SMALLEST, Floats, Function, Window
from ..base import MasslessError


class Cost(enum.Enum):
    """What a point of a density costs, which sets how densely it is searched."""

    CHEAP = enum.auto()
    SCALAR = enum.auto()  # a call for each point, on a support that the user has narrowed
    PRECISE = enum.auto()  # mpmath
    QUADRATURE = enum.auto()  # a library's integral for each point, with a known total


@dataclass(frozen=True, eq=False)
class Density:
    """A density or its log, known up to a factor."""

    function: Function
    is_log: bool
    support: Window
    breakpoints: Floats
    cost: Cost = Cost.CHEAP
    # The places and the widths (the rows) of narrow peaks and dips that are known to lie nearby.
    features: Floats = field(default_factory=lambda: np.empty((2, 0)))

    @property
    def slow(self) -> bool:
        """Whether a point takes about a millisecond."""
        return self.cost in (Cost.PRECISE, Cost.QUADRATURE)

    def logs(self, raw: Floats) -> Floats:
        """Return the log of the function's values, with -inf where they are of no use."""
        logs = np.full(raw.shape, -np.inf)
        if self.is_log:
            return np.where(raw < np.inf, raw, logs)
        return np.log(raw, out=logs, where=(raw > 0) & (raw < np.inf))

    def exact_scale(self, log_scale: float) -> float:
        """Round the log of a divisor so that dividing by it loses nothing."""
        return round(log_scale) if self.is_log else round(log_scale / math.log(2)) * math.log(2)

    def scaled(self, raw: Floats, log_scale: float) -> Floats:
        """Return the density divided by exp(log_scale), which came from `exact_scale`."""
        if self.is_log:
            return np.exp(raw - log_scale)
        return np.ldexp(raw, -round(log_scale / math.log(2)))

    def underflow(self, log_scale: float) -> float:
        """Return the smallest scaled density that can be told from zero."""
        return max(SMALLEST, 0 if self.is_log else self.scaled(np.array([SMALLEST]), log_scale)[0])

    def check(self, x: Floats, f: Floats, negligible: float) -> None:
        """Refuse scaled values, at sorted points, that are negative or missing where it matters."""
        broken = ~np.isfinite(f)
        if (f < 0).any():
            mass = np.where(f < 0, -f * np.gradient(x), 0)
            if mass.sum() > negligible:
                place = x[np.flatnonzero(mass > negligible / x.size)]
                place = place[np.abs(place).argmin(axis=0, keepdims=True)]
                raise negative_density(place[0], self.function(place)[0])
        if not broken.any():
            return
        borders = np.flatnonzero(np.diff(broken, prepend=False, append=False))
        first, last = borders[::2], borders[1::2] - 1
        sound = np.concatenate([[0], np.where(broken, 0, f), [0]])
        beside = np.maximum(sound[first], sound[last + 2])
        # The mass that a hole may hide, if it is no wider than the law itself.
        hidden = beside * np.minimum(x[last] - x[first], 1 / sound.max())
        if hidden.max() > negligible:
            worst = hidden.argmax()
            from_left = sound[first[worst]] > sound[last[worst] + 2]
            self._refuse_value(x[first[worst] if from_left else last[worst]])

    def _refuse_value(self, x: float) -> None:
        cause = breakdown_at(self.function, x)
        if np.isnan(self.function(np.array([x]))[0]) and not isinstance(cause, OverflowError):
            raise Refusal(
                f"The density is NaN at x = {x:.6g} and beyond, right beside its mass.",
                advice="Fix the formula, or keep it to where it holds.",
            ) from cause
        raise Refusal(
            f"The density overflows at x = {x:.6g}, so it is not integrable, or its formula rounds "
            "onto a pole.",
            advice="If it is meant for a bounded range, give that as `support` or `domain`."
            + ("" if self.is_log else " If it is only large, give `logpdf`."),
        ) from cause

    def refuse_nothing_found(self) -> InversionError:
        """Return the error for a density that no probe found positive."""
        low, high = self.support
        middle = min(max(1.0, low), high) if math.isinf(high - low) else low / 2 + high / 2
        raw = self.function(np.array([middle]))
        if not self.is_log:
            self.check(np.array([middle, middle + 1]), raw.repeat(2), 0)
        if not raw[0] < np.inf:
            self._refuse_value(middle)
        underflow = "" if self.is_log else ", and give `logpdf` if the density underflows"
        return MasslessError(
            self.support,
            "the density is zero at every point tried (mark a narrow mode with `breakpoints` or "
            f"`construction_points`{underflow})",
            hidden=0.0 if self.is_log else SMALLEST / ROUNDING,
        )


def negative_density(x: float, value: float) -> Refusal:
    """Return the error for a density under zero."""
    return Refusal(
        f"The density is negative at x = {x:.6g}: {value:.3g}.",
        advice="Its formula may hold on an interval only.",
    )
