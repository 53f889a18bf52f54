"""The laws of a family at single values of the parameter."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._adapters.adapt import to_law
from .._driver.driver import Built, best_route, construct
from .._driver.options import Options
from .._errors import InversionError
from .._laws.law import WHOLE_LINE, Doubt, Law, Request

# A member is built this much finer than the family, since its errors enter through many nodes.
_FINER, _FINEST = 10, 1e-12
# A step's score is fitted across a strip, and so is needed well past the tail's limit.
_DEEP = (1e-100, 1e-100)


class Members:
    """Builds the members, and keeps the first warning of each kind that they raise."""

    def __init__(self, make_law: Callable[[float], Any], resolution: float) -> None:
        self._make_law, self.resolution = make_law, resolution
        self.warnings: dict[type, Warning] = {}
        self.count = 0
        self.doubt: Doubt | None = None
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
        dist, asked = self._dist(theta), Options.of(u_resolution=self.resolution)
        finer = Options.of(u_resolution=max(self.resolution / _FINER, _FINEST))
        if deep:
            finer = replace(finer, request=replace(finer.request, tail_limits=_DEEP))
        built = None
        with contextlib.suppress(InversionError):
            built = best_route(dist, finer)
        if built is None or built.law.doubt:
            try:
                built = construct(dist, asked)
            except InversionError as error:
                message = f"At the parameter {float(theta)!r}: {error}"
                raise InversionError(message) from error.__cause__
        for warning in built.warnings():
            placed = type(warning)(f"At the parameter {float(theta)!r}: {warning}")
            self.warnings.setdefault(type(warning), placed)
        self.doubt = self.doubt or built.law.doubt
        self.float_limited = self.float_limited or built.table.float_limited
        self._all_plain &= built.law.source == Law.source and built.law.loc_scale is None
        return built

    def listed(self, theta: float) -> Law | None:
        """Return a member that is a sound list of integers. Such a law needs no table."""
        with contextlib.suppress(InversionError):
            request = Request(max(self.resolution / _FINER, _FINEST), tail_limits=_DEEP)
            law = to_law(self._dist(theta), WHOLE_LINE, request)
            if law.discrete and not (law.lattice or law.doubt or (law.atoms % 1).any()):
                return law
        return None

    def judge(self, theta: float) -> Law:
        """Return a member's law. Where no member has needed more than its CDF, that is enough."""
        if self._all_plain:
            with contextlib.suppress(InversionError):
                request = Options.of(u_resolution=self.resolution).request
                return to_law(self._dist(theta), WHOLE_LINE, request)
        return self.built(theta).law
