"""All that decides a training run."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgenvs.baselines.cache import digest
from mgenvs.baselines.learning.settings import GPU_FACTOR, RewardSettings, Settings
from mgenvs.baselines.learning.start import Start
from mgenvs.baselines.loading.origin import identity
from mgenvs.families.common.scenario import Scenario
from mgenvs.policy import Policy

CHECKPOINTS, MAX_THREADS = 20, 8
MAX_SLOTS = 4096  # agents that act at once, unless one episode's twins hold more


@dataclass(frozen=True)
class Recipe:
    task: str  # its name
    scenarios: tuple[Scenario, ...]  # one network plays them all; each has its name
    algo: str
    settings: Settings
    seed: int
    messages: bool
    validation_episodes: int
    device: str = "cpu"
    teacher: Policy | None = None
    start: Start | None = None

    @property
    def scenario(self) -> Scenario:
        """The first, which has the agents and the features of all."""
        return self.scenarios[0]

    @property
    def title(self) -> str:
        return f"{self.algo}{'' if self.messages else ' without messages'} on {self.task}"

    @property
    def threads(self) -> int:
        """Of the simulator. On the CPU a run keeps to one core, so that several fit a machine."""
        return 1 if self.device == "cpu" else min(os.cpu_count() or 1, MAX_THREADS)

    @property
    def capacity(self) -> int:
        """How many times a CPU's largest batch it may have."""
        return 1 if self.device == "cpu" else GPU_FACTOR

    @property
    def twins(self) -> int:
        return self.settings.twins if isinstance(self.settings, RewardSettings) else 1

    @property
    def rollout(self) -> int:
        """The steps of each agent between updates."""
        if isinstance(self.settings, RewardSettings):
            return self.settings.rollout
        return self.scenario.time.steps

    @property
    def staggers(self) -> bool:
        """Whether episodes are spread out in time, so that a rollout covers every hour."""
        return self.rollout < self.scenario.time.steps

    @property
    def episodes(self) -> int:
        """Different ones that run at once, equally many of each task."""
        most = MAX_SLOTS * self.capacity // (self.twins * len(self.scenario.agents()))
        tasks = len(self.scenarios)
        return tasks * max(round(min(self.settings.episodes, most) / tasks), 1)

    @property
    def rollout_size(self) -> int:
        """The agent-steps between updates."""
        slots = self.episodes * self.twins * len(self.scenario.agents())
        return slots * self.rollout

    def seed_at(self, agent_steps: int) -> int:
        """That of the stretch which begins there."""
        return int(np.random.default_rng([self.seed, 1, agent_steps]).integers(2**32))

    def checkpoints(self) -> list[int]:
        """The agent-steps at each. Episodes start anew there, so each stretch covers every hour."""
        size = self.rollout_size
        pieces = -(-self.settings.steps // size)
        count = min(CHECKPOINTS, pieces)
        return [size * (pieces * (number + 1) // count) for number in range(count)]

    def config(self) -> dict[str, Any]:
        """As plain values. With the same ones, code and machine, two runs give the same network."""
        first, *others = hashes = [scenario.digest() for scenario in self.scenarios]
        config = {
            "task": self.task,
            "task_hash": digest(hashes) if others else first,
            "algo": self.algo,
            "seed": self.seed,
            "messages": self.messages,
            "validation_episodes": self.validation_episodes,
            "device": self.device.partition(":")[0],
            **self.settings.model_dump(),
            "episodes_run": self.episodes,
            "steps_run": self.checkpoints()[-1],  # `steps`, rounded up to whole rollouts
            "init": self.start and self.start.method,
            "init_hash": self.start and self.start.digest,
            "teacher": self.start and self.start.teacher,
        }
        if self.start is not None:
            config["init_steps"] = self.start.steps
        if self.teacher is not None:
            config["teacher"] = self.teacher.name
            config["teacher_hash"] = identity(self.teacher, self.scenario)
        return config
