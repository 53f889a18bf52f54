"""Why a family has failed, such as an unstated end or a kink, and other settings to try."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._numerics.floats import LOWER, Floats, Window, roundest
from ..._numerics.search import first_failure
from ..series import Panel
from .cells import NEAR_FLOATS
from .members import Members
from .pieces import TOO_LARGE, FitFailure, OutOfWork

# The shares of a panel's sides that are tried in place of a rectangle that costs too much, and
# between which a range of one parameter then ends, as a share of what was done.
_INNER_SHARES = (1.0, 0.4, 0.1)
_OF_THE_DONE = ((0.7, 0.8), (0.08, 0.12))
# A smaller share of the range would build, and be of no use.
_LEAST_SHARE = 1e-3
# A kink is looked for up to this many widths beside a panel that has failed.
_BESIDE = 16
# The CDF is followed at the middle law's quantiles of these levels.
_LEVELS = np.array([0.1, 0.4, 0.7, 0.95])
# Each round reads this many steps across a stretch, and keeps the two around the sharpest bend.
_STEPS = 8
_ROUNDS = 14
# A second difference under this many times the resolution, or under the floor, may be noise.
_OVER_THE_RESOLUTION = 0.02
_FLOOR = 1e-13
# A kink's second difference falls with the step, that of a smooth law with its square, and that of
# a jump not at all. These powers lie between those.
_POWERS = (0.6, 1.4)
_LEAST_ROUNDS = 4


class Setting(NamedTuple):
    """What a family is built on."""

    ranges: list[Window]
    resolution: float
    breakpoints: list[Floats]


def unstated_end(members: Members, failure: FitFailure) -> tuple[int, float] | None:
    """Return the side and the x at which a failed law's mass stops short of its support, if any.

    A CDF that is given with no support may rise from 0 too steeply for any link without that end.
    """
    side = int(failure.miss.u > 0.5)
    if not failure.miss.along_u or side in members.found_ends:
        return None
    law, table = members.built(failure.miss.theta)
    median, last = table.quantiles(side, np.array([0.5, table.tail_limits[side]])).tolist()
    size = max(abs(median), abs(last))
    beyond = last + (2 * side - 1) * NEAR_FLOATS * math.ulp(size)
    if math.isfinite(law.support[side]) or law.tail_anywhere(side, np.array([beyond]))[0] != 0:
        return None
    end = first_failure(lambda x, _: law.tail_anywhere(side, x) > 0, median, beyond)[1][0]
    return side, float(end) if abs(end) > math.ulp(size) else 0.0  # a power underflows before 0


def kink_near(members: Members, failure: FitFailure, setting: Setting) -> str:
    """Name a kink in a parameter, if one lies in or beside the panel that has failed."""
    if failure.miss.along_u:
        return ""
    around = tuple(np.atleast_1d(failure.miss.theta).tolist())
    for axis, panel in enumerate(failure.panels):
        whole = Panel(*setting.ranges[axis]).cut_at(setting.breakpoints[axis])
        own = next(each for each in whole if each.end >= panel.middle)
        reach = _BESIDE * (panel.end - panel.start)
        stretch = Panel(max(panel.start - reach, own.start), min(panel.end + reach, own.end))
        with contextlib.suppress(InversionError):  # the refusal then keeps its first cause
            if (kink := _find_kink(members, stretch, around, axis)) is not None:
                name = ("first ", "second ")[axis] if len(around) > 1 else ""
                return (
                    f"the law has a kink in the {name}parameter at {kink!r}, as a coefficient from "
                    "np.interp has at each of its points. Give all such places as `breakpoints`."
                )
    return ""


def _find_kink(
    members: Members, panel: Panel, around: tuple[float, ...], axis: int
) -> float | None:
    """Return the roundest value that may be a kink of one parameter. The other stays as it is."""

    def with_value(value: float) -> tuple[float, ...]:
        return (*around[:axis], value, *around[axis + 1 :])

    x = members.built(with_value(panel.middle)).table.quantiles(LOWER, _LEVELS)
    known: dict[float, Floats] = {}

    def cdf(value: float) -> Floats:
        if value not in known:
            known[value] = members.law(with_value(value)).tail_anywhere(LOWER, x)
        return known[value]

    noise = max(_OVER_THE_RESOLUTION * min(members.resolution, 1e-8), _FLOOR)
    low, high = panel.start, panel.end
    heights = []
    for _ in range(_ROUNDS):
        values = np.linspace(low, high, _STEPS + 1).tolist()
        bends = np.abs(np.diff([cdf(value) for value in values], 2, axis=0)).max(axis=1)
        if not bends.max() > noise:
            break
        heights.append(bends.max())
        low, _, high = values[bends.argmax() :][:3]
    if len(heights) < _LEAST_ROUNDS or low == panel.start or high == panel.end:
        return None
    later = np.log(heights[len(heights) // 3 :])
    power = -np.polyfit(np.arange(later.size), later, 1)[0] / np.log(_STEPS / 2)
    return roundest(low, high) if _POWERS[0] < power < _POWERS[1] else None


def other_settings(failure: FitFailure, given: Setting) -> Iterator[tuple[Setting, str]]:
    """Yield other ranges and resolutions that are worth a try, the likeliest first."""
    is_costly = isinstance(failure, OutOfWork)
    resolution = given.resolution
    least = 100 * resolution if is_costly else max(10 * resolution, 3 * failure.miss.error)
    first = math.ceil(math.log10(least) - 1e-9)
    powers = [power for power in sorted({first, first + 2, -4}) if first <= power <= -4]
    by_resolution = [
        (given._replace(resolution=each), f"u_resolution={each:g}")
        for each in (float(f"1e{power}") for power in powers)
    ]
    by_range = [
        (given._replace(ranges=each), f"parameter_range={each if len(each) > 1 else each[0]}")
        for each in _other_ranges(failure, given.ranges)
    ]
    if is_costly and len(given.ranges) > 1:  # the first pass has spoken of resolutions already
        yield from by_resolution[:2] + by_range if failure.cause == TOO_LARGE else by_range
    elif is_costly:
        yield from by_resolution[1:2] + by_range + by_resolution
    elif failure.miss.along_u or failure.miss.error < 100 * resolution:  # that is noise
        yield from by_resolution + by_range
    else:
        yield from by_range + by_resolution


def _other_ranges(failure: FitFailure, given: list[Window]) -> list[list[Window]]:
    """Return the ranges beside what has failed, or parts of a rectangle that costs too much."""
    if len(given) > 1:
        if not (isinstance(failure, OutOfWork) and failure.panels):
            return []
        return [[_inside(panel, share) for panel in failure.panels] for share in _INNER_SHARES]
    low, high = given[0]
    start, end = (failure.panels or given)[0][:2]
    margin = (high - low) / 100
    ranges = []
    if isinstance(failure, OutOfWork):  # only parts of what was done, as a trial is short
        done = Panel(low, start if start > low else end)
        ranges = [(low, roundest(*done.at(np.array(ends)).tolist())) for ends in _OF_THE_DONE]
        # Where both ends are costly, as with weights from 0 to 1, only the middle is cheap.
        ranges.append(_inside(Panel(low, high), _INNER_SHARES[1]))
    elif start > low:
        width = end - start
        before = start - width if start - low > 4 * width else start
        ranges.append((low, roundest(max(start - margin, low / 2 + start / 2), before)))
    if end < high and not failure.miss.along_u:
        gap = min(margin, high - end)
        ranges.append((roundest(end + gap / 4, end + gap / 2), high))
    shares = {each: Panel(low, high).share_of(Panel(*each)) for each in ranges}
    widest_first = sorted(ranges, key=lambda each: each[0] - each[1])
    return [[each] for each in widest_first if shares[each] > _LEAST_SHARE]


def _inside(panel: Panel, share: float) -> Window:
    """Return round ends around the middle of a panel, which keep about this share of it."""
    margin = (1 - share) / 2
    a, b, c, d = panel.at(
        np.array([margin, margin + share / 8, 1 - margin - share / 8, 1 - margin])
    )
    return roundest(float(a), float(b)), roundest(float(c), float(d))
