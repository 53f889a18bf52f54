"""Choose the kernel that this machine runs."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..._numerics.floats import Floats
from . import reference
from .reference import ReferenceKernel
from .rows import COLUMNS
from .selfcheck import gives_reference_bits
from .surface_reference import ReferenceSurface

try:
    from . import _kernel
except ImportError:
    _RUNNABLE: tuple[str, ...] = ()
else:
    _RUNNABLE = tuple(name for name in ("avx512", "avx2", "c") if _kernel.can_run(name))

_COMPILED = tuple(name for name in _RUNNABLE if gives_reference_bits(_kernel, name))

AVAILABLE = (*_COMPILED, "numpy")


Kernel: TypeAlias = "ReferenceKernel | _kernel.Kernel"


def backend() -> str:
    """Name the back end that new generators use.

    It is the fastest one that this machine can run, unless the environment variable
    ``HINV_BACKEND`` names another. All back ends give the same bits.

    Returns
    -------
    str
        ``"avx512"``, ``"avx2"``, ``"c"`` or ``"numpy"``.

    Raises
    ------
    ValueError
        If ``HINV_BACKEND`` names a back end that is not available here.
    """
    wanted = os.environ.get("HINV_BACKEND", "").strip().lower()
    if not wanted:
        if AVAILABLE[:1] != _RUNNABLE[:1]:
            _warn_of_fallback()
        return AVAILABLE[0]
    if wanted not in AVAILABLE:
        raise ValueError(
            f"HINV_BACKEND={wanted!r} is not a back end that this machine can run. "
            f"Choose one of {', '.join(AVAILABLE)}, or unset it."
        )
    return wanted


@functools.cache
def _warn_of_fallback() -> None:
    fault = "is not built"
    remedy = "Install a C compiler and reinstall hinv"
    if _RUNNABLE:
        fault = f"gives wrong results on its {_RUNNABLE[0]} path"
        remedy = "Reinstall hinv with no CFLAGS set"
    warnings.warn(
        f"hinv's C kernel {fault}, so the slower {AVAILABLE[0]} back end is in use. {remedy}, or "
        f"set HINV_BACKEND={AVAILABLE[0]} to accept this.",
        UserWarning,
        stacklevel=3,
    )


def make_kernel(
    name: str,
    rows: Floats,
    lower_rows: int,
    support: tuple[float, float],
    flag_below: tuple[float, float],
    offset: float = 0.0,
) -> Kernel:
    """Bind a table's rows to the named back end."""
    if name == "numpy":
        return ReferenceKernel(rows, lower_rows, support, flag_below, offset)
    return _kernel.Kernel(rows, lower_rows, support, flag_below, offset, name)


def make_surface_kernel(name: str, *parts: Any) -> Any:
    """Bind a family's table to the named back end."""
    return ReferenceSurface(*parts) if name == "numpy" else _kernel.SurfaceKernel(*parts)


def make_tree_kernel(name: str, nodes: tuple[Any, ...], usual: tuple[float, ...]) -> Any:
    """Return the compiled kernel of a family in pieces, or None if NumPy is to do the work."""
    return None if name == "numpy" else _kernel.TreeKernel(nodes, usual, name)


def run(name: str, routine: Callable[..., int], numbers: tuple[int, ...], *arrays: Floats) -> int:
    """Call a reference routine, or the named back end's version of it. Return the flags raised."""
    if name != "numpy":
        return _kernel.run(routine.__name__, name, numbers, *arrays)
    with np.errstate(all="ignore"):
        return routine(numbers, *arrays)


def bind(
    name: str, routine: Callable[..., int], numbers: tuple[int, ...], *arrays: Floats | None
) -> Callable[..., float | None]:
    """Return a routine as a function of single numbers, one for each array that is None.

    The function returns what the routine leaves in its last number. It returns None if a number is
    no float or int, or raises a flag.
    """
    if name != "numpy":
        return _kernel.BoundRoutine(routine.__name__, "c", numbers, *arrays).at

    def at(*given: Any) -> float | None:
        if not all(isinstance(each, float) or type(each) is int for each in given):
            return None
        own = list(np.array(given, np.float64).reshape(-1, 1))
        rest = iter(own)
        flags = run(name, routine, numbers, *(next(rest) if a is None else a for a in arrays))
        return None if flags else float(own[-1][0])

    return at


@functools.cache
def bare_kernel(name: str) -> Kernel:
    """Return a kernel with no table to speak of, which serves to make points."""
    return make_kernel(name, np.zeros((2, COLUMNS)), 1, (0.0, 0.0), (0.0, 0.0))


def mix(name: str, factor: Floats, z: Floats) -> None:
    """Multiply the rows of z by a lower triangle in place, with the same bits in any batch."""
    if name == "numpy":
        reference.mix(factor, len(factor), z)
    else:
        _kernel.mix(factor, len(factor), z, name)


def fold(name: str, z: Floats, largest: float, shift: float, scale: float) -> None:
    """Clip the size of each z, shift it and scale it, in place and keeping the sign."""
    if name == "numpy":
        np.copysign((np.minimum(np.abs(z), largest) + shift) * scale, z, out=z)
    else:
        _kernel.fold(z, largest, shift, scale)


def rows_of(kernel: Any) -> Floats:
    """Return a kernel's own copy of its rows, which cannot be made writeable."""
    memory = kernel.memory if isinstance(kernel, ReferenceKernel) else kernel
    return np.frombuffer(memory).reshape(-1, COLUMNS)
