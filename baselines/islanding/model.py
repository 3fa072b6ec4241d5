"""The island's devices as an optimisation model: (1) to (8) in the paper, with switches relaxed."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.devices import Model, StoreModel
from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.core.compiled import Floats
from mgenvs.families.islanding.scenario import Prices, Storage


class Island:
    """Series are shaped [device, step]. The caller balances `surplus_kw`, and prices the reserves.

    Critical load may be shed at its price, where the paper's problem would be infeasible.
    """

    def __init__(
        self, model: Model, loads: int, pv: int, batteries: Sequence[Storage], prices: Prices
    ) -> None:
        # cvxpy has no empty variables, so without devices of a kind there is one of no size.
        self._shapes = (max(loads, 1), model.steps), (max(pv, 1), model.steps)
        self._batteries = batteries
        self.load_kw, self.shed_usd_per_kwh = (cp.Parameter(self._shapes[0]) for _ in range(2))
        self.pv_kw, self.pv_usd_per_kwh = (cp.Parameter(self._shapes[1]) for _ in range(2))
        self.shed_kw, self.used_kw = (cp.Variable(shape) for shape in self._shapes)
        model.constraints += [self.shed_kw >= 0, self.shed_kw <= self.load_kw]
        model.constraints += [self.used_kw >= 0, self.used_kw <= self.pv_kw]
        model.pay(self.shed_usd_per_kwh, self.shed_kw)
        model.pay(self.pv_usd_per_kwh, self.used_kw)
        self.critical_kw = model.series()
        self.critical_shed_kw = model.power(self.critical_kw)
        model.pay(
            prices.critical_usd_per_kwh + prices.protection_usd_per_kwh, self.critical_shed_kw
        )

        self.initial_kwh, self.stores = [cp.Variable() for _ in batteries], []
        for battery, initial_kwh in zip(batteries, self.initial_kwh, strict=True):
            store = StoreModel(model, battery, initial_kwh, prices.critical_usd_per_kwh)
            model.constraints += [initial_kwh >= 0, initial_kwh <= battery.capacity_kwh]
            cell_kw = store.charge_kw * battery.efficiency + store.discharge_kw / battery.efficiency
            model.pay(battery.use_usd_per_kwh, cell_kw)
            self.stores.append(store)

        served_kw = (
            cp.sum(self.load_kw - self.shed_kw, axis=0) + self.critical_kw - self.critical_shed_kw
        )
        stored_kw = sum(store.power_kw for store in self.stores)
        self.surplus_kw = cp.sum(self.used_kw, axis=0) + stored_kw - served_kw

    def reserve_cost(self) -> cp.Expression:
        pairs = zip(self._batteries, self.initial_kwh, strict=True)
        return sum((b.reserve_usd_per_kwh * kwh for b, kwh in pairs), cp.Constant(0.0))

    def values(
        self,
        critical_kw: Floats,
        loads: tuple[Floats, Floats],
        pv: tuple[Floats, Floats],
        in_episode: ArrayLike = 1.0,
    ) -> dict[cp.Parameter, ArrayLike]:
        """`loads` and `pv` each hold the powers, and a price for each device."""
        values: dict[cp.Parameter, ArrayLike] = {self.critical_kw: critical_kw}
        kinds = (self.load_kw, self.shed_usd_per_kwh), (self.pv_kw, self.pv_usd_per_kwh)
        for (power, price), (power_kw, usd_per_kwh) in zip(kinds, (loads, pv), strict=True):
            padded = np.zeros((2, *power.shape))
            padded[0, : len(power_kw)], padded[1, : len(power_kw)] = power_kw, usd_per_kwh[:, None]
            values[power], values[price] = padded
        for battery, store in zip(self._batteries, self.stores, strict=True):
            values[store.limit_kw] = np.full(len(critical_kw), battery.power_kw) * in_episode
        return values

    def energy_kwh(self, solution: Solution) -> Floats:
        """At the start, and at the end of each step."""
        pairs = zip(self.initial_kwh, self.stores, strict=True)
        rows = [np.append(solution(first), solution(store.energy_kwh)) for first, store in pairs]
        return np.reshape(rows, (len(rows), self.critical_kw.size + 1))

    def battery_kw(self, solution: Solution) -> Floats:
        rows = [store.solved_kw(solution) for store in self.stores]
        return np.reshape(rows, (len(rows), self.critical_kw.size))
