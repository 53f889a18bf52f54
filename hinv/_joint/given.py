"""The parts of a joint law whose law depends on the columns before them."""

import abc
from typing import Any, NamedTuple

import numpy as np

from .._many.kernels.shared import nearer_tail
from .._numerics.floats import Floats, all_inside, ulp
from .._sampling.arrays import as_real
from .._sampling.conditional import Conditional
from .._sampling.windows import ends_of, refuse_windows
from .._tables.kernels.rows import Ask, Flag, Mode, mass_between
from .._tables.table import Origin
from .parts import Marginal, Part, Place, is_lost, middle_of_the_step
from .scores import ABOVE_ZERO

# The floats by which loc + scale z may be off through rounding, there and back.
_ROUNDINGS = 2
# A function is tried on both halves of its points, until that has held on so many rows. The share
# allows for rounding, also in float32.
_ROWS_THAT_TELL = 64
_SAME_SHARE = 1e-6


class AfterHeld(NamedTuple):
    """A column from `given`, and the values of the earlier columns that are held fixed."""

    column: Conditional
    held: dict[int, float]


class Given(Part):
    """A column whose parameters come from the user's functions."""

    calls_back = True

    def __init__(self, family: Any, parameter: Any, held: dict[int, float]) -> None:
        """`held` has the fixed earlier columns, which its functions still see."""
        self.held = held
        self.family = family
        self.parameter = parameter
        self.table = family._table
        self._is_checked = False  # whether its functions have been seen to take each row by itself

    @abc.abstractmethod
    def _called(self, earlier: Floats, number: int) -> list[np.ndarray]:
        """Return the parameters. Each is one number, or has one for each row."""

    def _parameters(self, x: Floats, k: int, number: int) -> list[np.ndarray]:
        earlier = _with_held(x[:k], self.held).T
        earlier.setflags(write=False)
        values = self._called(earlier, number)
        if not self._is_checked and len(earlier) > 1:
            self._refuse_if_rows_mix(earlier, values, number)
            self._is_checked = len(earlier) >= _ROWS_THAT_TELL
        return values

    def _refuse_if_rows_mix(self, earlier: Floats, values: list[np.ndarray], number: int) -> None:
        half = len(earlier) // 2
        for rows in (np.s_[:half], np.s_[half:]):
            for whole, own in zip(values, self._called(earlier[rows], number), strict=True):
                expected = whole[rows] if whole.size > 1 else whole
                if not np.count_nonzero(expected != own):
                    continue
                # A product of matrices may round otherwise on fewer rows.
                slack = _SAME_SHARE * np.abs(1.0 * whole[np.isfinite(whole)]).max(initial=0)
                if not np.allclose(expected, own, _SAME_SHARE, slack, equal_nan=True):
                    raise ValueError(
                        f"The function of marginals[{number}] gives a row another value when the "
                        "rows beside it change, as a mean, a rank or a random draw does. It gets "
                        "the points block by block, so compute such a figure beforehand."
                    )

    def __getstate__(self) -> dict[str, Any]:
        return {"family": self.family, "parameter": self.parameter, "held": self.held}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Given.__init__(self, **state)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        own = Conditional(self.family, self.family._by, self.parameter)
        return *own.__dask_tokenize__(), self.held


def _with_held(x: Floats, held: dict[int, float]) -> Floats:
    if not held:
        return x
    every = np.empty((len(x) + len(held), x.shape[1]))
    every[list(held)] = np.array([*held.values()])[:, None]
    every[[k for k in range(len(every)) if k not in held]] = x
    return every


def _for_each_row(given: Any, earlier: Floats, noun: str, number: int) -> np.ndarray:
    n = len(earlier)
    if type(given) is np.ndarray and given.shape == (n,) and given.dtype.kind == "f":
        return given
    values = as_real(f"the {noun} of marginals[{number}]", given)
    if values.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"The function of marginals[{number}] returned shape {values.shape} for earlier "
            f"columns of shape {earlier.shape}. It must return one {noun} for each row."
        )
    return values.astype(np.float64).ravel()


