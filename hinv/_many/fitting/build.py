"""Build a family's table, or say where that fails and what would work."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._errors import InversionError, log, log_failure
from ..._laws.base import Law
from ..._numerics.arguments import Columns, as_window
from ..._numerics.floats import EMPTY, Floats, Window
from ..._numerics.probing import probing
from ..measure import ScoreGrid, Slice
from ..progress import Progress
from ..resolution import as_resolution
from ..series import PANEL_FLOATS, Panel
from ..tables.family_table import FamilyTable, FittedTable
from .cover import Cover, first_request, refuse_if_too_large
from .failures import Setting, kink_near, other_settings, unstated_end
from .members import Members, Theta, in_words
from .pieces import RESOLUTION_RANGE, FitFailure, Miss, Piece, assemble
from .rectangle import Rectangle
from .screen import missed_parameters

# The budget, which bounds a set-up's time: the members' tables that it may build, with one
# parameter and with two, and the values of their functions. Each breakpoint adds a share.
_MOST_WORK = {1: 1500, 2: 9000}
_MOST_VALUES = 100_000_000
_FOR_A_BREAKPOINT = 1 / 25
_MOST_BREAKPOINTS = 1000
# The remedies that are tried, and the work that each may take. After a set-up that failed early,
# they share what it has left of the budget for one parameter.
_TRIALS = 4
_WORK_OF_A_TRIAL = {1: 250, 2: 700}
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
            kink = kink_near(Members(make_law, resolution), failure, setting)
            if not kink:
                remedy = _remedy(make_law, failure, setting, _MOST_WORK[1] - members.findings.work)
    place = f"near {in_words(miss.theta, 8)}"
    if not math.isnan(miss.error):
        place += f" and u = {miss.u:.6g}, the u-error stays at {miss.error:.1e}"
    reason = kink or f"{place}. {cause}{remedy}"
    raise InversionError(f"The family cannot be kept to a resolution of {resolution:g}: {reason}")


def _remedy(make_law: Callable[..., Any], failure: FitFailure, given: Setting, left: float) -> str:
    """Name the first other setting that builds."""
    least = _WORK_OF_A_TRIAL[len(given.ranges)]
    for setting, words in itertools.islice(other_settings(failure, given), _TRIALS):
        trial = Members(make_law, setting.resolution)
        try:
            _covered(trial, setting, max(left, 0) + least, Progress())
            return f" The set-up succeeds with {words}."
        except (FitFailure, InversionError) as error:
            cause = getattr(error, "cause", error)
            log.debug("%s fails too: %s", words, cause)
        left -= trial.findings.work
    return " Use a generator for each law instead."


def _covered(members: Members, setting: Setting, most: float, progress: Progress) -> FittedTable:
    """Return the table after this much work at most, or raise `FitFailure`."""
    members.findings.most_work = most
    members.findings.most_values = _MOST_VALUES * most / _MOST_WORK[len(setting.ranges)]
    while True:
        try:
            table = _fitted(members, setting, progress)
        except FitFailure as failure:
            if not (found := unstated_end(members, failure)):
                raise
            side, end = found
            members.found_ends[side] = end
            continue
        with members.findings.off_the_budget():
            missed = missed_parameters(table, members)
        if not missed:
            return table
        # Nodes crowd towards the ends of a panel, and so find what lies beside a breakpoint.
        worst = np.atleast_1d(missed[0])
        breakpoints = [np.append(*pair) for pair in zip(setting.breakpoints, worst, strict=True)]
        setting = setting._replace(breakpoints=breakpoints)


def _fitted(members: Members, setting: Setting, progress: Progress) -> FittedTable:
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
    for start, end in table.stretches_in_parts():
        for theta in (start + (end - start) * _CHECKED).tolist():
            if miss := _miss_at(table, members.law(theta), theta):
                raise FitFailure(miss, Panel(start, end), "The law's functions are noisy there.")
    for theta in members.findings.replaced_ends:
        if miss := _miss_at(table, members.built(theta).law, theta):
            raise FitFailure(miss, Panel(theta, theta), "The law jumps there.")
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
            log_failure("A law beside a whole parameter")
            return False
        return True

    return exists(whole) and not exists(np.subtract(whole, 0.25))


def _miss_at(table: FamilyTable, law: Law, theta: Theta) -> Miss | None:
    """Return the worst error at one parameter, if it breaks the promise."""
    errors = measure_member(table, probes := ScoreGrid(table), law, theta).errors
    worst = (ratio := errors / probes.allowed).argmax()
    return Miss(ratio[worst], probes.u[worst], theta, errors[worst]) if ratio[worst] > 1 else None


def measure_member(table: FamilyTable, probes: ScoreGrid, law: Law, theta: Theta) -> Slice:
    """Return the errors of the table at one parameter."""
    steps = bool(table.integer_range)
    return probes.measure(lambda side, v: table.quantiles(side, v, theta), law, steps=steps)
