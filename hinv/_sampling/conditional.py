"""The columns of a joint law whose law depends on the columns before them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._frozen import Frozen
from .._inputs.adapt import name_of
from .._numerics.floats import LARGEST, LOWER, Floats, ulp
from .._tables.kernels.rows import Ask, Flag, Mode
from .._tables.spline import Spline
from .arrays import as_real
from .parameters import NUMBERS, ByParameter
from .windows import InWindows, ends_of

# The floats by which loc + scale z may be off through rounding, there and back.
_ROUNDINGS = 2
# A function is tried on both halves of its points, until that has held on so many rows. The share
# allows for rounding, also in float32.
_ROWS_THAT_TELL = 64
_SAME_SHARE = 1e-6
_ONE_ROW = ((1,), (), (1, 1))


class Conditional(Frozen):
    """A column of a `Joint`, from the method `given` of a generator, a family or a batch."""

    __module__ = "hinv"
    __slots__ = ("_by", "_is_checked", "family", "parameter")
    family: Any
    parameter: Any
    _by: Any
    _is_checked: bool  # whether its functions have been seen to take each row by itself

    def __init__(
        self, family: Any, by: ByParameter, parameter: Callable[[Floats], ArrayLike]
    ) -> None:
        if not callable(parameter):
            raise TypeError(
                f"`given` needs a function of the earlier columns, not {parameter!r:.80}."
            )
        self._set(family=family, _by=by, parameter=parameter, _is_checked=False)

    @property
    def tail_limits(self) -> tuple[float, float]:
        """Those of the family."""
        return self.family.tail_limits

    @property
    def _integer_range(self) -> tuple[int, int] | None:
        return self._by.table.integer_range

    def _parameters(self, earlier: Floats, number: int) -> list[Floats]:
        """Call the user's function. Errors name this marginal."""
        values = self._called(earlier, number)
        if not self._is_checked and len(earlier) > 1:
            half = len(earlier) // 2
            apart = np.hstack([self._called(part, number) for part in np.split(earlier, [half])])
            for whole, own in zip(values, apart, strict=True):
                # A product of matrices may round otherwise on fewer rows.
                slack = _SAME_SHARE * np.abs(own[np.isfinite(own)]).max(initial=0)
                if not np.allclose(whole, own, _SAME_SHARE, slack, equal_nan=True):
                    raise ValueError(
                        f"The function of marginals[{number}] gives a row another value when the "
                        "rows beside it change, as a mean, a rank or a random draw does. It gets "
                        "the points block by block, so compute such a figure beforehand."
                    )
            self._set(_is_checked=len(earlier) >= _ROWS_THAT_TELL)
        return values

    def _called(self, earlier: Floats, number: int) -> list[Floats]:
        by = self._by
        found = self.parameter(earlier)
        name = f"the {by.noun} of marginals[{number}]"
        each = by.each(found, name) if len(by.names) > 1 else [found]
        return [_for_each_row(values, earlier, by.noun, number) for values in each]

    def _refuse_if_wrong(self, values: list[Floats], points: Sequence[int], number: int) -> None:
        by = self._by
        by.refuse_if_wrong(
            values, lambda _, row: f"The {by.noun} of marginals[{number}] at point {points[row[0]]}"
        )

    def _fill(self, earlier: Floats, column: Floats, mode: int, first: int, number: int) -> int:
        """Map the column in place. Errors count points from `first`."""
        values = self._parameters(earlier, number)
        flags: int = self._by.table.kernel.map(column, *values, column, mode)
        if flags & Flag.REFUSED:
            self._refuse_if_wrong(values, range(first, first + len(earlier)), number)
        return flags

    def _floats(self, earlier: list[float]) -> list[float] | None:
        """Return the parameters after one point, or None if they need the general way."""
        found = self.parameter(np.array([earlier]))
        if len(self._by.names) == 1:
            return self._by.one_law(_one_number(found))
        is_pair = isinstance(found, (tuple, list))
        return self._by.one_law([_one_number(each) for each in found]) if is_pair else None

    def _map_float(self, earlier: list[float], u: float) -> float | None:
        """Return the column's value at one point, or None likewise."""
        map_float = self.family._map_float
        if self.family._has_one_parameter:  # the kernel checks it
            return map_float(u, _one_number(self.parameter(np.array([earlier]))), Mode.DRAW)
        theta = self._floats(earlier)
        return map_float(u, *theta, Mode.DRAW) if theta else None

    def _log_density_float(self, earlier: list[float], x: float) -> float | None:
        """Return the log of the density, or of an atom's mass, or None likewise."""
        by = self._by
        if not (theta := self._floats(earlier)):
            return None
        if by.table.has_atoms and (mass := by.ask_float("pmf", x, theta)):
            return float(np.log(mass))
        return by.ask_float("logpdf", x, theta)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.family.given, (self.parameter,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return self.family._table.__dask_tokenize__(), normalize_token(self.parameter)

    def __repr__(self) -> str:
        return f"{self.family!r}.given({name_of(self.parameter)})"


def _one_number(values: Any) -> Any:
    """Unwrap the array that a function returns for one point."""
    return values.item() if type(values) is np.ndarray and values.shape in _ONE_ROW else values


def _for_each_row(given: Any, earlier: Floats, noun: str, number: int) -> Floats:
    n = len(earlier)
    values = as_real(f"the {noun} of marginals[{number}]", given)
    if values.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"The function of marginals[{number}] returned shape {values.shape} for earlier "
            f"columns of shape {earlier.shape}. It must return one {noun} for each row."
        )
    column = np.empty(n)
    column[:] = values.reshape(-1)
    return column


