"""Choose the kernel that this machine runs."""

import functools
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..._numerics.floats import Floats
from .compiled import extension
from .loops import Facts, Reference
from .selfcheck import gives_reference_bits, results_of

_RUNNABLE = tuple(name for name in ("avx512", "avx2", "c") if extension and extension.can_run(name))
AVAILABLE = (*filter(gives_reference_bits, _RUNNABLE), "numpy")

# The compiled kernel has the same three methods: `enter`, `run` and `fill`.
Kernel: TypeAlias = Reference

# For each back end and each kind of table or routine, whether its first use gave the right bits.
_has_agreed: dict[tuple[str, str], bool] = {(name, "spline"): True for name in AVAILABLE}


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
    name: str, reference: Any, facts: Facts, inner: Any, numbers: tuple[int, ...], *arrays: Floats
) -> Kernel:
    """Return the named back end's kernel for the arguments of a subclass of `Reference`."""
    if name != "numpy" and not isinstance(inner, Reference):
        kernel = extension.Kernel(reference.kind, name, facts.packed(), inner, numbers, *arrays)
        if (name, reference.kind) not in _has_agreed:
            expected = results_of(reference(facts, inner, numbers, *arrays), facts)
            _note(name, reference.kind, results_of(kernel, facts) == expected)
        if _has_agreed[name, reference.kind]:
            return kernel
    return reference(facts, inner, numbers, *arrays)


def run(
    name: str, routine: Callable[..., int], numbers: tuple[int, ...], given: Sequence[Floats],
    *written: Floats,
) -> int:  # fmt: skip
    """Call a reference routine, or the named back end's version of it, and return its result."""
    key = name, routine.__name__
    if name != "numpy" and key not in _has_agreed:
        copies = [each.copy() for each in written]
        run("numpy", routine, numbers, given, *copies)
        trials = [each.copy() for each in written]
        extension.run(routine.__name__, name, numbers, *given, *trials)
        _note(*key, np.array_equal(trials[0], copies[0], equal_nan=True))
    if _has_agreed.get(key):
        return extension.run(routine.__name__, name, numbers, *given, *written)
    with np.errstate(all="ignore"):
        return routine(numbers, *given, *written)


def _note(name: str, loop: str, agrees: bool) -> None:
    _has_agreed[name, loop] = agrees
    if not agrees:
        message = (
            f"hinv's C kernel gives wrong results in its loop {loop!r} on the {name} path, so "
            "NumPy does that work, and is slower. Reinstall hinv with no CFLAGS set."
        )
        warnings.warn(message, UserWarning, stacklevel=4)
