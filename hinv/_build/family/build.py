"""Build a family's table, or say where that fails and what would work."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._errors import InversionError
from ..._laws.base import Law
from ..._numerics.arguments import as_resolution, as_window
from ..._numerics.floats import Window, roundest
from ..._numerics.probing import probing
from ..._numerics.series import PANEL_FLOATS, Panel
from ..._tables.family_table import FamilyTable
from ..._tables.surface_tree import SurfaceTree
from ..measure import ScoreGrid, Slice
from .cover import Cover, first_request
from .members import Members, Theta, in_words
from .pieces import FitFailure, Miss, OutOfWork, assemble
from .rectangle import Rectangle

RESOLUTION_RANGE = (1e-12, 1e-4)
# The members' tables that a set-up may build, with one parameter and with two. They bound its time.
_MOST_WORK = {1: 1500, 2: 9000}
# The remedies that are tried. They share what is left of this many times that work.
_TRIALS = 3
_WITH_TRIALS = 1.35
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


def build_table(members: Members, ranges: list[Window]) -> FamilyTable:
    """Return the table, or refuse with the place, the cause and what would work."""
    make_law, resolution = members.make_law, members.resolution
    with probing():
        try:
            return _covered(members, ranges, _MOST_WORK[len(ranges)])
        except InversionError as error:
            if not _needs_integers(make_law, ranges):
                raise
            raise InversionError(f"{error} {_ONLY_INTEGERS}") from error.__cause__
        except FitFailure as failure:
            miss = failure.miss
            cause = failure.cause
            remedy = "Use a generator for each law instead."
            left = _WITH_TRIALS * _MOST_WORK[len(ranges)] - members.findings.work
            for other_ranges, other, words in itertools.islice(
                _settings(failure, ranges, resolution), _TRIALS
            ):
                trial = Members(make_law, other)
                with contextlib.suppress(FitFailure, InversionError):
                    _covered(trial, other_ranges, min(0.7 * left, _MOST_WORK[len(ranges)]))
                    remedy = f"The set-up succeeds with {words}."
                    break
                left -= trial.findings.work
    place = f"near {in_words(miss.theta, 8)}"
    if not math.isnan(miss.error):
        place += f" and u = {miss.u:.6g}, the u-error stays at {miss.error:.1e}"
    raise InversionError(
        f"The family cannot be kept to a resolution of {resolution:g}: {place}. {cause} {remedy}"
    )


def _covered(members: Members, ranges: list[Window], most: float) -> FamilyTable:
    """Return the table after this much work at most, or raise `FitFailure`."""
    first, *second = (Panel(*ends) for ends in ranges)
    if second:
        return Rectangle(members, (first, second[0]), most).table()
    table = assemble(*Cover(members, first, most).piece(first_request(members)))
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


def _settings(
    failure: FitFailure, given: list[Window], resolution: float
) -> Iterator[tuple[list[Window], float, str]]:
    """Yield ranges and resolutions that are worth a try, the likeliest first."""
    low, high = given[0]
    ranges = []
    start, end = (failure.panel or given[0])[:2]
    margin = (high - low) / 100
    if start > low:
        before = start - (end - start) * (start - low > 4 * (end - start))
        ranges.append((low, roundest(max(start - margin, low / 2 + start / 2), before)))
    if end < high and not failure.miss.along_u:
        ranges.append(
            (roundest(end + min(margin, high - end) / 4, end + min(margin, high - end) / 2), high)
        )
    ranges.sort(key=lambda each: each[0] - each[1])
    least = (
        max(10 * resolution, 3 * failure.miss.error)
        if not isinstance(failure, OutOfWork)
        else 100 * resolution
    )
    first = math.ceil(math.log10(least) - 1e-9)
    coarser = [
        float(f"1e{power}") for power in sorted({first, first + 2, -4}) if first <= power <= -4
    ]
    by_range = [([each], resolution, f"parameter_range={each}") for each in ranges]
    by_resolution = [(given, each, f"u_resolution={each:g}") for each in coarser]
    is_noise = failure.miss.along_u or failure.miss.error < 100 * resolution
    yield from by_resolution + by_range if is_noise else by_range + by_resolution


def _miss_at(table: FamilyTable, law: Law, theta: Theta) -> Miss | None:
    """Return the worst error at one parameter, if it breaks the promise."""
    errors = measure_member(table, probes := ScoreGrid(table), law, theta).errors
    worst = (ratio := errors / probes.allowed).argmax()
    return Miss(ratio[worst], probes.u[worst], theta, errors[worst]) if ratio[worst] > 1 else None


def measure_member(table: FamilyTable, probes: ScoreGrid, law: Law, theta: Theta) -> Slice:
    """Return the errors of the table at one parameter."""
    steps = bool(table.integer_range)
    return probes.measure(lambda side, v: table.quantiles(side, v, theta), law, steps=steps)
