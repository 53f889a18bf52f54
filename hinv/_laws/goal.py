"""The error allowed at each v, and how far each tail is followed."""

import math
from typing import NamedTuple

import numpy as np

from .._errors import Refusal
from .budget import FIT_SHARE, LEFT_OUT_SHARE, MOST_COMPUTED_SHARE
from .floats import Floats, Indices
from .law import LOWER, NOISE_MARGIN, SIDE_NAMES, UPPER, Law, Request, Source

_WHAT_LIMITS = {
    Source.CHARACTERISTIC: "If the density has several kinks, jumps or poles, give them as "
    "`support` and `breakpoints`. If large terms cancel in the formula, write it with expm1 and "
    "log1p. If it holds a large shift, leave that out and add it with Distribution.transform.",
    Source.TRANSFORM: "If large terms cancel where the function turns, write it without them, as a "
    "completed square does.",
}


class Goal(NamedTuple):
    """The tolerances of a set-up. A stage that must raise a tail limit returns a new goal."""

    request: Request
    share: float  # of the tolerance, for the fit
    limits: Floats  # the v down to which each tail keeps its relative error
    cuts: Floats  # the v down to which each tail has rows
    origin: float = 0.0  # the x that becomes 0 if the table is moved afterwards

    @classmethod
    def of(
        cls, request: Request, law: Law | None = None, share: float = FIT_SHARE, origin: float = 0.0
    ) -> "Goal":
        """Return the goal that a request sets, as far as the law's known noise allows."""
        limits = np.array(request.tail_limits)
        cuts = np.minimum(limits, LEFT_OUT_SHARE * request.u_resolution)
        if law and law.provenance.error:
            refuse_own_error(law.provenance.error, law.provenance.source, request)
            share *= min((1 - law.provenance.error / request.u_resolution) / FIT_SHARE, 1)
        goal = cls(request, share, limits, cuts, origin)
        for side in (LOWER, UPPER):
            if law and (noise := law.tail_noise(side)):
                missing = side == UPPER and law.functions.sf is None
                cause = "the law has no `sf`, and 1 - cdf" if missing else "the law's tail function"
                goal = goal.with_noise(side, noise, f"{cause} is only good to {noise:.1e}")
        return goal

    @property
    def absolute(self) -> float:
        """The error that a fit may have in the bulk."""
        return self.share * self.request.u_resolution

    def promised(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that the promise allows at v."""
        return self.request.allowed(v, self.limits[side])

    def tolerance(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that a fit may have at v."""
        return self.share * self.promised(side, v)

    def with_noise(self, side: int, noise: float, cause: str) -> "Goal":
        """End a tail where an absolute error of this size starts to matter."""
        return self.with_limit(side, NOISE_MARGIN * noise / self.request.tail_resolution, cause)

    def with_cut(self, side: int, cut: float) -> "Goal":
        """Give a tail no rows under `cut`."""
        return self._replace(cuts=_raised(self.cuts, side, cut))

    def with_limit(self, side: int, limit: float, cause: str = "") -> "Goal":
        """Raise a tail's limit, or refuse if the user asked for more."""
        if limit <= self.limits[side]:
            return self
        _refuse_if_required(self.request, side, limit, cause)
        cut = min(limit, LEFT_OUT_SHARE * self.request.u_resolution)
        return self._replace(limits=_raised(self.limits, side, limit)).with_cut(side, cut)


def refuse_own_error(error: float, source: Source, request: Request) -> None:
    """Refuse a computed law whose own error leaves too little of the resolution for a fit."""
    if not error <= MOST_COMPUTED_SHARE * request.u_resolution:
        raise Refusal(
            f"The CDF from {source.value} can only be computed to about {error:.1e}, which is not "
            f"enough for a resolution of {request.u_resolution:g}.",
            advice=_WHAT_LIMITS.get(source, ""),
            attainable=error / MOST_COMPUTED_SHARE,
        )


def _raised(pair: Floats, side: int, least: float) -> Floats:
    return np.maximum(pair, (0, least) if side else (least, 0))


def _refuse_if_required(request: Request, side: int, limit: float, cause: str) -> None:
    if request.limit_required[side]:
        limits = [
            asked if required else None
            for asked, required in zip(request.tail_limits, request.limit_required, strict=True)
        ]
        limits[side] = float(f"1e{math.ceil(math.log10(limit))}") if limit < 0.1 else None
        raise Refusal(
            f"The {SIDE_NAMES[side]} tail cannot be kept to a relative "
            f"{request.tail_resolution:g} down to a `tail_limit` of "
            f"{request.tail_limits[side]:g}: {cause}. It ends near {min(limit, 0.5):.1e}.",
            advice=f"A more exact `{'sf' if side else 'cdf'}` would take it further.",
            changes=lambda: [{"tail_limit": tuple(limits)}],
        )
    if request.resolution_required and limit >= 0.5:
        # The limit falls as the resolution grows. This one brings it to a hundredth.
        coarser = float(f"1e{min(math.ceil(math.log10(request.tail_resolution * limit)) + 2, -1)}")
        raise Refusal(
            f"A `tail_resolution` of {request.tail_resolution:g} cannot be kept anywhere in "
            f"the {SIDE_NAMES[side]} tail: {cause}.",
            changes=lambda: [{"tail_resolution": coarser}],
        )
