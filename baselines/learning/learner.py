"""What a training run asks of an algorithm."""

import abc
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv
from mgenvs.envs.rollout import episode_costs

LAST_RATE = 0.02  # of the first learning rate

Arrays = Mapping[str, NDArray[Any]]


class Learner(abc.ABC):
    recipe: Recipe
    batch: BatchEnv  # that it trains on
    trained: nn.Module  # all that has weights
    actor: nn.Module
    kept: nn.Module  # the actor as it was when it was last told to `keep`, on the CPU

    @abc.abstractmethod
    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> list[float]:
        """From one count of agent-steps to another. Returns the costs of the episodes that ended.

        What came before matters only in `arrays`.
        """

    @abc.abstractmethod
    def player(self, batch: BatchEnv) -> Callable[[Observations], Observations]:
        """The actor, without exploration, for one episode in each of the batch's environments."""

    @abc.abstractmethod
    def export(self, metadata: Mapping[str, str]) -> bytes:
        """The kept actor, as a saved policy."""

    def validate(self, batch: BatchEnv) -> float:
        """The actor's mean cost in each task's first episodes, which chooses the checkpoint."""
        seeds = np.arange(batch.num_envs) % self.recipe.validation_episodes
        return float(episode_costs(batch, self.player, seeds).mean())

    def keep(self) -> None:
        self.kept.load_state_dict(self.actor.state_dict())

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All that has been learned, with the optimisers' moments."""
        tensors = {f"policy/{key}": value for key, value in self.trained.state_dict().items()}
        tensors |= {f"kept/{key}": value for key, value in self.kept.state_dict().items()}
        for number, optimiser in enumerate(self._optimisers()):
            for place, state in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser{number}/{place}/{k}": value for k, value in state.items()}
        return {name: tensor.cpu().numpy() for name, tensor in tensors.items()}

    def restore(self, arrays: Arrays) -> None:
        def under(prefix: str) -> dict[str, torch.Tensor]:
            names = [name for name in arrays if name.startswith(prefix)]
            return {name.removeprefix(prefix): torch.tensor(arrays[name]) for name in names}

        self.trained.load_state_dict(under("policy/"))
        self.kept.load_state_dict(under("kept/"))
        for number, optimiser in enumerate(self._optimisers()):
            saved = optimiser.state_dict()
            places = [place for group in saved["param_groups"] for place in group["params"]]
            states = {place: under(f"optimiser{number}/{place}/") for place in places}
            saved["state"] = {place: state for place, state in states.items() if state}
            optimiser.load_state_dict(saved)

    @abc.abstractmethod
    def _optimisers(self) -> list[torch.optim.Optimizer]: ...
