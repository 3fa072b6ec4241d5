"""`ppo-talk`, trained in turns against attackers that learn.

Before each stretch of the team's training, an attacker learns against the team as it stands. In
the stretch, the episodes are shared between that attacker, an earlier self of it, and scripts: the
task's own and variants of them. A team that met the newest alone would forget the others.
"""

import copy
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

from mgenvs.baselines.attacking.attack_ppo import IMITATIONS, AttackPpo
from mgenvs.baselines.attacking.variation import Variation
from mgenvs.baselines.learning.recipe import CHECKPOINTS, Recipe
from mgenvs.baselines.learning.team_ppo import TeamPpo
from mgenvs.comms.siege.settings import Script
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv

ATTACKER_SHARE = 0.25  # of the team's agent-steps, which the attacker gets besides
SEATS = "newest", "earlier", "script", "script"  # episodes take these in turn
VARIANTS, MOST_CHANGES = 60, 3


class HardenedPpo(TeamPpo):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self._attacker = AttackPpo(recipe.scenario, recipe.seed)
        self._earlier = nn.ModuleList(
            copy.deepcopy(self._attacker.network) for _ in range(CHECKPOINTS)
        )
        self.trained.add_module("attacker", self._attacker)
        self.trained.add_module("earlier", self._earlier)
        self._variation = Variation(self.env.batch.plant)
        self._seats = np.tile(np.resize(SEATS, recipe.episodes), self.settings.twins)

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> None:
        recipe, attacker, seat = self.recipe, self._attacker, self.env.batch.plant.seat
        assert seat is not None
        random = np.random.default_rng([recipe.seed, 2, start])
        self._turn = [0, *recipe.checkpoints()].index(start)
        steps = attacker.batch.num_envs * self.rows[1] * recipe.scenario.time.steps
        updates = max(round(ATTACKER_SHARE * (end - start) / steps), 1)
        for seed in random.integers(2**32, size=updates + IMITATIONS * (start == 0)):
            attacker.learn(self._defence, int(seed))
        self._earlier[self._turn].load_state_dict(attacker.network.state_dict())
        self._rival = int(random.integers(self._turn + 1))
        own = list(recipe.scenario.comms.siege.attackers or [Script()])
        seat.take_turns(own + [self._varied(own, random) for _ in range(VARIANTS)])
        super().learn(start, end, advance)

    @torch.no_grad()
    def before_rounds(self) -> None:
        batch = self.env.batch
        views = batch.attacker_view(self.env.observations)
        moves = np.zeros((len(views), self._attacker.network.move_size))
        for name, turn in (("newest", self._turn), ("earlier", self._rival)):
            if (theirs := self._seats == name).any():
                moves[theirs] = self._earlier[turn](torch.from_numpy(views[theirs])).numpy()
        batch.attack(moves, self._seats != "script")

    def _varied(self, scripts: list[Script], random: np.random.Generator) -> Script:
        script = scripts[random.integers(len(scripts))]
        for _ in range(random.integers(MOST_CHANGES) + 1):
            script = self._variation.of(script, random)
        return script

    def _defence(self, batch: BatchEnv) -> Callable[[Observations], ArrayLike]:
        act = self.player(batch)
        return lambda seen: act(seen.reshape(-1, seen.shape[-1])).reshape(*seen.shape[:2], -1)

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.optimiser, self._attacker.optimiser]
