"""The network of a learned attacker. It makes a move out of choices that are each yes or no.

The choices to jam are each agent's links, each link, and some cuts. The others say how it lies:
at a meter, only whether and which way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mgenvs.baselines.attacking.variation import CUTS
from mgenvs.baselines.learning.export import export_module
from mgenvs.baselines.learning.scaling import LEAST_SPREAD, LIMIT
from mgenvs.baselines.learning.team_network import network
from mgenvs.baselines.loading.attackers import FORMAT, FORMAT_KEY
from mgenvs.comms.siege.cuts import sparse_cuts
from mgenvs.comms.siege.referee import LIE, REPLAY, SCALE, SHIFT
from mgenvs.comms.siege.seat import DICE
from mgenvs.comms.siege.settings import SHIFTS
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv

WIDTH = 32
LIES, SHIFTING, SCALING, REPLAYING, SCALES_UP, SHIFTS_UP = range(6)
LIE_CHOICES = SHIFTS_UP + SHIFTS
GOLDEN = 0.6180339887


class Judgement(NamedTuple):
    logits: Tensor  # [env, choice]
    value: Tensor  # [env]


class AttackNetwork(nn.Module):
    """All agents' observations pass through the same layer, so one lesson serves every agent."""

    mean: Tensor
    factor: Tensor
    temperature: Tensor  # 0 takes the likelier choice, and 1 draws it by the dice
    exposure: Tensor
    groups: Tensor  # [choice to jam, edge]
    ends: Tensor  # [edge, agent]
    spread_dice: Tensor

    def __init__(self, batch: BatchEnv) -> None:
        super().__init__()
        plant, seat = batch.plant, batch.plant.seat
        assert seat is not None
        graph, table, siege = plant.graph, plant.observations, plant.scenario.comms.siege
        agents, edges, cuts = len(graph.agents), len(graph.edges), sparse_cuts(graph, CUTS)
        cuts = [cut for cut in cuts if len(cut) > 1]
        self.shape, self.sizes = (agents, table.size), [agents * table.size, 2, agents, edges, DICE]
        ends, in_cut = torch.zeros(edges, agents), torch.zeros(len(cuts), edges)
        for end in ("first", "second"):
            ends[range(edges), graph.edges[end].tolist()] = 1.0
        for number, cut in enumerate(cuts):
            in_cut[number, list(cut)] = 1.0
        groups = torch.cat([ends.T, torch.eye(edges), in_cut])
        self.jams, exposure = len(groups), seat.exposure.vector(table)
        self.move_size, self.is_at_meter = seat.moves.size, siege.lies_at == "meter"
        self.either_way = seat.exposure.either_way
        # Each choice gets a die of its own, from the later digits of one that the seat throws.
        choices = torch.arange(self.jams + LIE_CHOICES)
        spread = (
            nn.functional.one_hot(choices % DICE).T * (1 + (choices // DICE) * 37 * GOLDEN).round()
        )
        constants = {
            "exposure": torch.from_numpy(exposure / np.abs(exposure).max()).float()[:, None],
            "groups": groups,
            "ends": ends,
            "spread_dice": spread,
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)
        self.register_buffer("mean", torch.zeros(table.size + 1))
        self.register_buffer("factor", torch.ones(table.size + 1))
        self.register_buffer("temperature", torch.ones(()))

        self.read = nn.Linear(table.size + 1, WIDTH)
        self.marks = nn.Parameter(0.1 * torch.randn(agents + 1, WIDTH))  # the last: compromised
        self.survey = nn.Sequential(nn.Linear(3 * WIDTH + 2 + edges, 2 * WIDTH), nn.ReLU())
        self.advise, self.weigh = nn.Linear(2 * WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.of_agent, self.of_team = nn.Linear(WIDTH, 2), nn.Linear(2 * WIDTH, len(choices))
        self.critic = network([2 * WIDTH + 2, WIDTH, 3], 0.1)  # a value, and each budget's worth
        with torch.no_grad():  # at first, chance alone spends about the budget
            for layer in (self.of_agent, self.of_team):
                layer.weight *= 0.1
                layer.bias.zero_()
            steps = plant.scenario.time.steps
            jams = (siege.jam_link_steps / steps + siege.jam_refill) / max(float(groups.sum()), 1)
            lies = siege.lie_steps / steps + siege.lie_refill
            self.of_team.bias[: self.jams] = torch.logit(torch.as_tensor(jams), 1e-3)
            self.of_team.bias[self.jams + LIES] = torch.logit(torch.as_tensor(lies), 1e-2)
            self.of_team.bias[self.jams + SHIFTING] = 1.0

    def _inputs(self, observations: Tensor) -> Tensor:
        rows = observations.unflatten(1, self.shape)
        exposure = rows @ self.exposure
        return torch.cat([rows, exposure.abs() if self.either_way else exposure], -1)

    @torch.no_grad()
    def measure(self, views: Tensor) -> None:
        """Take the inputs' scales from a sample."""
        rows = self._inputs(views[:, : self.sizes[0]]).flatten(0, 1)
        self.mean, self.factor = rows.mean(0), 1 / (rows.std(0) + LEAST_SPREAD)

    def prepare(self, views: Tensor) -> tuple[Tensor, Tensor]:
        """What `judge` takes: the agents' rows, and the seat's own entries."""
        rows = (self._inputs(views[:, : self.sizes[0]]) - self.mean) * self.factor
        return rows.clamp(-LIMIT, LIMIT), views[:, self.sizes[0] :]

    def judge(self, rows: Tensor, seat_view: Tensor) -> Judgement:
        left, compromised, jammed, _ = seat_view.split(self.sizes[1:], 1)
        left, is_liar = 4 * left - 2, compromised[..., None]
        each = (self.read(rows) + self.marks[:-1] + is_liar * self.marks[-1]).relu()
        pooled = [each.mean(1), each.amax(1), (each * is_liar).sum(1), left, jammed]
        team = self.survey(torch.cat(pooled, 1))
        alone, linked = self.of_agent(
            (self.weigh(each) + self.advise(team)[:, None]).relu()
        ).unbind(-1)
        local = torch.cat([alone, linked @ self.ends.T], 1)
        logits = self.of_team(team)
        logits = logits + nn.functional.pad(local, (0, logits.shape[1] - local.shape[1]))
        value, worth = self.critic(torch.cat([team, left], 1)).split([1, 2], 1)
        return Judgement(logits, value[:, 0] + (worth * left).sum(1))

    def forward(self, views: Tensor) -> Tensor:
        thrown = views[:, -DICE:] @ self.spread_dice
        dice = (thrown - thrown.floor()).clamp(1e-4, 1 - 1e-4)
        logits = self.judge(*self.prepare(views)).logits
        return self.move(logits, logits > self.temperature * (dice / (1 - dice)).log())

    def player(self, temperature: float) -> Callable[[Observations], Observations]:
        """An attacker for `set_attacker`, which follows the network as it learns."""

        @torch.no_grad()
        def play(views: Observations) -> Observations:
            self.temperature.fill_(temperature)
            return np.asarray(self(torch.from_numpy(views)).numpy())

        return play

    def export(self, temperature: float) -> bytes:
        self.temperature.fill_(temperature)
        examples = {"views": torch.zeros(2, sum(self.sizes))}
        return export_module(self, examples, ["moves"], {FORMAT_KEY: str(FORMAT)})

    def move(self, logits: Tensor, chosen: Tensor) -> Tensor:
        """If the budget is short, the links of the likeliest choices go first."""
        flags = chosen.float()
        urges = flags[:, : self.jams] * (0.5 + logits[:, : self.jams].clamp(-LIMIT, LIMIT) / 20)
        lie, signs = flags[:, self.jams :], 2 * flags[:, self.jams :] - 1
        parts = {
            LIE: lie[:, LIES, None],
            SCALE: lie[:, SCALING, None] * signs[:, SCALES_UP, None],
            REPLAY: lie[:, REPLAYING, None],
            SHIFT: lie[:, SHIFTING, None] * signs[:, SHIFTS_UP:],
        }
        if self.is_at_meter:
            parts = {LIE: parts[LIE], SCALE: signs[:, SCALES_UP, None]}
        jam = (urges[..., None] * self.groups).amax(1)
        return torch.cat([jam, *(parts[place] for place in sorted(parts))], 1)

    def action_mask(self, seat_view: Tensor, chosen: Tensor) -> Tensor:
        """1 for the choices that have any effect. The others would only add noise to a gradient."""
        has_left, lie = seat_view[:, :2] > 0, chosen[:, self.jams :]
        flags = torch.ones_like(chosen)
        flags[:, : self.jams], flags[:, self.jams :] = has_left[:, :1], has_left[:, 1:]
        own_flags = flags[:, self.jams :]
        own_flags[:, SHIFTING:] &= lie[:, LIES, None]
        if self.is_at_meter:
            own_flags[:, SHIFTING:SCALES_UP] = own_flags[:, SHIFTS_UP:] = False
        else:
            own_flags[:, SCALES_UP] &= lie[:, SCALING]
            own_flags[:, SHIFTS_UP:] &= lie[:, SHIFTING, None]
        return flags.float()

    def imitation_loss(self, logits: Tensor, seat_view: Tensor, moves: Tensor) -> Tensor:
        """How unlikely it is to make these moves of a script's, while the budgets last."""
        edges, bce = self.groups.shape[1], nn.functional.binary_cross_entropy_with_logits
        spared = nn.functional.logsigmoid(-logits[:, : self.jams]) @ self.groups
        jammed = (-torch.expm1(spared)).clamp(min=1e-6).log()
        jam_loss = -torch.where(moves[:, :edges] > 0, jammed, spared).sum(1)
        lies = nn.functional.pad(moves[:, edges:], (0, edges + SHIFT + SHIFTS - self.move_size))
        lie, scale, replay, shifts = lies.split([1, 1, 1, SHIFTS], 1)
        wanted = [lie, shifts.abs().amax(1, True), scale.abs(), replay]
        targets = [*((one > 0).float() for one in wanted), (scale + 1) / 2, (shifts + 1) / 2]
        losses = bce(logits[:, self.jams :], torch.cat(targets, 1), reduction="none")
        lie_loss = losses[:, LIES] + lie[:, 0] * losses[:, SHIFTING:].mean(1)
        return torch.mean((seat_view[:, 0] > 0) * jam_loss + (seat_view[:, 1] > 0) * lie_loss)
