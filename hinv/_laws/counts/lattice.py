"""The functions of a law on the integers, and what every way of summing them needs."""

import math
from dataclasses import dataclass

import numpy as np

from ..._errors import InversionError, Refusal
from ..._numerics.accuracy import NEGLIGIBLE_SHARE
from ..._numerics.callbacks import Callback
from ..._numerics.floats import EMPTY, ROUNDING, Floats, Function, Indices, Window, distinct
from ..._numerics.search import zoom
from ..base import MasslessError
from ..integers import LARGEST_INTEGER
from ..request import Request
from .cumulative import Cumulative

# Probes for the mode, about 1% apart.
_LOG_GRID = np.unique(np.round(np.exp2(np.arange(0, 53, 1 / 64))))
# Beyond this log, a mass is close to underflow or overflow.
_LOG_UNDERFLOW = 650.0
# A difference of the law's own CDF must have this many times the digits that it needs.
_CANCELLATION = 64.0
# The search for the mode ends in a bracket this narrow.
_NEAR_THE_MODE = 64
# A user's function is screened for further modes between these distances from the first. Nearer
# integers are all read, and further out the noise in its logs may grow large.
_SCREENED_FROM = 2.0**12
FAR_MODES = 2.0**34
_ROUND_SIZES = np.append(
    np.outer(np.arange(10.0, 100), 10.0 ** np.arange(15)), 2.0 ** np.arange(53)
)
ROUND_NUMBERS = np.concatenate([-_ROUND_SIZES, [0], _ROUND_SIZES])
_SCALAR_THINNING = 16
_MOST_CLIMBED = 32
# A mass function that is known to sum to 1 may miss by this much through its own rounding.
SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Lattice:
    """The functions of a law on the integers k. Its values are k + shift."""

    pmf: Function | None
    logpmf: Function | None
    support: Window
    shift: float = 0.0
    cdf: Function | None = None
    sf: Function | None = None
    # Whether the cdf is only a sum of the mass function from the lower end, at a cost to match.
    cdf_is_summed: bool = False
    normalised: bool = True
    library: bool = False

    @property
    def needs_integers(self) -> bool:
        """Whether the masses have turned out to take only Python integers, which can be slow."""
        return any(isinstance(f, Callback) and f.needs_integers for f in (self.pmf, self.logpmf))

    def is_scalar(self, k: float) -> bool:
        """Say whether each mass costs a call. The function is tried at k, if it has not been."""
        function = self.pmf or self.logpmf
        return isinstance(function, Callback) and function.is_scalar(np.array([k]))

    def logs(self, k: Floats) -> Floats:
        """Return the log of each mass. `logpmf` is often the rougher, and serves the far tails."""
        if self.pmf is None:
            assert self.logpmf is not None
            return self.logpmf(k)
        logs = np.log(self.pmf(k))
        if self.logpmf is not None and (far := ~(np.abs(logs) < _LOG_UNDERFLOW)).any():
            logs[far] = self.logpmf(k[far])
        return logs


def _logs(lattice: Lattice, k: Floats) -> Floats:
    logs = lattice.logs(k)
    return np.where(logs < np.inf, logs, -np.inf)


def find_mode(lattice: Lattice, low: float, high: float) -> float:
    """Return an integer near the largest mass."""
    if high - low <= _NEAR_THE_MODE:
        return low
    start = min(max(0.0, low), high)
    log_grid = np.concatenate([start - _LOG_GRID[::-1], [start], start + _LOG_GRID])
    log_grid = np.unique(log_grid.clip(max(low, -LARGEST_INTEGER), min(high, LARGEST_INTEGER)))
    # Small values first: some mass functions are slow or wrong at huge ones.
    for reach in (2.0**10, 2.0**12, 2.0**14, 2.0**24, math.inf):
        if 2.0**10 < reach < 2.0**24 and not lattice.needs_integers:
            continue
        k = log_grid[np.abs(log_grid - start) <= reach]
        logs = _logs(lattice, k)
        if logs.max() > -np.inf and (0 < logs.argmax() < k.size - 1 or k[logs.argmax()] == start):
            break
    if logs.max() == -np.inf:
        raise MasslessError(
            (low + lattice.shift, high + lattice.shift), "its pmf is 0 or NaN there"
        )
    if abs((peak := k[logs.argmax()]) - start) == _LOG_GRID[-1] and low < peak < high:
        # The masses still rise at the last probe.
        refuse_inexact(np.array([LARGEST_INTEGER]), 0.0)

    return _climbed(lattice, k, int(logs.argmax()))


def _climbed(lattice: Lattice, k: Floats, best: int) -> float:
    """Return the integer with the largest mass between the neighbours of one of some probes."""

    def around_the_top(x: Floats, _: Indices) -> tuple[int, int]:
        best = int(_logs(lattice, np.rint(x[:, 0])).argmax())
        around = np.abs(x[:, 0] - x[best]) >= 1  # points that round alike say nothing
        before, after = np.flatnonzero(around[:best]), best + np.flatnonzero(around[best:])
        return before.max(initial=0), after.min(initial=len(x) - 1)

    ends = k[max(best - 1, 0)], k[min(best + 1, k.size - 1)]
    if ends[1] - ends[0] <= _NEAR_THE_MODE:
        return float(k[best])
    a, b = zoom(*ends, around_the_top, cells=64, width=_NEAR_THE_MODE)
    near = np.append(k[best], np.rint(np.linspace(a[0], b[0], _NEAR_THE_MODE + 1)))
    return float(near[_logs(lattice, near).argmax()])


