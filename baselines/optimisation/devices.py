"""Devices as convex constraints, shared by every optimising controller and by the bounds.

Each mirrors its namesake in `mgenvs.physics`. What changes between solves is a parameter.
"""

from typing import Any, cast

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.core.compiled import Floats
from mgenvs.physics.battery import Battery
from mgenvs.physics.flexible_load import ElasticLoad, demand_usd_per_kwh
from mgenvs.physics.generator import Generator
from mgenvs.physics.store import Store
from mgenvs.physics.turbine import Turbine


class Model:
    """Constraints and a cost in dollars over some steps. Devices add themselves to it."""

    def __init__(self, steps: int, step_hours: float) -> None:
        self.steps, self.step_hours = steps, step_hours
        self.constraints: list[cp.Constraint] = []
        self.cost: cp.Expression = cp.Constant(0.0)

    def series(self) -> cp.Parameter:
        return cp.Parameter(self.steps)

    def power(self, limit_kw: cp.Expression | None = None) -> cp.Variable:
        """A power that is not negative."""
        power_kw = cp.Variable(self.steps)
        self.constraints.append(power_kw >= 0)
        if limit_kw is not None:
            self.constraints.append(power_kw <= limit_kw)
        return power_kw

    def pay(self, usd_per_kwh: cp.Expression | ArrayLike, power_kw: cp.Expression) -> None:
        self.cost += self.step_hours * cp.sum(cp.multiply(usd_per_kwh, power_kw))

    def pay_squared(self, usd_per_kw2h: float, power_kw: cp.Variable) -> None:
        if usd_per_kw2h:
            self.cost += self.step_hours * usd_per_kw2h * cp.sum_squares(power_kw)

    def problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(self.cost), self.constraints)


class BatteryModel:
    """The binary that forbids charging and discharging at once is relaxed."""

    def __init__(
        self,
        model: Model,
        battery: Battery,
        stored_usd_per_kwh: float,
        initial_kwh: cp.Expression | None = None,
    ) -> None:
        self.initial_kwh: Any = cp.Parameter() if initial_kwh is None else initial_kwh
        self.limit_kw = model.series()
        self.charge_kw, self.discharge_kw = model.power(), model.power()
        self.energy_kwh = cp.Variable(model.steps)  # at the end of each step
        self.power_kw = self.discharge_kw - self.charge_kw
        cell_kw = self.discharge_kw / battery.efficiency - self.charge_kw * battery.efficiency
        self._before_kwh = cp.hstack([self.initial_kwh, self.energy_kwh])[:-1]
        model.constraints += [
            self.charge_kw + self.discharge_kw <= self.limit_kw,
            self.energy_kwh == self._drifted(model, self._before_kwh - cell_kw * model.step_hours),
            self.energy_kwh >= 0,
            self.energy_kwh <= battery.capacity_kwh,
        ]
        model.pay(battery.wear_usd_per_kwh, self.charge_kw + self.discharge_kw)
        model.cost += stored_usd_per_kwh * (self.initial_kwh - self.energy_kwh[-1])
        self._model, self._battery = model, battery

    def _drifted(self, model: Model, energy_kwh: cp.Expression) -> cp.Expression:
        return energy_kwh

    def values(self, energy_kwh: float, in_episode: Floats) -> dict[cp.Parameter, ArrayLike]:
        return {self.initial_kwh: energy_kwh, self.limit_kw: self._battery.power_kw * in_episode}

    def solved_kw(self, solution: Solution) -> Floats:
        return solution(self.discharge_kw) - solution(self.charge_kw)

    def upward_headroom_kw(self) -> cp.Variable:
        """How much more it could give for a whole step, by power and by energy."""
        most_kw = self._before_kwh * self._battery.efficiency / self._model.step_hours
        return self._headroom(self.limit_kw - self.power_kw, most_kw - self.power_kw)

    def downward_headroom_kw(self) -> cp.Variable:
        """How much more it could take."""
        # From the room at the step's start. That at its end could be faked by charging and
        # discharging at once, which the plant cannot do.
        room_kwh = self._battery.capacity_kwh - self._before_kwh
        most_kw = room_kwh / (self._battery.efficiency * self._model.step_hours)
        return self._headroom(self.limit_kw + self.power_kw, most_kw + self.power_kw)

    def _headroom(self, by_power_kw: cp.Expression, by_energy_kw: cp.Expression) -> cp.Variable:
        headroom_kw = self._model.power(by_power_kw)
        self._model.constraints.append(headroom_kw <= by_energy_kw)
        return headroom_kw


