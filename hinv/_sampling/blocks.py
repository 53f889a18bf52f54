"""Fill a result of any layout and type, block by block, on one thread or several."""

import functools
import itertools
import operator
import threading
from collections.abc import Callable, Iterator

import numpy as np

from .._numerics.floats import Floats
from .arrays import FLOAT64
from .uniforms import BLOCK, Points

# Fills flat float64 values, which start at a given place of the result, and returns flags.
Job = Callable[[Floats, int], int]
# The same, from points that may lie in the very same memory.
Transform = Callable[[Floats, Floats, int], int]

# Values in one call of the kernel, which Ctrl-C cannot interrupt.
UNINTERRUPTED = 2**23
# The points in a block of many columns, and the values that such a block may hold: fewer calls
# against cache. Columns a power of two apart would evict each other from the cache.
_LEAST_COLUMN = 4096 + 32
_LARGEST_BLOCK = 2**17
# A thread must get this many values to be worth its start.
_VALUES_PER_THREAD = 2**17
# Memory, not arithmetic, limits the kernel long before this many threads.
_MOST_THREADS = 128


def suits_kernel(array: np.ndarray) -> bool:
    """Say whether the kernel can use the array's memory as it is."""
    flags = array.flags
    return array.dtype == FLOAT64 and flags.c_contiguous and flags.aligned


def run(x: np.ndarray, points: Points, transform: Transform, workers: int, width: int = 1) -> int:
    """Fill x with the transformed points, of `width` values each. Return the flags raised."""
    block = points.block
    if width > 1:
        block = points_in_a_block(width, block) * width

    def job(part: Floats, at: int) -> int:
        return transform(points.take(part, at), part, at)

    return fill(x, job, workers if points.any_order else 1, block)


def points_in_a_block(width: int, values: int = BLOCK) -> int:
    """Return how many points to take at once, so that each column is worth a call."""
    return max(values // width, min(_LEAST_COLUMN, _LARGEST_BLOCK // width), 1)


def given(array: np.ndarray, *, at_once: bool = False) -> Points:
    """Return the array as points. `at_once` says that their transform needs no cache."""
    block = UNINTERRUPTED if at_once and suits_kernel(array) else BLOCK
    return Points(lambda buffer, at: read(array, at, buffer.size), any_order=True, block=block)


def fill(x: np.ndarray, job: Job, workers: int, block: int) -> int:
    """Run the job over all of x, a block at a time. Join its flags."""
    flat = x.reshape(-1) if suits_kernel(x) else None
    if block == UNINTERRUPTED:
        if flat is not None and workers == 1 and flat.size <= block:
            return job(flat, 0)
        block = BLOCK if flat is None else _VALUES_PER_THREAD

    def part(start: int, stop: int, is_wanted: Callable[[], bool] = lambda: True) -> int:
        flags = 0
        buffer = np.empty(min(block, stop - start) if flat is None else 0)
        for at in range(start, stop, block):
            if not is_wanted():
                break
            count = min(block, stop - at)
            if flat is not None:
                flags |= job(flat[at : at + count], at)
                continue
            flags |= job(buffer[:count], at)
            for piece, place in _pieces(x, at, count):
                np.copyto(piece, buffer[place].reshape(piece.shape), casting="unsafe")
        return flags

    count = min(workers, x.size // _VALUES_PER_THREAD, _MOST_THREADS)
    if count <= 1:
        return part(0, x.size)
    borders = [x.size // block * i // count * block for i in range(count)] + [x.size]
    return _on_threads([functools.partial(part, a, b) for a, b in itertools.pairwise(borders)])


def read(array: np.ndarray, at: int, count: int) -> Floats:
    """Return values in C order as flat float64: a view if the array suits, and else a copy."""
    if suits_kernel(array):
        return array.reshape(-1)[at : at + count]
    values = np.empty(count)
    for piece, place in _pieces(array, at, count):
        np.copyto(values[place].reshape(piece.shape), piece, casting="unsafe")
    return values


def read_or_one(array: np.ndarray, at: int, count: int) -> Floats:
    """As `read`, but return only one value of an array that is one value throughout."""
    return read(array, at, count if any(array.strides) else 1)


def _pieces(
    array: np.ndarray, at: int, count: int, done: int = 0
) -> Iterator[tuple[np.ndarray, slice]]:
    """Yield views that together hold `count` values from `at` on, with the place of each."""
    if array.ndim <= 1 or array.flags.c_contiguous:
        yield array.reshape(-1)[at : at + count], slice(done, done + count)
        return
    stride = array.size // len(array)
    while count:
        row, within = divmod(at, stride)
        taken = min(stride - within, count) if within or count < stride else count - count % stride
        if taken % stride:
            yield from _pieces(array[row], within, taken, done)
        else:
            yield array[row : row + taken // stride], slice(done, done + taken)
        at = at + taken
        count = count - taken
        done = done + taken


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
