"""Build a family's table, or say where that fails and what would work."""

import contextlib
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._laws.base import Law
from ..._numerics.arguments import Columns, as_resolution, as_window
from ..._numerics.floats import EMPTY, Floats, Window, roundest
from ..._numerics.probing import probing
from ..._numerics.progress import Progress
from ..._numerics.series import PANEL_FLOATS, Panel
from ..._tables.family_table import FamilyTable, FittedTable
from ..._tables.surface_tree import SurfaceTree
from ..measure import ScoreGrid, Slice
from .cover import Cover, first_request, refuse_if_too_large
from .kinks import find_kink
from .members import Members, Theta, in_words
from .pieces import RESOLUTION_RANGE, TOO_LARGE, FitFailure, Miss, OutOfWork, Piece, assemble
from .rectangle import Rectangle

# The budget, which bounds a set-up's time: the members' tables that it may build, with one
# parameter and with two, and the values of their functions. Each breakpoint adds a share.
_MOST_WORK = {1: 1500, 2: 9000}
_MOST_VALUES = 100_000_000
_FOR_A_BREAKPOINT = 1 / 25
_MOST_BREAKPOINTS = 1000
# The remedies that are tried, and the work that each may take. After a set-up that failed early,
# they share what it has left of the budget for one parameter.
_TRIALS = 3
_WORK_OF_A_TRIAL = {1: 250, 2: 700}
# The shares of a panel's sides that are tried in place of a rectangle that costs too much, and
# between which a range of one parameter then ends, as a share of what was done.
_INNER_SHARES = (1.0, 0.4, 0.1)
_OF_THE_DONE = ((0.7, 0.8), (0.08, 0.12))
# A kink is looked for up to this many widths beside a panel that has failed.
_BESIDE = 16
# Where a stretch of the parameter whose laws are in parts is checked as a whole.
_CHECKED = np.array([0.07, 0.93])


def checked_ranges(make_law: Any, parameter_range: Any, resolution: Any) -> list[Window]:
    """Check the arguments of `Family`, and return the range of each parameter."""
    if not callable(make_law):
        raise InversionError(
            f"`make_law` must be a function from the parameter to a law, such as scipy.stats.gamma "
            f"or lambda b: scipy.stats.beta(2, b), not {type(make_law).__name__}."
        )
    is_list = isinstance(parameter_range, (list, tuple)) or np.ndim(parameter_range) > 0
    given = (
        list(parameter_range)
        if is_list and all(map(np.ndim, parameter_range))
        else [parameter_range]
    )
    if not 1 <= len(given) <= 2:
        raise InversionError(
            f"`parameter_range` has {len(given)} ranges, and a family has one parameter or two. "
            "A shift or a scale needs none: apply it to the variates."
        )
    ranges = [as_window("parameter_range", each) for each in given]
    for low, high in ranges:
        if not PANEL_FLOATS * math.ulp(max(-low, high, 1e-280)) < high - low < math.inf:
            raise InversionError(
                f"`parameter_range` has {(low, high)}. Give finite ends that clearly differ, or "
                "use NumericalInverse for one law."
            )
    as_resolution(resolution, *RESOLUTION_RANGE)
    return ranges


def checked_breakpoints(breakpoints: Any, count: int) -> list[Floats]:
    """Check that argument of `Family`, and return the values for each parameter."""
    if breakpoints is None:
        return [EMPTY] * count
    given = breakpoints if count > 1 else [breakpoints]
    is_list = isinstance(given, (list, tuple, np.ndarray)) and getattr(given, "ndim", 1) > 0
    if count > 1 and not (is_list and len(given) == 2 and not any(map(np.isscalar, given))):
        raise InversionError(
            "With two parameters, `breakpoints` must be a pair with a list or None for each, as "
            f"([2, 5], None) is, not {breakpoints!r:.80}."
        )
    each = [EMPTY if own is None else Columns({"breakpoints": own})["breakpoints"] for own in given]
    if (total := sum(own.size for own in each)) > _MOST_BREAKPOINTS:
        raise InversionError(
            f"`breakpoints` has {total:,} values, and a family takes {_MOST_BREAKPOINTS:,}. Thin "
            "the table of your coefficients, or use Family.from_points."
        )
    return each


class Setting(NamedTuple):
    """What a family is built on."""

    ranges: list[Window]
    resolution: float
    breakpoints: list[Floats]


def build_table(
    make_law: Callable[..., Any], setting: Setting, progress: Progress
) -> tuple[FittedTable, list[Warning]]:
    """Return the table and its warnings, or refuse with the place, the cause and a remedy."""
    ranges, resolution, breakpoints = setting
    with probing():
        members = Members(make_law, resolution)
        stretches = math.prod(
            len(Panel(*r).cut_at(b)) for r, b in zip(ranges, breakpoints, strict=True)
        )
        share = 1 + _FOR_A_BREAKPOINT * (stretches - 1)
        try:
            table = _covered(members, setting, share * _MOST_WORK[len(ranges)], progress)
            return table, list(members.findings.warnings.values())
        except InversionError as error:
            if not _needs_integers(make_law, ranges):
                raise
            raise InversionError(f"{error} {_ONLY_INTEGERS}") from error.__cause__
        except FitFailure as failure:
            miss = failure.miss
            cause = failure.cause
            remedy = ""
            kink = _kink_near(Members(make_law, resolution), failure, setting)
            if not kink:
                remedy = _remedy(make_law, failure, setting, _MOST_WORK[1] - members.findings.work)
    place = f"near {in_words(miss.theta, 8)}"
    if not math.isnan(miss.error):
        place += f" and u = {miss.u:.6g}, the u-error stays at {miss.error:.1e}"
    reason = kink or f"{place}. {cause}{remedy}"
    raise InversionError(f"The family cannot be kept to a resolution of {resolution:g}: {reason}")


