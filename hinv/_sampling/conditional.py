"""`Conditional`: what the methods named `given` return."""

import functools
from typing import Any

from .._frozen import Frozen
from .._inputs.adapt import name_of
from .._numerics.floats import LARGEST
from .arrays import as_real
from .windows import ends_of


class Conditional(Frozen):
    """A column of a `Joint`, from the method `given` of a generator, a family or a batch."""

    __module__ = "hinv"
    __slots__ = ("_by", "family", "parameter")
    _by: Any  # the evaluator of the family
    family: Any
    parameter: Any  # a function, or for a generator a dictionary of its settings

    def __init__(self, family: Any, by: Any, parameter: Any) -> None:
        self._set(family=family, _by=by, parameter=parameter)

    @property
    def tail_limits(self) -> tuple[float, float]:
        """Those of the family."""
        return self.family.tail_limits

    def __reduce__(self) -> tuple[Any, ...]:
        if callable(self.parameter):
            return self.family.given, (self.parameter,)
        return functools.partial(self.family.given, **self.parameter), ()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return self._by.__dask_tokenize__(), normalize_token(self.parameter)

    def __repr__(self) -> str:
        if callable(self.parameter):
            return f"{self.family!r}.given({name_of(self.parameter)})"
        words = ", ".join(
            f"{name}={name_of(value) if callable(value) else value}"
            for name, value in self.parameter.items()
        )
        return f"{self.family!r}.given({words})"


def chosen(many_laws: Any, function: Any) -> Conditional:
    """Return the column whose law a function picks from a family or a batch."""
    if not callable(function):
        raise TypeError(f"`given` needs a function of the earlier columns, not {function!r:.80}.")
    return Conditional(many_laws, many_laws._by, function)


def shifted(generator: Any, loc: Any, scale: Any, domain: Any) -> Conditional:
    """Return the column whose law is a generator's, scaled, shifted and then cut to a window."""
    named = [("loc", loc), ("scale", scale)]
    if not (domain is None or callable(domain)):
        domain = ends_of(domain)
        named += [("domain", end) for end in domain]
    for name, value in named:
        if not callable(value) and as_real(name, value).ndim:
            raise TypeError(
                f"`{name}` of `given` takes a number or a function of the earlier columns, "
                f"not {value!r:.80}."
            )
    if not (callable(loc) or abs(loc) <= LARGEST):
        raise ValueError(f"`loc` is {loc!r}, but must be finite.")
    if not (callable(scale) or 0 < scale <= LARGEST):
        raise ValueError(f"`scale` is {scale!r}, but must be finite and above 0.")
    return Conditional(generator, generator._by, {"loc": loc, "scale": scale, "domain": domain})
