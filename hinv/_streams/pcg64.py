"""Let the kernel make the uniforms of NumPy's default generator, from any place in its stream."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._table.backends import bare_kernel
from .._table.rows import Floats

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_MODULUS, _WORD = 2**128, 2**64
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


def _take(plain: Any, bits: Any, count: int) -> Filler:
    # Not `advance`, which would also drop a buffered half word that `random` leaves alone.
    with bits.lock:
        whole = bits.state
        start, increment = whole["state"]["state"], whole["state"]["inc"]
        whole["state"]["state"] = _jump(start, increment, count)
        bits.state = whole
    words = divmod(start, _WORD), divmod(increment, _WORD)

    def fill(x: Floats, skip: int, kernel: Any = None) -> int:
        return (kernel or plain).draw_pcg64(x, *words, skip, kernel is not None)

    return fill


def _jump(state: int, increment: int, steps: int) -> int:
    """Sum the geometric series of the steps. The wider modulus keeps the division exact."""
    power = pow(_MULTIPLIER, steps, (_MULTIPLIER - 1) * _MODULUS)
    return (power * state + (power - 1) // (_MULTIPLIER - 1) * increment) % _MODULUS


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