def _kink_near(members: Members, failure: FitFailure, setting: Setting) -> str:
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
            if (kink := find_kink(members, stretch, around, axis)) is not None:
                name = ("first ", "second ")[axis] if len(around) > 1 else ""
                return (
                    f"the law has a kink in the {name}parameter at {kink!r}, as a coefficient from "
                    "np.interp has at each of its points. Give all such places as `breakpoints`."
                )
    return ""


def _remedy(make_law: Callable[..., Any], failure: FitFailure, given: Setting, left: float) -> str:
    """Name the first other setting that builds."""
    least = _WORK_OF_A_TRIAL[len(given.ranges)]
    for setting, words in itertools.islice(_settings(failure, given), _TRIALS):
        trial = Members(make_law, setting.resolution)
        try:
            _covered(trial, setting, max(left, 0) + least, Progress())
            return f" The set-up succeeds with {words}."
        except (FitFailure, InversionError) as error:
            cause = getattr(error, "cause", error)
            logging.getLogger("hinv").debug("%s fails too: %s", words, cause)
        left -= trial.findings.work
    return " Use a generator for each law instead."


def _covered(members: Members, setting: Setting, most: float, progress: Progress) -> FittedTable:
    """Return the table after this much work at most, or raise `FitFailure`."""
    members.findings.most_work = most
    members.findings.most_values = _MOST_VALUES * most / _MOST_WORK[len(setting.ranges)]
    first, *second = (Panel(*ends) for ends in setting.ranges)
    if second:
        return Rectangle(members, (first, second[0]), setting.breakpoints).table(progress)
    stretches = first.cut_at(setting.breakpoints[0])
    request = first_request(members)
    pieces = []
    for stretch in stretches:
        piece, request = Cover(members, stretch).piece(
            request, lambda share: progress.advance(share / len(stretches))
        )
        pieces.append(piece)
        refuse_if_too_large(pieces, stretch)
    table = assemble(Piece.joined(pieces), request)
    # Each part has been checked against its own law. This checks how they were put together.
    for start, end in table.stretches_in_parts() if isinstance(table, SurfaceTree) else ():
        for theta in (start + (end - start) * _CHECKED).tolist():
            if miss := _miss_at(table, members.law(theta), theta):
                raise FitFailure(miss, Panel(start, end), "The law's functions are noisy there.")
    return table


_ONLY_INTEGERS = (
    "It seems that a parameter must be an integer, and a family's may have any value in its range. "
    "Use hinv.Batch, with one law for each integer, or Family.binomial() for a binomial n."
)


def _needs_integers(make_law: Callable[..., Any], ranges: list[Window]) -> bool:
    """Say whether the law exists at whole parameters, and not beside them."""
    whole = [float(math.ceil((low + high) / 2)) for low, high in ranges]

    def exists(theta: Any) -> bool:
        try:
            Members(make_law, 1e-6).first_law(theta)
        except Exception:  # whatever it is, the refusal has reported it
            return False
        return True

    return exists(whole) and not exists(np.subtract(whole, 0.25))


def _settings(failure: FitFailure, given: Setting) -> Iterator[tuple[Setting, str]]:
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
        yield from by_resolution[: 2 * (failure.cause == TOO_LARGE)] + by_range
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
    ranges = []
    start, end = (failure.panels or given)[0][:2]
    if isinstance(failure, OutOfWork):  # only parts of what was done, as a trial is short
        done = Panel(low, start if start > low else end)
        return [[(low, roundest(*done.at(np.array(ends)).tolist()))] for ends in _OF_THE_DONE]
    margin = (high - low) / 100
    if start > low:
        before = start - (end - start) * (start - low > 4 * (end - start))
        ranges.append((low, roundest(max(start - margin, low / 2 + start / 2), before)))
    if end < high and not failure.miss.along_u:
        ranges.append(
            (roundest(end + min(margin, high - end) / 4, end + min(margin, high - end) / 2), high)
        )
    return [[each] for each in sorted(ranges, key=lambda each: each[0] - each[1])]


def _inside(panel: Panel, share: float) -> Window:
    """Return round ends around the middle of a panel, which keep about this share of it."""
    margin = (1 - share) / 2
    a, b, c, d = panel.at(
        np.array([margin, margin + share / 8, 1 - margin - share / 8, 1 - margin])
    )
    return roundest(float(a), float(b)), roundest(float(c), float(d))


def _miss_at(table: FamilyTable, law: Law, theta: Theta) -> Miss | None:
    """Return the worst error at one parameter, if it breaks the promise."""
    errors = measure_member(table, probes := ScoreGrid(table), law, theta).errors
    worst = (ratio := errors / probes.allowed).argmax()
    return Miss(ratio[worst], probes.u[worst], theta, errors[worst]) if ratio[worst] > 1 else None


def measure_member(table: FamilyTable, probes: ScoreGrid, law: Law, theta: Theta) -> Slice:
    """Return the errors of the table at one parameter."""
    steps = bool(table.integer_range)
    return probes.measure(lambda side, v: table.quantiles(side, v, theta), law, steps=steps)
