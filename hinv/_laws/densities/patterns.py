"""Follow a peak or a dip that may repeat, in steps under its width.

The first probes grow further apart with the distance from 0, and would pass over its later returns.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import Refusal, in_percent
from ..._numerics.accuracy import LEFT_OUT_SHARE
from ..._numerics.floats import EMPTY, WHOLE_LINE, Floats, Indices, Mask, Window
from ..._numerics.search import first_failure
from .sampled import Cost, Density

# The steps in a block. The blocks on both sides of a feature are searched too, so it is found again
# within 16,000 of its widths at least. More would slow each hazard that has one early peak.
_BLOCK = 2**15
# The most blocks. Each costs a millisecond, or a tenth of a second if each point is a call.
_MOST_BLOCKS = {Cost.CHEAP: 256, Cost.SCALAR: 32}
# A log must change by this much to count as moving. Less would be rounding.
_LEAST_CHANGE = 1e-7
# A feature is narrow if it takes under this share of the way between its neighbours.
_NARROW = 1 / 4
# A wide one must stand out by this much in the log, to be told from noise.
_CLEAR = 1e-2
# A width is measured if the probes leave it in doubt by this factor. So many are measured at once.
_VAGUE = 3.0
_MOST_MEASURED = 16


class Pattern(NamedTuple):
    """The features that were followed, and all the probes."""

    places: Floats
    x: Floats
    raw: Floats
    followed: Window  # outside it, the search ran out of points while features went on


class _Features(NamedTuple):
    place: Floats
    width: Floats  # at half the height
    height: Floats  # in the log
    top: Floats  # the log at a peak, or on the rim of a dip
    room: Floats  # between the turns on both sides


def follow_patterns(
    density: Density, x: Floats, raw: Floats, log_negligible: float, *, of_a_hazard: bool
) -> Pattern:
    """Search between the first and the last probe, for as long as the features have mass.

    A density has shown a pattern once it has two narrow features of like width. A hazard does not
    die away, and so any of its features is likely to come back.
    """

    def found_in(x: Floats, raw: Floats, *, is_first: bool = False) -> tuple[Floats, Floats]:
        least = 2 if is_first and not of_a_hazard else 1
        seen = _features(density, x, raw, least, with_start=is_first and of_a_hazard)
        counts = (seen.width < _NARROW * seen.room) | (of_a_hazard & (seen.height > _CLEAR))
        counts &= seen.top + np.log(seen.width) > log_negligible
        return seen.place[counts], seen.width[counts]

    if density.slow or density.has_known_features or x.size < 3:
        return Pattern(EMPTY, x, raw, WHOLE_LINE)
    places, widths = found_in(x, raw, is_first=True)
    if not places.size:
        return Pattern(EMPTY, x, raw, WHOLE_LINE)
    steps = _steps_for(widths)
    if not of_a_hazard:
        is_shared = np.abs(np.log2(steps[:, None] / steps[:256])) <= 1
        places, steps = (each[is_shared.sum(axis=1) >= 2] for each in (places, steps))

    waiting = _blocks_around(places, steps)
    done: set[tuple[float, float]] = set()
    all_places = [places]
    all_x = [x]
    all_raw = [raw]
    while waiting and len(all_x) <= _MOST_BLOCKS[density.cost]:
        step, start = block = min(waiting, key=lambda each: abs(each[1] - places[0]))
        waiting.remove(block)
        done.add(block)
        if (grid := _grid(x, step, start)).size:
            all_x.append(grid)
            all_raw.append(density.function(grid))
            new, widths = found_in(grid, all_raw[-1])
            all_places.append(new)
            # Only a feature that this step may miss needs a finer one.
            steps = np.where(widths < step, _steps_for(widths), step)
            waiting |= _blocks_around(new, steps) - done

    starts = np.array([start for step, start in waiting if _grid(x, step, start).size])
    origin = places[0] if places.size else 0.0
    followed = (
        starts[starts < origin].max(initial=-np.inf),
        starts[starts >= origin].min(initial=np.inf),
    )
    if len(all_x) > 1:
        x, order = np.unique(np.concatenate(all_x), return_index=True)
        raw = np.concatenate(all_raw)[order]
    return Pattern(np.unique(np.concatenate(all_places)), x, raw, followed)


def _steps_for(widths: Floats) -> Floats:
    """Return powers of two, so that features of like width share their blocks."""
    return np.exp2(np.floor(np.log2(widths / 2)))


def _blocks_around(places: Floats, steps: Floats) -> set[tuple[float, float]]:
    """Return the step and the start of the block that holds each place, and of its neighbours."""
    lengths = _BLOCK * steps
    starts = (np.floor(places / lengths) + np.array([[-1], [0], [1]])) * lengths
    return set(zip(np.tile(steps, 3).tolist(), starts.ravel().tolist(), strict=True))


def _grid(x: Floats, step: float, start: float) -> Floats:
    """Return a block's points among the probes x, or none if those are as close already."""
    low = max(start, x[0])
    high = min(start + _BLOCK * step, x[-1])
    if not low < high or step < math.ulp(max(-low, high)):
        return EMPTY
    known = x[max(int(x.searchsorted(low)) - 1, 0) : x.searchsorted(high) + 1]
    if np.diff(known).max() <= step:
        return EMPTY
    # An irrational offset keeps the points off the edges of a pattern with a round period.
    grid = low + step * (np.arange(-8, (high - low) / step + 8) + 1 / math.e)
    return grid[(grid > x[0]) & (grid < x[-1])]


