"""The interface between a family's kernel and everything that is shared."""

import abc
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mgenvs.comms.channel import build_channel
from mgenvs.comms.graph import Graph
from mgenvs.comms.siege.scripts import Exposure
from mgenvs.comms.siege.seat import SPENT, Seat
from mgenvs.core.compiled import Floats, Observations, Records, UncheckedCall
from mgenvs.core.features import Feature, Table
from mgenvs.drawing.content import Panel, Scene, Trace
from mgenvs.families.common.accounts import Accounts
from mgenvs.families.common.scenario import Scenario
from mgenvs.policy import Brief

# From so many agents in a batch, it pays to compile a step for the task's own `Sizes`.
LARGE_BATCH = 2048

# The last axis of what a step writes to `outcomes`, in every family. One may add violations.
OUTCOMES = ("cost", "energy_not_served_kwh")
COST, NOT_SERVED = range(len(OUTCOMES))
TRAFFIC = ("messages", "messages_lost", "bytes")


def by_name(names: Sequence[Any], *columns: Floats) -> dict[Any, Any]:
    """Each name's value, or with several columns its tuple of them."""
    values = columns[0].tolist() if len(columns) == 1 else zip(*columns, strict=True)
    return dict(zip(names, values, strict=True))


class Tables(Protocol):
    def __init__(self, scenario: Any, graph: Graph) -> None: ...
    def status(self) -> Sequence[Feature]: ...
    def observations(self) -> Table: ...
    def actions(self) -> Table: ...
    def states(self) -> Table: ...
    def exposure(self) -> Exposure: ...
    def choices(self) -> Sequence[Mapping[str, float]]: ...


class Sizes(NamedTuple):
    """The lengths of a step's innermost loops. None of them grows with the number of agents."""

    slots: int
    status: int
    horizon: int
    observation: int
    variant: int = 0  # 1 if the world has any of its family's optional parts


class Kernels(NamedTuple):
    reset: Callable[..., None]
    step: Callable[[Sizes | None], Callable[..., bool]]
    """Gives the kernel for those sizes alone, or the one for any."""
    variant: Callable[[Any], int]


