"""A task as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from mgenvs.core.compiled import Observations
from mgenvs.core.features import Table
from mgenvs.envs.core import RENDERING, Frame
from mgenvs.envs.parallel import Infos, MicrogridEnv
from mgenvs.errors import InputError
from mgenvs.families.common.plant import OUTCOMES
from mgenvs.scenarios.catalogue import Task


class CentralEnv(gymnasium.Env[Observations, ArrayLike]):
    """One agent that sees all agents' observations and sends all their actions, end to end.

    The reward is the team's. Commits still pass through the channel.
    """

    metadata = dict(RENDERING)  # noqa: RUF012

    def __init__(self, task: Task, split: str = "train", render_mode: str | None = None) -> None:
        self._env = MicrogridEnv(task, split, render_mode=render_mode)
        self.render_mode = render_mode
        self.state_space = self._env.state_space
        self.observation_table = self._env.observation_table
        self.action_table = self._env.action_table
        self.agents = list(self._env.possible_agents)
        self.observation_space = joined(self.observation_table, len(self.agents))
        self.action_space = joined(self.action_table, len(self.agents))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        observations, infos = self._env.reset(seed=seed)
        super().reset(seed=None if seed is None else int(seed))
        return np.concatenate(list(observations.values())), team_info(infos)

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if np.shape(action) != self.action_space.shape:
            raise InputError(
                f"The action has shape {np.shape(action)}. Send {self.action_space.shape}: the "
                f"actions of {self.agents}, end to end. The step was not taken."
            )
        actions = dict(zip(self.agents, np.reshape(action, (len(self.agents), -1)), strict=True))
        observations, rewards, _, _, infos = self._env.step(actions)
        seen = np.concatenate(list(observations.values()))
        return seen, rewards[self.agents[0]], not self._env.agents, False, team_info(infos)

    def state(self) -> Observations:
        """The full truth."""
        return self._env.state()

    def report(self) -> dict[str, float]:
        """The episode so far."""
        return self._env.report()

    def render(self) -> Frame | None:
        return self._env.render()


def joined(table: Table, agents: int) -> gymnasium.Space[Any]:
    """The space of all agents' vectors, end to end."""
    space = table.space()
    return Box(np.tile(space.low, agents), np.tile(space.high, agents), dtype=np.float32)


def team_info(infos: Infos) -> dict[str, float]:
    return {key: sum(info[key] for info in infos.values()) for key in OUTCOMES}
