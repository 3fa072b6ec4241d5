"""Unannounced events. When one begins, its size and its end become known."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mgenvs.core.compiled import Floats, Record, Records, helper, record, records
from mgenvs.core.randomness import Stream, integer, uniform
from mgenvs.core.schema import Count, Name, NonNegative, PositiveCount, Section, Share


class Events(Section):
    """The episode is cut into `count` equal windows, and one event starts in each.

    Events start and end on the hour, so they do not depend on the step length. While two of a
    kind overlap in one place, the later one holds.
    """

    count: Annotated[int, Field(ge=0, le=100_000)] = 0
    min_hours: PositiveCount = 1
    max_hours: PositiveCount = 1

    def size_range(self) -> tuple[float, float]:
        return 0.0, 0.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        smallest, largest = self.size_range()
        if self.min_hours > self.max_hours or smallest > largest:
            raise ValueError("a minimum is above its maximum")
        return self


class Surges(Events):
    """Extra load that can be neither curtailed nor shifted."""

    min_kw: NonNegative = 0.0
    max_kw: NonNegative = 0.0

    def size_range(self) -> tuple[float, float]:
        return self.min_kw, self.max_kw


class Deratings(Events):
    """The loss of a share of a rating."""

    min_share: Share = 1.0
    max_share: Share = 1.0

    def size_range(self) -> tuple[float, float]:
        return self.min_share, self.max_share


class TimedFault(Section):
    """The loss of a share of a rating at a set time, unannounced like any other."""

    microgrid: Name
    start_hour: Count
    hours: PositiveCount
    share: Share = 1.0


FAULT = record(agent=int, start_step=int, end_step=int, share=float)
EVENTS = record(count=int, min_hours=int, max_hours=int, min_size=float, max_size=float)


def events_record(events: Events) -> Records:
    smallest, largest = events.size_range()
    return records(EVENTS, [events.model_dump() | {"min_size": smallest, "max_size": largest}])


@helper
def draw_event(
    events: Record, key: int, stream: Stream, number: int, places: int, steps: int, per_hour: int
) -> tuple[int, int, int, float]:
    """An event's place, first step, end step and size. Later numbers start no earlier."""
    window_hours = steps / per_hour / events.count
    start = int((number + uniform(key, stream, number, 0, 0)) * window_hours) * per_hour
    lengths = events.max_hours - events.min_hours + 1
    hours = events.min_hours + integer(key, stream, number, 0, 1, lengths)
    size = events.min_size + uniform(key, stream, number, 0, 2) * (
        events.max_size - events.min_size
    )
    return (
        integer(key, stream, number, 0, 3, places),
        start,
        min(start + hours * per_hour, steps),
        size,
    )


@helper
def draw_surges(surges: Record, conditions: Records, key: int, per_hour: int) -> None:
    """Write `surge_kw` and `surge_end_step` to `conditions`, shaped [step + 1, agent]."""
    steps, agents = conditions.shape[0] - 1, conditions.shape[1]
    for number in range(surges.count):
        agent, start, end, size_kw = draw_event(
            surges, key, Stream.SURGE, number, agents, steps, per_hour
        )
        for step in range(start, end):
            now = conditions[step, agent]
            now.surge_kw, now.surge_end_step = size_kw, end


@helper
def draw_deratings(
    deratings: Record,
    key: int,
    stream: Stream,
    per_hour: int,
    ratings_kw: Floats,
    limits_kw: Floats,
    end_steps: NDArray[np.int64],
) -> None:
    """Write to the last two, which are shaped [step + 1, agent]."""
    for number in range(deratings.count):
        agent, start, end, share = draw_event(
            deratings, key, stream, number, len(ratings_kw), len(limits_kw) - 1, per_hour
        )
        derate(ratings_kw, limits_kw, end_steps, agent, start, end, share)


@helper
def derate(
    ratings_kw: Floats,
    limits_kw: Floats,
    end_steps: NDArray[np.int64],
    agent: int,
    start: int,
    end: int,
    share: float,
) -> None:
    for step in range(start, end):
        limits_kw[step, agent], end_steps[step, agent] = ratings_kw[agent] * (1.0 - share), end
