"""Interrupting the present thread when its work takes too long."""

import ctypes
import inspect
import itertools
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

TICK_S = 0.1


class Overdue(BaseException):
    """Not an `Exception`, which a policy's own fallback would catch."""


@contextmanager
def deadline(seconds: float | None, is_paused: Callable[[], bool]) -> Iterator[None]:
    """Raise `Overdue` inside the block after so many seconds, not counting the pauses."""
    if seconds is None:
        yield
        return
    over, is_late = threading.Event(), threading.Event()

    def watch(interrupt: Callable[[], object], left_s: float) -> None:
        last = time.monotonic()
        while not over.wait(TICK_S):
            before, last = last, time.monotonic()
            left_s -= 0.0 if is_paused() else last - before
            if left_s <= 0:
                is_late.set()
                interrupt()
                left_s = 1.0  # again, in case it is swallowed

    tracing, outside = sys.gettrace(), set(_frames())
    with _interrupter(_insistent(over, outside)) as interrupt:
        watcher = threading.Thread(target=watch, args=(interrupt, seconds), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            outside.clear()
            if is_late.is_set():
                sys.settrace(tracing)
    if is_late.is_set():  # what swallowed it then acted otherwise than it would have
        raise Overdue


def _insistent(over: threading.Event, outside: set[FrameType]) -> type[Overdue]:
    """An `Overdue` that gets out of a loop with a bare `except:`, until the block is over.

    Once one has been swallowed, a trace function raises another at the policy's very next line,
    which is outside that `try`.
    """
    thread, made = threading.get_ident(), itertools.count()

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        if event == "line" and not over.is_set():
            raise Insistent
        return trace

    def insist() -> None:
        if threading.get_ident() == thread and not over.is_set():
            sys.settrace(lambda *_: None)
            for frame in set(_frames()) - outside:
                if frame.f_globals.get("__name__", "").split(".")[0] not in (
                    "mgenvs",
                    "contextlib",
                ):
                    frame.f_trace = trace

    class Insistent(Overdue):
        def __init__(self) -> None:
            if next(made):
                insist()

        def __del__(self) -> None:
            insist()

    return Insistent


def _frames() -> Iterator[FrameType]:
    return (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))


@contextmanager
def _interrupter(overdue: type[Overdue]) -> Iterator[Callable[[], object]]:
    """A signal ends a sleep or a wait as well, but only a POSIX main thread can take one."""
    thread = threading.get_ident()
    if thread != threading.main_thread().ident or not hasattr(signal, "pthread_kill"):
        arguments = ctypes.c_ulong(thread), ctypes.py_object(overdue)
        yield lambda: ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)
        return

    def _overdue(*_: object) -> None:
        raise overdue

    # Few programs use this signal, and one that comes late is ignored.
    previous = signal.signal(signal.SIGURG, _overdue)
    try:
        yield lambda: signal.pthread_kill(thread, signal.SIGURG)
    finally:
        signal.signal(signal.SIGURG, previous or signal.SIG_DFL)
