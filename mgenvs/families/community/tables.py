"""The observation, action and state tables."""

from dataclasses import replace

from mgenvs.comms.graph import Graph
from mgenvs.comms.plant_rounds import FREE_ACTION, link_features
from mgenvs.comms.siege.scripts import Exposure
from mgenvs.core.features import Feature, Table
from mgenvs.families.common.quantities import (
    HANDSHAKE,
    OVERSHOOT,
    POSITION,
    Quantities,
    combinations,
)
from mgenvs.families.community.scenario import CommunityScenario
from mgenvs.physics.grid import price_range


class Tables(Quantities):
    def __init__(self, scenario: CommunityScenario, graph: Graph) -> None:
        grids, tariff, margins = scenario.microgrids, scenario.tariff, scenario.prices
        prices = [
            min(tariff.prices()) - margins.max_discount_usd_per_kwh,
            max(tariff.prices()) + margins.max_premium_usd_per_kwh,
            *(m.generator.fuel_usd_per_kwh for m in grids),
            *price_range(scenario.regulation.usd_per_kw_hour),
        ]
        super().__init__(scenario.scales, scenario.time, prices)
        self._scenario, self._graph = scenario, graph
        self._load_kw = max(m.load.peak_kw for m in grids)
        self._renewable_kw = max(m.renewable_peak_kw for m in grids)
        self._generator_kw = max(m.generator.power_kw for m in grids)
        self._battery_kwh = max(m.battery.capacity_kwh for m in grids)
        self._line_kw = max(m.line_kw for m in grids)
        self._hold_kw = max(self._load_kw, self._renewable_kw) + self._line_kw
        self._target_kw = scenario.baseline_limit_kw() + scenario.capacity_limit_kw()

    def _signed(self, name: str, meaning: str, most_kw: float, size: int | None = None) -> Feature:
        return self.power(name, meaning, most_kw, size, signed=True)

    def status(self) -> list[Feature]:
        signed, target_kw = self._signed, self._target_kw
        trend_kw = (self._load_kw + self._renewable_kw) * OVERSHOOT
        return [
            signed("neighbour_target_kw", "Agent: its `target_kw`", target_kw),
            signed(
                "neighbour_gap_kw",
                "Agent: that less its `meter_kw`; zero if no capacity is sold",
                2 * target_kw,
            ),
            self.price("neighbour_buy_usd_per_kwh", "Agent: the members' last buy price"),
            self.price("neighbour_sell_usd_per_kwh", "Agent: their last sell price"),
            signed("neighbour_hold_kw", "Microgrid: its `hold_kw`", self._hold_kw),
            signed(
                "neighbour_trend_kw",
                "Microgrid: the day-ahead forecast of its next net load, less the present one",
                trend_kw,
            ),
        ]

    def exposure(self) -> Exposure:
        """How far the community agent has to move the meter."""
        return Exposure({"target_kw": 1, "meter_kw": -1}, either_way=True)

    def observations(self) -> Table:
        scenario = self._scenario
        return Table(
            [
                self.step(),
                POSITION,
                Feature("is_agent", "flag", "This is the community agent"),
                self.price("grid_buy_usd_per_kwh", "The grid's buy price now"),
                self.price("grid_sell_usd_per_kwh", "The grid's sell price now"),
                *self._microgrid(),
                *self._agent(),
                *link_features(self.status(), self._graph.slots, scenario.time.steps),
            ]
        )

    def _microgrid(self) -> list[Feature]:
        power, horizon = self.power, self._scenario.forecast.horizon_steps
        battery_kw = max(m.battery.power_kw for m in self._scenario.microgrids)
        return [
            power("generator_rating_kw", "Generator's rating", self._generator_kw),
            self.price("fuel_usd_per_kwh", "Cost of its first kW"),
            power("generator_limit_kw", "Its capacity in service", self._generator_kw),
            self.steps("generator_out_steps", "Until all of it is back"),
            power("battery_rating_kw", "Battery's power rating", battery_kw),
            power("battery_capacity_kwh", "Battery's usable capacity", self._battery_kwh),
            power("energy_kwh", "Energy in the battery", self._battery_kwh),
            self._signed("tie_kw", "Import in the last step", self._line_kw),
            self._signed(
                "hold_kw",
                "Generation, discharge and curtailment that would keep `tie_kw` as it is",
                self._hold_kw,
            ),
            power(
                "load_kw", "Load: measured now, then forecast", self._load_kw * OVERSHOOT, horizon
            ),
            power("renewable_kw", "PV, likewise", self._renewable_kw * OVERSHOOT, horizon),
        ]

    def _agent(self) -> list[Feature]:
        signed, target_kw = self._signed, self._target_kw
        return [
            Feature("signal", "-", "The regulation signal now; positive asks for import", -1, 1),
            signed("baseline_kw", "The baseline committed for this step", target_kw),
            self.power(
                "capacity_kw", "The capacity sold for it", self._scenario.capacity_limit_kw()
            ),
            signed("target_kw", "The baseline plus the signal times the capacity", target_kw),
            signed("meter_kw", "The community's import in the last step", target_kw),
            signed("unregulated_kw", "That less what the signal asked for then", target_kw),
            signed("miss_kw", "That step's import less its target", 2 * target_kw),
            self.price("next_usd_per_kw_hour", "The price of capacity in the next step"),
        ]

    def actions(self) -> Table:
        limit_kw = self._scenario.baseline_limit_kw()
        return Table(
            [
                Feature("generator", "-", "Microgrid: from off at -1 to the rating at 1", -1, 1),
                Feature(
                    "battery",
                    "share",
                    "Microgrid: of the power rating; discharge is positive",
                    -1,
                    1,
                ),
                Feature(
                    "curtail",
                    "share",
                    "Microgrid: of the curtailable load; none at or below 0",
                    -1,
                    1,
                ),
                Feature(
                    "baseline",
                    "-",
                    f"Agent: the next baseline is `unregulated_kw` plus the cube of this, times "
                    f"{limit_kw:,.0f} kW",
                    -1,
                    1,
                ),
                Feature(
                    "capacity",
                    "-",
                    f"Agent: the next capacity, from none at -1 to "
                    f"{self._scenario.capacity_limit_kw():,.0f} kW at 1",
                    -1,
                    1,
                ),
                Feature(
                    "discount",
                    "share",
                    "Agent: of the largest discount on the grid's buy price; none at or below 0",
                    -1,
                    1,
                ),
                Feature(
                    "premium",
                    "share",
                    "Agent: of the largest premium on the grid's sell price, likewise",
                    -1,
                    1,
                ),
                FREE_ACTION,
            ]
        )

    def choices(self) -> list[dict[str, float]]:
        """A microgrid and the community agent each read their own entries of a row."""
        members = combinations(generator=(-1, -0.5, 0, 0.5, 1), battery=(-1, -0.5, 0, 0.5, 1))
        desks = combinations(
            capacity=(-1, -0.9, -0.75, -0.5, 0), baseline=(-0.5, -0.3, 0, 0.3, 0.5)
        )
        return [member | desk for member, desk in zip(members, desks, strict=True)]

    def states(self) -> Table:
        power, members = self.power, len(self._scenario.microgrids)
        horizon = self._scenario.forecast.horizon_steps
        ahead, edges = members * horizon, len(self._graph.edges)
        return Table(
            [
                self.step(),
                power("energy_kwh", "Energy in each battery", self._battery_kwh, members),
                self._signed("tie_kw", "Each one's last import", self._line_kw, members),
                power("load_kw", "True load, by lead and microgrid", self._load_kw, ahead),
                power("renewable_kw", "True PV, likewise", self._renewable_kw, ahead),
                power(
                    "generator_limit_kw",
                    "True generator capacity, likewise",
                    self._generator_kw,
                    ahead,
                ),
                Feature("signal", "-", "True signal, by lead", -1, 1, size=horizon),
                self._signed("baseline_kw", "This step's baseline", self._target_kw),
                power("capacity_kw", "This step's capacity", self._scenario.capacity_limit_kw()),
                self._signed("unregulated_kw", "As the agent observes it", self._target_kw),
                replace(HANDSHAKE, size=edges),
            ]
        )
