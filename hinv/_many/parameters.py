"""The evaluators of a family's parameters and of a batch's index, which ask single laws too."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from .._errors import TailWarning, warn
from .._numerics.floats import ROUNDING, SIDE_NAMES, Floats, Indices, Mask, ulp
from .._sampling import arrays
from .._sampling.evaluator import Evaluator, warn_of_tails
from .._sampling.one_law import NO_DENSITY
from .._sampling.qmc import qmc_dimension
from .._sampling.spans import first_refused
from .._sampling.uniforms import as_shape
from .._tables.kernels.backends import Kernel
from .._tables.kernels.loops import Parameters
from .._tables.kernels.rows import Ask, Flag, Mode, signed, tail_flags
from .kernels.counts_reference import LARGEST_SCALE, MOST_TRIALS
from .kernels.tree_reference import FITTED_END_FLOATS

_UNKNOWN_END = (
    "An end of the support is not known, and is given as NaN: it is no smooth function of the "
    "parameter, and this copy has no laws to ask."
)
_METHODS = {
    Ask.CDF: "cdf",
    Ask.SF: "sf",
    Ask.SIGNED: "to_uniform",
    Ask.PDF: "pdf",
    Ask.PMF: "pmf",
    Ask.LOG_PDF: "logpdf",
    Ask.LOG_PMF: "logpmf",
}
# Names an entry of a parameter, given the parameter's number and the entry's index.
Place = Callable[[int, tuple[int, ...]], str]


class ByParameter(Evaluator):
    """Serves a family."""

    noun = "parameter"

    def __init__(self, table: Any, member: Callable[..., Any] = lambda *_: None) -> None:
        """`member` returns the generator of the law at some parameters, or else None."""
        super().__init__(table)
        self.member = member
        self.names = ("theta",) if len(table.ranges) == 1 else ("theta[0]", "theta[1]")

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        """A lazy job may travel, and then takes only the table."""
        return type(self), (self.table,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return *super().__dask_tokenize__(), id(self.member)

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

    def check(self, *theta: np.ndarray) -> None:
        def place(which: int, index: tuple[int, ...]) -> str:
            return self.names[which] + (str(list(index)) if index else "")

        arrays.broadcast(dict(zip(self.names, theta, strict=True)))
        self.refuse_if_wrong(theta, place)

    def refuse_if_wrong(self, theta: Sequence[np.ndarray], place: Place) -> None:
        """Refuse the first parameters that the table does not serve."""
        if (index := first_refused(self.table.kernel, theta)) is None:
            return
        own = [tuple(map(int, np.mod(index[len(index) - a.ndim :], a.shape))) for a in theta]
        values = [float(each[at]) for each, at in zip(theta, own, strict=True)]
        for which, (low, high) in enumerate(self.table.ranges):
            is_fraction = self.table.is_whole and not which and not values[0].is_integer()
            if is_fraction or not low <= values[which] <= high:
                self._refuse(which, place(which, own[which]), values[which])
        raise ValueError(  # only the negative binomial laws have a rule for the pair
            f"{place(0, own[0])} and its p are {values[0]!r} and {values[1]!r}. "
            f"That law is too wide for floats: r (1 - p) may be {MOST_TRIALS:g} at most, and "
            f"(r + 1) (1 - p) / p may be {LARGEST_SCALE:g}. A gamma law with the same mean and "
            "variance is very close to it."
        )

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
        ends = self.table.ranges[which]
        raise ValueError(f"{place} is {value!r}, outside the family's range of {ends}. {remedy}")

    def refuse_if_discrete(self, theta: Sequence[np.ndarray]) -> None:
        if self.table.are_discrete(theta).any():
            raise ValueError(NO_DENSITY)

    def sample_quasi(self, sequence: Any, theta: Any, size: Any, out: Any, *filling: Any) -> Any:
        """Give each law a coordinate. `sequence` holds the engine, the stream and the seed."""
        each = self.each(theta)
        laws = np.broadcast_shapes(*map(np.shape, each))
        leading = as_shape(size)
        if size is None and out is not None:
            leading = np.shape(out)[: np.ndim(out) - len(laws)]
        qmc_dimension(max(int(np.prod(laws)), 1), sequence[0], sequence[2])
        return self.draw_quasi(leading, laws, each, sequence, out, *filling)

    def mend(self, operation: int, x: Floats, theta: Parameters, answers: Floats) -> None:
        """Past the table, or on an end of the support, ask the law itself."""
        if operation < Ask.CDF:
            self._mend_quantiles(signed(x, operation), theta, answers)
            return
        p = self.table.signed_tail(x, theta)
        is_discrete = self.table.are_discrete(theta)
        is_far, is_on_an_end = self._beyond(x, theta, p)
        if operation in (Ask.PMF, Ask.LOG_PMF):
            is_far &= is_discrete
        elif operation >= Ask.PDF:
            is_far &= ~is_discrete
        flags = tail_flags(p, is_far, operation)
        is_unsure = flags > 0
        if operation in (Ask.PDF, Ask.LOG_PDF):
            is_unsure |= is_on_an_end | self._in_valleys(x, theta)
        for law, at in self._members(theta, is_unsure):
            if operation == Ask.SIGNED:
                answers[at] = np.where(np.signbit(p[at]), -law.cdf(x[at]), law.sf(x[at]))
            else:
                answers[at] = getattr(law, _METHODS[operation])(x[at])
            flags[at] = 0
        if operation >= Ask.PDF:
            answers[flags > 0] = np.nan
        verdict = (
            "is not known, and is given as NaN," if operation >= Ask.PDF else "is not accurate"
        )
        for side, words in enumerate(SIDE_NAMES):
            if (flags & Flag.LOWER_TAIL << side).any():
                warn(
                    TailWarning(
                        f"`{_METHODS[operation]}` {verdict} at an x beyond the {words} tail's "
                        f"table, which ends at a probability of {self.table.tail_limits[side]:.2g}"
                        ". For values so far out, use the law's own function."
                    )
                )

    def _in_valleys(self, x: Floats, theta: Parameters) -> Mask:
        return flagged(self.table.kernel, Ask.PDF, Flag.VALLEY, x, *theta)

    def _mend_quantiles(self, p: Floats, theta: Parameters, x: Floats) -> None:
        flags = self.ask_members(p, theta, x)
        if np.isnan(x[p == 0]).any():
            warn(TailWarning(_UNKNOWN_END))
        warn_of_tails(int(np.bitwise_or.reduce(flags[p != 0])), self.table.tail_limits)

    def ask_members(self, p: Floats, theta: Parameters, x: Floats) -> np.ndarray:
        """Replace the quantiles beyond the table. Return the flags of those that no law knows."""
        is_far = (p == 0) & np.isnan(x)
        near = np.flatnonzero((p != 0) & (np.abs(p) < max(self.table.tail_limits)))
        own = p[near], *(each[near] for each in theta)
        is_far[near] = flagged(self.table.kernel, Mode.SIGNED, Flag.TAILS, *own)
        # A point that may be a uniform has a value that stands, and is not worth a set-up.
        for law, at in self._members(theta, is_far & (np.abs(p) < ROUNDING)):
            is_lower = np.signbit(p[at])
            is_known = (np.abs(p[at]) >= np.where(is_lower, *law._table.flat_below)) | (p[at] == 0)
            found = law._table.kernel.run(Mode.SIGNED, p[at])
            x[at[is_known]] = np.where(p[at] == 0, np.where(is_lower, *law.support()), found)[
                is_known
            ]
            is_far[at[is_known]] = False
        return tail_flags(p, is_far)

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

    def _beyond(self, x: Floats, theta: Parameters, p: Floats) -> tuple[Mask, Mask]:
        """Say where an x lies past the table but in the support, and where on an end of that."""
        table = self.table
        ends = table.support(theta)
        is_outside = (x < ends[0]) | (x > ends[1]) | ~np.isfinite(x)
        is_outside |= (x == ends).any(axis=0) & ~table.are_discrete(theta)
        least = np.where(np.signbit(p), *table.flat_below(theta)) * (1 - table.tail_resolution)
        is_near = (np.abs(x - ends) <= FITTED_END_FLOATS * ulp(ends)).any(axis=0)
        return ~is_outside & (np.abs(p) < least), is_near & (np.abs(p) < table.u_resolution)

    def summarise(self, statistic: Callable[..., Floats], *theta: Any) -> Any:
        """Return a figure for each law."""
        if any(map(arrays.is_special, theta)):
            return arrays.map_special(functools.partial(self.summarise, statistic), [*theta], None)
        return arrays.deliver(statistic(*self.checked(theta)), None)


class ByCountParameters(ByParameter):
    """Serves the built-in counts."""

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        rules = [f"n must be a whole number from 0 to {MOST_TRIALS:g}", "p must lie from 0 to 1"]
        if self.table.is_negative:
            rules = ["r must be finite and above 0", "p must be above 0, and 1 at most"]
        raise ValueError(f"{place} is {value!r}, but {rules[which]}. Check its source.")


class ByIndex(ByParameter):
    """Serves a batch. An index is a parameter that must be whole."""

    noun = "index"

    def __init__(self, table: Any, member: Callable[..., Any] = lambda *_: None) -> None:
        super().__init__(table, member)
        self.names = ("index",)

    def each(self, theta: Any, name: str = "`theta`") -> Sequence[Any]:
        """Return the index. The default is each law once."""
        return (np.arange(len(self.table)) if theta is None else theta,)

    def check(self, *theta: np.ndarray) -> None:
        if theta[0].dtype.kind == "b" and theta[0].size:
            raise TypeError(
                "`index` is boolean. To pick laws by a mask, pass np.flatnonzero(mask), and to "
                "choose between two, mask.astype(int)."
            )
        super().check(*theta)

    def _refuse(self, which: int, place: str, value: float) -> NoReturn:
        raise ValueError(
            f"{place} is {value:.17g}, but an index must be a whole number from 0 to "
            f"{len(self.table) - 1}. Check its source."
        )


def flagged(kernel: Kernel, operation: int, flags: int, *operands: Floats) -> Mask:
    """Say which points of some flat arrays raise any of these flags, by halving."""
    found = np.zeros(operands[0].size, bool)
    results = np.empty(found.size)
    waiting = [(0, found.size)]
    while waiting:
        start, stop = span = waiting.pop()
        if not kernel.fill(operation, results, span, *operands) & flags:
            continue
        if stop - start == 1:
            found[start] = True
        else:
            waiting += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
    return found
