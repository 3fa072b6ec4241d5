"""PPO for a team that may talk and remember, as one plain loop: collect, estimate, update.

It differs from the usual PPO in three ways.

- A sample is a whole team's step, with its `Replay`. So an update meets the deliveries of the
  rollout again, and a sender gets the gradient of what its listeners did.
- Each episode runs in twins (see `twins`). Half of them explore by the negative of the other half's
  noise, which cancels from the gradient all that noise costs whatever its sign.
- One critic values the whole team, from `state()`. What one agent stores may pay off hours later,
  and for another.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mgenvs.baselines.learning.learner import LAST_RATE
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.scaling import Standardise, allowed_entries
from mgenvs.baselines.learning.settings import TeamSettings
from mgenvs.baselines.learning.team_learner import TeamLearner
from mgenvs.baselines.learning.team_network import TeamCritic
from mgenvs.baselines.learning.twins import Twins
from mgenvs.wrappers.torch_channel import Replay, TorchChannel

CLIP, CRITIC_BATCH = 0.2, 192
MOST_LOG_RATIO = math.log(3)  # PPO's own clip leaves a bad action's ratio free to grow


class Steps(NamedTuple):
    """One step of every environment, or a rollout's with a first axis."""

    inputs: Tensor  # [env, agent, entry]
    shown: Tensor  # [env, entry], to the critic
    not_done: Tensor  # [env], 0 in an episode's first step
    memory: Tensor  # [env, agent, entry]
    action: Tensor  # [env, agent, entry], with its noise
    log_prob: Tensor  # [env, agent]
    reward: Tensor  # [env]


