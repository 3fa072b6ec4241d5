"""`ppo-talk`, trained in turns against attackers that learn.

Around each stretch of the team's training, the attackers have their turn against the team as it
stands: a hill climb finds a script, and a network learns on. In the stretch, the episodes are
shared between that network, an earlier self of it, and scripts: those found so far, the task's own
and variants of them. A team that met the newest alone would forget the others.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import TypeAdapter
from torch import nn

from mgenvs.baselines.attacking.attack_ppo import IMITATIONS, AttackPpo
from mgenvs.baselines.attacking.variation import Variation
from mgenvs.baselines.learning.learner import Arrays
from mgenvs.baselines.learning.recipe import CHECKPOINTS, Recipe
from mgenvs.baselines.learning.team_ppo import TeamPpo
from mgenvs.comms.siege.seat import Attacker
from mgenvs.comms.siege.settings import Script
from mgenvs.envs.batch import BatchEnv
from mgenvs.envs.core import Seeds
from mgenvs.envs.rollout import episode_costs

ATTACKER_SHARE = 0.75  # of the team's agent-steps, which the network gets besides
MOST_ATTACKER_STEPS = 550_000  # in a turn, which keeps the longest run under half an hour
SEATS = "newest", "earlier", "script", "script"  # episodes take these in turn
TRIAL_EPISODES, RECALLED, TRIALS = 12, 3, 14  # the last two of the scripts in a turn
SCRIPTS, MOST_CHANGES = 24, 3  # of each kind in a stretch

_SCRIPTS = TypeAdapter(list[Script])


class HardenedPpo(TeamPpo):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe)
        self._attacker = AttackPpo(recipe.scenario, recipe.seed)
        self._earlier = nn.ModuleList(
            copy.deepcopy(self._attacker.network) for _ in range(CHECKPOINTS)
        )
        self.trained.add_module("attacker", self._attacker)
        self.trained.add_module("earlier", self._earlier)
        self._variation = Variation(self.batch.plant)
        self._trial = BatchEnv(recipe.scenario, TRIAL_EPISODES)
        self._scripts = list(recipe.scenario.comms.siege.attackers or [Script()])
        self._found: list[Script] = []  # the best of each turn
        self._seats = np.tile(np.resize(SEATS, recipe.episodes), self.settings.twins)

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> list[float]:
        random = np.random.default_rng([self.recipe.seed, 2, start])
        if not self._found:
            self._attackers_turn(end - start, random)
        self._turn = len(self._found) - 1
        self._earlier[self._turn].load_state_dict(self._attacker.network.state_dict())
        self._rival = int(random.integers(self._turn + 1))
        stated, discovered = (
            _drawn(kind, SCRIPTS, random) for kind in (self._scripts, self._found)
        )
        varied = [self._varied(script, random) for script in stated[::2] + discovered[::2]]
        assert self.batch.plant.seat is not None
        self.batch.plant.seat.take_turns(stated + discovered + self._found[-1:] * SCRIPTS + varied)
        costs = super().learn(start, end, advance)
        self._attackers_turn(end - start, random)
        return costs

    def validate(self, batch: BatchEnv) -> float:
        """Under the worst of the task's own attackers and the two that have just learned."""
        rivals = None, self._found[-1], self._attacker.network.player(1.0)
        return max(self._mean_cost(batch, rival, 0) for rival in rivals)

    def _attackers_turn(self, team_steps: int, random: np.random.Generator) -> None:
        attacker, seeds = self._attacker, random.integers(2**62, size=TRIAL_EPISODES).tolist()

        @functools.cache
        def harm(rival: Attacker) -> float:
            return self._mean_cost(self._trial, rival, seeds)

        known = self._found[-1:] + _drawn(self._scripts + self._found, RECALLED, random)
        best = max(known, key=harm)
        for _ in range(TRIALS):
            best = max(best, self._varied(best, random), key=harm)
        self._found.append(best)

        # A network that the team has beaten is stuck, and starts again from the script.
        imitations = IMITATIONS
        if attacker.updates:
            imitations = IMITATIONS // 3 * (harm(best) > harm(attacker.network.player(1.0)))
        attacker.batch.set_attacker(best)
        steps = attacker.batch.num_envs * len(self.batch.agents) * self.recipe.scenario.time.steps
        allowed = min(ATTACKER_SHARE * team_steps, MOST_ATTACKER_STEPS)
        updates = imitations + max(round(allowed / steps), 1)
        for number, seed in enumerate(random.integers(2**32, size=updates)):
            attacker.learn(self.player, int(seed), imitates=number < imitations)

    @torch.no_grad()
    def before_rounds(self) -> None:
        batch = self.batch
        views = batch.attacker_view(self.twins.observations)
        moves = np.zeros((len(views), self._attacker.network.move_size))
        for name, turn in (("newest", self._turn), ("earlier", self._rival)):
            if (theirs := self._seats == name).any():
                moves[theirs] = self._earlier[turn](torch.from_numpy(views[theirs])).numpy()
        batch.attack(moves, self._seats != "script")

    def arrays(self) -> dict[str, NDArray[Any]]:
        text = _SCRIPTS.dump_json(self._found, exclude_defaults=True)
        return super().arrays() | {"scripts": np.frombuffer(text, np.uint8)}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._found = _SCRIPTS.validate_json(arrays["scripts"].tobytes())

    def _varied(self, script: Script, random: np.random.Generator) -> Script:
        for _ in range(random.integers(MOST_CHANGES) + 1):
            script = self._variation.of(script, random)
        return script

    def _mean_cost(self, batch: BatchEnv, attacker: Attacker | None, seeds: Seeds) -> float:
        batch.set_attacker(attacker)
        return float(episode_costs(batch, self.player, seeds).mean())

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.optimiser, self._attacker.optimiser]


def _drawn(scripts: list[Script], count: int, random: np.random.Generator) -> list[Script]:
    return [scripts[place] for place in random.integers(len(scripts), size=count)]
