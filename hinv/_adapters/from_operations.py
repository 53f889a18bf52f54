"""Laws that are computed from inner laws: transforms, extremes, sums and compound laws."""

import collections
import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._compose.component import Component
from .._compose.extremes import extreme_law
from .._compose.transform import transformed
from .._compose.windowed import on_window
from .._errors import InversionError, Refusal, in_place
from .._laws.callbacks import Callback
from .._laws.consistency import worst_of
from .._laws.floats import Floats
from .._laws.law import Law, Request
from .._sums.compound import compound_law, read_count
from .._sums.sums import Term, sum_law
from .arguments import Formula
from .candidates import Adapter, Candidate, Context

# An inner law is checked this much more finely than the outer one, within these limits. A coarser
# table would pass over atoms and kinks, and a finer one would only see rounding.
_FINER, _INNER_RESOLUTIONS = 10, (1e-13, 1e-10)
_FINEST_RELATIVE, _DEEPEST = 1e-7, 1e-300

# Returns an inner law, given the words that name it, its object, and how often it enters.
Inner = Callable[[str, Any, float], Component]


def transform(law: Any, function: Formula, marks: Floats) -> Adapter:
    """Return the adapter for the law of function(X)."""

    def make(inner: Inner, request: Request) -> Law:
        component = inner("the law that is transformed", law, 1)
        return transformed(component, Callback("function", function), marks, request)

    return _adapter(make)


def extreme(parts: Sequence[Any], side: int) -> Adapter:
    """Return the adapter for the minimum or the maximum."""

    def make(inner: Inner, request: Request) -> Law:
        components = [
            inner(_name(at[0]), parts[at[0]], len(parts))._replace(copies=len(at))
            for at in _places_by_law(parts, range(len(parts)))
        ]
        return extreme_law(components, side, request)

    return _adapter(make)


def weighted_sum(parts: Sequence[Any], weights: Floats) -> Adapter:
    """Return the adapter for a sum."""

    def make(inner: Inner, request: Request) -> Law:
        terms = [
            Term(inner(_name(at[0]), parts[at[0]], len(parts)), weights[at], at[0])
            for at in _places_by_law(parts, np.flatnonzero(weights).tolist())
        ]
        return sum_law(terms, request)

    return _adapter(make)


def compound(count: Any, severity: Any) -> Adapter:
    """Return the adapter for a compound law."""

    def make(inner: Inner, request: Request) -> Law:
        number = read_count(inner("the count", count, 1), request)
        return compound_law(number, inner("the severity", severity, max(number.mean, 1)), request)

    return _adapter(make)


def _name(index: int) -> str:
    return f"the component at index {index}"


def _places_by_law(parts: Sequence[Any], indices: Sequence[int]) -> list[list[int]]:
    places = collections.defaultdict(list)
    for index in indices:
        places[id(parts[index])].append(index)
    return list(places.values())


def _adapter(make: Callable[[Inner, Request], Law]) -> Adapter:
    def whole(context: Context, request: Request) -> Law:
        used: list[Law] = []

        def inner(name: str, dist: Any, copies: float) -> Component:
            try:
                component = _component(context, dist, copies, request)
            except InversionError as error:
                raise in_place(f"In {name}", error) from error.__cause__
            found = component.law.consistency
            named = found._replace(message=found.message and f"In {name}: {found.message}")
            used.append(component.law.derive(consistency=named))
            return component

        law = make(inner, request)
        return law.derive(
            consistency=worst_of([law.consistency, *(each.consistency for each in used)]),
            has_cross_check=any(each.provenance.has_cross_check for each in (law, *used)),
        )

    def made(context: Context) -> Law:
        return on_window(functools.partial(whole, context), context.window, context.request)

    return lambda context: [Candidate("the inner laws", functools.partial(made, context))]


def _component(context: Context, dist: Any, copies: float, outer: Request) -> Component:
    """Ask for more than the outer law needs. Take less if the inner law is too noisy for that."""
    share = 10.0 ** -np.ceil(np.log10(copies))  # a round one, so that a law is met again
    resolution = float(np.clip(outer.u_resolution * share / _FINER, *_INNER_RESOLUTIONS))
    lower, upper = (max(limit * share, _DEEPEST) for limit in outer.tail_limits)
    request = Request(
        u_resolution=min(resolution, outer.u_resolution),
        tail_resolution=min(
            max(outer.tail_resolution * share, _FINEST_RELATIVE), outer.tail_resolution
        ),
        tail_limits=(lower, upper),
        max_intervals=max(outer.max_intervals, Request.max_intervals),
        cross_check=outer.cross_check,
        deep=outer.needs_tails,
    )
    rough = 0.0
    while True:
        try:
            component = context.component(dist, copies, request)
        except Refusal as refusal:
            if request.u_resolution >= outer.u_resolution or refusal.attainable is None:
                raise refusal.but(changes=tuple) from refusal.__cause__
            coarser = max(refusal.attainable, _FINER * request.u_resolution)
        else:
            found = component.law.discrepancy
            if not (found and found.gap and found.gap * copies < outer.u_resolution / 4):
                law = component.law
                return component._replace(law=law.derive(error=max(law.provenance.error, rough)))
            if request.u_resolution >= outer.u_resolution:
                return component
            rough, coarser = found.gap, max(4 * found.gap, _FINER * request.u_resolution)
        request = replace(request, u_resolution=min(coarser, outer.u_resolution))
