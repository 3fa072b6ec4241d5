"""The policies that work for every family."""

import zlib

import numpy as np

from mgenvs.core.compiled import Floats, Observations
from mgenvs.policy import Brief


class Idle:
    """All zeros."""

    def __init__(self, brief: Brief) -> None:
        self._size = brief.actions.size

    def act(self, observation: Observations) -> Floats:
        return np.zeros(self._size)


class Random:
    """Uniform actions. A brief holds no seed, so the generator starts from what it does hold."""

    def __init__(self, brief: Brief) -> None:
        self._size = brief.actions.size
        known = [brief.name.encode(), *(np.round(s, 3).tobytes() for s in brief.day_ahead.values())]
        self._generator = np.random.default_rng([zlib.crc32(part) for part in known])

    def act(self, observation: Observations) -> Floats:
        return self._generator.uniform(-1.0, 1.0, self._size)
