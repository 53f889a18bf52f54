"""The laws of a family at single values of the parameter."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._adapters.candidates import first_law
from .._driver.construct import construct
from .._driver.driver import Built, best_candidate, candidates_of
from .._driver.options import Options
from .._errors import InversionError
from .._laws.law import Consistency, Law, Source

# A member is built this much finer than the family, since its errors enter through many nodes.
_FINER, _FINEST = 10, 1e-12
# A step's score is fitted across a strip, and so is needed well past the tail's limit.
_DEEP = (1e-100, 1e-100)


class Members:
    """Builds the members, and keeps the first warning of each kind that they raise."""

    def __init__(self, make_law: Callable[[float], Any], resolution: float) -> None:
        self._make_law, self.resolution = make_law, resolution
        self._asked = Options.of(u_resolution=resolution)
        self._finer = finer = Options.of(u_resolution=max(resolution / _FINER, _FINEST))
        self._deep = replace(finer, request=replace(finer.request, tail_limits=_DEEP))
        self.warnings: dict[type, Warning] = {}
        self.count = 0
        self.discrepancy: Consistency | None = None
        self.float_limited: tuple[float, float] | None = None
        self._all_plain = True

    def _dist(self, theta: float) -> Any:
        self.count += 1
        try:
            return self._make_law(float(theta))
        except Exception as error:
            error.add_note(f"This came from `make_law` at the parameter {float(theta)!r}.")
            raise

    def built(self, theta: float, *, deep: bool = False) -> Built:
        """Return a member's law and its own table."""
        dist, built = self._dist(theta), None
        with contextlib.suppress(InversionError):  # the family's own resolution is tried next
            built = best_candidate(dist, self._deep if deep else self._finer)
        if built is None or built.law.discrepancy:
            try:
                built = construct(dist, self._asked)
            except InversionError as error:
                message = f"At the parameter {float(theta)!r}: {error}"
                raise InversionError(message) from error.__cause__
        for warning in built.warnings():
            placed = type(warning)(f"At the parameter {float(theta)!r}: {warning}")
            self.warnings.setdefault(type(warning), placed)
        self.discrepancy = self.discrepancy or built.law.discrepancy
        self.float_limited = self.float_limited or built.table.float_limited
        self._all_plain &= (
            built.law.provenance.source is Source.CDF and built.law.provenance.loc_scale is None
        )
        return built

    def listed(self, theta: float) -> Law | None:
        """Return a member that is a sound list of integers. Such a law needs no table."""
        with contextlib.suppress(InversionError):
            law = first_law(candidates_of(self._dist(theta), self._deep))
            if law.structure.discrete and not (
                law.structure.ranges or law.discrepancy or (law.structure.atoms % 1).any()
            ):
                return law
        return None

    def law(self, theta: float) -> Law:
        """Return a member's law. Where no member has needed more than its CDF, that is enough."""
        if self._all_plain:
            with contextlib.suppress(InversionError):
                return first_law(candidates_of(self._dist(theta), self._asked))
        return self.built(theta).law
