"""A frequency-regulation signal from -1 to 1, with one value for each quarter-hour.

Two AR(1) processes, a quick and a slow one, add up to a level of unit variance. A parabola on each
side of zero turns it into the signal, which is then mostly calm, with rare long swings.
"""

import math
from typing import Annotated

from pydantic import Field

from mgenvs.core.compiled import Floats, Record, helper, record
from mgenvs.core.randomness import Stream, autoregress
from mgenvs.core.schema import NonNegative, Section, Share
from mgenvs.reader.datafile import SignalFile

QUARTER_MINUTES = 15

_Correlation = Annotated[float, Field(ge=0, lt=1)]


class Signal(Section):
    """At a level z, the signal is `gain * z * (|z| + slope)`. The defaults give zero."""

    quick_correlation: _Correlation = 0.0  # from one quarter-hour to the next
    slow_correlation: _Correlation = 0.0
    slow_share: Share = 0.0  # of the variance
    slope: NonNegative = 0.0
    gain_above: NonNegative = 0.0
    gain_below: NonNegative = 0.0
    recorded: SignalFile | None = None  # takes the place of all those


SIGNAL = record(**{name: float for name in Signal.model_fields if name != "recorded"})


@helper
def draw_signal(signal: Record, key: int, step_minutes: int, out: Floats) -> None:
    """Write each step's mean. The quarter-hours do not depend on the step length."""
    quarter, quick, slow, value = -1, 0.0, 0.0, 0.0
    for step in range(len(out)):
        minute, end, area = step * step_minutes, (step + 1) * step_minutes, 0.0
        while minute < end:
            if minute // QUARTER_MINUTES > quarter:
                quarter += 1
                quick = autoregress(
                    key, Stream.REGULATION, quarter, 0, quick, signal.quick_correlation
                )
                slow = autoregress(
                    key, Stream.REGULATION, quarter, 1, slow, signal.slow_correlation
                )
                value = _shape(signal, quick, slow)
            until = min(end, (quarter + 1) * QUARTER_MINUTES)
            area += value * (until - minute)
            minute = until
        out[step] = area / step_minutes


@helper
def _shape(signal: Record, quick: float, slow: float) -> float:
    level = math.sqrt(1.0 - signal.slow_share) * quick + math.sqrt(signal.slow_share) * slow
    gain = signal.gain_above if level > 0.0 else signal.gain_below
    return float(min(max(gain * level * (abs(level) + signal.slope), -1.0), 1.0))
