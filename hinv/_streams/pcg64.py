"""Let the kernel make the uniforms of NumPy's default generator, from any place in its stream."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._table.backends import bare_kernel
from .._table.rows import Floats

_WORD = 2**64
# Under this many variates, moving the generator's state costs more than the kernel saves.
_LEAST_COUNT = 8192

# Fills an array from a given place in a stream: with uniforms, or with a kernel's variates.
Filler = Callable[..., int]


def reserve(backend: str, source: Any, count: int) -> Filler | None:
    """Move the source past `count` uniforms, or return None if the kernel cannot make them."""
    if count < _LEAST_COUNT or type(source) is not np.random.Generator:
        return None
    if type(source.bit_generator) is not np.random.PCG64 or not (plain := _checked_kernel(backend)):
        return None
    return _take(plain, source.bit_generator, count)


def move_past(bits: Any, count: int) -> dict[str, Any]:
    """Move a PCG64 or a PCG64DXSM past `count` uniforms, and return the state that it had."""
    with bits.lock:
        before = bits.state
        # `advance` alone would also drop a buffered half word, which `random` leaves alone.
        bits.state = before | {"state": bits.advance(count).state["state"]}
    return before


def _take(plain: Any, bits: Any, count: int) -> Filler:
    start = move_past(bits, count)["state"]
    words = divmod(start["state"], _WORD), divmod(start["inc"], _WORD)

    def fill(x: Floats, skip: int, kernel: Any = None) -> int:
        return (kernel or plain).draw_pcg64(x, *words, skip, kernel is not None)

    return fill


@functools.cache
def _checked_kernel(backend: str) -> Any:
    """Compare with this NumPy once, so that a change there costs speed and never the stream."""
    kernel = bare_kernel(backend)
    if not hasattr(kernel, "draw_pcg64"):
        return None
    ours, theirs, x, skip = np.random.default_rng(0), np.random.default_rng(0), np.empty(67), 11
    _take(kernel, ours.bit_generator, skip + x.size)(x, skip)
    same = np.array_equal(x, theirs.random(skip + x.size)[skip:])
    return kernel if same and ours.random() == theirs.random() else None
