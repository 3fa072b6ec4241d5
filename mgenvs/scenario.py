"""What the scenarios of all families have in common."""

import abc
import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from mgenvs.comms.settings import Comms
from mgenvs.errors import unknown_name
from mgenvs.profiles.bundled import data_digest
from mgenvs.profiles.forecast import Forecast
from mgenvs.profiles.splits import MAX_DAYS
from mgenvs.schema import Positive, Section


class Time(Section):
    steps: Annotated[int, Field(ge=1, le=2016)] = 24
    step_minutes: Literal[1, 2, 3, 5, 10, 15, 20, 30, 60] = 60
    start_hour: Annotated[int, Field(ge=0, le=23)] = 0

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def end_hour(self) -> float:
        return self.start_hour + self.steps * self.step_minutes / 60

    @property
    def days(self) -> int:
        """The calendar days that an episode touches."""
        return math.ceil(self.end_hour / 24)

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.days > MAX_DAYS:
            raise ValueError(
                f"the episode touches {self.days} days, and must fit in a split's {MAX_DAYS}"
            )
        return self

    def step_at(self, hour: int) -> int:
        """The step that starts so many hours after the first midnight."""
        return (hour - self.start_hour) * self.steps_per_hour

    def edges_minutes(self) -> NDArray[np.int64]:
        """The boundaries of the steps, from the first midnight."""
        return 60 * self.start_hour + self.step_minutes * np.arange(self.steps + 1, dtype=np.int64)


class Scenario(Section, abc.ABC):
    """A task's complete description. Each family adds its own tables."""

    format: Literal[1]
    family: str
    description: str = ""
    reward_scale_usd: Positive = 1.0  # the cost that gives a reward of -1
    time: Time = Time()
    forecast: Forecast = Forecast()
    comms: Comms = Comms()

    @abc.abstractmethod
    def agents(self) -> list[str]:
        """The agents' names, in order."""

    @abc.abstractmethod
    def links(self) -> list[tuple[str, str]]:
        """The pairs of agents that can talk."""

    @abc.abstractmethod
    def profiles(self) -> list[str]:
        """The bundled profiles that the scenario uses, each once."""

    def summary(self) -> list[str]:
        """A few lines for a person to read."""
        return [
            f"Hash: {self.digest()}",
            f"Agents: {', '.join(self.agents())}",
            f"Links: {', '.join(f'{one} - {other}' for one, other in self.links()) or 'none'}",
            f"Time: {self.time.steps} steps of {self.time.step_minutes} min from "
            f"{self.time.start_hour}:00",
            f"Forecast: {self.forecast.describe()}",
            *self.comms.summary(),
        ]

    def with_perfect_links(self) -> Self:
        return self.model_copy(update={"comms": self.comms.without_faults()})

    def digest(self) -> str:
        """A hash of everything that decides an episode's cost, data included.

        Defaults are left out, so that a new optional key changes no existing task's hash.
        """
        values = self.model_dump(exclude_defaults=True, exclude={"description", "reward_scale_usd"})
        text = json.dumps([values, data_digest(self.profiles())], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def check_agent_exists(self, where: str, name: str) -> None:
        if name not in self.agents():
            raise unknown_name(where, name, self.agents())

    def check_links_exist(self, where: str, pairs: Iterable[tuple[str, str]]) -> None:
        known = {frozenset(link) for link in self.links()}
        for first, second in pairs:
            if frozenset((first, second)) not in known:
                raise ValueError(f"{where}: nothing joins {first!r} and {second!r}")

    @model_validator(mode="after")
    def _check_graph(self) -> Self:
        agents = Counter(self.agents())
        for name, count in agents.items():
            if count > 1:
                raise ValueError(f"two agents are named {name!r}")
        for name in (end for link in self.links() for end in link if end not in agents):
            advice = "A link ends there; a file with its own agents must list its own links too."
            raise unknown_name("agent", name, agents, advice)
        for number, attack in enumerate(self.comms.attacks):
            if attack.node is not None:
                self.check_agent_exists(f"node in comms.attacks[{number}]:", attack.node)
            if attack.start_step >= self.time.steps:
                raise ValueError(f"comms.attacks[{number}] starts after the episode's last step")
        for ends, count in Counter(frozenset(link) for link in self.links()).items():
            if len(ends) == 1:
                raise ValueError(f"{min(ends)!r} is joined to itself")
            if count > 1:
                raise ValueError(f"{min(ends)!r} and {max(ends)!r} are joined more than once")
        self.check_links_exist("comms.outages", [outage.between for outage in self.comms.outages])
        return self
