"""Running kernels and their helpers as plain Python."""

import sys
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

import numpy as np

from mgenvs.core.compiled import UncheckedCall
from tests.support import follow


def with_attributes(value):
    """Give record arrays the attribute access that they have under numba."""
    if isinstance(value, tuple):
        return type(value)(*map(with_attributes, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.recarray)
    return value


@contextmanager
def interpreted(*modules):
    """A plant's kernels, and those of the modules."""

    def plain(function, *arguments):
        return function.py_func(*map(with_attributes, arguments))

    with ExitStack() as stack, np.errstate(over="ignore"):  # the mixer wraps around on purpose
        stack.enter_context(
            mock.patch.object(
                UncheckedCall, "__call__", lambda self, *rest: plain(self.kernel, *rest)
            )
        )
        for module in modules:
            for name, value in list(vars(module).items()):
                if hasattr(value, "py_func"):
                    stack.enter_context(mock.patch.object(module, name, partial(plain, value)))
        yield


def lines_per_step(env, plan):
    count = 0

    def tracer(frame, event, argument):
        nonlocal count
        count += event == "line"
        return tracer if "mgenvs" in frame.f_globals.get("__name__", "") else None

    previous = sys.gettrace()
    with interpreted():
        sys.settrace(tracer)
        try:
            follow(env, plan)
        finally:
            sys.settrace(previous)
    return count / len(plan)
