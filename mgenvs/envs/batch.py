"""Many episodes stepped in one call."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgenvs.core.compiled import Floats, Observations, kernel
from mgenvs.envs.core import Core, Seeds
from mgenvs.families.common.plant import COST
from mgenvs.scenarios.catalogue import Task


class BatchEnv:
    """Arrays are shaped [env, agent, ...]. The spaces are those of one agent.

    An episode that ends is reset in the same step, which then returns the first observation of
    the next. `final_observations` and `final_report()` describe the episodes that ended last.
    """

    def __init__(
        self,
        task: Task,
        num_envs: int,
        split: str = "train",
        reward: str = "team",
        threads: int = 1,
    ) -> None:
        self._core = Core(task, split, num_envs, reward, threads)
        self.plant = self._core.plant
        self.num_envs = int(num_envs)
        self.agents = list(self._core.agents)
        self.observation_table, self.action_table = self.plant.observations, self.plant.actions
        self.observation_space = self.observation_table.space()
        self.action_space = self.action_table.space()
        self.state_space = self.plant.states.space()
        self.final_observations: Observations | None = None
        self._final_report = self.plant.reports()

    def reset(self, seed: Seeds | None = None) -> Observations:
        """Environment i starts as `parallel_env` does with `seed + i`, or with `seed[i]`.

        Those with the same seed are twins: they meet the same episodes from then on.
        """
        return self._core.reset(seed)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, NDArray[np.bool_]]:
        """Return observations, rewards shaped [env, agent], and which episodes ended."""
        core = self._core
        core.require_start()
        observations = core.step(core.checked(actions))
        rewards = np.empty(core.outcomes.shape[:2])
        _write_rewards(core.outcomes, core.team_reward, core.reward_per_usd, rewards)
        done = self.plant.channel.clocks["step"] == core.steps
        if done.any():
            self.final_observations = observations
            observations = np.empty_like(observations) if done.all() else observations.copy()
            for name, values in self.plant.reports().items():
                self._final_report[name][done] = values[done]
            core.next_episodes(done, observations)
        return observations, rewards, done

    def stagger(self) -> Observations:
        """After `reset`, move environment i on by i / num_envs of an episode, with zero actions.

        Episodes then end in turn, and a short rollout covers every time of day. Twins stay level.
        """
        core = self._core
        core.require_start()
        places: dict[int, int] = {}
        turns = np.array([places.setdefault(seed, len(places)) for seed in core.seeds.tolist()])
        ahead = turns * core.steps // len(places)
        observations = core.reset(None)
        for left in range(ahead.max() - 1, -1, -1):
            observations = core.step(np.zeros(core.action_shape))
            if (ahead == left).any():
                core.next_episodes(ahead == left, observations)
        return observations

    def state(self) -> Observations:
        """The full truth, shaped [env, feature]."""
        self._core.require_start()
        return self.plant.state()

    def final_report(self) -> dict[str, Floats]:
        """Each environment's last finished episode: `cost`, `energy_not_served_kwh` and more."""
        return {name: values.copy() for name, values in self._final_report.items()}


@kernel
def _write_rewards(outcomes: Floats, team: bool, reward_per_usd: float, out: Floats) -> None:
    for env in range(out.shape[0]):
        team_cost = 0.0
        for agent in range(out.shape[1]):
            team_cost += outcomes[env, agent, COST]
        for agent in range(out.shape[1]):
            out[env, agent] = reward_per_usd * (team_cost if team else outcomes[env, agent, COST])
