"""Call the user's functions on arrays, whether or not they were written for arrays."""

import contextlib
import contextvars
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._errors import InversionError, log_failure
from .floats import Floats
from .foreign import nan_for_masks, refuse_units, without_units
from .probing import note_progress

# Points in one call. It bounds the memory of a function that broadcasts x against its own data.
_CHUNK = 16384

# One mass in exact integers may take this many seconds. Past it the numbers have grown so long
# that a search would never end.
_SLOWEST_MASS = 0.1
_SMALL_INTEGER = 4096

_showing_exceptions = contextvars.ContextVar("showing_exceptions", default=False)
UserFunction = Callable[[Any], Any]


class Callback:
    """A user's function as a map from a 1-D float64 array to another of its shape.

    Arithmetic that breaks down at a point gives NaN there, as it would in NumPy, because probes go
    far beyond the mass. Every other exception passes through. A function of `integers` gets Python
    integers if it refuses floats.
    """

    _dtype: type = np.float64

    def __init__(self, name: str, function: Callable[..., Any], *, integers: bool = False) -> None:
        self._name = name
        self._function = function
        self._takes_arrays: bool | None = None
        self._of_integers = integers
        self.needs_integers = False

    def __call__(self, x: Floats) -> Floats:
        if x.size > _CHUNK:
            return np.concatenate([self(x[at : at + _CHUNK]) for at in range(0, x.size, _CHUNK)])
        if not x.size:
            return np.empty(0, self._dtype)
        if self._takes_arrays is None:
            return self._first_call(x)
        return self._all_at_once(x) if self._takes_arrays else self._one_by_one(x)

    def is_scalar(self, x: Floats) -> bool:
        """Say whether each point costs a call. The function is tried at x, if it has not been."""
        if self._takes_arrays is None:
            self(x)
        return not self._takes_arrays or isinstance(self._function, np.vectorize)

    def _all_at_once(self, x: Floats) -> Floats:
        note_progress(x.size)
        try:
            values = self._as_array(self._function(x.copy()), x)
        except ArithmeticError:  # one point's overflow must not cost the others
            if _showing_exceptions.get():
                raise
            if x.size == 1:
                return np.array([np.nan])
            return np.concatenate([self._all_at_once(part) for part in np.array_split(x, 2)])
        return self._one_by_one(x) if values is None else values

    def _first_call(self, x: Floats) -> Floats:
        points = x.repeat(2) if x.size == 1 else x  # an array of one passes for a scalar
        try:
            result = self._function(points.copy())
        except ArithmeticError:  # one point's overflow says nothing about arrays
            if x.size > 1:
                return np.concatenate([self(part) for part in np.array_split(x, 2)])
            return self._one_by_one(x)
        except Exception:  # a real fault comes back below, from the scalar call
            log_failure("A first call on an array")
            result = None
        values = self._as_array(result, points)
        self._takes_arrays = values is not None
        if values is not None:
            note_progress(x.size)
            return values[: x.size]
        return self._one_by_one(x)

    def _as_array(self, result: Any, x: Floats) -> Floats | None:
        if type(result) is np.ndarray and result.shape == x.shape and result.dtype == self._dtype:
            return result.copy()  # the function may reuse its buffer
        values = np.asarray(self._bare(result))
        if values.shape not in (x.shape, (x.size, 1)):
            return None
        if values.dtype.kind == "c" and self._dtype is np.float64:
            raise InversionError(f"`{self._name}` returned complex numbers. Return real ones.")
        if values.dtype.kind in "iu" and self._rounds_to_integers(x):
            return None
        return np.array(values, dtype=self._dtype).reshape(-1)

    def _bare(self, result: Any) -> Any:
        """A masked value counts as NaN, and the unit of a density is only a factor."""
        if self._name in ("pdf", "dpdf", "pmf"):
            result = without_units(result)
        refuse_units(f"{self._name}(x)", result)
        return nan_for_masks(result)

    def _rounds_to_integers(self, x: Floats) -> bool:
        """np.vectorize takes its type from the first point, and then truncates the others."""
        spots = range(0, x.size, 1 + x.size // 64)
        return isinstance(self._function, np.vectorize) or any(
            np.asarray(self._function(x[at : at + 1].copy())).dtype.kind == "f" for at in spots
        )

    def _one_by_one(self, x: Floats) -> Floats:
        if not self.needs_integers:
            try:
                return np.array([self._at(point) for point in x.tolist()], dtype=self._dtype)
            except (TypeError, IndexError):
                if not self._of_integers:
                    raise
                self.needs_integers = True
        # small ones first, as they are quick
        values = np.zeros(x.size)
        order = np.abs(x).argsort()
        values[order] = [self._at_integer(point) for point in x[order].tolist()]
        return values

    def _at_integer(self, point: float) -> float:
        if not point.is_integer():
            return -math.inf if self._name.startswith("log") else 0.0
        started = time.thread_time()
        try:
            value = self._at(int(point))
        except (LookupError, ValueError) as error:
            error.add_note(
                f"This came from `{self._name}`({point:.0f}). Check the law's `support`."
            )
            raise
        if abs(point) > _SMALL_INTEGER and time.thread_time() - started > _SLOWEST_MASS:
            raise InversionError(
                f"`{self._name}` takes only integers, and is too slow at {point:.0f} to be summed. "
                "Give `logpmf`, written with scipy.special.gammaln or math.lgamma."
            )
        return value

    def _at(self, point: float) -> float:
        note_progress(1)
        try:
            value = self._function(point)
        except (ArithmeticError, ValueError) as error:
            if _showing_exceptions.get() or not _is_breakdown(error):
                raise
            return math.nan
        return value if isinstance(value, float) else self._as_number(self._bare(value), point)

    def _as_number(self, value: Any, point: float) -> Any:
        if value is None or isinstance(value, complex):  # (-1.0) ** 0.5 is complex in Python
            return math.nan
        try:
            return float(value.item() if isinstance(value, np.ndarray) else value)
        except OverflowError:  # an exact integer or fraction
            return math.inf
        except (TypeError, ValueError):
            raise InversionError(
                f"`{self._name}`({point}) returned {value!r:.80}. It must return one real number."
            ) from None


def _is_breakdown(error: Exception) -> bool:
    """Recognise an overflow, a division by zero, or the math module's domain errors."""
    return isinstance(error, ArithmeticError) or _wording(error) in _DOMAIN_ERRORS


def _wording(error: Exception) -> str:
    return str(error).partition(", got ")[0]


def _domain_errors() -> Iterator[str]:
    """Their words differ between versions of Python, so ask this one."""
    calls: list[tuple[Any, ...]] = [
        (math.log, -1), (math.sqrt, -1), (math.log1p, -2), (math.acos, 2), (math.acosh, 0),
        (math.atanh, 2), (math.gamma, 0), (math.lgamma, 0), (math.sin, math.inf),
        (math.pow, -1, 0.5),
    ]  # fmt: skip
    for function, *arguments in calls:
        try:
            function(*arguments)
        except ValueError as error:
            yield _wording(error)


_DOMAIN_ERRORS = frozenset(_domain_errors())


@contextlib.contextmanager
def exceptions_shown() -> Iterator[None]:
    """Let a breakdown through, to show the user why a NaN that matters came about."""
    token = _showing_exceptions.set(True)
    try:
        yield
    finally:
        _showing_exceptions.reset(token)


def breakdown_at(function: Callable[[Floats], Floats], x: float) -> Exception | None:
    """Return the exception that was read as NaN at x, if there was one."""
    try:
        with exceptions_shown():
            function(np.array([x]))
    except (ArithmeticError, ValueError) as error:
        return error
    return None
