"""What an adapter yields: the ways to make one law, in the order in which to try them."""

import abc
import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from .._errors import InversionError, Refusal
from .._laws.base import Law
from .._laws.request import Request
from .._numerics.floats import Window


class Candidate(NamedTuple):
    """One way to make a law. Nothing is computed until `make` is called."""

    name: str
    make: Callable[[], Law]
    # A fallback rests on the same function as the candidate before it. It can get round a refusal
    # of that one, but not a discrepancy.
    fallback: bool = False


class Context(NamedTuple):
    """What an adapter is asked for."""

    window: Window
    request: Request
    builder: Any  # the set-up under way, which a law made of others asks for those


Adapter = Callable[[Context], Iterable[Candidate]]


class Adaptable(abc.ABC):
    """An object of our own that knows how to become a law."""

    __slots__ = ()

    @abc.abstractmethod
    def _candidates(self, context: Context) -> Iterable[Candidate]: ...


def only(form: Callable[..., Law], *arguments: Any) -> Adapter:
    """Return an adapter whose one candidate is ``form(*arguments, window, request)``."""
    return lambda context: [
        Candidate("the law", functools.partial(form, *arguments, context.window, context.request))
    ]


def first_law(candidates: Iterable[Candidate]) -> Law:
    """Return the first law that can be made, with no table and no check."""
    refusals = []
    for candidate in candidates:
        try:
            return candidate.make()
        except InversionError as refusal:
            refusals.append(refusal)
    raise first_refusal(refusals)


def first_refusal(refusals: list[InversionError]) -> InversionError:
    """Return the first candidate's refusal, with the best resolution that any may reach."""
    if not isinstance(first := refusals[0], Refusal):
        return first
    reached = [each.attainable for each in refusals if isinstance(each, Refusal)]
    return first.but(attainable=min((r for r in reached if r is not None), default=None))
