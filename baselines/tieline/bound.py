"""The perfect-foresight bound: one linear program over the whole episode, with perfect links.

Whatever the plant can do is feasible here at the same cost, so no policy costs less.
"""

from typing import cast

import numpy as np

from mgenvs.baselines.optimisation.devices import Model
from mgenvs.baselines.optimisation.solver import solve_once
from mgenvs.baselines.tieline.model import Network, Outlook
from mgenvs.baselines.tieline.view import action, each_shiftable_limits_kw
from mgenvs.core.compiled import Floats
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.families.tieline.plant import TielinePlant
from mgenvs.policy import Brief


class Bound:
    """The optimum of the episode to which the environment was reset."""

    def __init__(self, env: MicrogridEnv) -> None:
        plant = cast(TielinePlant, env.plant)
        scenario, time = plant.scenario, plant.scenario.time
        self._briefs = [env.brief(agent) for agent in env.possible_agents]
        self._outlooks = _true_outlooks(plant, self._briefs)
        model = Model(time.steps, time.step_hours)
        self._network = Network(model, plant.graph, scenario.equipped_microgrids(), scenario.prices)
        values = self._network.values(self._outlooks)
        self.cost, self._solution = solve_once(model.problem(), values)

    def actions(self, step: int) -> dict[str, Floats]:
        """The plan's actions in one step."""
        solution = self._solution
        return {
            brief.name: action(
                brief,
                self._network.sites[agent].setpoints(solution, self._outlooks[agent], step),
                self._network.exports_kw(solution, agent, step),
            )
            for agent, brief in enumerate(self._briefs)
        }


def _true_outlooks(plant: TielinePlant, briefs: list[Brief]) -> list[Outlook]:
    scenario, truth = plant.scenario, plant.foresight(0)
    return [
        Outlook(
            energy_kwh=truth["initial_kwh"][agent],
            in_episode=np.ones(scenario.time.steps),
            load_kw=truth["load_kw"][:, agent],
            surge_kw=truth["surge_kw"][:, agent],
            renewable_kw=truth["renewable_kw"][:, agent],
            import_limit_kw=truth["import_limit_kw"][:, agent],
            buy_usd_per_kwh=briefs[agent].day_ahead["buy_usd_per_kwh"],
            sell_usd_per_kwh=briefs[agent].day_ahead["sell_usd_per_kwh"],
            due_kwh=[load.energy_kwh for load in microgrid.shiftables],
            shiftable_limit_kw=each_shiftable_limits_kw(microgrid, scenario.time),
            later_limit_kwh=np.zeros(len(microgrid.shiftables)),
            later_usd_per_kwh=np.zeros(len(microgrid.shiftables)),
            export_limit_kw=truth["export_limit_kw"][:, agent],
            turbine_range_kw=(0.0, microgrid.turbine.ramp_kw_per_hour * scenario.time.step_hours),
            line_limit_kw=truth["line_limit_kw"].T[plant.graph.edges_of(agent)],
        )
        for agent, microgrid in enumerate(scenario.equipped_microgrids())
    ]