class Plant(abc.ABC):
    """A batch of one family's episodes. Arrays are shaped [env, agent, ...]."""

    scenario_type: ClassVar[type[Scenario]]
    tables_type: ClassVar[type[Tables]]
    kernels: ClassVar[Kernels]
    outcomes: ClassVar[tuple[str, ...]] = OUTCOMES

    world: Any
    """What the kernels work on. Its `totals`, shaped [env], are the figures of `reports`."""

    def __init__(self, scenario: Scenario, split: str, num_envs: int) -> None:
        """A family's own goes on to build the `world`."""
        self.scenario = scenario
        self.graph = Graph(scenario.agents(), scenario.links())
        tables = self.tables_type(scenario, self.graph)
        self.observations, self.actions = tables.observations(), tables.actions()
        self.states, self._choices = tables.states(), tables.choices()
        self.channel = build_channel(scenario.comms, self.graph, tables.status(), num_envs)
        self.seat: Seat | None = None
        if (siege := scenario.comms.siege).has_seat:
            exposure, steps = tables.exposure(), scenario.time.steps
            self.seat = Seat(self.channel, self.graph, self.observations, exposure, steps)
            self.seat.take_turns(siege.attackers)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: part for name, part in vars(self).items() if not isinstance(part, UncheckedCall)
        }

    @staticmethod
    def infos(rows: list[list[float]]) -> list[dict[str, float]]:
        """Rows of `outcomes` by name. Spelt out, since `zip` would add a tenth to a step."""
        return [{"cost": cost, "energy_not_served_kwh": not_served} for cost, not_served in rows]

    @functools.cached_property
    def choices(self) -> Floats:
        """The action that each discrete one stands for, shaped [choice, entry]."""
        rows = np.zeros((len(self._choices), self.actions.size))
        for row, values in zip(rows, self._choices, strict=True):
            for name in (name for name in values if name in self.actions):
                row[self.actions[name]] = values[name]
        rows.flags.writeable = False
        return rows

    @functools.cached_property
    def _reset(self) -> UncheckedCall[None]:
        return UncheckedCall(self.kernels.reset)

    @functools.cached_property
    def _step(self) -> UncheckedCall[bool]:
        envs, agents, values = self.channel.status.shape
        sizes = Sizes(
            self.graph.slots,
            values,
            self.scenario.forecast.horizon_steps,
            self.observations.size,
            self.kernels.variant(self.world),
        )
        return UncheckedCall(self.kernels.step(sizes if envs * agents >= LARGE_BATCH else None))

    def reset(
        self, envs: slice, seeds: NDArray[np.int64], chosen: NDArray[np.bool_], out: Observations
    ) -> None:
        """Start new episodes in the chosen ones of some environments, and observe them."""
        self.world.totals[envs][chosen[envs]] = 0
        self._reset(self.world, self.channel, envs.start, envs.stop, seeds, chosen, out)
        if self.seat:
            self.seat.start(envs, seeds, chosen, out)

    def step(self, envs: slice, actions: Floats, out: Observations, outcomes: Floats) -> bool:
        """Step some environments if all their actions are finite, and return whether they are."""
        taken = self._step(self.world, self.channel, envs.start, envs.stop, actions, out, outcomes)
        if self.seat and taken:
            self.seat.go_on(envs, out)
        return taken

    @abc.abstractmethod
    def state(self) -> Observations:
        """The full truth of the present step, shaped [env, feature]."""

    @abc.abstractmethod
    def private_brief(self, env: int, agent: int) -> dict[str, Any]:
        """The `day_ahead`, `ratings` and `constants` of an agent's brief."""

    @abc.abstractmethod
    def ledger(self, env: int) -> dict[str, Floats]:
        """What flowed in the last step, as new arrays, and that `step`."""

    @abc.abstractmethod
    def accounts(self, env: int, trace: Trace) -> Accounts:
        """Of any steps of the present episode, from their ledgers."""

    def committing_edges(self) -> int:
        """The first so many edges of the graph have a commit round."""
        return 0

    def commits(self, env: int, actions: Floats, forgeries: Floats) -> tuple[Floats, Floats]:
        """The last step's as they were sent and as they would arrive, shaped [agent, slot, value].

        `forgeries` are those of `commit_forgery`, by agent and slot.
        """
        nothing = np.zeros((*forgeries.shape, 0))
        return nothing, nothing

    @abc.abstractmethod
    def panels(self, trace: Trace) -> Sequence[Panel]:
        """What to draw of an episode."""

    def overview(self, trace: Trace) -> Sequence[Panel]:
        """The few panels that a newcomer sees first."""
        return [panel for panel in self.panels(trace) if panel.caption]

    @abc.abstractmethod
    def scene(self, env: int) -> Scene:
        """What to draw of the last step. Before the first, only its stores and nodes hold."""

    def brief(self, env: int, agent: str) -> Brief:
        return Brief(
            name=agent,
            neighbours=self.graph.neighbours[agent],
            observation_space=self.observations.space(),
            action_space=self.actions.space(),
            observations=self.observations,
            actions=self.actions,
            index=self.graph.index[agent],
            **self.private_brief(env, self.graph.index[agent]),
        )

    def over_horizon(self, conditions: Records) -> Records:
        """Of an array shaped [env, step + 1, ...], the present step and those forecast after it."""
        step = self.channel.clocks["step"][:, None]
        ahead = step + np.arange(self.scenario.forecast.horizon_steps)
        return conditions[
            np.arange(len(step))[:, None], np.minimum(ahead, self.scenario.time.steps)
        ]

    def reports(self) -> dict[str, NDArray[Any]]:
        """The episodes so far, as new arrays shaped [env]."""
        report = {name: self.world.totals[name].copy() for name in self.world.totals.dtype.names}
        report |= {name: self.channel.clocks[name].copy() for name in TRAFFIC}
        return report | {name: self.channel.seats[name].copy() for name in SPENT if self.seat}
