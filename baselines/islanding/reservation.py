"""The paper's first step: the least reserve for a blackout, (14) or (19) in its appendix A.

On a radial feeder, a line's DC flow is the sum of what lies behind it, so (12) needs no angles.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from mgenvs.baselines.islanding.model import Island
from mgenvs.baselines.optimisation.devices import Model
from mgenvs.baselines.optimisation.simplex import RoundingSimplex
from mgenvs.baselines.optimisation.solver import Program
from mgenvs.core.compiled import Floats
from mgenvs.families.islanding.plant import Site
from mgenvs.families.islanding.scenario import Prices
from mgenvs.physics.feeder import branch_records

FLOW_USD_PER_KW = 1e-4  # in each period
GAP = 0.01  # the most by which a plan's cost may exceed the optimum


@dataclass(frozen=True)
class Forecasts:
    """Devices of one kind."""

    buses: Sequence[int]
    power_kw: Floats  # [device, period]
    usd_per_kwh: Floats


@dataclass(frozen=True)
class Plan:
    cost: float
    energy_kwh: Floats  # [battery, period + 1]; the first is the reserve
    shed_kw: Floats  # [load, period]
    demand_kw: Floats  # [bus, period], net, in the order of the feeder's tree


def reserve(
    site: Site, prices: Prices, hours: float, critical_kw: Floats, loads: Forecasts, pv: Forecasts
) -> Plan | None:
    """`critical_kw` is shaped [load, period]. Returns None if the solver fails."""
    model = Model(critical_kw.shape[1], hours)
    island = Island(model, len(loads.buses), len(pv.buses), site.batteries, prices)
    total_kw = critical_kw.sum(axis=0)
    values = island.values(total_kw, *((kind.power_kw, kind.usd_per_kwh) for kind in (loads, pv)))
    model.cost += island.reserve_cost()
    model.constraints += [store.energy_kwh[-1] == 0 for store in island.stores]  # (10)

    off = cp.Variable(island.shed_kw.shape)
    model.constraints += [off >= 0, off <= 1]
    model.constraints.append(island.shed_kw == cp.multiply(values[island.load_kw], off))  # (1)
    if model.steps > 1:
        model.cost += prices.switching_usd * cp.sum(cp.abs(cp.diff(off, axis=1)))

    places, branches = list(site.feeder.tree()), branch_records(site.feeder)

    def at(buses: Sequence[int], devices: int = 0) -> Floats:
        """[bus, device]"""
        matrix = np.zeros((len(places), max(len(buses), devices)))
        matrix[[places.index(bus) for bus in buses], np.arange(len(buses))] = 1.0
        return matrix

    # Protection sheds critical load pro rata.
    shares = at(site.critical_buses) @ critical_kw / np.maximum(total_kw, 1e-9)
    demand_kw = (
        cp.multiply(shares, (total_kw - island.critical_shed_kw)[None])
        + at(loads.buses, 1) @ (island.load_kw - island.shed_kw)
        - at(pv.buses, 1) @ island.used_kw
    )
    if island.stores:
        given_kw = cp.vstack([store.power_kw for store in island.stores])
        demand_kw -= at([battery.bus for battery in site.batteries]) @ given_kw
    model.constraints.append(island.surplus_kw == 0)  # (11), with the flows below
    if len(places) > 1:
        behind = np.eye(len(places))
        for place in range(len(places) - 1, 0, -1):
            behind[branches["parent"][place]] += behind[place]
        down_kw, up_kw = (cp.Variable((len(places) - 1, model.steps)) for _ in range(2))
        limit_kw = branches["limit_kva"][1:, None]
        model.constraints += [down_kw - up_kw == behind[1:] @ demand_kw, down_kw >= 0, up_kw >= 0]
        model.constraints += [down_kw <= limit_kw, up_kw <= limit_kw]  # (13)
        model.cost += FLOW_USD_PER_KW * cp.sum(down_kw + up_kw)  # (9)

    problem = model.problem()
    solver = RoundingSimplex(Program(problem, values), off, GAP)
    if not solver.solve():
        return None
    for variable in problem.variables():
        variable.value = solver.value(variable)
    return Plan(
        float(np.asarray(model.cost.value)),
        island.energy_kwh(solver.value),
        solver.value(island.shed_kw)[: len(loads.buses)],
        np.asarray(demand_kw.value),
    )
