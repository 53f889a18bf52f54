"""Memory for large results.

Handing out fresh pages can take the system as long as the kernel takes to fill them. So the block
of one dropped result is kept for the next, and new blocks start on a huge page.
"""

import collections
import math

import numpy as np

from ._table.reference import Floats

_HUGE_PAGE = 2**21
# Results of these sizes in bytes are served here. Below, malloc recycles well enough. The upper
# end is the most memory that stays held when no result is alive.
_SMALLEST, _LARGEST = 2**21, 2**25

_spare: collections.deque[np.ndarray] = collections.deque(maxlen=1)


class _Lease:
    """The base of a result. It outlives every view of that result, and then frees the block."""

    def __init__(self, block: np.ndarray, shape: tuple[int, ...]) -> None:
        self._block, self._release = block, _spare.append
        address = block.__array_interface__["data"][0]
        self.__array_interface__ = {
            "version": 3,
            "shape": shape,
            "typestr": np.dtype(np.float64).str,
            "data": (address + -address % _HUGE_PAGE, False),
        }

    def __del__(self) -> None:
        self._release(self._block)


def new_result(shape: tuple[int, ...]) -> Floats:
    """Return an uninitialised array that shares memory with no living one."""
    size = 8 * math.prod(shape)
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape)
    try:
        block = _spare.pop()
    except IndexError:
        block = None
    if block is None or not size <= block.size - _HUGE_PAGE <= 2 * size:
        block = np.empty(size + _HUGE_PAGE, dtype=np.uint8)
    return np.asarray(_Lease(block, shape))
