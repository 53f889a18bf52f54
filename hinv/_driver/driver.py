"""From the user's object to a verified table: try its candidates in order, and check each."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._adapters.adapt import candidates, is_library
from .._adapters.candidates import Candidate, Context, first_law, first_refusal
from .._compose.component import Component
from .._errors import InversionError, LawWarning, ResolutionWarning
from .._laws.budget import COMPUTED_SHARE
from .._laws.consistency import checked, plainly_agrees
from .._laws.floats import LARGEST
from .._laws.law import NOISE_MARGIN, WHOLE_LINE, Law, Request, Source, Window
from .._setup.build import build_table
from .._setup.move import moved
from .._setup.refusals import OverBudget
from .._table.rows import CONSTANT, INVERSE_WIDTH
from .._table.table import Table
from .options import RESOLUTION_RANGE, Options

_log = logging.getLogger("hinv")


class Built(NamedTuple):
    """A table, and the law that it follows."""

    law: Law
    table: Table

    def warnings(self) -> Iterator[Warning]:
        """Yield what the user must know about this table."""
        if message := self.law.consistency.message:
            yield LawWarning(message)
        if self.table.float_limited:
            low, high = self.table.float_limited
            standard = " of the standard variable, (x - loc) / scale,"
            remedy = "write the law so that this place lies near 0"
            if max(-low, high) < 1e-290:
                remedy = "sample the log of x, since x itself underflows"
            yield ResolutionWarning(
                f"For x from {low:.17g} to {high:.17g}, floats"
                f"{standard if self.law.provenance.loc_scale else ''} are too coarse for a "
                f"resolution of {self.table.u_resolution:g}. Quantiles there are within 2 ulp of "
                f"the right value. To do better, {remedy}."
            )


def tabulated(law: Law, options: Options, origin: float = 0.0) -> Built:
    """Build the law's table, and check the law's consistency on its knots."""
    standard, loc_scale = law.provenance.standard, law.provenance.loc_scale
    if standard and loc_scale:
        marks = loc_scale.standard(options.request.construction_points)
        asked = replace(options, request=replace(options.request, construction_points=marks))
        standard, table = tabulated(standard, asked, -loc_scale.loc / loc_scale.scale)
        result = standard.consistency
        result = result._replace(
            message=result.message and f"In the standard law: {result.message}"
        )
        law = law.derive(consistency=result, source=standard.provenance.source)
        return Built(law, moved(table, loc_scale, law.support))
    table = build_table(law, options.order, options.request, origin)
    request = replace(options.request, tail_limits=table.tail_limits)
    if law.provenance.checkable and plainly_agrees(law, table.inner_knots(), request):
        return Built(law, table)
    return Built(checked(law, table.knots, request), table)


def candidates_of(dist: Any, options: Options) -> Iterator[Candidate]:
    """Yield the ways to make the law of `dist` under these options."""

    def of_inner(inner: Any, window: Window) -> Iterator[Candidate]:
        return candidates_of(inner, replace(options, domain=window))

    def verified(inner: Any, window: Window) -> Law:
        return best_candidate(inner, replace(options, domain=window)).law

    def component(inner: Any, copies: float, request: Request) -> Component:
        key = (
            id(inner),
            request.u_resolution,
            request.tail_resolution,
            request.tail_limits,
            request.deep,
        )
        if key not in options.components:
            asked = replace(options, order=5, domain=WHOLE_LINE, request=request)
            options.components[key] = inner, _component(inner, asked)
        return options.components[key][1]._replace(copies=copies)

    context = Context(options.domain, options.request, of_inner, verified, component)
    return candidates(dist, context)


def _component(dist: Any, options: Options) -> Component:
    """A component is asked for more than the outer law. It gives as much as it can."""

    def as_fine_as_it_goes(law: Law, asked: Options) -> Built:
        resolution = max(asked.request.u_resolution, law.provenance.error / COMPUTED_SHARE)
        resolution = min(resolution, RESOLUTION_RANGE[1])
        return tabulated(
            law, replace(asked, request=replace(asked.request, u_resolution=resolution))
        )

    law, table = best_candidate(dist, options, as_fine_as_it_goes)
    knots, rows = table.knots(), table.rows
    if (asked := np.array(options.request.tail_limits)).tolist() != list(table.tail_limits):
        seen = (
            (table.tail_limits > asked) * (table.tail_resolution / NOISE_MARGIN) * table.tail_limits
        )
        law = law.derive(noise=tuple(np.maximum(law.provenance.noise, seen).tolist()))
    return Component(
        law,
        1,
        replace(options.request, u_resolution=table.u_resolution, tail_limits=table.tail_limits),
        knots[np.abs(knots) < LARGEST],
        np.unique(rows[(rows[:, INVERSE_WIDTH] == 0) & (rows[:, CONSTANT] < np.inf), CONSTANT]),
    )


def cross_checked(dist: Any, options: Options) -> Law:
    """Return the law by its other route, for a report."""
    request = replace(options.request, cross_check=True, limit_required=(False, False))
    return first_law(candidates_of(dist, replace(options, request=request, components={})))


def best_candidate(
    dist: Any, options: Options, tabulate: Callable[[Law, Options], Built] = tabulated
) -> Built:
    """Return the first candidate that has a table and no discrepancy, or else the first table."""
    disputed: Built | None = None
    refusals: list[InversionError] = []
    was_refused = False
    for name, make, is_fallback in candidates_of(dist, options):
        if is_fallback and not was_refused:
            continue
        if disputed and not is_fallback and _density_is_discredited(dist, options):
            break
        try:
            built = tabulate(make(), options)
        except InversionError as refusal:
            if isinstance(refusal, OverBudget) and options.request.budget_given and not disputed:
                raise
            _log.debug("No table from %s: %s", name, refusal)
            refusals.append(refusal)
            was_refused = True
            continue
        if not built.law.discrepancy:
            return built
        _log.debug("A discrepancy in %s: %s", name, built.law.consistency.message)
        disputed, was_refused = disputed or built, False
    if disputed:
        return disputed
    raise first_refusal(refusals)


def _density_is_discredited(dist: Any, options: Options) -> bool:
    """On a domain a density has no known total, so only the whole law can show its fault."""
    if options.domain != WHOLE_LINE and is_library(dist):
        whole = replace(options, domain=WHOLE_LINE)
        with contextlib.suppress(InversionError):
            law = tabulated(next(candidates_of(dist, whole)).make(), whole).law
            return law.provenance.source is Source.CDF_ALONE
    return False