class Chosen(Given):
    """One of a family's or a batch's laws."""

    def _called(self, earlier: Floats, number: int) -> list[np.ndarray]:
        by = self.family._by
        found = self.parameter(earlier)
        if len(by.names) == 1:
            return [_for_each_row(found, earlier, by.noun, number)]
        each = by.each(found, f"the {by.noun} of marginals[{number}]")
        return [_for_each_row(values, earlier, by.noun, number) for values in each]

    def _refuse(self, theta: list[np.ndarray], place: Place) -> None:
        by = self.family._by
        subject = f"The {by.noun} of marginals[{place.number}] at point"
        by.refuse_if_wrong(
            np.broadcast_arrays(*theta), lambda _, at: f"{subject} {place.points[at[0]]}"
        )

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        theta = self._parameters(columns, k, place.number)
        p = column = columns[k]
        if place.unknown is not None:
            p = column.copy()
        flags = self.table.kernel.fill(mode, column, None, p, *theta)
        if flags & Flag.REFUSED:
            self._refuse(theta, place)
        if place.unknown is None:
            return flags
        left = self.family._by.ask_members(p, np.broadcast_arrays(p, *theta)[1:], column)
        place.unknown[k] &= left > 0
        return int(np.bitwise_or.reduce(left))

    def _ask(self, ask: int, x: Floats, theta: list[np.ndarray], place: Place) -> Floats:
        flags = self.table.kernel.fill(ask, answers := np.empty(x.size), None, x, *theta)
        if flags & Flag.REFUSED:
            self._refuse(theta, place)
        if flags & Flag.UNSURE:
            self.family._by.mend(ask, x, np.broadcast_arrays(x, *theta)[1:], answers)
        return answers

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        theta = self._parameters(x, k, place.number)
        p = self._ask(Ask.SIGNED, x[k], theta, place)
        if self.has_atoms:
            before = self._ask(Ask.SIGNED, np.nextafter(x[k], -np.inf), theta, place)
            p = middle_of_the_step(before, p)
        if place.unknown is not None and not all_inside(np.abs(p), ABOVE_ZERO):
            place.unknown[k] = is_lost(p, x[k], self.table.support(theta))
        return p

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        theta = self._parameters(x, k, place.number)
        if not self.has_atoms:
            return self._ask(Ask.LOG_PDF, x[k], theta, place)
        logs = self._ask(Ask.LOG_PMF, x[k], theta, place)
        if (logs > -np.inf).all():
            return logs
        return np.where(logs > -np.inf, logs, self._ask(Ask.LOG_PDF, x[k], theta, place))

    def reports(self, origin: Origin) -> list[Any]:
        return [self.family.report()]