class StoreModel(BatteryModel):
    """Outflow that is not met has a price. Inflow that finds no room is lost."""

    def __init__(
        self, model: Model, store: Store, initial_kwh: cp.Expression, unmet_usd_per_kwh: float
    ) -> None:
        self._store, self._unmet_usd_per_kwh = store, unmet_usd_per_kwh
        super().__init__(model, store, 0.0, initial_kwh)
        for allowed, power_kw in (
            (store.charges, self.charge_kw),
            (store.discharges, self.discharge_kw),
        ):
            if not allowed:
                model.constraints.append(power_kw <= 0)

    def _drifted(self, model: Model, energy_kwh: cp.Expression) -> cp.Expression:
        store = self._store
        flow_kw: cp.Expression = cp.Constant(0.0)
        if store.inflow_kw > store.outflow_kw:
            flow_kw = model.power(cp.Constant(store.inflow_kw - store.outflow_kw))
        elif store.inflow_kw < store.outflow_kw:
            unmet_kw = model.power(cp.Constant(store.outflow_kw - store.inflow_kw))
            model.pay(self._unmet_usd_per_kwh, unmet_kw)
            flow_kw = unmet_kw + store.inflow_kw - store.outflow_kw
        kept_kwh: cp.Expression = store.kept_share(model.step_hours) * energy_kwh
        return cast(cp.Expression, kept_kwh + flow_kw * model.step_hours)


class GridModel:
    """Exact as long as the sell price is not above the buy price."""

    def __init__(self, model: Model) -> None:
        self.import_limit_kw, self.export_limit_kw = model.series(), model.series()
        self.buy_usd_per_kwh, self.sell_usd_per_kwh = model.series(), model.series()
        self.imported_kw = model.power(self.import_limit_kw)
        self.exported_kw = model.power(self.export_limit_kw)
        self.power_kw = self.imported_kw - self.exported_kw
        model.pay(self.buy_usd_per_kwh, self.imported_kw)
        model.pay(-self.sell_usd_per_kwh, self.exported_kw)


class TurbineModel:
    def __init__(self, model: Model, turbine: Turbine) -> None:
        self._least_kw, self._most_kw = model.series(), model.series()
        self.power_kw = cp.Variable(model.steps)
        model.constraints += [self.power_kw >= self._least_kw, self.power_kw <= self._most_kw]
        model.pay(turbine.fuel_usd_per_kwh, self.power_kw)
        ramp_kw = turbine.ramp_kw_per_hour * model.step_hours
        self._ramps = model.steps > 1 and ramp_kw < turbine.power_kw
        if self._ramps:
            rise_kw, self._lost_kw = cp.diff(self.power_kw), cp.Parameter(model.steps - 1)
            model.constraints += [rise_kw <= ramp_kw, -rise_kw <= ramp_kw + self._lost_kw]
        self._model, self._ramp_kw, self._rating_kw = model, ramp_kw, turbine.power_kw

    def headrooms_kw(self) -> list[cp.Variable]:
        """How much more it could give in each step, and how much less."""
        model = self._model
        up_kw = model.power(self._most_kw - self.power_kw)
        down_kw = model.power(self.power_kw - self._least_kw)
        if self._ramps:
            rise_kw = cp.diff(self.power_kw)
            model.constraints.append(up_kw[1:] <= self._ramp_kw - rise_kw)
            model.constraints.append(down_kw[1:] <= self._ramp_kw + self._lost_kw + rise_kw)
        return [up_kw, down_kw]

    def values(
        self, limit_kw: Floats, first_range_kw: tuple[float, float]
    ) -> dict[cp.Parameter, ArrayLike]:
        """For the capacity in service, and what the ramp allows in the first step."""
        least_kw, most_kw = np.zeros(len(limit_kw)), limit_kw.copy()
        least_kw[0], most_kw[0] = np.minimum(first_range_kw, limit_kw[0])
        values: dict[cp.Parameter, ArrayLike] = {self._least_kw: least_kw, self._most_kw: most_kw}
        if self._ramps:
            values[self._lost_kw] = np.maximum(limit_kw[:-1] - limit_kw[1:], 0.0)
        return values

    def free_fall(self) -> dict[cp.Parameter, ArrayLike]:
        """Values with which the ramp holds upward alone."""
        return {self._lost_kw: np.full(self._lost_kw.shape, self._rating_kw)} if self._ramps else {}


class GeneratorModel:
    def __init__(self, model: Model, generator: Generator) -> None:
        self.limit_kw = model.series()
        self.power_kw = model.power(self.limit_kw)
        model.cost += generator.fixed_usd_per_hour * model.steps * model.step_hours
        model.pay(generator.fuel_usd_per_kwh, self.power_kw)
        model.pay_squared(generator.curve_usd_per_kw2h, self.power_kw)


class ElasticLoadModel:
    def __init__(self, model: Model, elastic: ElasticLoad, load_kw: cp.Parameter) -> None:
        self.curtailed_kw = model.power(elastic.share * load_kw)
        model.pay(demand_usd_per_kwh(elastic, load_kw), self.curtailed_kw)
        model.pay_squared(1 / elastic.slope_kw_per_usd_per_kwh, self.curtailed_kw)


class ShiftableModel:
    """What the window allows beyond the horizon may be put off, at the price expected there."""

    def __init__(self, model: Model) -> None:
        self.limit_kw = model.series()
        self.due_kwh, self.later_limit_kwh = cp.Parameter(), cp.Parameter()
        self.later_usd_per_kwh = cp.Parameter()
        self.power_kw = model.power(self.limit_kw)
        later_kwh = cp.Variable()
        model.constraints += [
            cp.sum(self.power_kw) * model.step_hours + later_kwh == self.due_kwh,
            later_kwh >= 0,
            later_kwh <= self.later_limit_kwh,
        ]
        model.cost += self.later_usd_per_kwh * later_kwh
