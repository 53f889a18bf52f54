"""Functions written in mpmath, evaluated at raised precision."""

import contextlib
import math
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from .._laws.base import Law, MasslessError, overlap, unknown
from .._laws.densities.density import density_law
from .._laws.densities.sampled import Cost, Density, negative_density
from .._laws.formula import Formula, Normalised
from .._laws.request import Request
from .._numerics.callbacks import Callback, UserFunction
from .._numerics.floats import Floats, Function, Window

# Bits beyond those that 1 - cdf needs at the tail limit. They absorb cancellation in the formula.
_GUARD_BITS = 128
# Values down to this size get the usual precision. Smaller ones get more, in these steps.
_USUAL_FINEST = 2.0**-64
_MORE_BITS = 256
# More bits to try, in turn, for a window so far out that the CDF cancels across it.
_EXTRA_BITS = (0, 256, 1280, 4096)


class _Precision:
    """mpmath's precision is global, so threads must take turns to raise and restore it."""

    lock = threading.RLock()
    raised: tuple[int, int] | None = None  # the thread that has raised it, and the user's bits

    @classmethod
    def after_fork(cls) -> None:
        """The thread that held the lock is gone from the child, and cannot put things back."""
        if cls.raised and cls.raised[0] == threading.get_ident():
            return
        if cls.raised:
            sys.modules["mpmath"].mp.prec = cls.raised[1]
        cls.lock = threading.RLock()
        cls.raised = None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Precision.after_fork)


@contextlib.contextmanager
def raised_precision(bits: int) -> Iterator[Any]:
    """Yield mpmath at this precision, and restore the user's afterwards."""
    import mpmath

    with _Precision.lock:
        before = _Precision.raised
        _Precision.raised = before or (threading.get_ident(), mpmath.mp.prec)
        try:
            with mpmath.workprec(bits):
                yield mpmath
        finally:
            _Precision.raised = before


class _InMpmath(Formula):
    """Its tails have only the bits that the table needed, and its density has a log of its own."""

    def __init__(self, in_logs: Function | None, **facts: Any) -> None:
        super().__init__(**facts)
        self._in_logs = in_logs or unknown

    def _log_density(self, x: Floats) -> Floats:
        return self._in_logs(x)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return unknown(x)


def mpmath_law(
    cdf: UserFunction | None,
    pdf: UserFunction | None,
    support: Window,
    breakpoints: Floats,
    window: Window,
    request: Request,
) -> Law:
    """Return the law of a CDF, or else of a density that need not be normalised."""
    import mpmath

    inside = overlap(support, window)
    least, bits = (
        _GUARD_BITS - int(math.log2(finest))
        for finest in (_USUAL_FINEST, min(request.finest, _USUAL_FINEST))
    )
    if cdf is None:
        assert pdf is not None
        logs = _of_floats("pdf", lambda x: _log_density(pdf, x), bits, bits)
        return density_law(Density(logs, True, inside, breakpoints, Cost.PRECISE), request)

    bottom, top, extra = _levels(cdf, support, inside, bits)
    least = least + extra
    bits = bits + extra
    with raised_precision(bits):
        mass = top - bottom
        log_mass = float(mpmath.log(mass))
    law = _InMpmath(
        cdf=_of_floats("cdf", lambda x: (cdf(x) - bottom) / mass, least, bits),
        sf=_of_floats("cdf", lambda x: (top - cdf(x)) / mass, least, bits),
        pdf=pdf and _of_floats("pdf", lambda x: pdf(x) / mass, least, bits),
        in_logs=pdf and _of_floats("pdf", lambda x: _log_density(pdf, x) - log_mass, bits, bits),
        support=inside,
        breakpoints=breakpoints,
        log_mass=log_mass,
        slow=True,
        checkable=pdf is not None,
    )
    return Normalised(law)


def _of_floats(name: str, formula: UserFunction, least: int, most: int) -> Function:
    """Return the formula as a function of floats, rounded once at the end.

    Only a tiny value can have cancelled, so only such a value is tried again with more bits.
    """

    def with_bits(point: float, bits: int) -> float:
        with raised_precision(bits) as mpmath:
            value = formula(mpmath.mpf(point))
            if isinstance(value, mpmath.mpc):
                return math.nan if value.imag else float(value.real)
        return math.nan if value is None else float(value)

    def at(x: float) -> float:
        # float refuses an array, so Callback loops
        point = float(x)
        bits = least
        previous = 0.0
        while True:
            value = with_bits(point, bits)
            sure = abs(value) > math.ldexp(_USUAL_FINEST, least - bits) or value == previous != 0
            if sure or bits == most:
                return value
            bits = min(bits + _MORE_BITS, most)
            previous = value

    return Callback(name, at)


def _levels(cdf: UserFunction, support: Window, inside: Window, bits: int) -> tuple[Any, Any, int]:
    """Return the CDF just before the window and at its end, and the extra bits they need."""
    for extra in _EXTRA_BITS:
        with raised_precision(bits + extra) as mpmath:
            low, high = map(mpmath.mpf, inside)
            bottom = mpmath.mpf(0) if inside[0] == support[0] else mpmath.re(cdf(low))
            if bottom > 0:  # an atom on the lower end stays in
                before = low - mpmath.ldexp(abs(low) or 1e-300, 16 - bits - extra)
                bottom = mpmath.re(cdf(before))
            top = mpmath.mpf(1) if inside[1] == support[1] else mpmath.re(cdf(high))
            if top - bottom > mpmath.ldexp(top, -extra - _GUARD_BITS // 4):
                return bottom, top, extra
    raise MasslessError(inside, f"its CDF does not rise there, even at {bits + extra} bits")


def _log_density(pdf: UserFunction, x: Any) -> Any:
    """The log does not underflow, however far out the window lies."""
    import mpmath

    value = pdf(x)
    if not isinstance(value, mpmath.mpc) and value < -(mpmath.eps**0.5):
        raise negative_density(float(x), float(value))
    return mpmath.log(value if isinstance(value, mpmath.mpc) else max(value, 0))