class Shifted(Given):
    """A generator's law, scaled, shifted and then cut to a window.

    Its parameters are loc and scale, and the window's two ends if there is one.
    """

    @property
    def integer_range(self) -> tuple[int, int] | None:
        loc, scale, _ = self.parameter.values()
        ends = self.table.integer_range
        if not ends or callable(loc) or callable(scale) or loc % 1 or scale % 1:
            return None
        return int(loc) + int(scale) * ends[0], int(loc) + int(scale) * ends[1]

    @property
    def flat_below(self) -> Any:
        return self.table.flat_below

    def _called(self, earlier: Floats, number: int) -> list[np.ndarray]:
        def now(setting: Any) -> Any:
            return setting(earlier) if callable(setting) else setting

        loc, scale, domain = map(now, self.parameter.values())
        named = [("loc", loc), ("scale", scale)]
        if self.parameter["domain"] is not None:
            named += [("end of `domain`", now(end)) for end in ends_of(domain)]
        return [_for_each_row(values, earlier, noun, number) for noun, values in named]

    def _checked(self, x: Floats, k: int, place: Place) -> list[np.ndarray]:
        values = self._parameters(x, k, place.number)
        for (name, least, rule), each in zip(_RULES, values, strict=False):
            if not all_inside(each, least):
                row = int((~((each > least) & (each < np.inf))).argmax())
                raise ValueError(
                    f"The {name} of marginals[{place.number}] at point {place.points[row]} is "
                    f"{float(each[row])!r}, but must be {rule}. Check its function."
                )
        return values

    @np.errstate(all="ignore")
    def _standard(self, x: Floats, loc: Floats, scale: Floats) -> Floats:
        """Undo loc and scale. A value within rounding of an atom is that atom."""
        kernel = self.table.kernel
        z = (x - loc) / scale
        # With a scale of 0 all the law lies on loc, for which any of its values stands.
        if not all_inside(scale, 0):
            z[(scale == 0) & (x == loc)] = kernel.run(Mode.DRAW, 0.5)
        if not self.has_atoms:
            return z
        slack = _ROUNDINGS * ((ulp(x) + ulp(loc)) / scale + ulp(z))
        nearest = kernel.run(Mode.SIGNED, kernel.run(Ask.SIGNED, z + slack))
        return np.where(loc + scale * nearest == x, nearest, z)

    def _refuse_windows(self, window: list[Floats], standard: list[Floats], place: Place) -> None:
        count = len(place.points)

        def subject(index: tuple[int, ...], moved: tuple[float, float]) -> str:
            given = tuple(float(np.broadcast_to(end, count)[index]) for end in window)
            words = f", which before `loc` and `scale` is {moved}" if given != moved else ""
            point = place.points[index[0]]
            return f"The `domain` of marginals[{place.number}] at point {point} is {given}{words}"

        refuse_windows(self.family._by, (count,), standard, subject)

    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        loc, scale, *window = self._checked(columns, k, place)
        standard = [self._standard(end, loc, scale) for end in window]
        flags = self.table.kernel.fill(mode, column := columns[k], None, column, *standard)
        if flags & Flag.BAD_WINDOW:
            self._refuse_windows(window, standard, place)
        column *= scale
        column += loc
        if window:
            np.minimum(np.maximum(column, window[0]), window[1], out=column)
        return flags

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        loc, scale, *window = self._checked(x, k, place)
        own = place._replace(unknown=None if place.unknown is None else place.unknown[k : k + 1])
        p = Marginal(self.family).back(self._standard(x[k], loc, scale)[None], 0, own)
        if not window:
            return p
        low, high = standard = [self._standard(end, loc, scale) for end in window]
        self._refuse_windows(window, standard, place)
        before, after = (self.table.ask(e, Ask.SIGNED) for e in (np.nextafter(low, -np.inf), high))
        mass = mass_between(before, after)
        below, above = (
            np.minimum(mass_between(*pair) / mass, 1) for pair in ((before, p), (p, after))
        )
        return np.select(
            [x[k] < window[0], x[k] > window[1]], [-0.0, 0.0], nearer_tail(below, above)
        )

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        loc, scale, *window = self._checked(x, k, place)
        logs = Marginal(self.family).scaled_logs(self._standard(x[k], loc, scale), np.log(scale))
        if window:
            low, high = np.broadcast_arrays(*(self._standard(end, loc, scale) for end in window))
            if not (is_sound := low <= high).all():  # the function is at fault, and not the point
                wrong = np.where(is_sound, [[-np.inf], [np.inf]], [low, high])
                self._refuse_windows(window, list(wrong), place)
            log_masses = self.family._logs.log_mass(low, high)
            logs = np.where(log_masses == -np.inf, -np.inf, logs - log_masses)
            logs[(x[k] < window[0]) | (x[k] > window[1])] = -np.inf
        if all_inside(scale, 0):
            return logs
        return np.where(scale > 0, logs, np.where(x[k] == loc, 0, -np.inf))  # one atom

    def reports(self, origin: Origin) -> list[Any]:
        return Marginal(self.family).reports(origin)


# Each setting's name, the number that it must lie above, and that rule in words.
_RULES = [("loc", -np.inf, "finite"), ("scale", -5e-324, "finite, and 0 or more")]
