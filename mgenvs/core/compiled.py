"""How kernels are compiled, and the record arrays that they work on.

Kernels allocate nothing: they read and write arrays that their caller owns. That lets them run
without numba's reference counting, which would otherwise cost more than the physics.
"""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, Generic, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, compiler, event
from numba.core.runtime.nrt import rtsys
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from mgenvs.version import package_digest

Floats: TypeAlias = NDArray[np.float64]
Observations: TypeAlias = NDArray[np.float32]
Records: TypeAlias = Any  # a structured array; kernels read its fields as attributes
Record: TypeAlias = Any  # one element of such an array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# Without inlining, each call would copy the header of every array in a named tuple.
_INLINED: Any = {"forceinline": True, "no_cfunc_wrapper": True, **_OPTIONS}
_CACHE_LINE_BYTES = 64


def record(**fields: type | np.dtype[Any]) -> np.dtype[np.void]:
    """Make a structured dtype, with the same field widths on every platform."""
    widths: dict[object, type] = {float: np.float64, int: np.int64, bool: np.bool_}
    return np.dtype([(name, widths.get(kind, kind)) for name, kind in fields.items()], align=True)


def records(dtype: np.dtype[np.void], rows: list[dict[str, Any]]) -> Records:
    """Fill a structured array from rows that each name every field."""
    return np.array([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


def helper(function: _Function) -> _Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    return register_jitable(**_INLINED)(function)


def prefetch(array: NDArray[Any]) -> None:
    """In a kernel, start to load a contiguous array into the processor's cache."""


@overload(prefetch, jit_options=_INLINED)
def _compiled_prefetch(array: NDArray[Any]) -> Callable[[NDArray[Any]], None]:
    def lines(array: NDArray[Any]) -> None:
        for offset in range(0, array.nbytes + _CACHE_LINE_BYTES - 1, _CACHE_LINE_BYTES):
            _prefetch_byte(array, offset)  # type: ignore[call-arg]

    return lines


@intrinsic
def _prefetch_byte(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # to read, to keep, as data
        form = ir.FunctionType(ir.VoidType(), [byte.type, *(option.type for option in options)])
        function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
        builder.call(function, [byte, *options])

    return numba.types.void(array, offset), generate


class _WithoutOverlap(compiler.Compiler):
    """Tells LLVM that no two arrays overlap, so a write to one does not reload all the others."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()  # type: ignore[no-untyped-call]


class _QuickCache(caching.FunctionCache):
    """To load a kernel, numba would first ready its whole compiler: a third of the start-up."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        target_context.refresh = lambda: None
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        finally:
            del target_context.refresh


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk.

    An array that it writes to must share no memory with another that it is given.
    """
    # numba checks only the kernel's own file before reusing its cache, and names the cache
    # after the function. A digest in the name makes an edit to any helper count as well.
    function.__qualname__ += "_" + package_digest()
    compile_ = numba.njit(cache=True, nogil=True, pipeline_class=_WithoutOverlap, **_OPTIONS)
    compiled: Any = compile_(function)
    compiled._cache = _QuickCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)


class UncheckedCall(Generic[_Result]):
    """Calls a kernel with arguments whose types never change, and does not check that.

    Finding the types of a world's arrays takes numba longer than a step of one environment.
    """

    def __init__(self, kernel: Callable[..., _Result]) -> None:
        self.kernel: Any = kernel
        self._compiled: Callable[..., _Result] | None = None

    def __call__(self, *arguments: Any) -> _Result:
        if self._compiled is None:
            self._compiled = self.kernel.compile(tuple(map(numba.typeof, arguments)))
        return self._compiled(*arguments)


class _CompileNotice(event.Listener):
    """Explains the pause, once and not in workers. Loading from the cache raises no event."""

    def __init__(self) -> None:
        self._told = multiprocessing.current_process().name != "MainProcess"
        self.depth = 0

    def on_start(self, event: event.Event) -> None:
        self.depth += 1
        if not self._told and event.data["dispatcher"].__module__.startswith("mgenvs."):
            self._told = True
            print("mgenvs: compiling for this use; it is kept for later runs.", file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        self.depth -= 1


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)


def is_compiling() -> bool:
    return _NOTICE.depth > 0
