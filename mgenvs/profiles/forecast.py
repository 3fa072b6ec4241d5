"""Noisy forecasts.

The day-ahead forecast is the truth times a factor whose error follows an AR(1) process. A
rolling forecast corrects it by the present error, fading with the lead. It is made from the
day-ahead forecast and the present alone, so comparing forecasts cannot reveal the future.
"""

from typing import Annotated

from pydantic import Field

from mgenvs.core.compiled import helper
from mgenvs.core.randomness import Stream, autoregress
from mgenvs.core.schema import Section

MAX_ERROR = 0.7
Error = Annotated[float, Field(ge=0, le=0.5)]


class Forecast(Section):
    horizon_steps: Annotated[int, Field(ge=1, le=288)] = 12  # the present step included
    load_error: Error = 0.0  # standard deviation of the day-ahead forecast, relative
    renewable_error: Error = 0.0
    hourly_correlation: Annotated[float, Field(ge=0, lt=1)] = 0.8
    error_bound: Annotated[float, Field(ge=0, le=0.4)] | None = None
    """The truth lies within this share of the day-ahead forecast."""

    def error_range(self) -> tuple[float, float]:
        """The limits of the day-ahead forecast's error, as a share of the truth."""
        if self.error_bound is None:
            return -MAX_ERROR, MAX_ERROR
        return 1 / (1 + self.error_bound) - 1, 1 / (1 - self.error_bound) - 1


@helper
def next_error(key: int, series: int, step: int, error: float, correlation: float) -> float:
    """Advance an error of unit variance by one step."""
    return autoregress(key, Stream.FORECAST, step, series, error, correlation)


@helper
def forecast_factor(error: float, deviation: float, least: float, most: float) -> float:
    """The day-ahead forecast over the truth."""
    return 1.0 + min(max(error * deviation, least), most)


@helper
def corrected(day_ahead: float, present_factor: float, correlation: float) -> float:
    """The rolling forecast for a step whose error has this correlation with the present one."""
    return day_ahead * (1.0 + (1.0 / present_factor - 1.0) * correlation)
