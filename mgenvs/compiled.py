"""How kernels are compiled, and the record arrays that they work on.

Kernels allocate nothing: they read and write arrays that their caller owns. That lets them run
without numba's reference counting, which would otherwise cost more than the physics.
"""

import functools
import hashlib
import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Observations: TypeAlias = NDArray[np.float32]
Records: TypeAlias = Any  # a structured array; kernels read its fields as attributes
Record: TypeAlias = Any  # one element of such an array

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def record(**fields: type) -> np.dtype[np.void]:
    """Make a structured dtype, with the same field widths on every platform."""
    widths: dict[type, type] = {float: np.float64, int: np.int64, bool: np.bool_}
    return np.dtype([(name, widths.get(kind, kind)) for name, kind in fields.items()], align=True)


def records(dtype: np.dtype[np.void], rows: list[dict[str, Any]]) -> Records:
    """Fill a structured array from rows that each name every field."""
    return np.array([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


def helper(function: _Function) -> _Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    # Without inlining, each call would copy the header of every array in a named tuple.
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba checks only the kernel's own file before reusing its cache, and names the cache
    # after the function. A digest in the name makes an edit to any helper count as well.
    function.__qualname__ += "_" + source_digest(Path(__file__).parent)
    return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))


class _CompileNotice(event.Listener):
    """Explains the pause, once and not in workers. Loading from the cache raises no event."""

    def __init__(self) -> None:
        self._told = multiprocessing.current_process().name != "MainProcess"

    def on_start(self, event: event.Event) -> None:
        if not self._told and event.data["dispatcher"].__module__.startswith("mgenvs."):
            self._told = True
            print("mgenvs: compiling the simulator; later runs start at once.", file=sys.stderr)

    def on_end(self, event: event.Event) -> None:
        """There is nothing more to say."""


event.register("numba:compile", _CompileNotice())


@functools.cache
def source_digest(folder: Path) -> str:
    """Hash every Python file under `folder`."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
