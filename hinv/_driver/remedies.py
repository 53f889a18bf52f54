"""Search for the arguments with which a refused set-up succeeds."""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

from .._errors import Change, InversionError, Refusal
from .._laws.law import Request
from .._table.table import MAX_ROWS, Table
from .options import RESOLUTION_RANGE, Options

# Set-ups that are tried for a message. Each makes the user wait before the refusal shows.
_TRIALS = 8
# A fault that a resolution this fine would cover is rounding. A larger one is a formula that does
# not hold, which a narrower domain fixes better.
_ROUNDING_FAULT = 1e-6
# A trial's room, over the intervals that the refused set-up knew it would need.
_MORE_ROOM = 16


class _Result(Protocol):
    @property
    def table(self) -> Table: ...


Result = TypeVar("Result", bound=_Result)


def coarser(resolution: float, attainable: float | None) -> float | None:
    """Return the next power of ten that is worth a try, if there is one."""
    if attainable is None or not (least := max(attainable, 2 * resolution)) <= RESOLUTION_RANGE[1]:
        return None
    return float(f"1e{math.ceil(math.log10(least))}")


def finest(attempt: Callable[[Options], Result], options: Options) -> Result:
    """Return the result at the finest power of ten, from that of `options` on, that succeeds."""
    failed = resolution = options.request.u_resolution
    first: Refusal | None = None
    while True:
        try:
            result = attempt(options.changed({"u_resolution": resolution}))
            break
        except Refusal as refusal:
            first, failed = first or refusal, resolution
            # The estimate is cautious, so one just past the range still earns the last try.
            attainable = refusal.attainable
            if attainable is not None and attainable <= 10 * RESOLUTION_RANGE[1]:
                attainable = min(attainable, RESOLUTION_RANGE[1])
            if (following := coarser(resolution, attainable)) is None:
                first.attainable = None
                raise first from first.__cause__
            resolution = following
    while (resolution := float(f"{resolution / 10:.0e}")) > failed:  # those that the jump skipped
        try:
            result = attempt(options.changed({"u_resolution": resolution}))
        except Refusal:
            break
    return result


def working_change(
    attempt: Callable[[Options], _Result], options: Options, refusal: Refusal
) -> Change | None:
    """Try the refusal's leads, and those of the refusals that follow. Return the first to work."""
    queue = _leads(options, {}, refusal)
    tried: list[Change] = []
    while queue and len(tried) < _TRIALS:
        if (change := queue.pop(0)) in tried:
            continue
        tried.append(change)
        try:
            table = attempt(options.changed(change)).table
        except Refusal as further:
            queue += _leads(options, change, further)
        except Exception:  # the trial took the law somewhere new, and is no remedy
            continue
        else:
            return _with_least_room(attempt, options, change, table.intervals)
    return None


def _leads(options: Options, done: Change, refusal: Refusal) -> list[Change]:
    current, leads = options.changed(done), []
    for lead in refusal.changes():
        if "order" in lead and (lead["order"] == current.order or current.request.budget_given):
            continue
        if "max_intervals" in lead:
            needed = lead["max_intervals"]
            # Without a limit of the user's, more room is only tried where it is known to suffice.
            if needed >= MAX_ROWS or not (
                options.request.budget_given or refusal.attainable is None
            ):
                continue
            room = max(_MORE_ROOM * needed, Request.max_intervals)
            lead = {"max_intervals": min(room, MAX_ROWS - 1)}
        leads.append(lead)
    if resolution := coarser(current.request.u_resolution, refusal.attainable):
        early = refusal.place is not None and resolution <= _ROUNDING_FAULT
        leads.insert(0 if early else len(leads), {"u_resolution": resolution})
    return [_joined(done, lead) for lead in leads]


def _joined(done: Change, lead: Change) -> Change:
    """A later stretch lies inside the earlier. It is a `support` only if both were."""
    joined = done | lead
    if "support" in joined and "domain" in joined:
        joined["domain"] = lead.get("support") or lead["domain"]
        del joined["support"]
    return joined


def _with_least_room(
    attempt: Callable[[Options], _Result], options: Options, change: Change, intervals: int
) -> Change:
    if "max_intervals" not in change:
        return change
    least = change | {"max_intervals": intervals}
    try:
        attempt(options.changed(least))
    except InversionError:
        return change
    return least


def in_words(change: Change) -> str:
    """Return the sentence that offers a change."""
    words = ", ".join(f"{name}={_literal(value)}" for name, value in change.items())
    if "support" not in change:
        return f"The set-up succeeds with {words}."
    return (
        f"The law seems to lack support={_literal(change['support'])}. The set-up succeeds with "
        f"that, or with {words.replace('support=', 'domain=')}."
    )


def _literal(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_literal, value))})"
    if not isinstance(value, float):
        return str(value)
    return short if float(short := f"{value:g}") == value else repr(float(value))
