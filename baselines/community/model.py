"""One microgrid as an optimisation model, and the community of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.devices import (
    BatteryModel,
    ElasticLoadModel,
    GeneratorModel,
    GridModel,
    Model,
)
from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.core.compiled import Floats
from mgenvs.families.community.scenario import Microgrid, Prices


@dataclass(frozen=True)
class Outlook:
    """What a microgrid expects over a horizon. Past the episode's end, every series is zero."""

    energy_kwh: float
    in_episode: Floats  # 1 or 0
    load_kw: Floats
    renewable_kw: Floats
    generator_limit_kw: Floats


class Site:
    """Equations (11) to (21). As in the plant, only what exceeds the line is shed or spilled."""

    def __init__(self, model: Model, microgrid: Microgrid, prices: Prices) -> None:
        self.microgrid = microgrid
        self._load_kw, self._renewable_kw = model.series(), model.series()
        self._beyond_line_kw = model.series(), model.series()
        self.generator = GeneratorModel(model, microgrid.generator)
        self.battery = BatteryModel(model, microgrid.battery, prices.stored_energy_usd_per_kwh)
        self.curtailed_kw = ElasticLoadModel(
            model, microgrid.curtailable, self._load_kw
        ).curtailed_kw
        self.shed_kw, spilled_kw = map(model.power, self._beyond_line_kw)
        for power_kw in (self.battery.charge_kw, self.battery.discharge_kw):
            model.pay_squared(microgrid.battery.curve_usd_per_kw2h, power_kw)
        model.pay(prices.lost_load_usd_per_kwh, self.shed_kw)

        supply_kw = (
            self._renewable_kw - spilled_kw + self.generator.power_kw + self.battery.power_kw
        )
        self.tie_kw = cp.Variable(model.steps)
        model.constraints += [
            self.tie_kw == self._load_kw - self.curtailed_kw - self.shed_kw - supply_kw,
            self.tie_kw <= microgrid.line_kw,
            self.tie_kw >= -microgrid.line_kw,
        ]

    def values(self, outlook: Outlook) -> dict[cp.Parameter, ArrayLike]:
        microgrid, net_kw = self.microgrid, outlook.load_kw - outlook.renewable_kw
        return {
            self._load_kw: outlook.load_kw,
            self._renewable_kw: outlook.renewable_kw,
            self._beyond_line_kw[0]: np.maximum(net_kw - microgrid.line_kw, 0.0),
            self._beyond_line_kw[1]: np.maximum(-net_kw - microgrid.line_kw, 0.0),
            self.generator.limit_kw: outlook.generator_limit_kw,
            **self.battery.values(outlook.energy_kwh, outlook.in_episode),
        }

    def powers_kw(self, solution: Solution, step: int = 0) -> Floats:
        """The generator's, the battery's and the curtailment's, in one step."""
        battery_kw = self.battery.solved_kw(solution)[step]
        generator_kw = solution(self.generator.power_kw)[step]
        return np.array([generator_kw, battery_kw, solution(self.curtailed_kw)[step]])


class Community:
    """All microgrids behind one meter. Payments within the community cancel, and are left out."""

    def __init__(self, model: Model, microgrids: Sequence[Microgrid], prices: Prices) -> None:
        self.sites = [Site(model, microgrid, prices) for microgrid in microgrids]
        self._grid = GridModel(model)
        self._limit_kw = np.full(model.steps, sum(microgrid.line_kw for microgrid in microgrids))
        self.meter_kw = self._grid.power_kw
        model.constraints.append(self.meter_kw == sum(site.tie_kw for site in self.sites))

    def values(
        self, outlooks: Sequence[Outlook], buy: Floats, sell: Floats
    ) -> dict[cp.Parameter, ArrayLike]:
        grid = self._grid
        values: dict[cp.Parameter, ArrayLike] = {
            grid.import_limit_kw: self._limit_kw,
            grid.export_limit_kw: self._limit_kw,
            grid.buy_usd_per_kwh: buy,
            grid.sell_usd_per_kwh: sell,
        }
        for site, outlook in zip(self.sites, outlooks, strict=True):
            values |= site.values(outlook)
        return values

    def imports_kw(self, solution: Solution) -> Floats:
        return np.asarray(np.sum([solution(site.tie_kw) for site in self.sites], axis=0))
