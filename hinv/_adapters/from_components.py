"""A mixture of laws in any form."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from .._compose.mixture import mixture_law
from .._errors import InversionError, in_place
from .._laws.floats import Floats
from .._laws.law import WHOLE_LINE, Law, MasslessError, Window
from .candidates import Candidate, Context, first_law


def mixture_candidates(
    parts: dict[int, Any], weights: Floats, context: Context
) -> Iterator[Candidate]:
    """Mix each component's first law. If that fails, let the driver choose for each component."""

    def has_choice(part: Any) -> bool:
        return any(itertools.islice(context.candidates(part, context.window), 1, None))

    def first(part: Any, within: Window) -> Law:
        return first_law(context.candidates(part, within))

    def chosen(part: Any, within: Window) -> Law:
        return (context.verified if within == context.window and has_choice(part) else first)(
            part, within
        )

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