class Shifted(Conditional):
    """A generator's law, scaled, shifted and then cut to a window.

    Its parameters are loc and scale, and the window's two ends if there is one.
    """

    __slots__ = ()

    def __init__(self, generator: Any, table: Spline, loc: Any, scale: Any, domain: Any) -> None:
        if not (domain is None or callable(domain)):
            domain = ends_of(domain)
        settings = {"loc": loc, "scale": scale, "domain": domain}
        self._set(family=generator, _by=InWindows(table), parameter=settings, _is_checked=False)
        ends = domain if isinstance(domain, tuple) else ()
        for name, value in [("loc", loc), ("scale", scale), *(("domain", end) for end in ends)]:
            if callable(value):
                continue
            if as_real(name, value).ndim:
                raise TypeError(
                    f"`{name}` of `given` takes a number or a function of the earlier columns, "
                    f"not {value!r:.80}."
                )
            if name == "loc" and not _is_sound(name, np.float64(value)):
                raise ValueError(f"`loc` is {value!r}, but must be finite.")
            if name == "scale" and not 0 < value <= LARGEST:
                raise ValueError(f"`scale` is {value!r}, but must be finite and above 0.")

    @property
    def _integer_range(self) -> tuple[int, int] | None:
        loc, scale, _ = self.parameter.values()
        ends = self._by.table.integer_range
        if not ends or callable(loc) or callable(scale) or loc % 1 or scale % 1:
            return None
        return int(loc) + int(scale) * ends[0], int(loc) + int(scale) * ends[1]

    def _called(self, earlier: Floats, number: int) -> list[Floats]:
        def now(setting: Any) -> Any:
            return setting(earlier) if callable(setting) else setting

        loc, scale, domain = map(now, self.parameter.values())
        named = [("loc", loc), ("scale", scale)]
        if self.parameter["domain"] is not None:
            named += [("end of `domain`", now(end)) for end in ends_of(domain)]
        return [_for_each_row(values, earlier, noun, number) for noun, values in named]

    def _refuse_if_wrong(self, values: list[Floats], points: Sequence[int], number: int) -> None:
        for name, each in zip(_RULES, values, strict=False):
            for row in np.flatnonzero(~_is_sound(name, each))[:1].tolist():
                raise ValueError(
                    f"The {name} of marginals[{number}] at point {points[row]} is "
                    f"{float(each[row])!r}, but must be {_RULES[name]}. Check its function."
                )

    def _standard(self, x: Floats, values: list[Floats]) -> Floats:
        """Undo loc and scale. A value within rounding of an atom is that atom."""
        loc, scale, *_ = values
        table = self._by.table
        with np.errstate(all="ignore"):
            z = (x - loc) / scale
            # With a scale of 0 all the law lies on loc, for which any of its values stands.
            if not scale.all():
                z[(scale == 0) & (x == loc)] = table.quantiles(LOWER, np.array([0.5]))[0]
            if not table.has_atoms:
                return z
            slack = _ROUNDINGS * ((ulp(x) + ulp(loc)) / scale + ulp(z))
            nearest = table.ask(z + slack, Ask.SIGNED)
            table.kernel.map(nearest, nearest, Mode.SIGNED)
            return np.where(loc + scale * nearest == x, nearest, z)

    def _speak_of_windows(
        self, values: list[Floats], flags: int, points: Sequence[int], number: int
    ) -> None:
        """Refuse the first bad window."""
        low, high = values[2:]

        def subject(row: int, window: tuple[float, float]) -> str:
            given = float(low[row]), float(high[row])
            moved = f", which before `loc` and `scale` is {window}" * (given != window)
            return f"The `domain` of marginals[{number}] at point {points[row]} is {given}{moved}"

        if flags & (Flag.REFUSED | Flag.ROUGH):
            ends = [self._standard(end, values) for end in (low, high)]
            self._by.speak(ends, 0, low.size, subject)

    def _fill(self, earlier: Floats, column: Floats, mode: int, first: int, number: int) -> int:
        points = range(first, first + len(earlier))
        loc, scale, *window = values = self._parameters(earlier, number)
        self._refuse_if_wrong(values, points, number)
        if window:
            low, high = (self._standard(end, values) for end in window)
            flags = self._in_windows(column, low, high, mode)
            self._speak_of_windows(values, flags, points, number)
        else:
            flags = self._by.table.kernel.map(column, column, mode)
        column *= scale
        column += loc
        if window:
            column.clip(*window, out=column)
        return flags

    def _floats(self, earlier: list[float]) -> list[float] | None:
        columns = np.array([earlier])

        def now(setting: Any) -> Any:
            return _one_number(setting(columns)) if callable(setting) else setting

        loc, scale, domain = map(now, self.parameter.values())
        given = [loc, scale]
        if self.parameter["domain"] is not None:
            given += [_one_number(now(end)) for end in ends_of(domain)]
        if self._by.table.has_atoms or not all(isinstance(each, NUMBERS) for each in given):
            return None
        is_sound = abs(loc) <= LARGEST and 0 < scale <= LARGEST
        return list(map(float, given)) if is_sound else None

    def _map_float(self, earlier: list[float], u: float) -> float | None:
        if not (values := self._floats(earlier)):
            return None
        loc, scale, *window = values
        table = self._by.table
        if not window:
            z = table.kernel.map_float(u, Mode.DRAW)
            return None if z is None else z * scale + loc
        low, high = ((end - loc) / scale for end in window)
        z = table.kernel.window_float(u, low, high, Mode.DRAW, table.accuracy.numbers)
        return None if z is None else min(max(z * scale + loc, window[0]), window[1])

    def _log_density_float(self, earlier: list[float], x: float) -> float | None:
        if self.parameter["domain"] is not None or not (values := self._floats(earlier)):
            return None
        loc, scale = values
        log = self.family._logs.logpdf_float((x - loc) / scale)
        return None if log is None else log - float(np.log(scale))

    def _in_windows(self, column: Floats, low: Floats, high: Floats, mode: int) -> int:
        table = self._by.table
        if mode != Mode.SIGNED:
            return int(table.kernel.window(column, low, high, column, mode, table.accuracy.numbers))
        flags = 0
        is_lower = np.signbit(column)
        for half, own_mode in ((is_lower, Mode.PPF), (~is_lower, Mode.ISF)):
            v = np.maximum(np.abs(column[half]), 5e-324)  # 0 would give the end of the support
            flags |= table.kernel.window(
                v, low[half], high[half], v, own_mode, table.accuracy.numbers
            )
            column[half] = v
        return flags

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(self.family.given, **self.parameter), ()

    def __repr__(self) -> str:
        words = (
            f"{name}={name_of(value) if callable(value) else value}"
            for name, value in self.parameter.items()
        )
        return f"{self.family!r}.given({', '.join(words)})"


_RULES = {"loc": "finite", "scale": "finite, and 0 or more"}


def _is_sound(name: str, values: Any) -> Any:
    return (values <= LARGEST) & (values >= -LARGEST if name == "loc" else values >= 0)
