"""Points that each have their own parameters of a family, or their own index in a batch."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import SIDE_NAMES, Floats, Indices, Mask, has_nan, ulp
from .._numerics.foreign import refuse_unpaired
from .._tables.kernels.counts_reference import LARGEST_SCALE, MOST_TRIALS, exists
from .._tables.kernels.rows import Ask, Flag, Mode, of_signed, of_signed_float
from .._tables.many_laws import Parameters, on_its_step
from . import arrays, blocks
from .evaluator import Evaluator
from .qmc import engine_points, qmc_dimension, qmc_layout, sobol_points
from .uniforms import BLOCK, DefaultStream, Points, RandomSource, as_shape
from .windows import InWindowsOfMany, ends_of

# What counts as one number.
NUMBERS = (float, int, np.integer)
NO_DENSITY = (
    "A discrete law has no density, and its `logpdf` would be -inf everywhere. Use `logpmf`."
)
_UNKNOWN_END = (
    "An end of the support is not known, and is given as NaN: it is no smooth function of the "
    "parameter, and this copy has no laws to ask."
)
# A family's end is fitted, and so is within this many floats of the law's.
_END_FLOATS = 16
# Names an entry of a parameter, given the parameter's number and the entry's index.
Place = Callable[[int, tuple[int, ...]], str]


def _within(value: Any, low: float, high: float) -> float | None:
    is_number = isinstance(value, NUMBERS) and type(value) is not bool
    return float(value) if is_number and low <= value <= high else None


def _first(mask: np.ndarray) -> tuple[int, ...] | None:
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else None


def _place(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


class ByParameter(Evaluator):
    """Runs a family's kernel."""

    noun = "parameter"

    def __init__(self, table: Any, member: Callable[..., Any] = lambda *_: None) -> None:
        """`member` returns the generator of the law at some parameters, or else None."""
        super().__init__(table)
        self.member = member
        self.names = ("theta",) if len(table.ranges) == 1 else ("theta[0]", "theta[1]")
        self._ranges = table.ranges
        self._deep = max(table.tail_limits)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """A lazy job may travel, and then takes only the table."""
        return type(self), (self.table,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return *super().__dask_tokenize__(), id(self.member)

    def refuse_if_discrete(self, theta: Any) -> None:
        """Refuse to give the log of a density that is 0 everywhere."""
        if self.table.is_discrete:
            raise ValueError(NO_DENSITY)

    def each(self, theta: Any, name: str = "`theta`") -> Sequence[Any]:
        """Return the one parameter, or the two of a pair."""
        if len(self.names) == 1:
            return (theta,)
        if isinstance(theta, (tuple, list)) and len(theta) == 2:
            return theta
        if np.shape(theta)[:1] != (2,):
            raise ValueError(
                f"This family has two parameters, so {name} must be a pair (a, b), not something "
                f"of shape {np.shape(theta)}. If a and b are the columns of an array, transpose it."
            )
        rows = theta.to_numpy() if hasattr(theta, "to_numpy") else theta  # [0] may be a label
        return rows[0], rows[1]

    def one_law(self, theta: Any) -> list[float] | None:
        """Return the parameters as floats, if they are single numbers that the table serves."""
        if len(self.names) == 1:
            values: list[Any] = [_within(theta, *self._ranges[0])]
        elif isinstance(theta, (tuple, list)) and len(theta) == 2:
            values = [_within(theta[0], *self._ranges[0]), _within(theta[1], *self._ranges[1])]
        else:
            return None
        return None if None in values or not self._serves(*values) else values

    def _serves(self, *theta: float) -> bool:
        """Say whether numbers that lie within their ranges are sound in all other ways."""
        return True

    def ask_float(self, name: str, x: float, theta: list[float]) -> float | None:
        """Answer as `ask` does for one law, or return None if x lies far out or is NaN."""
        p = self.table.tail_float(x, theta)
        if not (abs(p) >= self._deep and x == x):
            return None
        if name in ("cdf", "sf") and not self.table.has_atoms:
            return of_signed_float(p, Ask.SF if name == "sf" else Ask.CDF)
        points, *own = np.array([x, *theta]).reshape(-1, 1)
        with np.errstate(all="ignore"):
            answers, flags = self._answer(name, points, own, np.array([p]))
        return None if flags else float(answers[0])

    def check(self, *more: np.ndarray) -> None:
        """Refuse a parameter that is NaN or out of range."""
        if not self._are_all_sound(more):
            self.refuse_if_wrong(more, lambda which, index: _place(self.names[which], index))

    def _are_all_sound(self, more: Sequence[np.ndarray]) -> bool:
        return all(not theta.size or self._are_sound(k, theta) for k, theta in enumerate(more))

    def refuse_if_wrong(self, more: Sequence[np.ndarray], place: Place) -> None:
        """Refuse the first value that the table does not serve."""
        for which, theta in enumerate(more):
            if (index := _first(self._wrong(which, theta))) is not None:
                self._refuse(which, place(which, index), float(theta[index]))

    def _are_sound(self, which: int, theta: np.ndarray) -> bool:
        low, high = self.table.ranges[which]
        return bool(float(theta.min()) >= low and float(theta.max()) <= high)

    def _wrong(self, which: int, theta: np.ndarray) -> np.ndarray:
        """Say which values the table does not serve."""
        low, high = self.table.ranges[which]
        exact = theta.astype(np.float64)
        return ~((exact >= low) & (exact <= high))

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        """Name such a value."""
        remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
        ends = self.table.ranges[which]
        raise ValueError(f"{place} is {value!r}, outside the family's range of {ends}. {remedy}")

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map each point under its own parameters."""

        def transform(u: Floats, part: Floats, at: int) -> int:
            theta = (blocks.read_or_one(each, at, u.size) for each in more)
            if mode == Mode.DRAW or not self.table.has_unknown_ends:
                return self.table.kernel.map(u, *theta, part, mode)
            own = [np.broadcast_to(each, u.shape) for each in theta]
            upper = u == (mode == Mode.PPF)
            on_an_end = (u == 0) | (u == 1)
            flags = self.table.kernel.map(u, *map(np.ascontiguousarray, own), part, mode)
            for law, places in self._members(own, on_an_end & np.isnan(part)):
                part[places] = np.take(law.support(), upper[places])
            if np.isnan(part[on_an_end]).any():
                warn(TailWarning(_UNKNOWN_END))
            return flags

        return blocks.run(x, points, transform, workers)

    def map(
        self, u: Any, theta: Any, domain: Any, mode: int, out: Any, workers: int, dtype: Any = None
    ) -> Any:
        """Map points of any kind, each under its own parameters and in its own window."""
        by, more = self._with_windows(theta, domain)
        return by.evaluate(u, *more, mode=mode, out=out, workers=workers, dtype=dtype)

    def sample(
        self, source: RandomSource, theta: Any, domain: Any, size: Any, out: Any, **options: Any
    ) -> Any:
        """Draw in the shape of `size`, or else of `out`, or else of the parameters and windows."""
        by, more = self._with_windows(theta, domain)
        shapes = map(np.shape, more if out is None else [out])
        shape = np.broadcast_shapes(*shapes) if size is None else as_shape(size)
        return by.draw(source, shape, *more, out=out, **options)

    def sample_quasi(
        self,
        sequence: tuple[Any, DefaultStream, Any],
        theta: Any,
        size: Any,
        out: Any,
        **options: Any,
    ) -> Any:
        """Give each law a coordinate. `sequence` holds the engine, the stream and the seed."""
        engine, stream, random_state = sequence
        each = self.each(theta)
        laws = np.broadcast_shapes(*map(np.shape, each))
        leading = as_shape(size)
        if size is None and out is not None:
            leading = np.shape(out)[: np.ndim(out) - len(laws)]
        width = qmc_dimension(max(math.prod(laws), 1), engine, random_state)
        count, d = qmc_layout(leading, width, engine)

        def points() -> Points:
            if engine is None:
                return sobol_points(self.table.backend, count, d, stream, random_state)
            u = engine_points(engine, count)
            arrays.refuse_outside_unit(u)
            return blocks.given(u)

        return self.draw_from(points, leading + laws, *each, out=out, **options)

    def _with_windows(self, theta: Any, domain: Any) -> tuple[Evaluator, Sequence[Any]]:
        each = self.each(theta)
        if domain is None:
            return self, each
        return InWindowsOfMany(self), (*each, *ends_of(domain))

    def ask(self, name: str, values: Any, *theta: Any) -> Any:
        """Return the "cdf", "sf", "pdf", "pmf", "logpdf" or "logpmf" of each law, at any values."""
        if any(map(arrays.is_special, (values, *theta))):
            return arrays.map_special(functools.partial(self.ask, name), [values, *theta], None)
        refuse_unpaired({"x": values} | dict(zip(self.names, theta, strict=True)))
        named = dict(zip(self.names, self._checked(theta), strict=True))
        x, *laws = arrays.broadcast({"x": values} | named)

        def job(part: Floats, at: int) -> int:
            own = [blocks.read(each, at, part.size) for each in laws]
            points = blocks.read(x, at, part.size)
            with np.errstate(all="ignore"):
                p = self.table.signed_tail(points, own)
                part[:], flags = self._answer(name, points, own, p)
            if has_nan(points):
                part[np.isnan(points)] = np.nan
            return flags

        flags = blocks.fill(result := np.empty(x.shape), job, 1, BLOCK)
        self.warn_of_ends(flags, name)
        return arrays.deliver(result, None)

    def _answer(self, name: str, x: Floats, theta: Parameters, p: Floats) -> tuple[Floats, int]:
        """Answer from the table, and past it or on an end of the support from the law itself."""
        table = self.table
        is_far = self.is_beyond(x, theta, p)
        is_discrete = table.are_discrete(theta)
        if name in ("cdf", "sf"):
            inside = on_its_step(table, x, theta, p) if table.has_fitted_steps else p
            answers = of_signed(inside, Ask.SF if name == "sf" else Ask.CDF)
            is_unsure = is_far = is_far & (np.signbit(p) == (name == "cdf"))
        elif name.endswith("pmf"):
            answers = table.masses(x, theta)
            is_unsure = is_far = is_far & is_discrete
        else:
            answers = table.density(x, theta)
            is_far &= ~is_discrete
            is_unsure = is_far | self._is_on_an_end(x, theta, p)
        if name.startswith("log"):
            answers = table.log_masses(x, theta) if name == "logpmf" else np.log(answers)
        for law, at in self._members(theta, is_unsure):
            answers[at] = getattr(law, name)(x[at])
            is_far[at] = False
        return answers, self.flags_of(is_far, p)

    def _members(self, theta: Parameters, chosen: Mask) -> Iterator[tuple[Any, Indices]]:
        """Yield the generator of each known law among the chosen points, and its points."""
        if not (places := np.flatnonzero(chosen)).size:
            return
        distinct, back = np.unique([each[places] for each in theta], axis=1, return_inverse=True)
        order = back.ravel().argsort()
        groups = np.split(places[order], np.flatnonzero(np.diff(back.ravel()[order])) + 1)
        for own, at in zip(distinct.T.tolist(), groups, strict=True):
            if (law := self.member(*own)) is None:
                return
            yield law, at

    def _is_on_an_end(self, x: Floats, theta: Parameters, p: Floats) -> Mask:
        found = np.abs(p) < self.table.u_resolution
        if found.any():
            ends = self.table.support([each[found] for each in theta])
            found[found] = (np.abs(x[found] - ends) <= _END_FLOATS * ulp(ends)).any(axis=0)
        return found & np.isfinite(x)

    def is_beyond(self, x: Floats, theta: Parameters, p: Floats) -> Mask:
        """Say where an x lies past the table, but in the support."""
        table = self.table
        found = np.abs(p) < max(table.tail_limits)
        if found.any():
            x = x[found]
            p = p[found]
            own = [each[found] for each in theta]
            low, high = table.support(own)
            is_outside = (
                (x < low) | (x > high) | (((x == low) | (x == high)) & ~table.are_discrete(own))
            )
            least = np.where(np.signbit(p), *table.flat_below(own)) * (1 - table.tail_resolution)
            found[found] = ~is_outside & np.isfinite(x) & (np.abs(p) < least)
        return found

    @staticmethod
    def flags_of(is_far: Mask, p: Floats) -> int:
        """Return the flags of the tails in which such points lie."""
        halves = set(np.signbit(p[is_far]).tolist())
        return sum(Flag.LOWER_TAIL if is_lower else Flag.UPPER_TAIL for is_lower in halves)

    def warn_of_ends(self, flags: int, name: str) -> None:
        """Warn of the tails that `flags_of` has flagged."""
        for side, words in enumerate(SIDE_NAMES):
            if flags & Flag.LOWER_TAIL << side:
                warn(
                    TailWarning(
                        f"`{name}` is not accurate at an x beyond the {words} tail's table, which "
                        f"ends at a probability of {self.table.tail_limits[side]:.2g}. For values "
                        "so far out, use the law's own function."
                    )
                )

    def summarise(self, statistic: Callable[[Parameters], Floats], *theta: Any) -> Any:
        """Return a figure for each law. The function gets each distinct one of a block once."""
        if any(map(arrays.is_special, theta)):
            return arrays.map_special(functools.partial(self.summarise, statistic), [*theta], None)
        laws = arrays.broadcast(dict(zip(self.names, self._checked(theta), strict=True)))

        def job(part: Floats, at: int) -> int:
            own = np.array([blocks.read(each, at, part.size) for each in laws])
            distinct, back = np.unique(own, axis=1, return_inverse=True)
            part[:] = statistic([row.copy() for row in distinct])[back.ravel()]
            return 0

        blocks.fill(result := np.empty(laws[0].shape), job, 1, BLOCK)
        return arrays.deliver(result, None)


class ByCountParameters(ByParameter):
    """The same for the built-in counts, whose two parameters are checked together."""

    def _serves(self, *theta: float) -> bool:
        return bool(exists(self.table.is_negative, *theta))

    def _are_all_sound(self, more: Sequence[np.ndarray]) -> bool:
        size, p = arrays.broadcast(dict(zip(self.names, more, strict=True)))
        return all(
            self.table.exist(
                [blocks.read(each, at, min(BLOCK, p.size - at)) for each in (size, p)]
            ).all()
            for at in range(0, p.size, BLOCK)
        )

    def refuse_if_wrong(self, more: Sequence[np.ndarray], place: Place) -> None:
        """Refuse the first pair that has no law."""
        super().refuse_if_wrong(more, place)
        size, p = np.broadcast_arrays(*more)
        if (index := _first(~self.table.exist([size, p]))) is not None:
            raise ValueError(
                f"{place(0, index)} and its p are {float(size[index])!r} and {float(p[index])!r}. "
                f"That law is too wide for floats: r (1 - p) may be {MOST_TRIALS:g} at most, and "
                f"(r + 1) (1 - p) / p may be {LARGEST_SCALE:g}. A gamma law with the same mean and "
                "variance is very close to it."
            )

    def _wrong(self, which: int, theta: np.ndarray) -> np.ndarray:
        is_n = not (which or self.table.is_negative)
        return super()._wrong(which, theta) | (is_n & (theta != np.floor(1.0 * theta)))

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        rules = [f"n must be a whole number from 0 to {MOST_TRIALS:g}", "p must lie from 0 to 1"]
        if self.table.is_negative:
            rules = ["r must be finite and above 0", "p must be above 0, and 1 at most"]
        raise ValueError(f"{place} is {value!r}, but {rules[which]}. Check its source.")


class ByIndex(ByParameter):
    """Runs a batch's kernel. An index is a parameter that must be whole."""

    noun = "index"

    def __init__(self, table: Any, member: Callable[..., Any] = lambda *_: None) -> None:
        super().__init__(table, member)
        self.names = ("index",)

    def refuse_if_discrete(self, theta: Any) -> None:
        """Refuse a discrete law among those that are asked."""
        super().refuse_if_discrete(theta)
        (index,) = self.each(theta)
        is_plain = self.table.has_atoms and not arrays.is_special(index)
        if is_plain and self.table.are_discrete(self._checked([index])).any():
            raise ValueError(NO_DENSITY)

    def each(self, theta: Any, name: str = "`theta`") -> Sequence[Any]:
        """Return the index. The default is each law once."""
        return (np.arange(len(self.table)) if theta is None else theta,)

    def _serves(self, *theta: float) -> bool:
        return theta[0].is_integer()

    def _are_sound(self, which: int, theta: np.ndarray) -> bool:
        if theta.dtype.kind == "b":
            raise TypeError(
                "`index` is boolean. To pick laws by a mask, pass np.flatnonzero(mask), and to "
                "choose between two, mask.astype(int)."
            )
        is_whole = theta.dtype.kind != "f" or bool((theta == np.floor(theta)).all())
        return is_whole and super()._are_sound(which, theta)

    def _wrong(self, which: int, theta: np.ndarray) -> np.ndarray:
        """Say which values name no law."""
        return super()._wrong(which, theta) | (theta != np.floor(theta))

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        """Name such a value."""
        raise ValueError(
            f"{place} is {value:.17g}, but an index must be a whole number from 0 to "
            f"{len(self.table) - 1}. Check its source."
        )