def far_modes(lattice: Lattice, window: Window, mode: float, request: Request) -> Floats:
    """Screen a user's mass function for other peaks that matter, and return one value on each."""
    if lattice.library or lattice.needs_integers or window[1] - window[0] <= _SCREENED_FROM:
        return EMPTY
    count = request.screen_points // (_SCALAR_THINNING if lattice.is_scalar(mode) else 1)
    ways = [way for way, end in zip((-1, 1), window, strict=True) if end != mode]
    distances = np.geomspace(_SCREENED_FROM, FAR_MODES, count // len(ways))
    ends = np.array([end for end in window if abs(end) < LARGEST_INTEGER])
    # People put a spike on a round number or an end. The values beside it show that it is one.
    marked = np.append(ROUND_NUMBERS[np.abs(ROUND_NUMBERS) <= FAR_MODES], ends) + np.array(
        [[-1], [0], [1]]
    )
    k = np.concatenate([[mode], marked.ravel(), *(np.rint(mode + w * distances) for w in ways)])
    k = distinct(k[(k >= window[0]) & (k <= window[1])])
    logs = _logs(lattice, k)
    rises = np.diff(logs, prepend=-np.inf, append=-np.inf)
    is_peak = (rises[:-1] > 0) & ~(rises[1:] > 0) & (np.abs(k - mode) >= _SCREENED_FROM)
    is_peak[[0, -1]] &= k[[0, -1]] == window
    peaks = np.flatnonzero(is_peak)
    # A probe may lie far down the flank of a mode, so even the faintest are climbed.
    highest = peaks[np.argsort(-logs[peaks])[:_MOST_CLIMBED]].tolist()
    found = np.array([mode, *(_climbed(lattice, k, peak) for peak in highest)])
    top, *others = _logs(lattice, found)
    log_masses = np.array(others) - top + np.log(np.abs(found[1:] - mode))  # at most
    return found[1:][log_masses > math.log(NEGLIGIBLE_SHARE * request.finest)]


def refuse_inexact(ends: Floats, shift: float) -> None:
    """Refuse integers that float64 cannot tell from their neighbours."""
    if (largest := max(max(abs(k), abs(k + shift)) for k in ends.tolist())) >= LARGEST_INTEGER:
        raise InversionError(
            f"The law has values of size {largest:.6g} or more, where float64 cannot hold each "
            "integer. Sample the distance from its lower end, and add that end as an integer, or "
            "use a continuous law in its place."
        )


def own_cumulative(
    lattice: Lattice, k: Floats, sums: Cumulative, window: Window, request: Request
) -> Cumulative | None:
    """Return the probabilities by the law's own cdf and sf, unless they are sums or cancel."""
    if lattice.cdf is None or lattice.cdf_is_summed:
        return None
    points = np.concatenate([k, [window[0] - 1, window[1]]])
    below = _inside(lattice.cdf, points, lattice.support, 0.0)
    above = _inside(lattice.sf, points, lattice.support, 1.0) if lattice.sf else 1 - below
    if window == lattice.support:
        return Cumulative(below[:-2], above[:-2])
    cumulative = -above if below[-2] > 0.5 else below
    mass = cumulative[-1] - cumulative[-2]
    rounding = ROUNDING * (np.abs(cumulative).max() if lattice.sf or below[-2] <= 0.5 else 1)
    if not _CANCELLATION * rounding < request.u_resolution * mass:
        return None
    # Far from the bulk the differences cancel too, and the sums stand in.
    own = np.array([cumulative[:-2] - cumulative[-2], cumulative[-1] - cumulative[:-2]]) / mass
    cancels = np.array(sums) * request.tail_resolution < _CANCELLATION * rounding / mass
    return Cumulative(*np.where(cancels, sums, own))


def _inside(function: Function, k: Floats, support: Window, before: float) -> Floats:
    inside = (k >= support[0]) & (k < support[1]) & np.isfinite(k)
    values = np.where(k >= support[1], 1 - before, before)
    values[inside] = function(k[inside])
    return values


def broken_at(k: float) -> InversionError:
    """Return the error for a mass that is none."""
    return InversionError(
        f"The pmf is negative or not finite at {k:.17g}. "
        "Fix it there, or exclude the place with `domain`."
    )


def wrong_total(found: float, first: float, last: float) -> Refusal:
    """Return the error for a mass function that should sum to 1."""
    return Refusal(
        f"The pmf should sum to 1, but sums to {found:.12g} from {first:.17g} to {last:.17g}.",
        advice="Normalise it, or list its values with hinv.Distribution.from_weights.",
    )
