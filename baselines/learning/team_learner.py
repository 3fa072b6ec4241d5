"""What the learners of our one network share."""

import copy
from collections.abc import Callable, Mapping

import torch

from mgenvs.baselines.learning.export import export_calls
from mgenvs.baselines.learning.learner import Learner
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.settings import NetworkSettings
from mgenvs.baselines.learning.split_calls import SplitCalls
from mgenvs.baselines.learning.team_network import TeamActor
from mgenvs.baselines.learning.twins import check_size, twin_tasks
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv
from mgenvs.errors import InputError


class TeamLearner(Learner):
    actor: TeamActor
    kept: TeamActor

    def __init__(self, recipe: Recipe, memory: int = 0) -> None:
        settings, self.recipe, self.device = recipe.settings, recipe, torch.device(recipe.device)
        assert isinstance(settings, NetworkSettings)
        check_size(recipe, settings.stages * len(recipe.scenario.agents()))  # the averages' weights
        self.batch = BatchEnv(
            twin_tasks(recipe), recipe.episodes * recipe.twins, threads=recipe.threads
        )
        check_size(recipe, self.batch.observation_table.size)
        with torch.random.fork_rng([]):
            torch.manual_seed(recipe.seed)
            self.kept = TeamActor(settings, self.batch, memory)
        if recipe.start is not None:
            try:
                stored = recipe.start.weights(self.batch.observation_table)
                self.kept.load_state_dict(
                    {n: torch.tensor(stored[n]) for n in self.kept.state_dict()}
                )
            except (KeyError, RuntimeError, ValueError):
                raise InputError(
                    f"{recipe.start.factory.path} does not hold the network that it states."
                ) from None
        self.actor = copy.deepcopy(self.kept).to(self.device)

    def player(self, batch: BatchEnv) -> Callable[[Observations], Observations]:
        return self.actor.player(batch)

    def export(self, metadata: Mapping[str, str]) -> bytes:
        split = SplitCalls(self.kept, self.batch, self.kept.memory)
        return export_calls(split, split.sizes, split.exchanges, metadata)
