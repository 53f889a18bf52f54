"""The error allowed at each v, and how far each tail is followed."""

import numpy as np

from .._errors import InversionError
from .._laws.floats import Floats, Indices
from .._laws.law import LOWER, NOISE_MARGIN, SIDE_NAMES, UPPER, Law, Request

# The share of the resolution that the fit may use. The rest is for quadrature and for rounding.
FIT_SHARE = 0.9
# The table goes at least this far into a tail, as a share of the resolution.
_CUT_SHARE = 0.1


class Goal:
    """The tolerances of one set-up. A default tail limit retreats when the law forces it to."""

    def __init__(self, law: Law, request: Request, share: float = FIT_SHARE) -> None:
        self.request = request
        self.share = share
        self.absolute = share * request.u_resolution
        self.limits = np.array(request.tail_limits)
        self.cuts = np.minimum(self.limits, _CUT_SHARE * request.u_resolution)
        for side in (LOWER, UPPER):
            noise = law.tail_noise(side)
            missing = side == UPPER and law.sf is None
            cause = "the law has no `sf`, and 1 - cdf" if missing else "the law's tail function"
            self.allow_noise(side, noise, f"{cause} is only good to {noise:.1e}")

    def promised(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that the promise allows at v."""
        relative = self.request.tail_resolution * np.maximum(v, self.limits[side])
        return np.minimum(relative, self.request.u_resolution)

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
            raise InversionError(
                f"The {SIDE_NAMES[side]} tail cannot be kept to a relative "
                f"{request.tail_resolution:g} down to tail_limit={request.tail_limits[side]:g}: "
                f"{cause}. It ends near {min(limit, 0.5):.1e}. Raise `tail_limit` (it may be a "
                "(lower, upper) pair) or `tail_resolution`, or give the law a more exact "
                f"`{'sf' if side else 'cdf'}`."
            )
        if request.resolution_required and limit >= 0.5:
            raise InversionError(
                f"tail_resolution={request.tail_resolution:g} cannot be kept anywhere in the "
                f"{SIDE_NAMES[side]} tail: {cause}. Raise `tail_resolution`."
            )
        self.limits[side] = limit
        self.cuts[side] = max(self.cuts[side], min(limit, _CUT_SHARE * request.u_resolution))
