"""One microgrid as an optimisation model, and the pool of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.devices import BatteryModel, GridModel, Model, TurbineModel
from mgenvs.baselines.optimisation.horizon import share
from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.core.compiled import Floats
from mgenvs.families.p2p.scenario import Microgrid, Prices


@dataclass(frozen=True)
class Outlook:
    """What a microgrid expects over a horizon. Past the episode's end, every series is zero."""

    energy_kwh: float
    in_episode: Floats  # 1 or 0
    grid_out: Floats  # 1 or 0
    demand_kw: Floats
    renewable_kw: Floats
    turbine_limit_kw: Floats
    turbine_range_kw: tuple[float, float]  # in the first step
    buy_usd_per_kwh: Floats
    sell_usd_per_kwh: Floats


@dataclass(frozen=True)
class Setpoints:
    """One step of a plan."""

    turbine_kw: float
    battery_kw: float
    pool_kw: float = 0.0
    shed_share: float = 0.0


class Site:
    """A microgrid that gives `pool_kw` to the pool: (4), (6), (7) and (9) to (12) in the paper.

    The cost is the plant's, without the payments for pooled energy, which cancel.
    """

    def __init__(
        self, model: Model, microgrid: Microgrid, prices: Prices, pool_kw: cp.Expression | float
    ) -> None:
        self.microgrid = microgrid
        self.battery = BatteryModel(model, microgrid.battery, prices.stored_energy_usd_per_kwh)
        self.turbine, self.grid = TurbineModel(model, microgrid.turbine), GridModel(model)
        self.demand_kw, self.renewable_kw = model.series(), model.series()
        self.shed_kw, self.dumped_kw = model.power(self.demand_kw), model.power()

        own_kw = self.renewable_kw + self.turbine.power_kw + self.battery.power_kw
        taken_kw = self.grid.power_kw - pool_kw
        model.constraints += [
            own_kw + taken_kw == self.demand_kw - self.shed_kw + self.dumped_kw,
            taken_kw <= microgrid.exchange_kw,
            taken_kw >= -microgrid.exchange_kw,
        ]
        model.pay(microgrid.lost_load_usd_per_kwh, self.shed_kw)
        model.pay(prices.dump_usd_per_kwh, self.dumped_kw)

    def values(self, outlook: Outlook) -> dict[cp.Parameter, ArrayLike]:
        grid_kw = self.microgrid.exchange_kw * outlook.in_episode * (1 - outlook.grid_out)
        return self.turbine.values(outlook.turbine_limit_kw, outlook.turbine_range_kw) | {
            self.demand_kw: outlook.demand_kw,
            self.renewable_kw: outlook.renewable_kw,
            **self.battery.values(outlook.energy_kwh, outlook.in_episode),
            self.grid.import_limit_kw: grid_kw,
            self.grid.export_limit_kw: grid_kw,
            self.grid.buy_usd_per_kwh: outlook.buy_usd_per_kwh,
            self.grid.sell_usd_per_kwh: outlook.sell_usd_per_kwh,
        }

    def setpoints(
        self, solution: Solution, outlook: Outlook, pool_kw: float, step: int = 0
    ) -> Setpoints:
        demand_kw = outlook.demand_kw[step]
        return Setpoints(
            turbine_kw=solution(self.turbine.power_kw)[step],
            battery_kw=self.battery.solved_kw(solution)[step],
            pool_kw=pool_kw,
            shed_share=share(solution(self.shed_kw)[step], demand_kw),
        )


class Pool:
    """Microgrids whose gifts to the pool sum to zero in every step."""

    def __init__(self, model: Model, microgrids: Sequence[Microgrid], prices: Prices) -> None:
        self.sites, self._flows_kw = [], []
        for microgrid in microgrids:
            given_kw = cp.Variable(model.steps)
            limit_kw = microgrid.exchange_kw
            model.constraints += [given_kw <= limit_kw, given_kw >= -limit_kw]
            self.sites.append(Site(model, microgrid, prices, given_kw))
            self._flows_kw.append(given_kw)
        model.constraints.append(cp.sum(cp.vstack(self._flows_kw), axis=0) == np.zeros(model.steps))

    def values(self, outlooks: Sequence[Outlook]) -> dict[cp.Parameter, ArrayLike]:
        values: dict[cp.Parameter, ArrayLike] = {}
        for site, outlook in zip(self.sites, outlooks, strict=True):
            values |= site.values(outlook)
        return values

    def setpoints(
        self, solution: Solution, outlooks: Sequence[Outlook], step: int = 0
    ) -> list[Setpoints]:
        return [
            site.setpoints(solution, outlook, solution(flow_kw)[step], step)
            for site, outlook, flow_kw in zip(self.sites, outlooks, self._flows_kw, strict=True)
        ]
