"""Search for the arguments with which a refused set-up succeeds."""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._errors import Change, InversionError, Refusal, in_percent, log_failure
from .._laws.base import MOST_INTERVALS
from .._laws.request import Request
from .options import RESOLUTION_RANGE, Options

# Set-ups that are tried for a message. Each makes the user wait before the refusal shows.
_TRIALS = 8
# A fault that a resolution this fine would cover is rounding. A larger one is a formula that does
# not hold, which a narrower domain fixes better.
_ROUNDING_FAULT = 1e-6
# A trial's interval budget, over the intervals that the refused set-up knew it would need.
_LARGER_BUDGET = 16

# Runs a set-up, and returns the number of its intervals.
Attempt = Callable[[Options], int]


def coarser(resolution: float, attainable: float | None) -> float | None:
    """Return the next power of ten that is worth a try, if there is one."""
    if attainable is None or not (least := max(attainable, 2 * resolution)) <= RESOLUTION_RANGE[1]:
        return None
    return float(f"1e{math.ceil(math.log10(least))}")


def working_change(attempt: Attempt, options: Options, refusal: Refusal) -> Change | None:
    """Try the settings that the refusal suggests, and those of later ones, until one works."""
    queue = _settings(options, {}, refusal)
    tried: list[Change] = []
    while queue and len(tried) < _TRIALS:
        if (change := queue.pop(0)) in tried:
            continue
        tried.append(change)
        try:
            intervals = attempt(options.changed(change))
        except Refusal as further:
            queue += _settings(options, change, further)
        except Exception:  # the trial took the law somewhere new, and is no remedy
            log_failure("A trial of other settings")
            continue
        else:
            return _with_least_budget(attempt, options, change, intervals)
    return None


def _settings(options: Options, done: Change, refusal: Refusal) -> list[Change]:
    current = options.changed(done)
    settings = []
    for setting in refusal.changes():
        if "order" in setting and (
            setting["order"] == current.order or current.request.budget_given
        ):
            continue
        if "max_intervals" in setting:
            needed = setting["max_intervals"]
            # Unless the user set a budget, a larger one is only tried where it is known to suffice.
            if needed > MOST_INTERVALS or not (
                options.request.budget_given or refusal.attainable is None
            ):
                continue
            budget = max(_LARGER_BUDGET * needed, Request.max_intervals)
            setting = {"max_intervals": min(budget, MOST_INTERVALS)}
        settings.append(setting)
    if resolution := coarser(current.request.u_resolution, refusal.attainable):
        early = refusal.place is not None and resolution <= _ROUNDING_FAULT
        settings.insert(0 if early else len(settings), {"u_resolution": resolution})
    return [_joined(done, setting) for setting in settings]


def _joined(done: Change, setting: Change) -> Change:
    """A later stretch lies inside the earlier. It is a `support` only if both were."""
    joined = done | setting
    if "dropped" in done and "dropped" in setting:
        joined["dropped"] += done["dropped"] * (1 - setting["dropped"])
    if "support" in joined and "domain" in joined:
        joined["domain"] = setting.get("support") or setting["domain"]
        del joined["support"]
    return joined


def _with_least_budget(
    attempt: Attempt, options: Options, change: Change, intervals: int
) -> Change:
    if "max_intervals" not in change:
        return change
    least = change | {"max_intervals": intervals}
    try:
        attempt(options.changed(least))
    except InversionError:
        return change
    return least


class Remedy(NamedTuple):
    """A change that was tried and works, and the resolution that had been asked for."""

    change: Change
    resolution: float

    def in_words(self, spell: Callable[[Change], str]) -> str:
        """Offer the change, and say how it would change the law. `spell` writes arguments."""
        arguments = dict(self.change)
        dropped = arguments.pop("dropped", math.nan)
        if support := arguments.pop("support", None):
            return (
                f"The law seems to lack {as_keywords({'support': support})}. The set-up succeeds "
                f"with that, or with {spell({'domain': support} | arguments)}."
            )
        offer = f"The set-up succeeds with {spell(arguments)}."
        if "domain" not in arguments or dropped <= self.resolution:
            return offer
        share = f"about {in_percent(dropped)}"
        if not dropped < 0.995:
            share = "nearly all" if dropped <= 1 else "an unknown share"
        return (
            f"A domain conditions the law, and the following one leaves out {share} of its mass. "
            f"{offer}"
        )


def as_keywords(arguments: Change) -> str:
    """Write arguments as a call in Python has them."""
    return ", ".join(f"{name}={literal(value)}" for name, value in arguments.items())


def literal(value: object) -> str:
    """Write a value in the fewest digits that give it back."""
    if isinstance(value, tuple):
        return f"({', '.join(map(literal, value))})"
    if not isinstance(value, float):
        return str(value)
    return short if float(short := f"{value:g}") == value else repr(float(value))
