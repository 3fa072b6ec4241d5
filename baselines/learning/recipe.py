"""All that decides a training run."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgenvs.baselines.learning.settings import Learning, Settings
from mgenvs.families.common.scenario import Scenario

CHECKPOINTS = 20
MAX_SLOTS = 4096  # agents that act at once, unless one episode's twins hold more


@dataclass(frozen=True)
class Recipe:
    task: str  # its name
    scenario: Scenario
    learning: Learning
    algo: str
    settings: Settings
    seed: int
    messages: bool
    validation_episodes: int

    @property
    def title(self) -> str:
        return f"{self.algo}{'' if self.messages else ' without messages'} on {self.task}"

    @functools.cached_property
    def hold(self) -> int:
        """The steps that a decision lasts."""
        return max(self.learning.decision_minutes // self.scenario.time.step_minutes, 1)

    @property
    def decisions(self) -> int:
        """Those of an agent in an episode."""
        return math.ceil(self.scenario.time.steps / self.hold)

    @property
    def staggers(self) -> bool:
        """Whether episodes are spread out in time, so that a rollout covers every hour."""
        return self.hold == 1 and self.settings.rollout < self.decisions

    @property
    def episodes(self) -> int:
        """Different ones that run at once."""
        most = MAX_SLOTS // (self.settings.twins * len(self.scenario.agents()))
        return min(self.settings.episodes, max(most, 1))

    @property
    def rollout_size(self) -> int:
        """The decisions of all agents between updates."""
        slots = self.episodes * self.settings.twins * len(self.scenario.agents())
        return slots * self.settings.rollout

    def seed_at(self, agent_steps: int) -> int:
        """That of the stretch which begins there."""
        return int(np.random.default_rng([self.seed, 1, agent_steps]).integers(2**32))

    def checkpoints(self) -> list[int]:
        """The agent-steps at each. Episodes start anew there, so each stretch covers every hour."""
        least = 1 if self.staggers else math.ceil(self.decisions / self.settings.rollout)
        size = least * self.rollout_size * self.hold
        pieces = -(-self.settings.steps // size)
        count = min(CHECKPOINTS, pieces)
        return [size * (pieces * (number + 1) // count) for number in range(count)]

    def config(self) -> dict[str, Any]:
        """As plain values. With the same ones, code and machine, two runs give the same network."""
        return {
            "task": self.task,
            "task_hash": self.scenario.digest(),
            "algo": self.algo,
            "seed": self.seed,
            "messages": self.messages,
            "validation_episodes": self.validation_episodes,
            "steps_per_decision": self.hold,
            "sees": list(self.learning.sees),
            "controls": self.learning.controls,
            **dataclasses.asdict(self.settings),
            "steps_run": self.checkpoints()[-1],  # `steps`, rounded up to whole rollouts
        }
