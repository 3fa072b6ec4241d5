"""Running kernels and their helpers as plain Python."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np


def with_attributes(value):
    """Give record arrays the attribute access that they have under numba."""
    if isinstance(value, tuple):
        return type(value)(*map(with_attributes, value))
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.recarray)
    return value


@contextmanager
def interpreted(module):
    def plain(function):
        return lambda *arguments: function(*map(with_attributes, arguments))

    with ExitStack() as stack, np.errstate(over="ignore"):  # the mixer wraps around on purpose
        for name, value in list(vars(module).items()):
            if hasattr(value, "py_func"):
                stack.enter_context(mock.patch.object(module, name, plain(value.py_func)))
        yield
