"""Learning from a teacher, by DAgger (Ross, Gordon and Bagnell, doi:10.48550/arXiv.1011.0686).

The teacher plays the first turn of episodes. In each later one the network plays, and the teacher
says what it would have done. After each turn the network is fitted to all that it has been told.
Nobody tells it what to say: its messages get the gradient of their listeners' errors.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from mgenvs.baselines.learning.learner import Arrays
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.scaling import Moments, allowed_entries
from mgenvs.baselines.learning.settings import DaggerSettings
from mgenvs.baselines.learning.teaching import advice
from mgenvs.baselines.learning.team_learner import TeamLearner
from mgenvs.core.compiled import Observations
from mgenvs.driver import LoadedTask
from mgenvs.errors import InputError
from mgenvs.jobs.runner import Job, Runner
from mgenvs.wrappers.torch_channel import Replay, TorchChannel

WARM_UP = 50  # updates, in which the learning rate rises
MAX_VALUES = 2**30  # that are kept of all turns, at four bytes each


class Lesson(NamedTuple):
    """A turn's actions, shaped [step, env, agent, entry]. The rest of it follows from them."""

    taken: Observations
    advised: Observations


class Samples(NamedTuple):
    """Each is a whole team's step."""

    observations: Tensor
    advised: Tensor
    replay: Replay


class Dagger(TeamLearner):
    def __init__(self, recipe: Recipe, runner: Runner) -> None:
        super().__init__(recipe)
        settings, batch = recipe.settings, self.batch
        assert isinstance(settings, DaggerSettings)
        per_stage = len(batch.agents) + settings.values
        most = MAX_VALUES // (batch.observation_table.size + settings.stages * per_stage)
        if recipe.checkpoints()[-1] > most:
            raise InputError(f"dagger keeps all its steps in memory: here at most {most:,}.")
        self.settings, self.trained, self._runner = settings, self.actor, runner
        self._lessons: list[Lesson] = []
        self._samples: Samples | None = None

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> list[float]:
        costs = []
        for done in range(start, end, self.recipe.rollout_size):
            self._add(self._lesson(done, advance))
            costs += self.batch.final_report()["cost"].tolist()
            self._fit(done)
        return costs

    def _seeds(self, done: int) -> list[int]:
        random = np.random.default_rng(self.recipe.seed_at(done))
        return random.integers(2**62, size=self.batch.num_envs).tolist()  # type: ignore[no-any-return]

    def _lesson(self, done: int, advance: Callable[[int], None]) -> Lesson:
        recipe, seeds, teacher = self.recipe, self._seeds(done), self.recipe.teacher
        assert teacher is not None
        taken = self._play(seeds) if done or recipe.start else None
        tasks, jobs = [LoadedTask.of(scenario, "train") for scenario in recipe.scenarios], []
        for env, seed in enumerate(seeds):
            task = tasks[env * len(tasks) // len(seeds)]
            own = None if taken is None else taken[:, env]
            jobs.append(
                Job(f"the teacher on {task.name}", partial(advice, task, teacher, seed, own))
            )
        each = recipe.rollout_size // len(jobs)
        advised = np.stack(self._runner.run("", jobs, lambda *_: advance(each)), axis=1)
        return Lesson(advised if taken is None else taken, advised)

    def _play(self, seeds: list[int]) -> Observations:
        observations, taken = self.batch.reset(seeds), []
        act = self.player(self.batch)
        for _ in range(self.recipe.rollout):
            taken.append(act(observations))
            observations = self.batch.step(taken[-1])[0]
        return np.array(taken)

    def _add(self, lesson: Lesson) -> None:
        """Play it again, and note what the links would have delivered."""
        batch, settings, talk = self.batch, self.settings, TorchChannel(self.batch)
        seeds = self._seeds(len(self._lessons) * self.recipe.rollout_size)
        seen, replays = [batch.reset(seeds)], []
        message = torch.zeros(
            batch.num_envs, len(batch.agents), settings.values, device=self.device
        )
        for actions in lesson.taken:
            for _ in range(settings.stages):
                talk.consensus(message, settings.rounds, step_size=self.actor.step_size)
            replays.append(talk.replay())
            seen.append(batch.step(actions)[0])
        observations = np.array(seen[:-1])
        if not self._lessons and self.recipe.start is None:
            (moments := Moments()).add(observations)
            allowed = allowed_entries(batch.observation_table, self.recipe.messages)
            self.actor.inputs.fit(moments.mean(), moments.spread(), allowed)
        new = [
            torch.from_numpy(one).flatten(0, 1).to(self.device)
            for one in (observations, lesson.advised)
        ]
        if old := self._samples:
            new = [torch.cat(pair) for pair in zip(old[:2], new, strict=True)]
            replays.insert(0, old.replay)
        self._samples = Samples(new[0], new[1], Replay.join(replays))
        self._lessons.append(lesson)

    def _fit(self, done: int) -> None:
        settings, actor, samples = self.settings, self.actor, self._samples
        assert samples is not None
        random = torch.Generator().manual_seed(self.recipe.seed_at(done))
        count, teams = len(samples.advised), max(settings.batch_size // actor.agents, 1)
        passes = [torch.randperm(count, generator=random) for _ in range(settings.epochs)]
        batches = torch.cat(passes).to(self.device).split(teams)
        optimiser = torch.optim.AdamW(
            actor.parameters(), betas=(0.9, 0.99), weight_decay=settings.weight_decay, fused=True
        )
        for update, rows in enumerate(batches):
            share = min((update + 1) / WARM_UP, 1 - update / len(batches))
            optimiser.param_groups[0]["lr"] = settings.learning_rate * share
            advised = samples.advised[rows]
            mean = actor.decide(actor.inputs(samples.observations[rows]), samples.replay[rows])
            error = torch.where((advised.abs() == 1) & (mean * advised > 1), 0.0, mean - advised)
            loss = nn.functional.smooth_l1_loss(
                error, torch.zeros_like(error), beta=settings.huber_delta
            )
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()

    def arrays(self) -> dict[str, NDArray[Any]]:
        return super().arrays() | {"lessons": np.array(self._lessons)}

    def restore(self, arrays: Arrays) -> None:
        for taken, advised in arrays["lessons"]:
            self._add(Lesson(taken, advised))
        super().restore(arrays)

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return []
