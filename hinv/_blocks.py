"""Fill a result of any layout and type, block by block, on one thread or several."""

import functools
import operator
import threading
from collections.abc import Callable, Iterator

import numpy as np

from ._table.reference import Floats

# Fills flat float64 values, which start at a given place of the result, and returns flags.
Job = Callable[[Floats, int], int]

# Values that pass through a buffer at once. They stay in the second-level cache.
BUFFERED = 2**14
# Values in one call of the kernel, which Ctrl-C cannot interrupt.
UNINTERRUPTED = 2**23
# A thread must get this many values to be worth its start.
_VALUES_PER_THREAD = 2**17
# Memory, not arithmetic, limits the kernel long before this many threads.
_MOST_THREADS = 128
_FLOAT64 = np.dtype(np.float64)


def suits_kernel(array: np.ndarray) -> bool:
    """Say whether the kernel can use the array's memory as it is."""
    flags = array.flags
    return array.dtype == _FLOAT64 and flags.c_contiguous and flags.aligned


def fill(x: np.ndarray, job: Job, workers: int, block: int, width: int = 1) -> int:
    """Run the job over all of x, in blocks of whole points of `width` values. Join its flags."""
    flat = x.reshape(-1) if suits_kernel(x) else None
    block = max(1, (block if flat is not None else min(block, BUFFERED)) // width) * width

    def part(start: int, stop: int) -> int:
        flags, buffer = 0, np.empty(min(block, stop - start) if flat is None else 0)
        for at in range(start, stop, block):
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
    borders = [x.size // width * i // count * width for i in range(count + 1)]
    return _on_threads([functools.partial(part, *borders[i : i + 2]) for i in range(count)])


def read(array: np.ndarray, at: int, count: int) -> Floats:
    """Return values in C order as flat float64: a view if the array suits, and else a copy."""
    if suits_kernel(array):
        return array.reshape(-1)[at : at + count]
    values = np.empty(count)
    for piece, place in _pieces(array, at, count):
        np.copyto(values[place].reshape(piece.shape), piece, casting="unsafe")
    return values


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
        at, count, done = at + taken, count - taken, done + taken


def _on_threads(parts: list[Callable[[], int]]) -> int:
    """Plain threads, as a pool takes no work once the main thread has ended."""
    results: list[int | BaseException] = [0] * len(parts)

    def run(index: int) -> None:
        try:
            results[index] = parts[index]()
        except BaseException as error:
            results[index] = error

    started = []
    for index in range(1, len(parts)):
        try:
            (thread := threading.Thread(target=run, args=(index,))).start()
            started.append(thread)
        except RuntimeError:  # no more threads can be had
            run(index)
    run(0)
    for thread in started:
        thread.join()
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return functools.reduce(operator.or_, results)  # type: ignore[return-value]
