"""Hold a family's table against its laws at many parameters that have given it no node."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from ..._errors import InversionError, log_failure
from ..._laws.base import Law
from ..._numerics.floats import LARGEST, LOWER, Floats, Function, ulp
from ..._numerics.probing import note_progress
from ..._numerics.screen import SET_UP_POINTS
from ..._tables.kernels.rows import Mode, unsigned
from ..series import Panel
from ..tables.family_table import FamilyTable
from .members import Members, Theta, as_theta

# If `make_law` takes no arrays, each parameter costs a law, and there is one for so many points.
_POINTS_FOR_A_LAW = 150
# Arrays are tried on so few parameters first, and are then cut into parts of this size.
_TRIED = 16
_AT_ONCE = 2**14
# A law whose CDF is a quadrature for each point gets one parameter in this many.
_SLOW_THINNING = 8
# Each parameter of an array gets the next of these probabilities, and a single law all of them.
_LEVELS = np.array([0.03, 0.21, 0.47, 0.77, 0.96])
# Multiples of these fill a line or a square evenly.
_STEPS = {1: [0.6180339887498949], 2: [0.7548776662466927, 0.5698402909980532]}


def missed_parameters(
    table: FamilyTable, members: Members, count: int = SET_UP_POINTS
) -> list[Theta]:
    """Return parameters at which the table misses its law, the worst first."""
    theta = _scattered(table, count)
    suspects = None
    if members.are_plain:
        suspects = _suspects_by_arrays(table, members, theta)
    elif members.are_counts and members.are_cheap:  # their CDF may be a sum for each point
        suspects = _suspects_by_arrays(table, members, theta[:, : count // _SLOW_THINNING])
    if suspects is None:
        laws = count // _POINTS_FOR_A_LAW
        suspects = np.arange(laws if members.are_cheap else laws // _SLOW_THINNING)
    misses = dict(_of_single_laws(table, members, theta[:, suspects]))
    return sorted(misses, key=misses.__getitem__, reverse=True)


def _scattered(table: FamilyTable, count: int) -> Floats:
    """Return a row for each parameter. The points are even in turn in it and in its log."""
    shares = np.outer(_STEPS[len(table.ranges)], np.arange(count) // 2 + 1) % 1
    is_odd = np.arange(count) % 2 == 1
    rows = []
    for (low, high), share in zip(table.ranges, shares, strict=True):
        by_logs = Panel(low, high).at((share + 0.5) % 1)
        rows.append(np.where(is_odd, by_logs, low + share * (high - low)).clip(low, high))
    return np.array(rows)


def _suspects_by_arrays(table: FamilyTable, members: Members, theta: Floats) -> np.ndarray | None:
    """Return the columns that miss the most, or None if `make_law` does not serve for arrays."""
    misses = np.zeros(theta.shape[1])
    for at in np.split(np.arange(misses.size), np.arange(_TRIED, misses.size, _AT_ONCE)):
        note_progress(at.size)
        own = np.ascontiguousarray(theta[:, at])
        try:
            misses[at] = _misses(table, members.make_law(*own).cdf, own, _LEVELS[at % _LEVELS.size])
        except Exception:  # it takes single numbers only
            log_failure("`make_law` on arrays")
            return None
        if at[0] == 0 and not (misses <= table.u_resolution).all():
            return None
    worst = np.argsort(-misses)[:_TRIED]
    return worst[misses[worst] > table.u_resolution]


def _misses(table: FamilyTable, cdf: Function, theta: Floats, u: Floats) -> Floats:
    """Return the u-errors, with the allowance of 2 ulp that also spans an atom."""
    x = table.kernel.run(Mode.PPF, u, *theta)
    if table.integer_range:  # a step has to be in its place, and not only around u
        return np.abs(cdf(x) - unsigned(table.signed_tail(x, list(theta))))
    if ((plain := np.abs(cdf(x) - u)) <= table.u_resolution).all():
        return plain
    return np.maximum(cdf(np.minimum(x - 2 * ulp(x), LARGEST)) - u, u - cdf(x + 2 * ulp(x)))


def _of_single_laws(
    table: FamilyTable, members: Members, theta: Floats
) -> Iterator[tuple[Theta, float]]:
    def miss(law: Law, column: Floats) -> float:
        cdf = functools.partial(law.tail_anywhere, LOWER)
        return float(_misses(table, cdf, column.repeat(_LEVELS.size, axis=1), _LEVELS).max())

    for column in theta.T[..., None]:
        own = as_theta(column[:, 0])
        with contextlib.suppress(InversionError):  # a law's first candidate need not be its best
            if miss(members.first_law(own), column) <= table.u_resolution:
                continue
        law, own_table = members.built(own)
        error = miss(law, column)
        if error > table.u_resolution + own_table.u_resolution:
            yield own, error
