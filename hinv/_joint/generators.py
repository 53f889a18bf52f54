"""The generators of a list of marginals."""

from collections.abc import Iterable
from typing import Any

from .._api.generator import NumericalInverse
from .._errors import InversionError


def listed_marginals(marginals: Any) -> list[Any]:
    """Return the user's marginals as a list of one law at least."""
    if not isinstance(marginals, Iterable):
        raise TypeError(f"`marginals` must be a list of laws, not {type(marginals).__name__}.")
    if not (laws := list(marginals)):
        raise InversionError("`marginals` is empty. Give one law at least.")
    return laws


def generators_of(laws: list[Any], kept: tuple[type, ...] = ()) -> list[Any]:
    """Return a generator for each law that is none, and not of a kept kind. None is built twice."""
    built = {id(law): law for law in laws if isinstance(law, (NumericalInverse, *kept))}
    for index, law in enumerate(laws):
        if id(law) not in built:
            try:
                built[id(law)] = NumericalInverse(law)
            except InversionError as error:
                raise InversionError(f"In marginals[{index}]: {error}") from None
    return [built[id(law)] for law in laws]
