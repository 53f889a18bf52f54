"""A whole set-up: the resolution that "auto" asks for, or a refusal that says what would work."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

from .._adapters.adapt import is_library
from .._errors import Change, InversionError, Refusal
from .._laws.probing import probing
from .._table.table import Table
from .driver import Built, best_candidate
from .options import RESOLUTION_RANGE, Options
from .remedies import coarser, in_words, working_change

# "auto" gives up resolution down to this to be rid of a discrepancy. Past it, a warning is better.
_COARSEST_FOR_A_DISCREPANCY = 1e-7


def construct(dist: Any, options: Options) -> Built:
    """Return the law of `dist` on the domain, and its table."""
    with probing():
        try:
            return _automatic(dist, options) if options.auto else best_candidate(dist, options)
        except Refusal as error:
            refusal = error
        attempt = functools.partial(_table_size, dist)
        change = working_change(attempt, options, refusal)
    sentences = [str(refusal), "" if is_library(dist) else refusal.advice]
    sentences += [in_words(change, options.request.u_resolution)] if change else []
    message, cause = " ".join(filter(None, sentences)), refusal.__cause__
    if isinstance(cause, ZeroDivisionError) and "support" not in (change or {}):
        cause.add_note(message)  # more likely a bug in the function than a formula's limit
        raise cause
    raise InversionError(message) from cause


def rebuilder(dist: Any, given: Change) -> Callable[[Change], Table | None]:
    """Return a function that tries other arguments once each, so that a warning can offer them."""
    tables: dict[tuple[Any, ...], Table | None] = {}

    def rebuild(change: Change) -> Table | None:
        if (key := tuple(change.items())) not in tables:
            try:
                with probing():
                    built = best_candidate(dist, Options.of(**given | change))
                tables[key] = None if built.law.discrepancy else built.table
            except Exception:  # the trial took the law somewhere new, and is no remedy
                tables[key] = None
        return tables[key]

    return rebuild


def _table_size(dist: Any, options: Options) -> int:
    return (_finest if options.auto else best_candidate)(dist, options).table.intervals


def _automatic(dist: Any, options: Options) -> Built:
    built = _finest(dist, options)
    if (found := built.law.discrepancy) and found.library and not built.law.provenance.slow:
        finest = round(math.log10(built.table.u_resolution))
        for power in range(finest + 1, round(math.log10(_COARSEST_FOR_A_DISCREPANCY)) + 1):
            with contextlib.suppress(InversionError):
                if not (other := _at(dist, options, float(f"1e{power}"))).law.discrepancy:
                    return other
    return built


def _at(dist: Any, options: Options, resolution: float) -> Built:
    return best_candidate(dist, options.changed({"u_resolution": resolution}))


def _finest(dist: Any, options: Options) -> Built:
    """Return the table at the finest power of ten, from that of `options` on, that succeeds."""
    failed = resolution = options.request.u_resolution
    first: Refusal | None = None
    while True:
        try:
            built = _at(dist, options, resolution)
            break
        except Refusal as refusal:
            first, failed = first or refusal, resolution
            # The estimate is cautious, so one just past the range still earns the last try.
            attainable = refusal.attainable
            if attainable is not None and attainable <= 10 * RESOLUTION_RANGE[1]:
                attainable = min(attainable, RESOLUTION_RANGE[1])
            if (following := coarser(resolution, attainable)) is None:
                raise first.but(attainable=None) from first.__cause__
            resolution = following
    while (resolution := float(f"{resolution / 10:.0e}")) > failed:  # those that the jump skipped
        try:
            built = _at(dist, options, resolution)
        except Refusal:
            break
    return built
