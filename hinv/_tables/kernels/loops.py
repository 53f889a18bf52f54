"""What every kind of table does alike: the reference for c/entry.c and c/loops.c.

A kernel's operands are its points, its parameters, and perhaps the two ends of a window for each
point. They are numbers or real arrays that broadcast.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._numerics.accuracy import Accuracy
from ..._numerics.floats import Floats, Window
from .elementary import logarithm
from .rows import Ask, Flag, Mode, is_unknown, of_signed, signed
from .sources import is_source, uniforms
from .window import map_in_windows

Span = tuple[int, int]
Parameters = Sequence[Floats]
# Values, and the flags that each has raised.
Found = tuple[Floats, Any]

# Values at once: enough to hide NumPy's overhead, few enough to stay in the cache.
BLOCK = 8192


class Facts(NamedTuple):
    """What every table says of itself."""

    accuracy: Accuracy
    ranges: Sequence[Window] = ()  # of each parameter
    is_whole: bool = False  # whether the first parameter must be an integer
    flat_below: Window = (0.0, 0.0)  # the v under which a tail of some law is flat
    has_atoms: bool = False  # whether an end of a window may be no value of its law
    offset: float = 0.0  # what integer-valued pieces add to their integers

    def packed(self) -> Floats:
        """Return the numbers in the order of c/kernel.h."""
        lows, highs = zip(*[*self.ranges, (0, 0), (0, 0)][:2], strict=True)
        resolution, errors = self.accuracy.u_resolution, self.accuracy.tail_errors
        limits = resolution, *errors, *self.accuracy.tail_limits, *self.flat_below
        ranges = len(self.ranges), *lows, *highs, self.is_whole
        return np.array([*ranges, *limits, self.has_atoms, self.offset], np.float64)


def blocks_of(
    arrays: Sequence[Any], result: np.ndarray | None = None, span: Span | None = None
) -> Iterator[list[Floats]]:
    """Yield flat float64 blocks of the arrays in C order, and last that of any result to write."""
    operands = [*arrays, *([] if result is None else [result])]
    uses: Any = [["readonly"]] * len(arrays) + ([] if result is None else [["readwrite"]])
    options: Any = ["external_loop", "buffered", "ranged", "zerosize_ok", "delay_bufalloc"]
    types = [np.float64] * len(operands)
    iterator: Any = np.nditer(operands, options, uses, types, "C", "unsafe", buffersize=BLOCK)
    with iterator:
        iterator.iterrange = span or (0, iterator.itersize)
        for _ in iterator:
            yield [iterator[k] for k in range(len(operands))]


class Reference(abc.ABC):
    """The NumPy kernel of a kind of table. It is made as the compiled `Kernel` is.

    A subclass takes the facts, an inner kernel or None, a tuple of whole numbers, and flat arrays.
    """

    kind: ClassVar[str]
    own_log: ClassVar[int] = 0  # the ask for a log that it answers by itself
    facts: Facts

    @abc.abstractmethod
    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        """Return the quantiles at signed probabilities. The mode says what holds at the ends."""

    @abc.abstractmethod
    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        """Return densities or masses, or for either tail the signed probabilities."""

    def refuses(self, theta: Parameters) -> bool:
        """Say whether some parameters within their ranges have no law."""
        return False

    def enter(self, evaluator: Any, *arguments: Any) -> Any:
        """Answer a user's call. The compiled kernel asks the evaluator only where it must."""
        return evaluator(*arguments)

    def run(self, operation: int, *operands: Any) -> Floats:
        """Return the results as a new array, whatever flags they raise."""
        x = np.empty(np.broadcast_shapes(*map(np.shape, operands)))
        self.fill(operation, x, None, *operands)
        return x

    @np.errstate(all="ignore")
    def fill(self, operation: int, x: np.ndarray | None, span: Span | None, *operands: Any) -> int:
        """Fill a span of x, or with no x only check the operands, and return the flags raised.

        The points may be a source of uniforms.
        """
        source, *more = operands
        at = span[0] if span else 0
        flags = 0
        for points, *own in blocks_of([0.5, *more] if is_source(source) else operands, x, span):
            if is_source(source):
                points = uniforms("numpy", source, at, np.empty(points.size))
            copies = [np.array(each) for each in (points, *own[: len(more)])]
            values, raised = self._loop(operation, *copies)
            if x is not None:
                own[-1][:] = values
            flags |= int(np.bitwise_or.reduce(np.ravel(raised)))
            at += points.size
        return flags

    def _loop(self, operation: int, points: Floats, *more: Floats) -> Found:
        count = len(self.facts.ranges)
        theta, window = more[:count], more[count:]
        if not self._are_in_range(theta) or self.refuses(theta):
            return np.full(points.size, np.nan), Flag.REFUSED
        if window:
            return map_in_windows(self, points, theta, window[0], window[1], operation)
        if operation >= Ask.CDF:
            return self._answers(points, theta, operation)
        size = np.abs(points) if operation == Mode.SIGNED else points
        is_valid = (size >= 0) & (size <= 1)
        p = np.copysign(np.minimum(size, 1 - size), signed(points, operation))
        x, flags = self.map(np.where(is_valid, p, -0.5), theta, operation)
        is_known = is_valid & ~is_unknown(p, flags, operation)
        return np.where(is_known, x, np.nan), np.where(is_valid, flags, Flag.INVALID)

    def _are_in_range(self, theta: Parameters) -> bool:
        pairs = zip(theta, self.facts.ranges, strict=True)
        is_inside = all(low <= each.min() and each.max() <= high for each, (low, high) in pairs)
        return is_inside and not (self.facts.is_whole and (theta[0] % 1).any())

    def _answers(self, x: Floats, theta: Parameters, ask: int) -> Found:
        plain = {Ask.LOG_PDF: Ask.PDF, Ask.LOG_PMF: Ask.PMF}.get(ask, ask)
        takes_logs = ask not in (plain, self.own_log)
        found, flags = self.ask(x, theta, plain if takes_logs else ask)
        if ask == Ask.LOG_PDF:  # the law may be discrete
            flags = flags | (found == (0 if takes_logs else -np.inf)) * Flag.INVALID
        if takes_logs:
            found = logarithm(found)
        elif ask < Ask.PDF:
            found = of_signed(found, ask)
        return np.where(np.isnan(x), np.nan, found), flags
