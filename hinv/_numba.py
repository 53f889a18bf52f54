"""The Numba type of a table. Its value is the address of a C handle, whose first member draws."""

import ctypes
import warnings
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import signature

from ._tables.kernels.loops import Reference
from ._tables.kernels.rows import Flag, Mode

_BAD_POINT = "u is NaN or outside [0, 1]. Check its source."
_BAD_PARAMETER = (
    "A parameter or an index is NaN, or not one that the table serves. Check its source."
)
_DOUBLE = ir.DoubleType()
_LOOP = ir.FunctionType(ir.IntType(32), [cgutils.voidptr_t, *[_DOUBLE] * 3, _DOUBLE.as_pointer()])
_CALLBACK = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, *[ctypes.c_double] * 3, ctypes.POINTER(ctypes.c_double)
)
# The tables whose addresses have been compiled into code, which may run at any later time.
_PINNED: dict[int, "Draw"] = {}


class Draw:
    """What `hinv.numba.jit` returns."""

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self._numba_type_ = DrawType(count := len(sampler._by.names))
        kernel = sampler._table.kernel
        if not isinstance(kernel, Reference):
            self._address = kernel.address()
            return

        def draw(_: int, u: float, first: float, second: float, x: Any) -> int:
            flags = kernel.fill(Mode.DRAW, found := np.empty(()), None, u, *(first, second)[:count])
            x[0] = found.item()
            return flags

        self._handle = _CALLBACK(draw)
        self._address = ctypes.addressof(self._handle)

    def __call__(self, u: Any, *theta: Any) -> Any:
        if len(theta) != self._numba_type_.count:
            raise TypeError(f"This table takes u and {self._numba_type_.count} more numbers.")
        return self._sampler(u, theta) if len(theta) > 1 else self._sampler(u, *theta)

    def __reduce__(self) -> tuple[Any, ...]:
        return Draw, (self._sampler,)

    def __repr__(self) -> str:
        return f"hinv.numba.jit({self._sampler!r})"


class DrawType(types.Callable):
    """The type of all tables with this many parameters."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"hinv.draw({count})")

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        are_real = all(isinstance(each, (types.Float, types.Integer)) for each in args)
        if are_real and len(args) == 1 + self.count and not kws:
            return signature(types.float64, *[types.float64] * len(args), recvr=self)
        return None

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [signature(types.float64, *[types.float64] * (1 + self.count))], False

    def get_impl_key(self, sig: Any) -> type:
        return Draw


@extending.register_model(DrawType)
class _Model(extending.models.StructModel):
    """The reference count keeps the table alive in a typed list or a compiled class."""

    def __init__(self, manager: Any, kind: DrawType) -> None:
        members = [
            ("handle", types.voidptr),
            ("owner", types.pyobject),
            ("meminfo", types.MemInfoPointer(types.voidptr)),
        ]
        super().__init__(manager, kind, members)


@extending.unbox(DrawType)
def _unbox(kind: DrawType, draw: Any, c: Any) -> Any:
    value = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    address = c.pyapi.object_getattr_string(draw, "_address")
    value.handle = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    value.owner = draw
    value.meminfo = c.pyapi.nrt_meminfo_new_from_pyobject(value.handle, draw)
    return extending.NativeValue(value._getvalue())


@extending.box(DrawType)
def _box(kind: DrawType, value: Any, c: Any) -> Any:
    owner = cgutils.create_struct_proxy(kind)(c.context, c.builder, value).owner
    c.pyapi.incref(owner)
    c.context.nrt.decref(c.builder, kind, value)
    return owner


@imputils.lower_constant(DrawType)
def _constant(context: Any, builder: Any, kind: DrawType, draw: Draw) -> Any:
    """A dynamic address keeps Numba from caching the caller, which would hold a stale one."""
    draw = _PINNED.setdefault(draw._address, draw)
    value = cgutils.create_struct_proxy(kind)(context, builder)
    value.handle = context.add_dynamic_addr(builder, draw._address, "a hinv table")
    value.owner = context.add_dynamic_addr(builder, id(draw), "its owner")
    return value._getvalue()


@extending.lower_builtin(Draw, DrawType, types.VarArg(types.float64))
def _call(context: Any, builder: Any, sig: Any, arguments: Any) -> Any:
    handle = cgutils.create_struct_proxy(sig.args[0])(context, builder, arguments[0]).handle
    loop = builder.load(builder.bitcast(handle, _LOOP.as_pointer().as_pointer()))
    x = cgutils.alloca_once(builder, _DOUBLE)
    numbers = [*arguments[1:], _DOUBLE(0), _DOUBLE(0)][:3]
    flags = builder.call(loop, [handle, *numbers, x])
    with builder.if_then(cgutils.is_not_null(builder, flags), likely=False):
        builder.store(_DOUBLE(np.nan), x)
        is_refused = builder.icmp_unsigned("==", flags, flags.type(Flag.REFUSED))
        with builder.if_then(builder.not_(_warned_in_a_pool(context, builder, is_refused))):
            with builder.if_then(is_refused):
                context.call_conv.return_user_exc(builder, ValueError, (_BAD_PARAMETER,))
            context.call_conv.return_user_exc(builder, ValueError, (_BAD_POINT,))
    return builder.load(x)


def _warn_if_in_a_pool(is_pythons_thread: bool, holds_the_gil: bool, is_refused: bool) -> bool:
    """Warn of a bad argument in a share of a `prange`, which loses exceptions, and say so."""
    try:
        # These two give the calling thread a share too, for which it lets go of the GIL.
        caller_has_a_share = numba.threading_layer() in ("omp", "tbb")
    except ValueError:  # no pool has been started
        return False
    in_a_pool = not is_pythons_thread or (caller_has_a_share and not holds_the_gil)
    if in_a_pool:
        warnings.warn(_BAD_PARAMETER if is_refused else _BAD_POINT, RuntimeWarning, stacklevel=1)
    return in_a_pool


def _warned_in_a_pool(context: Any, builder: Any, is_refused: Any) -> Any:
    """Compile a call of `_warn_if_in_a_pool`. Numba's `objmode` would hide who held the GIL."""
    api = context.get_python_api(builder)

    def is_set(name: str, result: Any) -> Any:
        kind = ir.FunctionType(result, [])
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return cgutils.is_not_null(builder, builder.call(function, []))

    is_pythons_thread = is_set("PyGILState_GetThisThreadState", api.voidptr)
    holds_the_gil = is_set("PyGILState_Check", ir.IntType(32))
    state = api.gil_ensure()
    function = api.unserialize(api.serialize_object(_warn_if_in_a_pool))
    arguments = list(map(api.bool_from_bool, (is_pythons_thread, holds_the_gil, is_refused)))
    answer = api.call_function_objargs(function, arguments)
    with builder.if_then(cgutils.is_null(builder, answer)):  # warnings are errors
        api.err_write_unraisable(api.get_null_object())
    no = api.bool_from_bool(cgutils.false_bit)
    in_a_pool = builder.icmp_unsigned("!=", answer, no)
    for each in (function, *arguments, answer, no):
        api.decref(each)
    api.gil_release(state)
    return in_a_pool
