"""The perfect-foresight bound: one cone program over the whole episode, with perfect links.

Every AC power flow lies within the cones, and every cut of protection is open to it, so no policy
costs less. Protection can stop a turbine at once, so here its ramp holds only upward.
"""

import functools
from typing import cast

import cvxpy as cp
import numpy as np

from mgenvs.baselines.feeder.model import Flow, Supply
from mgenvs.baselines.feeder.site import Outlook, as_shares
from mgenvs.baselines.optimisation.devices import Model
from mgenvs.baselines.optimisation.solver import KeptSolver, Program, Solution, Unsolved
from mgenvs.core.compiled import Floats
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.families.feeder.plant import Constants, FeederPlant

# Where the relaxation is not tight, the plan prices losses: first so, and then twice as high.
LOSS_SHARE, REPAIRS, PHANTOM_PU = 0.002, 10, 1e-5  # the first is of the price of lost load


@functools.lru_cache(maxsize=4)
def _problem(constants: Constants) -> tuple[Flow, cp.Parameter, cp.Problem]:
    model = Model(constants.time.steps, constants.time.step_hours)
    flow = Flow(model, constants, range(len(constants.layout.areas)), by_bus=True)
    model.pay(loss_usd_per_kwh := model.series(), cp.sum(flow.losses_kw, axis=0))
    return flow, loss_usd_per_kwh, model.problem()


class Bound:
    """The optimum of the episode to which the environment was reset."""

    def __init__(self, env: MicrogridEnv) -> None:
        self._plant = plant = cast(FeederPlant, env.plant)
        constants, truth = plant.constants, plant.foresight(0)
        time, prices = constants.time, env.brief(env.possible_agents[0]).day_ahead
        self._outlooks = [
            Outlook(
                np.ones(time.steps),
                truth["initial_kwh"][agent],
                truth["load_kw"][:, agent],
                truth["renewable_kw"][:, agent],
                truth["turbine_limit_kw"][:, agent],
                (0.0, area.microgrid.turbine.ramp_kw_per_hour * time.step_hours),
            )
            for agent, area in enumerate(constants.layout.areas)
        ]
        limit_kw = truth["import_limit_kw"][:, constants.layout.head]
        supply = Supply(limit_kw, prices["buy_usd_per_kwh"], prices["sell_usd_per_kwh"])
        self._flow, self._loss_usd_per_kwh, self._problem = _problem(constants)
        self._values = self._flow.values(self._outlooks, supply)
        for site in self._flow.sites:
            self._values |= site.turbine.free_fall()
        if (solver := self._solved(np.zeros(time.steps))) is None:
            raise Unsolved("the feeder's cone program")
        self._solver = solver
        stored_usd = constants.prices.stored_energy_usd_per_kwh * truth["initial_kwh"].sum()
        self.cost = float(self._solver.cost + stored_usd)

    def _solved(self, loss_usd_per_kwh: Floats) -> KeptSolver | None:
        """Compiled anew, since open parameters would take memory by the square of the steps."""
        values = self._values | {self._loss_usd_per_kwh: loss_usd_per_kwh}
        solver = KeptSolver(Program(self._problem, values), refines=True)
        return solver if solver.solve() else None

    @functools.cached_property
    def _plan(self) -> Solution:
        """The relaxation can cure a high voltage by losses that no line has. A plan cannot."""
        solver, constants = self._solver, self._plant.constants
        shares = np.zeros(constants.time.steps)
        for _ in range(REPAIRS):
            is_loose = self._flow.phantom_losses_kw(solver.value) > PHANTOM_PU * self._flow.base_kw
            if not is_loose.any():
                break
            shares[is_loose] = np.maximum(2 * shares[is_loose], LOSS_SHARE)
            solver = self._solved(shares * constants.prices.lost_load_usd_per_kwh) or solver
        return solver.value

    def actions(self, step: int) -> dict[str, Floats]:
        """The plan's actions in one step."""
        return {
            site.area.name: self._plant.actions.encode(
                **as_shares(site.area, site.setpoints(self._plan, step), outlook, step)
            )
            for site, outlook in zip(self._flow.sites, self._outlooks, strict=True)
        }
