"""Run a job over the spans of a large result, on one thread or several."""

import bisect
import functools
import itertools
import math
import operator
import threading
from collections.abc import Callable, Sequence

import numpy as np

from .._tables.kernels.backends import Kernel
from .._tables.kernels.loops import Span
from .._tables.kernels.rows import Flag, Mode

# A thread must get this many values to be worth its start.
_VALUES_PER_THREAD = 2**17
# Memory, not arithmetic, limits the kernel long before this many threads.
_MOST_THREADS = 128
_CHECKED_AT_ONCE = 2**16


def in_spans(
    job: Callable[[Span], int], count: int, step: int, workers: int, width: int = 1
) -> int:
    """Do the job on `count` points of `width` values, and join the flags. Ctrl-C ends a step."""
    if count <= step and workers == 1:
        return job((0, count))

    def part(start: int, stop: int, is_wanted: Callable[[], bool] = lambda: True) -> int:
        flags = 0
        for at in range(start, stop, step):
            if is_wanted():
                flags |= job((at, min(at + step, stop)))
        return flags

    threads = min(workers, count * width // _VALUES_PER_THREAD, _MOST_THREADS)
    if threads <= 1:
        return part(0, count)
    step = min(step, max(count // threads, 1))
    borders = [count // step * k // threads * step for k in range(threads)] + [count]
    return _on_threads([functools.partial(part, a, b) for a, b in itertools.pairwise(borders)])


def first_refused(kernel: Kernel, more: Sequence[np.ndarray]) -> tuple[int, ...] | None:
    """Return the first index at which the kernel refuses these parameters or windows, or None."""
    shape = np.broadcast(0.5, *more).shape

    def refuses(span: Span) -> bool:
        return bool(kernel.fill(Mode.DRAW, None, span, 0.5, *more) & Flag.BAD_WINDOW)

    for start in range(0, size := math.prod(shape), _CHECKED_AT_ONCE):
        if refuses((start, stop := min(start + _CHECKED_AT_ONCE, size))):
            first = start + bisect.bisect(
                range(start, stop), False, key=lambda k: refuses((start, k + 1))
            )
            return tuple(map(int, np.unravel_index(first, shape)))
    return None


def _on_threads(parts: list[Callable[[Callable[[], bool]], int]]) -> int:
    """Plain threads, as a pool takes no work once the main thread has ended.

    The first part's error is the one that is raised, so a part stops once an earlier one has
    failed. Ctrl-C reaches the first part, and so stops them all.
    """
    flags = [0] * len(parts)
    errors: dict[int, BaseException] = {}

    def attempt(index: int) -> None:
        try:
            flags[index] = parts[index](lambda: min(list(errors), default=index) >= index)
        except BaseException as error:
            errors[index] = error

    started = []
    try:
        for index in range(1, len(parts)):
            try:
                (thread := threading.Thread(target=attempt, args=(index,))).start()
                started.append(thread)
            except RuntimeError:  # no more threads can be had
                attempt(index)
        attempt(0)
        for thread in started:
            thread.join()
    except BaseException as interruption:
        errors[-1] = interruption
        for thread in started:  # they write to the result until their block is done
            thread.join()
    if errors:
        raise errors[min(errors)]
    return functools.reduce(operator.or_, flags)
