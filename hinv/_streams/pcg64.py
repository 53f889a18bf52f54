"""Let the kernel make the uniforms of NumPy's default generator, from any place in its stream."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._table.backends import make_kernel
from .._table.reference import Floats
from .._table.table import Table

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_MODULUS, _WORD = 2**128, 2**64
# Under this many variates, moving the generator's state costs more than the kernel saves.
_LEAST_COUNT = 8192


def reserve(table: Table, source: Any, count: int) -> Callable[[Floats, int], int] | None:
    """Move the source past `count` uniforms, or return None if the kernel cannot stand in for it.

    The function returned fills an array with variates, starting at a given one of those uniforms.
    """
    if count < _LEAST_COUNT or type(source) is not np.random.Generator:
        return None
    if type(source.bit_generator) is not np.random.PCG64 or not _matches_numpy(table.backend):
        return None
    return _take(table.kernel, source.bit_generator, count)


def _take(kernel: Any, bits: Any, count: int) -> Callable[[Floats, int], int]:
    # Not `advance`, which would also drop a buffered half word that `random` leaves alone.
    with bits.lock:
        whole = bits.state
        start, increment = whole["state"]["state"], whole["state"]["inc"]
        whole["state"]["state"] = _jump(start, increment, count)
        bits.state = whole

    def fill(x: Floats, offset: int) -> int:
        state = _jump(start, increment, offset)
        kernel.draw_pcg64(x, divmod(state, _WORD), divmod(increment, _WORD))
        return 0

    return fill


def _jump(state: int, increment: int, steps: int) -> int:
    """Sum the geometric series of the steps. The wider modulus keeps the division exact."""
    power = pow(_MULTIPLIER, steps, (_MULTIPLIER - 1) * _MODULUS)
    return (power * state + (power - 1) // (_MULTIPLIER - 1) * increment) % _MODULUS


@functools.cache
def _matches_numpy(backend: str) -> bool:
    """Compare with this NumPy once, so that a change there costs speed and never the stream."""
    rows = np.array([[0.0, 1, 0, 1, 0, 0, 0, 0], [0, 1, 1, -1, 0, 0, 0, 0]])  # x = u
    identity = make_kernel(backend, rows, 1, (0.0, 1.0), (0.0, 0.0))
    if not hasattr(identity, "draw_pcg64"):
        return False
    ours, theirs, x = np.random.default_rng(0), np.random.default_rng(0), np.empty(67)
    _take(identity, ours.bit_generator, x.size)(x, 0)
    return np.array_equal(x, theirs.random(x.size)) and ours.random() == theirs.random()
