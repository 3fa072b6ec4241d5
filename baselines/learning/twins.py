"""The batch that a learner explores in.

Each episode runs in several twins, which differ by the agents' exploration alone. A twin's reward
is the team's, less the mean over the twins. That leaves the best policy as it is, and takes out the
weather and the faults: most of a reward's variance, and what a local critic would wrongly credit
to its agent's own state. The critic is also told how its inputs differ from the twins' mean.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.scaling import Moments
from mgenvs.baselines.learning.settings import RewardSettings
from mgenvs.core.compiled import Floats
from mgenvs.envs.batch import BatchEnv
from mgenvs.envs.rollout import BatchPolicy
from mgenvs.errors import InputError
from mgenvs.families.common.scenario import Scenario

SAMPLED_EPISODES = 64  # for the scales of the inputs and the rewards
DIFFERENCE_SCALE = 2.0
MAX_ROLLOUT_VALUES = 2**27


def twin_tasks(recipe: Recipe) -> tuple[Scenario, ...]:
    """Environments run over twins, and then over episodes."""
    return recipe.scenarios * (recipe.twins if len(recipe.scenarios) > 1 else 1)


def check_size(recipe: Recipe, values: float) -> None:
    """`values` are kept of each agent and step."""
    if values * recipe.rollout_size > MAX_ROLLOUT_VALUES * recipe.capacity:
        raise InputError(
            f"This scenario is too large for {recipe.algo}: a rollout would hold more than "
            f"{MAX_ROLLOUT_VALUES * recipe.capacity:,} values. Train on fewer agents, or with a "
            f"shorter `rollout`."
        )


class Twins:
    """It finds its scales by exploring: around `policy`, or else as a new network does."""

    def __init__(
        self, recipe: Recipe, batch: BatchEnv, sees_state: bool, policy: BatchPolicy | None = None
    ) -> None:
        settings, self.recipe, self.batch = recipe.settings, recipe, batch
        assert isinstance(settings, RewardSettings)
        generator, steps = np.random.default_rng([recipe.seed, 0]), recipe.scenario.time.steps
        shape = batch.num_envs, len(batch.agents), batch.action_table.size
        self.seen, self.states, rewards = (Moments(recipe.twins) for _ in range(3))
        self._start(generator)
        for step in range(steps * math.ceil(SAMPLED_EPISODES / recipe.episodes)):
            self.seen.add(self.observations)
            if sees_state:
                self.states.add(batch.state())
            actions = generator.normal(0, math.exp(settings.log_std), shape)
            if policy is not None:
                if step % steps == 0:
                    act = policy(batch)
                actions += np.asarray(act(self.observations))
            rewards.add(self._advance(actions)[0][:, None])
        horizon = sum(settings.gamma ** (2 * n) for n in range(steps))
        self._reward_scale = 1 / (rewards.spread().item() * math.sqrt(horizon) or 1.0)
        self.costs: list[float] = []  # of the episodes that have ended since the last reset

    def reset(self, seed: int | None) -> None:
        self._start(np.random.default_rng(seed))
        self._is_whole, self.costs = np.ones(self.batch.num_envs, np.bool_), []
        if self.recipe.staggers:
            self.observations = self.batch.stagger()
            self._is_whole = self.batch.steps_taken() == 0

    def step(self, actions: NDArray[Any]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """By environment, the scaled reward and the end."""
        rewards, done = self._advance(actions)
        if done.any():
            self.costs += self.batch.final_report()["cost"][done & self._is_whole].tolist()
            self._is_whole |= done
        return (self._reward_scale * rewards).astype(np.float32), done

    def with_differences(self, shown: torch.Tensor, steered: torch.Tensor) -> torch.Tensor:
        """`steered` are the places of the entries that actions move."""
        by_twin = shown.index_select(1, steered).view(self.recipe.twins, -1)
        difference = DIFFERENCE_SCALE * (by_twin - by_twin.mean(dim=0))
        return torch.cat([shown, difference.view(len(shown), -1)], dim=1)

    def _start(self, generator: np.random.Generator) -> None:
        seeds = generator.integers(2**62, size=self.recipe.episodes)
        self.observations = self.batch.reset(np.tile(seeds, self.recipe.twins))

    def _advance(self, actions: NDArray[Any]) -> tuple[Floats, NDArray[np.bool_]]:
        self.observations, rewards, done = self.batch.step(actions.astype(np.float32))
        by_twin = rewards[:, 0].reshape(self.recipe.twins, -1)
        return (by_twin - by_twin.mean(axis=0)).ravel(), done
