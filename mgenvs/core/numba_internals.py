"""All that reaches into numba. Where another version lacks what a part needs, it does nothing.

None changes a result. docs/performance.md says what the speed-ups are worth.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import compiler
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
# Without inlining, each call would copy the header of every array in a named tuple.
INLINED: Any = {"forceinline": True, "no_cfunc_wrapper": True, **OPTIONS}
# The newest whose kernels are known to load without the compiler. A failure there could be a crash.
QUICK_UP_TO = 0, 68
_CACHE_LINE_BYTES = 64


def prefetch(array: NDArray[Any]) -> None:
    """In a kernel, start to load a contiguous array into the processor's cache."""


@overload(prefetch, jit_options=INLINED)
def _compiled_prefetch(array: NDArray[Any]) -> Callable[[NDArray[Any]], None]:
    def lines(array: NDArray[Any]) -> None:
        for offset in range(0, array.nbytes + _CACHE_LINE_BYTES - 1, _CACHE_LINE_BYTES):
            _prefetch_byte(array, offset)  # type: ignore[call-arg]

    return lines


@intrinsic
def _prefetch_byte(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core import cgutils

            data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            byte = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
            options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # to read, to keep, as data
            form = ir.FunctionType(ir.VoidType(), [byte.type, *(one.type for one in options)])
            function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
            builder.call(function, [byte, *options])

    return numba.types.void(array, offset), generate


class WithoutOverlap(compiler.Compiler):
    """Tells LLVM that no two arrays overlap, so a write to one does not reload all the others."""

    def define_pipelines(self) -> Any:
        with contextlib.suppress(AttributeError):
            self.state.flags.noalias = True
        return super().define_pipelines()  # type: ignore[no-untyped-call]


def guard_cache(kernel: Any) -> None:
    if hasattr(kernel, "_cache"):
        kernel._cache = _GuardedCache(kernel._cache)


class _GuardedCache:
    """numba's own raises where a file is damaged or the disk is full. This one holds nothing."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short <= QUICK_UP_TO:
            with contextlib.suppress(Exception):
                return load_quickly(self._cache, signature, context)
        with contextlib.suppress(Exception):
            return self._cache.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._cache.save_overload(signature, compiled)
        except Exception:
            with contextlib.suppress(Exception):
                self._cache.flush()  # a damaged index is in the way
                self._cache.save_overload(signature, compiled)


def load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """To load a kernel, numba would first ready its whole compiler: a third of the start-up."""
    from numba.core.runtime.nrt import rtsys

    rtsys.initialize(context)
    context.refresh = lambda: None
    try:
        return cache.load_overload(signature, context)
    finally:
        del context.refresh
