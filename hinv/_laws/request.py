"""What a set-up works to: an accuracy, and the effort that may go into it."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import Refusal
from .._numerics.accuracy import (
    FIT_SHARE,
    LEFT_OUT_SHARE,
    MOST_COMPUTED_SHARE,
    NOISE_MARGIN,
    Accuracy,
)
from .._numerics.floats import EMPTY, LOWER, SIDE_NAMES, UPPER, Floats, Indices, with_side
from .._numerics.screen import SET_UP_POINTS
from .base import Law


@dataclass(frozen=True, eq=False)
class Request(Accuracy):
    """It starts as the user's arguments. A stage that must end a tail early returns a new one."""

    # What the user has insisted on. The rest may give way to the law's noise.
    limit_required: tuple[bool, bool] = (False, False)
    resolution_required: bool = False
    max_intervals: int = 100_000
    budget_given: bool = False  # if not, a law's own values and points come on top
    construction_points: Floats = field(default_factory=lambda: EMPTY)
    screen_points: int = SET_UP_POINTS
    far: bool = False  # whether the tails go on past the rows, as they do in a user's table
    # What an outer law or a report asks of a computed law.
    cross_check: bool = False  # whether it should take its other route
    deep: bool = False  # whether it must keep the tails that were asked for
    # What the fit of a table has found.
    fit_share: float = FIT_SHARE
    ended_early: tuple[bool, bool] = (False, False)  # whether a tail limit has been raised
    least_cutoffs: tuple[float, float] = (0.0, 0.0)
    joins: tuple[float, float] = (0.0, 0.0)  # where the rows begin, if pieces serve the rest
    origin: float = 0.0  # the x that becomes 0 if the table is moved afterwards

    def but(self, **changes: Any) -> "Request":
        """Return a copy with other fields, ten times as fast as `dataclasses.replace` does."""
        other = object.__new__(Request)
        vars(other).update(vars(self), **changes)
        for derived in ("cutoffs", "limits", "numbers"):
            vars(other).pop(derived, None)
        return other

    @property
    def needs_tails(self) -> bool:
        """Whether a computed law should keep its tails, even if that is slower."""
        return self.deep or self.resolution_required or any(self.limit_required)

    @functools.cached_property
    def cutoffs(self) -> Floats:
        """The probabilities down to which each tail has rows."""
        needed = np.minimum(self.limits, LEFT_OUT_SHARE * self.u_resolution)
        return np.maximum(needed, self.least_cutoffs)

    @property
    def bulk_tolerance(self) -> float:
        """The error that a fit may have away from the tails."""
        return self.fit_share * self.u_resolution

    def tolerance(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that a fit may have at v."""
        return self.fit_share * self.allowed(side, v)

    def for_law(self, law: Law) -> "Request":
        """Leave room for the law's own error, and end each tail above its known noise."""
        request = self
        if law.error:
            self.refuse_own_error(law.error, law.source, law.advice_on_error)
            room = min((1 - law.error / self.u_resolution) / FIT_SHARE, 1)
            request = self.but(fit_share=self.fit_share * room)
        for side in (LOWER, UPPER):
            if noise := law.tail_noise(side):
                missing = side == UPPER and not law.has_sf
                cause = "the law has no `sf`, and 1 - cdf" if missing else "the law's tail function"
                request = request.with_noise(side, noise, f"{cause} is only good to {noise:.1e}")
        return request

    def refuse_own_error(self, error: float, source: str, advice: str) -> None:
        """Refuse a computed law whose own error leaves too little of the resolution for a fit."""
        if not error <= MOST_COMPUTED_SHARE * self.u_resolution:
            raise Refusal(
                f"The CDF from {source} can only be computed to about {error:.1e}, which is not "
                f"enough for a resolution of {self.u_resolution:g}.",
                advice=advice,
                attainable=error / MOST_COMPUTED_SHARE,
            )

    def with_noise(self, side: int, noise: float, cause: str) -> "Request":
        """End a tail where an absolute error of this size starts to matter."""
        return self.with_limit(side, NOISE_MARGIN * noise / self.tail_resolution, cause)

    def with_cutoff(self, side: int, cutoff: float) -> "Request":
        """Give a tail no rows under this probability."""
        least = max(self.least_cutoffs[side], cutoff)
        return self.but(least_cutoffs=with_side(self.least_cutoffs, side, least))

    def with_limit(self, side: int, limit: float, cause: str = "") -> "Request":
        """Raise a tail's limit, or refuse if the user asked for more."""
        if limit <= self.tail_limits[side]:
            return self
        self._refuse_if_required(side, limit, cause)
        return self.but(
            tail_limits=with_side(self.tail_limits, side, float(limit)),
            ended_early=with_side(self.ended_early, side, True),
        )

    def with_limits(self, limits: Floats) -> "Request":
        """Raise both tails' limits to these, where they are lower."""
        return self.with_limit(LOWER, limits[LOWER]).with_limit(UPPER, limits[UPPER])

    def _refuse_if_required(self, side: int, limit: float, cause: str) -> None:
        if self.limit_required[side]:
            limits = [
                asked if required else None
                for asked, required in zip(self.tail_limits, self.limit_required, strict=True)
            ]
            limits[side] = float(f"1e{math.ceil(math.log10(limit))}") if limit < 0.1 else None
            raise Refusal(
                f"The {SIDE_NAMES[side]} tail cannot be kept to a relative "
                f"{self.tail_resolution:g} down to a `tail_limit` of "
                f"{self.tail_limits[side]:g}: {cause}. It ends near {min(limit, 0.5):.1e}.",
                advice=f"A more exact `{'sf' if side else 'cdf'}` would take it further.",
                changes=lambda: [{"tail_limit": tuple(limits)}],
            )
        if self.resolution_required and limit >= 0.5:
            # The limit falls as the resolution grows. This one brings it to a hundredth.
            power = math.ceil(math.log10(self.tail_resolution * limit)) + 2
            coarser = float(f"1e{min(power, -1)}")
            raise Refusal(
                f"A `tail_resolution` of {self.tail_resolution:g} cannot be kept anywhere in "
                f"the {SIDE_NAMES[side]} tail: {cause}.",
                changes=lambda: [{"tail_resolution": coarser}],
            )
