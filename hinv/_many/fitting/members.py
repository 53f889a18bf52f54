"""The laws of a family at single values of its parameters."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._build.builder import Builder, Built
from ..._errors import InversionError, ResolutionWarning
from ..._inputs.candidates import Adaptable, Candidate, Context
from ..._laws.base import Law
from ..._laws.integers import LARGEST_INTEGER
from ..._laws.truncation import truncate
from ..._numerics.accuracy import step_bias
from ..._numerics.floats import LARGEST, LOWER, UPPER, WHOLE_LINE, Floats, Window, with_side
from .pieces import RELATIVE_BIAS, MemberLog

# One parameter, or a pair.
Theta = Any

# A member is built this much finer than the family, since its errors enter through many nodes.
_FINER = 10
_FINEST = 1e-12
# A light part of a law lies in its tail, and so needs this resolution however light it is.
_COARSEST_PART = 1e-6
# A step's score is fitted across a strip, and so is needed well past the tail's limit.
_DEEP = (1e-100, 1e-100)
# The work of a law with no table, where that of a table is 1.
_WITHOUT_TABLE = 0.22
# The work of a table whose CDF comes from a convolution or a Fourier integral.
_COMPUTED = 3.0

# The values that a member's screen takes.
_SCREENED_VALUES = 30_000
# A list of counts keeps its tails this much finer, or the rounding of 1 - cdf would stay in them.
_FINER_TAILS = 1e-6
# The integers around x through which a tail's log is interpolated.
_STENCIL = np.arange(-4.0, 6)[:, None]
_BARYCENTRIC = np.array([[(-1) ** k * math.comb(9, k)] for k in range(10)])


class Members:
    """Builds the members of a family, or of a part of it."""

    def __init__(self, make_law: Callable[..., Any], resolution: float) -> None:
        self.make_law = make_law
        self.resolution = resolution
        self.findings = MemberLog()
        self.are_plain = True  # whether none has needed more than its CDF
        self.are_cheap = True  # whether none is slow, or computed from other laws
        self.are_counts = False  # whether the set-up has found them to lie on the integers
        self._is_smoothed = False
        self.found_ends: dict[int, float] = {}  # by side: where mass stops short of the support
        self._window: Callable[[Theta], Window] = _whole_line
        self._read_at: dict[Theta, float] = {}

    def part(self, side: int, cut: Callable[[float], float], mass: float) -> "Members":
        """Return the members conditioned on x <= cut(theta), or on x > cut(theta).

        The part holds this mass at most, which scales its errors down.
        """

        def window(theta: float) -> Window:
            low, high = self._window(theta)
            x = cut(theta)
            return (math.nextafter(x, math.inf), high) if side else (low, x)

        other = copy.copy(self)
        other._window = window
        other.are_plain = True
        other.resolution = max(self.resolution, min(self.resolution / mass, _COARSEST_PART))
        return other

    def read_inside(self, ends: dict[float, float]) -> "Members":
        """Return the members with those at some ends of a range taken from just inside it."""
        other = copy.copy(self)
        other._read_at = ends
        self.findings.replaced_ends += ends
        return other

    @property
    def are_parts(self) -> bool:
        """Whether the laws are conditioned on one side of a cut."""
        return self._window is not _whole_line

    def smoothed(self, share: float) -> "Members":
        """Return continuous laws that round up to these, for a share of the resolution."""
        other = copy.copy(self)
        other.resolution = share * self.resolution
        other.are_plain = True
        other._is_smoothed = True
        other.make_law = lambda theta: Smoothed(self.make_law(theta), other.resolution)
        return other

    def _builder(self, theta: Theta, resolution: float, *, deep: bool = False) -> Builder:
        self.findings.refuse_if_spent(theta)
        self.findings.count += 1
        self.findings.work += _WITHOUT_TABLE
        read_at: Theta = self._read_at.get(theta, theta) if self._read_at else theta
        try:
            dist = self.make_law(*map(float, np.atleast_1d(read_at)))
        except InversionError as error:
            raise InversionError(f"At {in_words(theta)}: {error}") from error.__cause__
        except Exception as error:
            error.add_note(f"This came from `make_law` at {in_words(theta)}.")
            raise
        builder = Builder.of(dist, u_resolution=resolution).on(self._window(theta))
        return builder.asking(tail_limits=_DEEP) if deep else builder

    def built(self, theta: Theta, *, deep: bool = False) -> Built:
        """Return a member's law and its own table."""
        builder = self._builder(theta, max(self.resolution / _FINER, _FINEST), deep=deep)
        found = self.findings
        built = None
        found.work += 1 - _WITHOUT_TABLE
        with contextlib.suppress(InversionError):  # the family's own resolution is tried next
            built = builder.best()
        if built is None or built.law.discrepancy:
            try:
                built = builder.changed({"u_resolution": self.resolution}).build()
            except InversionError as error:
                raise InversionError(f"At {in_words(theta)}: {error}") from error.__cause__
        # Floats need be fine enough only for the user's own laws, which have their tables too.
        is_own = not (self._is_smoothed or self.are_parts)
        for warning in built.warnings():
            if is_own or not isinstance(warning, ResolutionWarning):
                found.warnings.setdefault(
                    type(warning), type(warning)(f"At {in_words(theta)}: {warning}")
                )
        found.discrepancy = found.discrepancy or built.law.discrepancy
        if is_own:
            found.float_limited = found.float_limited or built.table.float_limited
        law = built.law
        found.work += work_of(law) - 1
        if law.is_screened:  # those values are cheap, and would else halve the budget
            found.most_values += _SCREENED_VALUES
        self.are_cheap &= not (law.slow or law.has_cross_check)
        self.are_plain &= law.direct and not (law.wrong_density or law.loc_scale)
        return built._replace(law=self._with_true_ends(law))

    def first_law(self, theta: Theta) -> Law:
        """Return a member's law with no table, and so with no check."""
        return self._with_true_ends(self._builder(theta, self.resolution).first_law())

    def listed(self, theta: float) -> Law | None:
        """Return a member that is a sound list of integers. Such a law needs no table."""
        with contextlib.suppress(InversionError):
            builder = self._builder(theta, max(self.resolution / _FINER, _FINEST), deep=True)
            law = self._with_true_ends(builder.asking(tail_resolution=_FINER_TAILS).first_law())
            if law.discrete and not (law.ranges or law.discrepancy or (law.atoms % 1).any()):
                return law
        return None

    def law(self, theta: Theta) -> Law:
        """Return a member's law. Where no member has needed more than its CDF, that is enough."""
        if self.are_plain:
            with contextlib.suppress(InversionError):
                return self.first_law(theta)
        return self.built(theta).law

    def _with_true_ends(self, law: Law) -> Law:
        """Give a law the ends that a link may measure from."""
        support = law.support
        if support[UPPER] == LARGEST:  # a cure fraction was cut off there
            support = with_side(support, UPPER, math.inf)
        for side, end in self.found_ends.items():
            if math.isinf(support[side]) and law.tail_anywhere(side, np.array([end]))[0] == 0:
                support = with_side(support, side, end)
        return law if support == law.support else law.replace(support=support)


