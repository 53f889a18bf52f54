"""Cover a range of the parameter with strips, or say where that fails and what would work."""

import contextlib
import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.floats import roundest
from .._laws.goal import Goal
from .._laws.inputs import as_window
from .._laws.law import Request
from .._laws.probing import probing
from .._table.surface import MAX_STRIPS, MAX_SURFACE_ROWS, TAIL_RESOLUTION, Surface
from .._table.surface_reference import TERMS
from .assembly import assemble
from .continuous import ContinuousFit
from .integers import IntegerFit
from .members import Members
from .panel import Panel
from .pieces import Miss, Strip, with_limits

RESOLUTION_RANGE = (1e-12, 1e-4)
# The floats that a panel must span, so that its nodes stay apart.
_PANEL_FLOATS = 2**16
# A panel this narrow that still fails holds a jump or a kink: for its distance from the nearest end
# or from 0, and if it touches one of those, for the whole range.
_NARROWEST, _NARROWEST_AT_AN_END = 2.0**-12, 1e-30
# The members that one set-up may build, which bounds its time. Those on the integers are cheaper.
_MOST_MEMBERS, _MOST_INTEGER_MEMBERS = 2500, 8000
# A smooth family's error falls by more than this when a panel is cut. Noise does not, and a tail
# limit is raised once that has happened this many times in a row.
_PROGRESS, _STALLS = 8.0, 2
# It is raised to this many times the last v that failed.
_LIMIT_MARGIN = 8.0
_MOST_PIECES = 6


class _Stuck(Exception):
    def __init__(self, miss: Miss, panel: Panel, cause: str) -> None:
        self.miss, self.panel, self.cause = miss, panel, cause


def checked_range(make_law: Any, parameter_range: Any, resolution: Any) -> tuple[float, float]:
    """Check the arguments of `Family`, and return its range."""
    if not callable(make_law):
        raise InversionError(
            f"`make_law` must be a function from the parameter to a law, such as scipy.stats.gamma "
            f"or lambda b: scipy.stats.beta(2, b), not {type(make_law).__name__}."
        )
    low, high = as_window("parameter_range", parameter_range)
    if not _PANEL_FLOATS * math.ulp(max(-low, high, 1e-280)) < high - low < math.inf:
        raise InversionError(
            f"`parameter_range` is {(low, high)}. Give finite ends that clearly differ, or use "
            "NumericalInverse for one law."
        )
    finest, coarsest = RESOLUTION_RANGE
    if not (isinstance(resolution, numbers.Real) and finest <= float(resolution) <= coarsest):
        raise InversionError(
            f"`u_resolution` must be a number from {finest:g} to {coarsest:g}, not {resolution!r}."
        )
    return low, high


def build_surface(
    make_law: Callable[[float], Any], ends: tuple[float, float], resolution: float
) -> tuple[Surface, list[Warning]]:
    """Return the table, and what the user must know about its members."""
    with probing():
        try:
            members = Members(make_law, resolution)
            return _covered(members, Panel(*ends)), list(members.warnings.values())
        except _Stuck as stuck:
            miss, cause, remedy = stuck.miss, stuck.cause, "Use a generator for each law instead."
            for other_ends, other, words in _settings(stuck, ends, resolution):
                with contextlib.suppress(_Stuck, InversionError):
                    _covered(Members(make_law, other), Panel(*other_ends))
                    remedy = f"The set-up succeeds with {words}."
                    break
    raise InversionError(
        f"The family cannot be kept to a resolution of {resolution:g}: near u = {miss.u:.6g} and "
        f"the parameter {miss.theta:.8g}, the u-error stays at {miss.error:.1e}. {cause} {remedy}"
    )


