"""One microgrid's devices as an optimisation model."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.devices import BatteryModel, Model, TurbineModel
from mgenvs.baselines.optimisation.horizon import share
from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.core.compiled import Floats
from mgenvs.families.feeder.layout import Area
from mgenvs.families.feeder.plant import Constants


class Setpoints(NamedTuple):
    """In kW and kvar, by the names of the action."""

    battery: float
    turbine: float
    curtail: float
    spill: float
    reactive: float


class Outlook(NamedTuple):
    """What a microgrid expects over a horizon. Past the episode's end, every series is zero."""

    in_episode: Floats  # 1 or 0
    energy_kwh: float
    load_kw: Floats
    renewable_kw: Floats
    turbine_limit_kw: Floats
    turbine_range_kw: tuple[float, float]  # in the first step
    held: Setpoints | None = None  # in the first step, if it cannot be reached


class Site:
    def __init__(self, model: Model, area: Area, constants: Constants) -> None:
        microgrid, prices, self.area = area.microgrid, constants.prices, area
        self.battery = BatteryModel(model, microgrid.battery, prices.stored_energy_usd_per_kwh)
        self.turbine = TurbineModel(model, microgrid.turbine)
        self.load_kw, self.renewable_kw = model.series(), model.series()
        self._limits = [model.series() for _ in range(4)]
        curtailable_kw, spillable_kw, least_kvar, most_kvar = self._limits
        self.curtailed_kw, self.spilled_kw = model.power(curtailable_kw), model.power(spillable_kw)
        self.reactive_kvar = cp.Variable(model.steps)
        model.constraints += [self.reactive_kvar >= least_kvar, self.reactive_kvar <= most_kvar]
        model.pay(microgrid.curtailable.discomfort_usd_per_kwh, self.curtailed_kw)
        model.pay(prices.spill_usd_per_kwh, self.spilled_kw)
        carbon_usd_per_kwh = prices.carbon_usd_per_kg * constants.emissions.turbine_kg_per_kwh
        model.pay(carbon_usd_per_kwh, self.turbine.power_kw)

    def values(self, outlook: Outlook) -> dict[cp.Parameter, ArrayLike]:
        area, free, range_kw = self.area, outlook.in_episode.copy(), outlook.turbine_range_kw
        load_kw, renewable_kw, held_kvar = (
            outlook.load_kw.copy(),
            outlook.renewable_kw.copy(),
            0 * free,
        )
        if held := outlook.held:  # its battery counts as load, or as PV
            free[0], held_kvar[0], range_kw = 0.0, held.reactive, (held.turbine, held.turbine)
            load_kw[0] += max(-held.battery, 0.0) - held.curtail
            renewable_kw[0] += max(held.battery, 0.0) - held.spill
        limits = (
            free * area.curtailable_share * load_kw,
            free * area.spillable_share * renewable_kw,
            held_kvar - free * area.microgrid.reactive_kvar,
            held_kvar + free * area.microgrid.reactive_kvar,
        )
        return {
            self.load_kw: load_kw,
            self.renewable_kw: renewable_kw,
            **dict(zip(self._limits, limits, strict=True)),
            **self.battery.values(outlook.energy_kwh, free),
            **self.turbine.values(outlook.turbine_limit_kw, range_kw),
        }

    def setpoints(self, solution: Solution, step: int = 0) -> Setpoints:
        others = self.turbine.power_kw, self.curtailed_kw, self.spilled_kw, self.reactive_kvar
        solved = self.battery.solved_kw(solution), *map(solution, others)
        return Setpoints(*(float(series[step]) for series in solved))


def as_shares(area: Area, setpoints: Setpoints, outlook: Outlook, step: int = 0) -> dict[str, Any]:
    """The entries of the action."""
    microgrid = area.microgrid
    wholes = (
        microgrid.battery.power_kw,
        microgrid.turbine.power_kw,
        area.curtailable_share * outlook.load_kw[step],
        area.spillable_share * outlook.renewable_kw[step],
        microgrid.reactive_kvar,
    )
    return dict(zip(Setpoints._fields, np.vectorize(share)(setpoints, wholes), strict=True))