class TeamPpo(TeamLearner):
    def __init__(self, recipe: Recipe) -> None:
        settings = recipe.settings
        assert isinstance(settings, TeamSettings)
        super().__init__(recipe, settings.memory)
        self.settings, batch = settings, self.batch
        self.twins = twins = Twins(recipe, batch, True, self.player if recipe.start else None)
        if recipe.start is None:
            allowed = allowed_entries(batch.observation_table, recipe.messages)
            self.actor.inputs.fit(twins.seen.mean(), twins.seen.spread(), allowed)
        self._state_inputs = Standardise(twins.states)
        self._steered = torch.from_numpy(np.flatnonzero(self._state_inputs.differs))
        with torch.random.fork_rng([]):
            torch.manual_seed(recipe.seed)
            self.critic = TeamCritic(
                self._state_inputs.size + len(self._steered), len(self._steered)
            )
        self.log_std = nn.Parameter(
            torch.full([batch.action_table.size], settings.log_std, device=self.device)
        )
        self.trained = nn.ModuleDict({"actor": self.actor, "critic": self.critic.to(self.device)})
        self.trained.register_parameter("log_std", self.log_std)
        groups: list[dict[str, Any]] = [
            {"params": [self.log_std, *self.actor.parameters()]},
            {"params": self.critic.parameters()},
        ]
        self.optimiser = torch.optim.Adam(groups, eps=1e-5, fused=True)

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> list[float]:
        recipe, settings, total = self.recipe, self.settings, self.recipe.checkpoints()[-1]
        self.random = torch.Generator().manual_seed(recipe.seed_at(start))
        self.twins.reset(recipe.seed_at(start))
        rows = self.batch.num_envs, len(self.batch.agents)
        memory = torch.zeros(*rows, settings.memory, device=self.device)
        self.now = *self._observe(), memory.new_zeros(rows[0]), memory

        for done in range(start, end, recipe.rollout_size):
            for group, rate in zip(
                self.optimiser.param_groups,
                (settings.learning_rate, settings.critic_learning_rate),
                strict=True,
            ):
                group["lr"] = rate * max(1 - done / total, LAST_RATE)
            steps, replay = self.collect()
            advantages, returns = self.estimate(steps)
            self.update_critic(steps, returns)
            if done >= settings.warm_up * total:
                self.update(steps, replay, advantages)
            advance(recipe.rollout_size)
        return self.twins.costs

    @torch.no_grad()
    def collect(self) -> tuple[Steps, Replay]:
        """Play a rollout. The replay holds its steps end to end."""
        actor, batch, steps, replays = self.actor, self.batch, [], []
        shape = self.settings.rollout, batch.num_envs // 2, len(batch.agents), len(self.log_std)
        draws, talk = torch.randn(shape, generator=self.random).to(self.device), TorchChannel(batch)
        for draw in torch.cat([draws, -draws], 1):
            inputs, _, not_done, memory = self.now
            self.before_rounds()
            known, memory = actor.recall(inputs[None], memory, not_done[None, :, None, None])
            action = actor.decide(known, talk) + draw * self.log_std.exp()
            replays.append(talk.replay())
            reward, ended = (
                torch.from_numpy(one).to(action) for one in self.twins.step(action.cpu().numpy())
            )
            steps.append(Steps(*self.now, action, _log_prob(draw, self.log_std), reward))
            self.now = *self._observe(), 1 - ended, memory
        return Steps(*map(torch.stack, zip(*steps, strict=True))), Replay.join(replays)

    def before_rounds(self) -> None:
        """In each step of a rollout. An attacker moves here."""

    @torch.no_grad()
    def estimate(self, steps: Steps) -> tuple[Tensor, Tensor]:
        """Generalised advantages, less the twins' mean, and the critic's targets."""
        settings, (_, shown, not_done, _) = self.settings, self.now
        values = self.critic(torch.cat([steps.shown, shown[None]]))
        discounts = settings.gamma * torch.cat([steps.not_done[1:], not_done[None]])
        advantages = steps.reward + discounts * values[1:] - values[:-1]
        for step in reversed(range(settings.rollout - 1)):
            advantages[step] += settings.gae_lambda * discounts[step] * advantages[step + 1]
        by_twin = advantages.unflatten(1, (settings.twins, -1))
        return (by_twin - by_twin.mean(1, keepdim=True)).flatten(1, 2), advantages + values[:-1]

    def update(self, steps: Steps, replay: Replay, advantages: Tensor) -> None:
        """A minibatch holds whole teams, and with a memory, spans of steps in a row."""
        settings, actor, envs = self.settings, self.actor, self.batch.num_envs
        span = math.gcd(settings.span, settings.rollout) if settings.memory else 1
        places = torch.arange(settings.rollout * envs).view(-1, span, envs)
        spans = places.transpose(0, 1).flatten(1)  # [step of a span, span]
        columns = [column.flatten(0, 1) for column in (*steps, advantages[..., None])]

        for _ in range(settings.epochs):
            order = torch.randperm(spans.shape[1], generator=self.random)
            for chosen in order.chunk(settings.minibatches):
                rows = spans[:, chosen].ravel().to(self.device)
                *fields, advantage = (column.index_select(0, rows) for column in columns)
                some = Steps(*fields)
                known, _ = actor.recall(
                    some.inputs.unflatten(0, (span, -1)),
                    some.memory[: len(chosen)],
                    some.not_done.view(span, -1, 1, 1),
                )
                mean = actor.decide(known, replay[rows])
                log_prob = _log_prob((some.action - mean) / self.log_std.exp(), self.log_std)
                log_ratio = log_prob - some.log_prob
                if log_ratio.detach().square().mean() / 2 > settings.max_kl:
                    return
                ratio = log_ratio.clamp(max=MOST_LOG_RATIO).exp()
                gain = torch.minimum(advantage * ratio, advantage * ratio.clamp(1 - CLIP, 1 + CLIP))
                beyond = (mean.abs() - 1).relu().square().mean()  # where PPO has no gradient
                self._descend(settings.range_loss * beyond - gain.mean())

    def update_critic(self, steps: Steps, returns: Tensor) -> None:
        shown, targets = steps.shown.flatten(0, 1), returns.ravel()
        for _ in range(self.settings.critic_epochs):
            order = torch.randperm(len(targets), generator=self.random).to(self.device)
            for rows in order.split(CRITIC_BATCH * self.recipe.capacity):
                self._descend(nn.functional.mse_loss(self.critic(shown[rows]), targets[rows]))

    def _descend(self, loss: Tensor) -> None:
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.optimiser]

    def _observe(self) -> tuple[Tensor, Tensor]:
        state = self._state_inputs(torch.from_numpy(self.batch.state()))
        shown = self.twins.with_differences(state, self._steered).to(self.device)
        return self.actor.inputs(torch.from_numpy(self.twins.observations).to(self.device)), shown


def _log_prob(deviations: Tensor, log_std: Tensor) -> Tensor:
    """A Gaussian's log density, but for a constant. `deviations` count standard deviations."""
    return -deviations.square().sum(-1) / 2 - log_std.sum()
