"""Some areas of a feeder in the branch-flow model, with its second-order cone relaxation.

After Farivar and Low, doi:10.1109/TPWRS.2013.2255317. Flows are in p.u. of the feeder's peak load,
and voltages and currents are squared.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mgenvs.baselines.feeder.site import Outlook, Site
from mgenvs.baselines.optimisation.devices import GridModel, Model
from mgenvs.baselines.optimisation.solver import Solution
from mgenvs.comms.graph import NOBODY
from mgenvs.core.compiled import Floats
from mgenvs.families.feeder.plant import Constants
from mgenvs.physics.feeder import branch_records

NEVER_REACHED_PU = 20  # a line with a higher limit gets no constraint


class Supply(NamedTuple):
    """The substation over a horizon."""

    import_limit_kw: Floats
    buy_usd_per_kwh: Floats
    sell_usd_per_kwh: Floats


def base_kw(constants: Constants) -> float:
    areas = constants.layout.areas
    return sum(a.load_peak_kw for a in areas) or constants.substation.import_kw


class Flow:
    """`borders` has, for each area outside that they touch, the P, the Q and the squared voltage
    at the upstream end of the line to it.

    With `by_bus`, load and renewables can be cut at any bus, as protection can. Without, an area
    has one cut of each kind, with no limit, so that any flows at its borders are feasible.
    """

    def __init__(
        self, model: Model, constants: Constants, areas: Sequence[int], by_bus: bool = False
    ) -> None:
        layout, self._model, self._constants = constants.layout, model, constants
        self.sites = [Site(model, layout.areas[area], constants) for area in areas]
        self.base_kw, taps = base_kw(constants), layout.tap_records()
        self._places = np.flatnonzero(np.isin(taps["area"], areas))
        self._taps, self._areas = taps[self._places], areas
        self.grid = GridModel(model) if layout.head in areas else None
        self.borders: dict[int, list[cp.Expression]] = {}
        self._add_lines(*self._demands(by_bus))

    def _spread(self, key: str, series: Sequence[cp.Expression]) -> Any:
        """From one series for each site to one for each bus."""
        shares = self._taps[key][:, None] * (self._taps["area"][:, None] == self._areas)
        return sparse.csc_array(shares) @ cp.vstack(series)

    def _demands(self, by_bus: bool) -> tuple[cp.Expression, cp.Expression]:
        model, sites, spread, prices = self._model, self.sites, self._spread, self._constants.prices
        load_kw = spread("load", [site.load_kw for site in sites])
        load_kw -= spread("curtailed", [site.curtailed_kw for site in sites])
        renewable_kw = spread("renewable", [site.renewable_kw for site in sites])
        renewable_kw -= spread("spilled", [site.spilled_kw for site in sites])
        if by_bus:
            load_kw = self._cut("load", load_kw, prices.lost_load_usd_per_kwh)
            # A microgrid's own renewables at one bus need no second way to spill.
            if (
                (self._taps["renewable"] > 0)
                & (self._taps["spilled"] * self._taps["renewable"] < 1)
            ).any():
                renewable_kw = self._cut("renewable", renewable_kw, prices.spill_usd_per_kwh)
        else:
            shed_kw, dumped_kw = ([model.power() for _ in sites] for _ in range(2))
            for cut_kw in (*shed_kw, *dumped_kw):
                model.pay(prices.lost_load_usd_per_kwh, cut_kw)
            load_kw -= spread("load", shed_kw)
            renewable_kw -= spread("renewable", dumped_kw)
        given_kw = spread("battery", [site.battery.power_kw for site in sites])
        given_kw += spread("turbine", [site.turbine.power_kw for site in sites])
        load_kvar = sparse.diags_array(self._taps["kvar_per_kw"]).tocsc() @ load_kw
        given_kvar = spread("reactive", [site.reactive_kvar for site in sites])
        return load_kw - renewable_kw - given_kw, load_kvar - given_kvar

    def _cut(self, key: str, power_kw: cp.Expression, usd_per_kwh: float) -> Any:
        """What is left of it."""
        if not (has_any := self._taps[key] > 0).any():
            return power_kw
        pick = sparse.eye_array(len(has_any), format="csr")[has_any].tocsc()
        cut_kw = cp.Variable((pick.shape[0], self._model.steps))
        self._model.constraints += [cut_kw >= 0, cut_kw <= pick @ power_kw]
        self._model.pay(usd_per_kwh, cut_kw)
        return power_kw - pick.T @ cut_kw

    def _add_lines(self, demand_kw: cp.Expression, demand_kvar: cp.Expression) -> None:
        """Row by row, a bus and the line that feeds it. The root's line has no impedance."""
        model, constants, places, base = self._model, self._constants, self._places, self.base_kw
        layout, every = constants.layout, branch_records(constants.layout.feeder)
        branches, shape = every[places], (len(places), model.steps)
        p, q, current, voltage, outside = (cp.Variable(shape) for _ in range(5))
        r, x = (sparse.diags_array(base * branches[key]).tocsc() for key in "rx")
        parents = sparse.csc_array(
            (branches["parent"][:, None] == places) & (places[:, None] > 0), dtype=float
        )

        onward: list[Any] = [parents.T @ p, parents.T @ q]
        for area in (b for a in self._areas for b in layout.below(a) if b not in self._areas):
            at = (places == every["parent"][layout.areas[area].top])[:, None] * 1.0
            flows = [cp.Variable((1, model.steps)) for _ in onward]
            onward = [total + at @ flow for total, flow in zip(onward, flows, strict=True)]
            self.borders[area] = [*flows, at.T @ voltage]
        fed: Any = np.full((1, model.steps), constants.substation.voltage_pu**2)
        if (above := layout.areas[self._taps["area"][0]].above) != NOBODY:
            fed = cp.Variable((1, model.steps))
            self.borders[above] = [p[:1], q[:1], fed]
        before = parents @ voltage + np.eye(len(places), 1) @ fed

        band = layout.feeder.voltage_band_pu
        charging = sparse.diags_array(branches["charging_kvar"] / base).tocsc() @ voltage
        sides = [side.flatten("F") for side in (2 * p, 2 * q, current - before)]
        model.constraints += [
            p - r @ current - onward[0] == demand_kw / base,
            q - x @ current - onward[1] == demand_kvar / base - charging,
            voltage == before - 2 * (r @ p + x @ q) + (r @ r + x @ x) @ current,
            cp.SOC((current + before).flatten("F"), cp.vstack(sides)),
            outside >= 0,
            outside >= (1 - band) ** 2 - voltage,
            outside >= voltage - (1 + band) ** 2,
        ]
        limits = branches["limit_kva"] / base
        limits[(branches["r"] == 0) & (limits > NEVER_REACHED_PU)] = (
            NEVER_REACHED_PU  # else it is free
        )
        if len(limited := np.flatnonzero(limits <= NEVER_REACHED_PU)):
            model.constraints.append(
                current[limited] <= np.outer(limits[limited] ** 2, np.ones(model.steps))
            )
        model.pay(constants.prices.voltage_usd_per_hour, outside)
        self.losses_kw = base * r @ current
        self._state, self._parents, self._r_kw = (p, q, current, voltage), parents, base * r
        if self.grid:
            model.constraints.append(self.grid.power_kw == base * p[0])
            per_kwh = constants.prices.carbon_usd_per_kg * constants.emissions.grid_kg_per_kwh
            model.pay(per_kwh, self.grid.imported_kw)

    def phantom_losses_kw(self, solution: Solution) -> Floats:
        """By step, those that the relaxation has and an AC flow has not. Of a whole feeder."""
        p, q, current, voltage = map(solution, self._state)
        before = self._parents @ voltage
        before[0] = 1.0
        return np.asarray((self._r_kw @ (current - (p * p + q * q) / before)).sum(axis=0))

    def values(self, outlooks: Sequence[Outlook], supply: Supply) -> dict[cp.Parameter, ArrayLike]:
        values: dict[cp.Parameter, ArrayLike] = {}
        for site, outlook in zip(self.sites, outlooks, strict=True):
            values |= site.values(outlook)
        if grid := self.grid:
            (
                values[grid.import_limit_kw],
                values[grid.buy_usd_per_kwh],
                values[grid.sell_usd_per_kwh],
            ) = supply
            values[grid.export_limit_kw] = np.full(
                self._model.steps, self._constants.substation.export_kw
            )
        return values
