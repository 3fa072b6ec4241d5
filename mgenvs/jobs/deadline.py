"""Interrupting the present thread when its work takes too long."""

import ctypes
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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

    with _interrupter() as interrupt:
        watcher = threading.Thread(target=watch, args=(interrupt, seconds), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
    if is_late.is_set():  # what swallowed it then acted otherwise than it would have
        raise Overdue


@contextmanager
def _interrupter() -> Iterator[Callable[[], object]]:
    """A signal ends a sleep or a wait as well, but only a POSIX main thread can take one."""
    thread = threading.get_ident()
    if thread != threading.main_thread().ident or not hasattr(signal, "pthread_kill"):
        arguments = ctypes.c_ulong(thread), ctypes.py_object(Overdue)
        yield lambda: ctypes.pythonapi.PyThreadState_SetAsyncExc(*arguments)
        return

    def _overdue(*_: object) -> None:
        raise Overdue

    # Few programs use this signal, and one that comes late is ignored.
    previous = signal.signal(signal.SIGURG, _overdue)
    try:
        yield lambda: signal.pthread_kill(thread, signal.SIGURG)
    finally:
        signal.signal(signal.SIGURG, previous or signal.SIG_DFL)
