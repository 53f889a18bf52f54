"""From the user's object to a verified table, or to a refusal that says what would work."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from .._adapters.adapt import has_library_part, is_library, standard_form, to_law
from .._compose.location_scale import placed, standard_window
from .._errors import InversionError, LawWarning, Refusal, ResolutionWarning
from .._laws.consistency import BY_CDF_ALONE, plainly_agrees, witnessed
from .._laws.law import WHOLE_LINE, Law, LocationScale
from .._laws.probing import probing
from .._setup.build import build_table
from .._setup.move import moved
from .._setup.refusals import OverBudget
from .._table.table import Table
from .options import Options
from .remedies import coarser, finest, in_words, working_change

# "auto" gives up resolution down to this to be rid of a doubt. Past it, a warning serves better.
_COARSEST_FOR_A_DOUBT = 1e-7


class Built(NamedTuple):
    """A table, and the law that it follows."""

    law: Law
    table: Table

    def warnings(self) -> Iterator[Warning]:
        """Yield what the user must know about this table."""
        if self.law.doubt:
            yield LawWarning(self.law.doubt.message)
        if self.table.float_limited:
            low, high = self.table.float_limited
            floats = " of the standard variable, (x - loc) / scale," if self.law.loc_scale else ""
            yield ResolutionWarning(
                f"For x from {low:.17g} to {high:.17g}, floats{floats} are too coarse for a "
                f"resolution of {self.table.u_resolution:g}. Quantiles there are within 2 ulp of "
                "the right value. To do better, write the law so that this place lies near 0."
            )


def construct(dist: Any, options: Options) -> Built:
    """Return the law of `dist` on the domain, and its table."""
    attempt = functools.partial(_at_some_resolution, dist)
    with probing():
        try:
            return attempt(options)
        except Refusal as error:
            refusal = error
        change = working_change(attempt, options, refusal)
    sentences = [str(refusal), "" if is_library(dist) else refusal.advice]
    sentences += [in_words(change)] if change else []
    message, cause = " ".join(filter(None, sentences)), refusal.__cause__
    if isinstance(cause, ZeroDivisionError) and "support" not in (change or {}):
        cause.add_note(message)  # more likely a bug in the function than a formula's limit
        raise cause
    raise InversionError(message) from cause


def _at_some_resolution(dist: Any, options: Options) -> Built:
    attempt = functools.partial(best_route, dist)
    if not options.auto:
        return attempt(options)
    built = finest(attempt, options)
    resolution: float | None = built.table.u_resolution
    if built.law.doubt and built.law.doubt.library and not built.law.slow:
        while (
            resolution
            and (resolution := coarser(resolution, 0.0))
            and resolution <= _COARSEST_FOR_A_DOUBT
        ):
            with contextlib.suppress(InversionError):
                if not (other := attempt(options.changed({"u_resolution": resolution}))).law.doubt:
                    return other
    return built


def best_route(dist: Any, options: Options) -> Built:
    """Return the first table that raises no doubt, or else the first table at all."""
    doubtful: Built | None = None
    refusals: list[InversionError] = []
    for prefer_density in (False, True) if has_library_part(dist) else (False,):
        asked = options.preferring_density() if prefer_density else options
        for route in _routes(dist):
            try:
                built = route(asked)
            except InversionError as refusal:
                if (
                    isinstance(refusal, OverBudget)
                    and options.request.budget_given
                    and not doubtful
                ):
                    raise
                refusals.append(refusal)
                if isinstance(refusal, Refusal):
                    continue
                break
            if not built.law.doubt:
                return built
            if not prefer_density and _density_is_discredited(dist, options):
                return built
            doubtful = doubtful or built
            break
    if doubtful:
        return doubtful
    first = refusals[0]
    if isinstance(first, Refusal):
        hopes = [
            r.attainable for r in refusals if isinstance(r, Refusal) and r.attainable is not None
        ]
        first.attainable = min(hopes, default=None)
    raise first


def _density_is_discredited(dist: Any, options: Options) -> bool:
    """On a domain a density has no known total, so only the whole law can show its fault."""
    if options.domain == WHOLE_LINE or not is_library(dist):
        return False
    try:
        return _as_given(dist, replace(options, domain=WHOLE_LINE)).law.source == BY_CDF_ALONE
    except InversionError:
        return False


def _routes(dist: Any) -> Iterator[Callable[[Options], Built]]:
    yield functools.partial(_as_given, dist)
    if form := standard_form(dist):
        yield functools.partial(_through_standard, *form)


def _as_given(dist: Any, options: Options, origin: float = 0.0) -> Built:
    law = to_law(dist, options.domain, options.request)
    table = build_table(law, options.order, options.request, origin)
    request = replace(options.request, tail_limits=table.tail_limits)
    if law.checkable and plainly_agrees(law, table.inner_knots(), request):
        return Built(law, table)
    return Built(witnessed(law, table.knots, request), table)


def _through_standard(standard: Any, loc_scale: LocationScale, options: Options) -> Built:
    """Beside a pole, the rounding of (x - loc) / scale is noise. The standard law has none."""
    marks = loc_scale.standard(options.request.construction_points)
    asked = replace(
        options,
        domain=standard_window(options.domain, loc_scale),
        request=replace(options.request, construction_points=marks),
    )
    law, table = _as_given(standard, asked, -loc_scale.loc / loc_scale.scale)
    law = placed(law, loc_scale, options.domain, options.request)
    return Built(law, moved(table, loc_scale, law.support))
