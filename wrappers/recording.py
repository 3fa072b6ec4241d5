"""An environment that keeps what flowed in each step, and pictures of it if it renders."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.comms.monitor import link_conditions
from mgenvs.core.compiled import Floats, Observations
from mgenvs.drawing.content import Trace
from mgenvs.envs.core import Frame
from mgenvs.envs.parallel import Infos, MicrogridEnv, StepResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FRAMES = 120


class RecordingEnv(MicrogridEnv):
    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        self._rows: list[dict[str, Floats]] = []
        self.frames: list[Frame] = []  # of evenly spaced steps, up to the last
        return super().reset(seed, options)

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        links = link_conditions(self.plant.channel, 0)  # the step moves the links on
        result = super().step(actions)
        infos = result[-1]
        outcome = {
            "action": np.array([actions[agent] for agent in self.possible_agents], np.float64),
            "cost": np.array([infos[agent]["cost"] for agent in self.possible_agents]),
        }
        self._rows.append(self.plant.ledger(0) | links | outcome)
        stride = math.ceil(self.plant.scenario.time.steps / MAX_FRAMES)
        if self._steps_left % stride == 0 and (frame := self.render()) is not None:
            self.frames.append(frame)
        return result

    def trace(self) -> Trace:
        """The episode so far."""
        return {name: np.stack([row[name] for row in self._rows]) for name in self._rows[0]}


def episode_figure(env: MicrogridEnv, trace: Trace, policy: str, seed: int) -> "Figure":
    from mgenvs.drawing.plots import panels_figure

    plant, report = env.plant, env.report()
    title = (
        f"{policy} on {env}, episode {seed}: cost ${report['cost']:,.0f}, "
        f"{report['energy_not_served_kwh']:,.0f} kWh not served"
    )
    hours = plant.scenario.time.edges_minutes() / 60
    return panels_figure(title, plant.panels(trace), hours, plant.graph.edge_names(), trace)
