"""The error allowed at each v, and how far each tail is followed."""

import math

import numpy as np

from .._errors import Refusal
from .floats import Floats, Indices
from .law import LOWER, NOISE_MARGIN, SIDE_NAMES, UPPER, Law, Request

# The share of the resolution that the fit may use. The rest is for quadrature and for rounding.
FIT_SHARE = 0.9
# The table goes at least this far into a tail, as a share of the resolution.
_CUT_SHARE = 0.1


class Goal:
    """The tolerances of one set-up. A default tail limit retreats when the law forces it to."""

    def __init__(
        self, law: Law, request: Request, share: float = FIT_SHARE, origin: float = 0.0
    ) -> None:
        self.origin = origin  # the x that becomes 0 if the table is moved afterwards
        self.request = request
        self.share = share
        self.absolute = share * request.u_resolution
        self.limits = np.array(request.tail_limits)
        self.cuts = np.minimum(self.limits, _CUT_SHARE * request.u_resolution)
        for side in (LOWER, UPPER):
            if noise := law.tail_noise(side):
                missing = side == UPPER and law.sf is None
                cause = "the law has no `sf`, and 1 - cdf" if missing else "the law's tail function"
                self.allow_noise(side, noise, f"{cause} is only good to {noise:.1e}")

    def promised(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that the promise allows at v."""
        return self.request.allowed(v, self.limits[side])

    def tolerance(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that a fit may have at v."""
        return self.share * self.promised(side, v)

    def allow_noise(self, side: int, noise: float, cause: str) -> None:
        """End a tail where an absolute error of this size starts to matter."""
        self.retreat(side, NOISE_MARGIN * noise / self.request.tail_resolution, cause)

    def retreat(self, side: int, limit: float, cause: str) -> None:
        """End a tail at `limit`, or refuse if the user asked for more."""
        request = self.request
        if limit <= self.limits[side]:
            return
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
            coarser = float(
                f"1e{min(math.ceil(math.log10(request.tail_resolution * limit)) + 2, -1)}"
            )
            raise Refusal(
                f"A `tail_resolution` of {request.tail_resolution:g} cannot be kept anywhere in "
                f"the {SIDE_NAMES[side]} tail: {cause}.",
                changes=lambda: [{"tail_resolution": coarser}],
            )
        self.limits[side] = limit
        self.cuts[side] = max(self.cuts[side], min(limit, _CUT_SHARE * request.u_resolution))