def work_of(law: Law) -> float:
    """Return the work of a law's table."""
    return _COMPUTED if law.has_cross_check else 1.0


def refuse_mass_at_infinity(member: Built, theta: Theta) -> None:
    """Refuse a member with a cure fraction."""
    if member.table.reaches_infinity:
        raise InversionError(
            f"At {in_words(theta)} the law has mass at inf, which a family with two parameters "
            "cannot hold. Build the family of the finite part, and decide by another uniform which "
            "draws are inf."
        )


def _whole_line(_: Theta) -> Window:
    return WHOLE_LINE


def as_theta(values: Floats) -> Theta:
    """Return one parameter as a float, and two as a pair."""
    return values.item() if values.size == 1 else tuple(values.tolist())


def in_words(theta: Theta, digits: int | None = None) -> str:
    """Name one parameter or a pair."""
    each = [
        f"{value:.{digits}g}" if digits else repr(value)
        for value in np.atleast_1d(theta).astype(float).tolist()
    ]
    return f"the parameters ({', '.join(each)})" if len(each) > 1 else f"the parameter {each[0]}"


class Smoothed(Adaptable):
    """Its CDF passes through that of `dist` at the integers, raised by about `bias`."""

    def __init__(self, dist: Any, bias: float) -> None:
        self._dist = dist
        self._bias = bias

    def _candidates(self, context: Context) -> Iterable[Candidate]:
        def make() -> Law:
            law = context.builder.of_another(self._dist, WHOLE_LINE).first_law()
            return truncate(_Interpolated(law, self._bias), context.window, context.request)

        return [Candidate("the smoothed steps", make)]


class _Interpolated(Law):
    direct = True

    def __init__(self, count: Law, bias: float) -> None:
        low, high = count.support
        super().__init__(
            support=(low - 0.5, high),
            noise=(count.tail_noise(LOWER), count.tail_noise(UPPER)),
            consistency=count.consistency,
        )
        self._count = count
        self._bias = bias

    def _tail(self, side: int, x: Floats) -> Floats:
        k = np.floor(x)
        values = self._count.tail_anywhere(side, k + _STENCIL)
        own = values[4]
        weights = _BARYCENTRIC / ((x - k) - _STENCIL)
        change = (weights * np.log(values / own)).sum(axis=0) / weights.sum(axis=0)
        # Beside an end of the support there is nothing to go on, and no mass that matters.
        between = np.isfinite(change) & (np.abs(x) < LARGEST_INTEGER)
        v = np.where(between, own * np.exp(change), own).clip(*np.sort(values[4:6], axis=0))
        return v + (1 - 2 * side) * step_bias(v * (1 - v), self._bias, RELATIVE_BIAS)