def _features(
    density: Density, x: Floats, raw: Floats, least: int, *, with_start: bool
) -> _Features:
    """Measure each turn of the values against those beside it, if there are so many at least."""
    logs = density.logs(raw)
    floor = logs.min(initial=0, where=logs > -np.inf) - 1
    logs = np.maximum(logs, floor)
    change = np.diff(logs)
    moving = np.flatnonzero(np.abs(change) > _LEAST_CHANGE)
    rises = change[moving] > 0
    turns = np.concatenate([[0], moving[:-1][rises[:-1] != rises[1:]] + 1, [x.size - 1]])
    # A hazard may start in a peak. What it ends in is only where the probes stop.
    kept = np.s_[0 if with_start and moving.size else 1 : -1]
    if turns[kept].size < least:
        return _Features(EMPTY, EMPTY, EMPTY, EMPTY, EMPTY)
    swings = np.diff(logs[turns])
    height = np.minimum(np.abs(np.append(swings[0], swings)), np.abs(np.append(swings, swings[-1])))
    tops = logs[turns] + np.append(swings > 0, False) * height
    room = x[np.append(turns[1:], turns[-1])] - x[np.append(0, turns[:-1])]

    # Each probe lies between two turns, and may be within half the height of either.
    before = np.arange(swings.size).repeat(np.diff(turns))
    near = [
        np.bincount(turn, np.abs(values - logs[turns[turn]]) < height[turn] / 2, turns.size)
        for turn, values in ((before + 1, logs[:-1]), (before, logs[1:]))
    ]
    last_near = (turns + np.array([[-1], [1]]) * np.array(near, np.intp))[:, kept]
    inner, outer = x[last_near], x.take(last_near + np.array([[-1], [1]]), mode="clip")
    turns, height, tops, room = (each[kept] for each in (turns, height, tops, room))

    # Where the probes leave a width in doubt, close in on both of its ends.
    vague = np.flatnonzero(np.ptp(outer, axis=0) > _VAGUE * np.ptp(inner, axis=0))
    vague = vague[np.argsort(-height[vague])[:_MOST_MEASURED]]
    owner = np.tile(vague, 2)

    def is_near(points: Floats, active: Indices) -> Mask:
        found = density.logs(density.function(points.ravel())).reshape(points.shape)
        own = owner[active]
        return np.abs(np.maximum(found, floor) - logs[turns[own]]) < height[own] / 2

    ends = inner[:, vague].ravel(), outer[:, vague].ravel()
    inner[:, vague] = outer[:, vague] = first_failure(is_near, *ends, cells=16)[0].reshape(2, -1)
    width = np.ptp(inner / 2 + outer / 2, axis=0)
    return _Features(x[turns], width, height, tops, room)


def refuse_endless(pattern: Pattern, side: int, name: str, left: float) -> Refusal:
    """Return the refusal for a pattern that goes on where a mass of `left` remains."""
    return Refusal(
        f"The {name} has peaks or dips that keep coming back. The search has followed "
        f"{pattern.places.size} of them, up to x = {pattern.followed[side]:.6g}, and "
        f"{in_percent(left)} of the mass lies further on.",
        advice="Give the integral of the function, which needs no search.",
        attainable=left / LEFT_OUT_SHARE,
    )
