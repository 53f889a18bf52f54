"""The library, the type and the device of the user's arrays."""

import sys
from typing import Any

import numpy as np

LARGEST_SINGLE = float(np.finfo(np.float32).max)


class Library:
    """The Array API's namespace as `xp`, and the few calls in which PyTorch differs from it."""

    def __init__(self, arrays: list[Any]) -> None:
        foreign = [a for a in arrays if self.owns(a)]
        typed = (
            foreign
            or [a for a in arrays if isinstance(a, (np.ndarray, np.floating))]
            or [np.empty(0)]
        )
        torch: Any = sys.modules.get("torch")
        self._is_torch = torch is not None and isinstance(typed[0], torch.Tensor)
        if not (self._is_torch or hasattr(typed[0], "__array_namespace__")):
            raise TypeError(
                f"hinv.array_api needs arrays of the Array API standard or of PyTorch, not "
                f"{type(typed[0]).__name__}. For Dask, pandas or xarray, call the generator itself."
            )
        self.xp: Any = torch if self._is_torch else typed[0].__array_namespace__()
        self._device = getattr(typed[0], "device", None)  # an array that is being traced has none
        if hasattr(self._device, "device_set"):  # JAX's sharding, which fits only its own array
            self._device = None
        types = [a.dtype for a in typed]
        if not any(kind in (self.xp.float32, self.xp.float64) for kind in types):
            raise TypeError(
                f"hinv.array_api needs float32 or float64 arrays, not {types[0]}. Convert them."
            )
        self.is_single = all(kind != self.xp.float64 for kind in types)
        self._dtype = self.xp.float32 if self.is_single else self.xp.float64

    def _cast(self, array: Any, dtype: Any) -> Any:
        return array.to(dtype) if self._is_torch else self.xp.astype(array, dtype)

    def given(self, values: Any) -> Any:
        """Return the user's numbers in the common type. An array keeps its gradient."""
        return self._cast(values, self._dtype) if self.owns(values) else self.constant(values)

    def owns(self, values: Any) -> bool:
        """Whether these are an array of the library, and not numbers on the host."""
        return not isinstance(values, (np.ndarray, np.generic)) and hasattr(values, "dtype")

    def or_nan(self, valid: Any, x: Any, arguments: list[Any]) -> Any:
        """Return x where it is valid, and else NaN, which its gradient in the arguments is too.

        No NaN arises otherwise, as `jax_debug_nans` would stop.
        """
        endless = self.choose(valid, 0.0, np.inf)
        with np.errstate(invalid="ignore"):
            return self.xp.where(valid, x, (endless - endless) * sum(arguments[1:], arguments[0]))

    def constant(self, values: Any) -> Any:
        """Return NumPy's numbers on the device."""
        array = np.array(values, np.float64, order="C")
        if self.is_single:
            if (too_large := np.isfinite(array) & (np.abs(array) > LARGEST_SINGLE)).any():
                raise ValueError(
                    f"This law or its arguments need the number {array[too_large][0]:.3g}, which "
                    "float32 cannot hold. Pass float64 arrays, or use a larger unit."
                )
            array = array.astype(np.float32)
        return self.xp.asarray(array, device=self._device)

    def flat(self, arrays: list[Any]) -> tuple[list[Any], Any]:
        """Return arrays that have been broadcast and flattened, and their shape."""
        wide = (self.xp.broadcast_tensors if self._is_torch else self.xp.broadcast_arrays)(*arrays)
        return [self.xp.reshape(array, (-1,)) for array in wide], wide[0].shape

    def places(self, starts: np.ndarray, x: Any) -> Any:
        """Return the last start at or under each x, or else the first."""
        later = self.constant(np.append(starts[1:], np.inf))
        found = self.xp.searchsorted(later, x.contiguous() if self._is_torch else x, side="right")
        return self.xp.where(found < len(starts), found, found - 1)

    def whole(self, x: Any) -> Any:
        """Return numbers as indices, rounded towards 0."""
        return self._cast(x, self.xp.int32)

    def at(self, values: np.ndarray, index: Any) -> Any:
        """Return NumPy's numbers at an index that is known to be within them."""
        if values.dtype.kind == "i":
            return self._take(self.xp.asarray(values.astype(np.int32), device=self._device), index)
        return self._take(self.constant(values), index)

    def _take(self, array: Any, index: Any) -> Any:
        if hasattr(array, "at"):  # JAX would check each index, and wrap a negative one
            return array.at[index.astype(np.uint32)].get(mode="promise_in_bounds")
        return array[index] if self._is_torch else self.xp.take(array, index, axis=0)

    def columns(self, table: np.ndarray, index: Any) -> list[Any]:
        """Return each column of the table's rows at an index."""
        on_device = self.constant(table.T)
        return [
            on_device[k, 0] if (column == column[0]).all() else self._take(on_device[k, :], index)
            for k, column in enumerate(table.T)
        ]

    def choose(self, condition: Any, a: Any, b: Any) -> Any:
        """Return a or b, of which either may be a number."""
        return self.xp.where(
            condition, *(self.constant(e) if isinstance(e, float) else e for e in (a, b))
        )

    def clamped(self, x: Any, low: Any, high: Any) -> Any:
        """Clip so that NaN becomes `low`, and a point on a limit keeps its whole gradient."""
        return self.choose(
            x <= high, self.choose(x >= low, x, low), self.choose(x > low, high, low)
        )