def _covered(members: Members, whole: Panel) -> Surface:
    goal = Goal.of(Request(members.resolution, TAIL_RESOLUTION))
    trials = {theta: members.built(theta) for theta in whole.nodes(2).tolist()}
    on_integers = trials[whole.nodes(2)[1]].table.integer_range is not None
    fitter = IntegerFit(members) if on_integers else ContinuousFit(members, goal, trials)
    strips: list[Strip] = []
    waiting, rows = [(panel, math.inf, 0) for panel in whole.first_panels()[::-1]], 0
    while waiting:
        panel, before, stalls = waiting.pop()
        if not isinstance(found := fitter.fit(panel, goal), Miss):
            new, goal = found
            strips += new
            rows += sum(len(strip.cells) for strip in new)
            if rows > MAX_SURFACE_ROWS or len(strips) > MAX_STRIPS:
                cause = f"Its table would pass {MAX_SURFACE_ROWS} rows there."
                raise _Stuck(Miss(1, 0.5, panel.start, 1), panel, cause)
            continue
        stalls = stalls + 1 if found.limits is not None and found.ratio * _PROGRESS > before else 0
        # A tail ends earlier if only its relative error fails, and finer pieces have not helped.
        limits = np.minimum(_LIMIT_MARGIN * (0 if found.limits is None else found.limits), 0.01)
        if (
            not on_integers
            and (found.along_u or stalls >= _STALLS)
            and (limits > goal.limits).any()
        ):
            goal = with_limits(goal, limits)
            waiting.append((panel, math.inf, 0))
        else:
            _refuse_if_hopeless(found, panel, whole, members.count, on_integers)
            pieces = 2
            if on_integers:
                pieces = min(math.ceil(1.1 * found.ratio ** (1 / TERMS)), _MOST_PIECES)
            waiting += [(part, found.ratio, stalls) for part in panel.split(pieces, whole)[::-1]]
    return assemble(strips, whole.end, fitter.link, goal)


def _refuse_if_hopeless(
    miss: Miss, panel: Panel, whole: Panel, count: int, on_integers: bool
) -> None:
    if miss.along_u:
        cause = "The law there has a kink, an atom or a deep valley, or its functions are rough."
        raise _Stuck(miss, panel, cause)
    width = panel.end - panel.start
    distance = min(abs(end - anchor) for end in panel[:2] for anchor in (0.0, *whole[:2]))
    least = _NARROWEST * distance or _NARROWEST_AT_AN_END * (whole.end - whole.start)
    if width < least or panel.floats < (TERMS if on_integers else _PANEL_FLOATS):
        raise _Stuck(
            miss, panel, "The law jumps or bends there as the parameter changes, or is noisy."
        )
    if count > (_MOST_INTEGER_MEMBERS if on_integers else _MOST_MEMBERS):
        raise _Stuck(
            miss, panel, f"The law changes too fast with the parameter: {count} were tried."
        )


def _settings(
    stuck: _Stuck, ends: tuple[float, float], resolution: float
) -> Iterator[tuple[tuple[float, float], float, str]]:
    """Yield ranges and resolutions that are worth a try, the likeliest first."""
    (low, high), (start, end, _), margin = ends, stuck.panel, (ends[1] - ends[0]) / 100
    ranges = []
    if start > low:
        ranges.append(
            (
                low,
                roundest(
                    max(start - margin, low / 2 + start / 2),
                    start - (end - start) * (start - low > 4 * (end - start)),
                ),
            )
        )
    if end < high and not stuck.miss.along_u:
        ranges.append(
            (roundest(end + min(margin, high - end) / 4, end + min(margin, high - end) / 2), high)
        )
    ranges.sort(key=lambda each: each[0] - each[1])
    least = max(10 * resolution, 3 * stuck.miss.error)
    first = math.ceil(math.log10(least) - 1e-9)
    coarser = [
        float(f"1e{power}") for power in sorted({first, first + 2, -4}) if first <= power <= -4
    ]
    by_range = [(each, resolution, f"parameter_range={each}") for each in ranges]
    by_resolution = [(ends, each, f"u_resolution={each:g}") for each in coarser]
    is_noise = stuck.miss.along_u or stuck.miss.error < 100 * resolution
    yield from by_resolution + by_range if is_noise else by_range + by_resolution
