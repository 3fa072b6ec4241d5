"""The C library's functions on arrays, for controllers whose costs must repeat on other machines.

NumPy has its own versions for processors with AVX-512, which differ in the last digit. That is
enough to turn a tie in a negotiation, and an entry would then fail to verify.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np


def _on_arrays(function: Callable[..., float], arguments: int = 1) -> Callable[..., Any]:
    each = np.frompyfunc(function, arguments, 1)
    return lambda *values: np.float64(each(*values))


cbrt = _on_arrays(math.cbrt)
exp = _on_arrays(math.exp)
power = _on_arrays(math.pow, 2)
