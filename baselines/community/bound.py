"""The perfect-foresight bound: the cheapest dispatch, less the revenue of all capacity.

No policy dispatches for less, sells more, or pays a penalty below zero. Foresight reaches the bound
by cancelling the signal with the baseline.
"""

from typing import cast

import numpy as np

from mgenvs.baselines.community.model import Community, Outlook
from mgenvs.baselines.community.view import agent_action, member_action
from mgenvs.baselines.optimisation.devices import Model
from mgenvs.baselines.optimisation.solver import solve_once
from mgenvs.core.compiled import Floats
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.families.community.plant import CommunityPlant


class Bound:
    """The optimum of the episode to which the environment was reset."""

    def __init__(self, env: MicrogridEnv) -> None:
        plant = cast(CommunityPlant, env.plant)
        scenario, time, truth = plant.scenario, plant.scenario.time, plant.foresight(0)
        *self._members, self._agent = (env.brief(agent) for agent in env.possible_agents)
        self._outlooks = [
            Outlook(
                energy_kwh=truth["initial_kwh"][member],
                in_episode=np.ones(time.steps),
                load_kw=truth["load_kw"][:, member],
                renewable_kw=truth["renewable_kw"][:, member],
                generator_limit_kw=truth["generator_limit_kw"][:, member],
            )
            for member in range(len(self._members))
        ]
        model = Model(time.steps, time.step_hours)
        self._community = Community(model, scenario.microgrids, scenario.prices)
        buy, sell, prices = self._agent.day_ahead.values()
        values = self._community.values(self._outlooks, buy, sell)
        dispatch_usd, self._solution = solve_once(model.problem(), values)

        self._capacity_kw = scenario.capacity_limit_kw()
        capacity_kw = self._capacity_kw * (np.arange(time.steps) > 0)  # none is sold for step 0
        self.cost = dispatch_usd - float(prices @ capacity_kw) * time.step_hours
        baselines_kw = self._community.imports_kw(self._solution) - truth["signal"] * capacity_kw
        # In step k, the agent observes step k - 1's baseline and commits that of step k + 1.
        self._moves_kw = np.append(baselines_kw[1:], 0.0) - np.append(0.0, baselines_kw[:-1])

    def actions(self, step: int) -> dict[str, Floats]:
        """The plan's actions in one step."""
        members = zip(self._members, self._community.sites, self._outlooks, strict=True)
        return {
            brief.name: member_action(
                brief, site.powers_kw(self._solution, step), outlook.load_kw[step]
            )
            for brief, site, outlook in members
        } | {self._agent.name: agent_action(self._agent, self._capacity_kw, self._moves_kw[step])}
