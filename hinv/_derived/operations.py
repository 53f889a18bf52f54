"""Laws of inner laws in any form: mixtures, transforms, extremes, sums and compound laws."""

import collections
import functools
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._errors import InversionError, in_place
from .._inputs.candidates import Adapter, Candidate, Context
from .._inputs.scipy_classic import family_of, is_library
from .._laws.base import Law, LocationScale, MasslessError
from .._laws.consistency import worst_of
from .._laws.request import Request
from .._numerics.callbacks import Callback, UserFunction
from .._numerics.floats import WHOLE_LINE, Floats, Window
from .component import Component
from .computed import on_window
from .extremes import Extreme
from .inner import verified_component
from .mixture import mixture_law
from .sums.compound import compound_law
from .sums.product import product_law
from .sums.sums import Term, sum_law
from .transform import transformed

# Returns an inner law, given the words that name it, its object, and how often it enters.
Inner = Callable[[str, Any, float], Component]
# Returns a library's standard law and its place, if it has those.
StandardForm = Callable[[Any], tuple[Any, LocationScale] | None]


def mixture_candidates(
    parts: dict[int, Any], weights: Floats, context: Context
) -> Iterator[Candidate]:
    """Mix each component's first law. If that fails, let the builder choose for each component."""

    def has_choice(part: Any) -> bool:
        return any(
            itertools.islice(context.builder.of_another(part, context.window).candidates(), 1, None)
        )

    def first(part: Any, within: Window) -> Law:
        return context.builder.of_another(part, within).first_law()

    def chosen(part: Any, within: Window) -> Law:
        if within == context.window and has_choice(part):
            return context.builder.of_another(part, within).asking(far=False).best().law
        return first(part, within)

    def mixed(law_of: Callable[[Any, Window], Law]) -> Law:
        def component(index: int, within: Window) -> Law:
            try:
                return law_of(parts[index], within)
            except InversionError as error:
                if isinstance(error, MasslessError) and within != WHOLE_LINE:
                    raise
                place = f"In the mixture's component at index {index}"
                raise in_place(place, error) from error.__cause__

        components = [functools.partial(component, index) for index in parts]
        return mixture_law(components, weights, context.window, context.request)

    yield Candidate("the components", functools.partial(mixed, first))
    if any(map(has_choice, parts.values())):
        yield Candidate("the verified components", functools.partial(mixed, chosen))


def transform(law: Any, function: UserFunction, breaks: Floats) -> Adapter:
    """Return the adapter for the law of function(X)."""

    def make(inner: Inner, request: Request) -> Law:
        component = inner("the law that is transformed", law, 1)
        return transformed(component, Callback("function", function), breaks, request)

    return _adapter(make)


def extreme(parts: Sequence[Any], side: int) -> Adapter:
    """Return the adapter for the minimum or the maximum."""

    def make(inner: Inner, request: Request) -> Law:
        components = [
            inner(_name(at[0]), parts[at[0]], len(parts))._replace(copies=len(at))
            for at in _places_by_law(parts, range(len(parts)))
        ]
        return Extreme(components, side, request)

    return _adapter(make)


def weighted_sum(parts: Sequence[Any], weights: Floats, standard_form: StandardForm) -> Adapter:
    """Return the adapter for a sum."""

    def make(inner: Inner, request: Request) -> Law:
        used = np.flatnonzero(weights).tolist()
        standard, locs, scales = _standardised(parts, used, standard_form)
        terms = []
        for at in _places_by_law(standard, used):
            component = inner(_name(at[0]), standard[at[0]], len(parts))
            shift = sum((Fraction(locs[k]) * Fraction(weights[k]) for k in at), Fraction())
            terms.append(Term(component, weights[at] * scales[at], at[0], shift))
        return sum_law(terms, request)

    return _adapter(make)


def _standardised(
    parts: Sequence[Any], used: list[int], standard_form: StandardForm
) -> tuple[list[Any], Floats, Floats]:
    """Take each library's location and scale out, since floats are finest around 0."""
    standard = list(parts)
    locs = np.zeros(len(parts))
    scales = np.ones(len(parts))
    for at in _places_by_law(parts, used):
        if form := standard_form(parts[at[0]]):
            for index in at:
                standard[index], (locs[index], scales[index]) = form
    return standard, locs, scales


def product(parts: Sequence[Any], powers: Floats) -> Adapter:
    """Return the adapter for a product."""

    def make(inner: Inner, request: Request) -> Law:
        factors = [
            Term(inner(_name(at[0]), parts[at[0]], len(parts)), powers[at], at[0])
            for at in _places_by_law(parts, np.flatnonzero(powers).tolist())
        ]
        return product_law(factors, request)

    return _adapter(make)


def compound(count: Any, severity: Any) -> Adapter:
    """Return the adapter for a compound law."""

    def make(inner: Inner, request: Request) -> Law:
        severity_of = functools.partial(inner, "the severity", severity)
        return compound_law(inner("the count", count, 1), severity_of, request)

    return _adapter(make)


def _name(index: int) -> str:
    return f"the component at index {index}"


def _places_by_law(parts: Sequence[Any], indices: Sequence[int]) -> list[list[int]]:
    """Group the indices by their laws, so that none is tabulated twice."""
    places = collections.defaultdict(list)
    for index in indices:
        places[scipy_identity(parts[index]) or id(parts[index])].append(index)
    return list(places.values())


def _adapter(make: Callable[[Inner, Request], Law]) -> Adapter:
    def whole(context: Context, request: Request) -> Law:
        used: list[Law] = []

        def inner(name: str, dist: Any, copies: float) -> Component:
            try:
                component = verified_component(context.builder, dist, copies, request)
            except InversionError as error:
                raise in_place(f"In {name}", error) from error.__cause__
            used.append(
                component.law.replace(consistency=component.law.consistency.in_place(f"In {name}"))
            )
            return component

        law = make(inner, request)
        return law.replace(
            consistency=worst_of([law.consistency, *(each.consistency for each in used)]),
            has_cross_check=any(each.has_cross_check for each in (law, *used)),
            is_screened=any(each.is_screened for each in (law, *used)),
        )

    def made(context: Context) -> Law:
        return on_window(functools.partial(whole, context), context.window, context.request)

    return lambda context: [Candidate("the inner laws", functools.partial(made, context))]


def scipy_identity(dist: Any) -> tuple[Any, ...] | None:
    """Return what two frozen copies of one stock law have in common, or None for any other law."""
    if not is_library(dist) or (family := family_of(dist)) is dist:
        return None
    is_stock = type(getattr(sys.modules["scipy.stats"], family.name, None)) is type(family)
    if not (is_stock and all(map(np.isscalar, (*dist.args, *dist.kwds.values())))):
        return None
    settings = family.a, family.b, getattr(family, "parameterization", None)
    return type(family), settings, dist.args, frozenset(dist.kwds.items())
