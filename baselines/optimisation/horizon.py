"""What controllers of several families do with an observation and a plan."""

import numpy as np

from mgenvs.core.compiled import Floats
from mgenvs.physics.battery import Battery


class Horizon:
    """The steps that a plan covers. Past the episode's end, limits and prices are zero."""

    def __init__(self, step: int, length: int, episode_steps: int) -> None:
        self._step, self.lead = step, np.arange(length)
        self.in_episode = (step + self.lead < episode_steps).astype(np.float64)

    def ahead(self, series: Floats) -> Floats:
        """Its part of a series over the episode."""
        length = len(self.lead)
        return np.pad(series, (0, length))[self._step : self._step + length]

    def limit_kw(self, now_kw: float, for_steps: float, rating_kw: float) -> Floats:
        """Of a device that is derated for some steps."""
        return self.in_episode * np.where(self.lead < for_steps, now_kw, rating_kw)


def stored_kwh(seen_kwh: float, battery: Battery) -> float:
    """Observations are single precision, so a store can read as just beyond its limit."""
    return min(seen_kwh, battery.capacity_kwh)


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else 0.0
