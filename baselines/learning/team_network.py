"""The one network of our own learners, for every family. Rows are shaped [env, agent, ...].

In each stage of talk an agent makes a few values of all that it knows, the team averages them, and
the result joins what it knows. An average keeps its sum whatever is lost, so it can carry a total.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from mgenvs.baselines.learning.settings import NetworkSettings
from mgenvs.core.compiled import Floats, Observations
from mgenvs.envs.batch import BatchEnv
from mgenvs.wrappers.torch_channel import Agreed, Rule, Talk, TorchChannel

CRITIC_WIDTH = 64
LEAST_SPREAD, LIMIT = 0.01, 5.0
# Adam moves all weights alike, so at full strength a linear map of many inputs would shake most.
DIRECT = 0.1
FINEST = 0.25  # of a spread: from there up, an input's second form is its logarithm


def network(
    sizes: Sequence[int], last_gain: float, activation: type[nn.Module] = nn.ReLU
) -> nn.Sequential:
    """Linear layers from each size to the next."""
    layers: list[nn.Module] = []
    for number, pair in enumerate(itertools.pairwise(sizes), 2):
        linear = nn.Linear(*pair)
        nn.init.orthogonal_(linear.weight, last_gain if number == len(sizes) else math.sqrt(2))
        nn.init.zeros_(linear.bias)
        layers += [linear, activation()]
    return nn.Sequential(*layers[:-1])


def averaging_step(neighbours: NDArray[np.int64]) -> float:
    """An average is stable below 2 over the largest eigenvalue of the graph's Laplacian.

    That holds whichever links fail. The step is rounded, so that it is the same on any machine.
    """
    agents, slots = np.nonzero(neighbours >= 0)
    laplacian = np.diag((neighbours >= 0).sum(axis=1))
    laplacian[agents, neighbours[agents, slots]] = -1
    return float(f"{1.75 / max(np.linalg.eigvalsh(laplacian)[-1], 2.0):.2g}")


class Inputs(nn.Module):
    """Each entry twice, once clipped and once compressed, at a spread of about 1."""

    shift: Tensor
    factor: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = 2 * size
        self.register_buffer("shift", torch.zeros(size))
        self.register_buffer("factor", torch.zeros(size))

    def fit(self, mean: Floats, spread: Floats, allowed: NDArray[np.bool_]) -> None:
        """An entry near zero keeps its zero, so that sums keep their sense."""
        self.shift.copy_(torch.from_numpy(mean * (abs(mean) > spread)))
        self.factor.copy_(torch.from_numpy((allowed & (spread > 1e-4)) / (spread + LEAST_SPREAD)))

    def forward(self, observation: Tensor) -> Tensor:
        scaled = (observation - self.shift) * self.factor
        compressed = scaled.sign() * (scaled.abs() / FINEST).log1p() / 2
        return torch.cat([scaled.clamp(-LIMIT, LIMIT), compressed], -1)


class _Block(nn.Module):
    """Two hidden layers, beside a linear map. One product serves the first layer and that map.

    What was heard has a product of its own, so that no gradient is worked out for the inputs.
    """

    def __init__(self, known: int, heard: int, width: int, outputs: int, gain: float) -> None:
        super().__init__()
        self.sizes = [width, outputs]
        self.known = nn.Linear(known, width + outputs)
        self.heard = nn.Linear(heard, width + outputs, bias=False) if heard else None
        for first in filter(None, (self.known, self.heard)):
            nn.init.normal_(first.weight, std=(known + heard) ** -0.5)
            first.weight.data[width:] *= gain / 2 / DIRECT
        self.known.bias.data[width:] = 0
        self.rest = nn.Sequential(nn.SiLU(), *network([width, width, outputs], gain, nn.SiLU))

    def forward(self, known: Tensor, heard: list[Tensor]) -> Tensor:
        first = self.known(known.flatten(0, 1))
        if self.heard is not None:
            first = first + self.heard(torch.cat(heard, -1).flatten(0, 1))
        hidden, direct = first.split(self.sizes, -1)
        return (self.rest(hidden) + DIRECT * direct).unflatten(0, known.shape[:2])  # type: ignore[no-any-return]


class TeamActor(nn.Module):
    """An agent's step is `inputs`, `recall` and `decide`. `forward` joins them, and is saved."""

    def __init__(self, settings: NetworkSettings, batch: BatchEnv, memory: int = 0) -> None:
        super().__init__()
        self.settings, self.memory, self.agents = settings, memory, len(batch.agents)
        self.inputs = Inputs(batch.observation_table.size)
        self.step_size, width = averaging_step(batch.neighbours), settings.width
        if memory:
            self.gru = nn.GRUCell(self.inputs.size, memory)
        known, heard = self.inputs.size + memory, settings.values + batch.neighbours.shape[1]
        self.say = nn.ModuleList(
            _Block(known, stage * heard, width, settings.values, 0.5)
            for stage in range(settings.stages)
        )
        self.act = _Block(known, settings.stages * heard, width, batch.action_table.size, 0.01)

    def forward(self, observation: Tensor, memory: Tensor, talk: Talk) -> tuple[Tensor, Tensor]:
        known, memory = self.recall(self.inputs(observation)[None], memory)
        return self.decide(known, talk).clamp(-1.0, 1.0), memory

    def recall(
        self, inputs: Tensor, state: Tensor, not_done: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """What is known in some steps in a row, end to end, and the GRU's state after the last.

        `inputs` and `not_done` have an axis of steps first. The latter is 0 at an episode's start.
        """
        if not self.memory:
            return inputs.flatten(0, 1), state
        states = []
        for step, now in enumerate(inputs.unbind()):
            state = state if not_done is None else state * not_done[step]
            state = self.gru(now.flatten(0, 1), state.flatten(0, 1)).view_as(state)
            states.append(state)
        return torch.cat([inputs.flatten(0, 1), torch.cat(states)], -1), state

    def decide(self, known: Tensor, talk: Talk) -> Tensor:
        """The action's mean, before it is clipped."""
        heard: list[Tensor] = []
        for say in self.say:
            agreed = talk.consensus(
                say(known, heard), self.settings.rounds, step_size=self.step_size
            )
            values = (agreed.values * math.sqrt(self.agents)).clamp(-LIMIT, LIMIT)  # lies add up
            heard += [values, agreed.linked.to(known)]
        return self.act(known, heard)  # type: ignore[no-any-return]

    def player(self, batch: BatchEnv) -> Callable[[Observations], Observations]:
        """For the episodes that the batch has just begun."""
        device = self.inputs.shift.device
        memory = torch.zeros(batch.num_envs, self.agents, self.memory, device=device)

        @torch.no_grad()
        def play(observations: Observations) -> Observations:
            nonlocal memory
            seen = torch.from_numpy(observations).to(device)
            action, memory = self.forward(seen, memory, _Untraced(batch))
            return action.cpu().numpy()

        return play


class _Untraced(TorchChannel):
    """Without an average's weights, which take most of its time."""

    def consensus(
        self, values: Tensor, rounds: int, rule: Rule = "average", step_size: float = 0.0
    ) -> Agreed:
        agreement = self._batch.consensus(values.cpu().numpy(), rounds, rule, step_size)
        linked = torch.from_numpy(agreement.silent_rounds == 0).to(values.device)
        return Agreed(torch.from_numpy(agreement.values).to(values), linked)


class TeamCritic(nn.Module):
    """A twin's value, less the twins' mean. Its input is the state, and then how that differs.

    To a plain network it adds each difference times its learned worth. The network alone would
    have to learn that product, from one sample for each whole team.
    """

    def __init__(self, size: int, differences: int) -> None:
        super().__init__()
        self.sizes = [size - differences, differences]
        self.worth = network([self.sizes[0], CRITIC_WIDTH, CRITIC_WIDTH, differences], 0.01)
        self.plain = network([size, CRITIC_WIDTH, CRITIC_WIDTH, 1], 0.01)

    def forward(self, shown: Tensor) -> Tensor:
        state, differences = shown.split(self.sizes, -1)
        value: Tensor = self.plain(shown)[..., 0] + (self.worth(state) * differences).sum(-1)
        return value
