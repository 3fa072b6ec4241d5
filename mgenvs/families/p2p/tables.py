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
from mgenvs.families.p2p.scenario import P2PScenario

LOST_LOAD_SCALE = 10.0  # $/kWh


class Tables(Quantities):
    def __init__(self, scenario: P2PScenario, graph: Graph) -> None:
        super().__init__(scenario.scales, scenario.time, scenario.tariff.prices())
        self._scenario, self._graph = scenario, graph
        grids = scenario.microgrids
        strains = [strain for strain in scenario.strains() if strain] or [1.0]
        # A shuffle can raise a load by this ratio, and keeping the total can do so again.
        level = (1 + scenario.load_spread) * (max(strains) / min(strains)) ** 2
        self._load_kw = level * max(m.load.peak_kw for m in grids)
        self._renewable_kw = max(m.renewable_peak_kw for m in grids)
        self._turbine_kw = max(m.turbine.power_kw for m in grids)
        self._battery_kw = max(m.battery.power_kw for m in grids)
        self._battery_kwh = max(m.battery.capacity_kwh for m in grids)
        self._exchange_kw = max(m.exchange_kw for m in grids)
        self._margin_kw = max(
            self._renewable_kw + self._turbine_kw + self._exchange_kw,
            self._load_kw + scenario.surges.max_kw,
        )

    def _lost_load(self, name: str, meaning: str) -> Feature:
        most = max(*self._scenario.priorities(), LOST_LOAD_SCALE)
        return Feature(name, "$/kWh", meaning, 0, most, LOST_LOAD_SCALE)

    def _fuel(self) -> Feature:
        price = self.price("fuel_usd_per_kwh", "Cost of the turbines' output")
        most = max(m.turbine.fuel_usd_per_kwh for m in self._scenario.microgrids)
        return replace(price, low=0, high=max(price.high, most))

    def status(self) -> list[Feature]:
        return [
            self.power("neighbour_margin_kw", "Its `margin_kw`", self._margin_kw, signed=True),
            self.power("neighbour_discharge_kw", "Its `discharge_kw`", self._battery_kw),
            self._lost_load("neighbour_lost_load_usd_per_kwh", "Its price of lost load"),
        ]

    def exposure(self) -> Exposure:
        """What it lacks without the pool and its battery, while the grid is cut."""
        return Exposure({"margin_kw": -1}, during="grid_out")

    def observations(self) -> Table:
        power, scenario, turbine_kw = self.power, self._scenario, self._turbine_kw
        horizon = scenario.forecast.horizon_steps
        ahead = Feature("", "steps", "", 0, horizon, horizon)
        return Table(
            [
                self.step(),
                POSITION,
                self._lost_load("lost_load_usd_per_kwh", "Price of lost load: the priority"),
                power("exchange_kw", "Limit with the pool and the grid", self._exchange_kw),
                power("turbine_rating_kw", "Turbines' rating", turbine_kw),
                self._fuel(),
                power("battery_rating_kw", "Battery's power rating", self._battery_kw),
                power("battery_capacity_kwh", "Battery's usable capacity", self._battery_kwh),
                power("energy_kwh", "Energy in the battery", self._battery_kwh),
                power("discharge_kw", "Most that the battery can give now", self._battery_kw),
                power("turbine_least_kw", "Least output that the ramp allows now", turbine_kw),
                power("turbine_most_kw", "Most output that it allows now", turbine_kw),
                power("turbine_limit_kw", "Turbine capacity in service", turbine_kw),
                self.steps("turbine_out_steps", "Until all of it is back"),
                power("surge_kw", "Surge on top of `load_kw`", scenario.surges.max_kw),
                self.steps("surge_steps", "Until the surge ends"),
                Feature("grid_out", "flag", "The main grid is cut"),
                replace(
                    ahead,
                    name="steps_to_outage",
                    meaning="Until it is cut; the horizon if that is not forecast",
                ),
                replace(ahead, name="outage_steps", meaning="Of the outage, within the horizon"),
                power(
                    "margin_kw",
                    "Renewables, turbine capacity and grid limit, less load and surge",
                    self._margin_kw,
                    signed=True,
                ),
                power(
                    "bid_kw", "Offered in the last step, or asked", self._exchange_kw, None, True
                ),
                power("pool_kw", "What was matched of that", self._exchange_kw, None, True),
                self.price("buy_usd_per_kwh", "Buy price now"),
                self.price("sell_usd_per_kwh", "Sell price now"),
                power(
                    "load_kw",
                    "Load: measured now, then forecast",
                    self._load_kw * OVERSHOOT,
                    horizon,
                ),
                power(
                    "renewable_kw",
                    "Wind and PV, likewise; zero while the hurricane stops them",
                    self._renewable_kw * OVERSHOOT,
                    horizon,
                ),
                *link_features(self.status(), self._graph.slots, scenario.time.steps),
            ]
        )

    def actions(self) -> Table:
        return Table(
            [
                Feature("turbine", "-", "From off at -1 to the rating at 1", -1, 1),
                Feature("battery", "share", "Of the power rating; discharge is positive", -1, 1),
                Feature(
                    "pool", "share", "Of `exchange_kw`; an offer is positive, an ask not", -1, 1
                ),
                Feature("shed", "share", "Of the load, by choice; none at or below 0", -1, 1),
                FREE_ACTION,
            ]
        )

    def choices(self) -> list[dict[str, float]]:
        return combinations(turbine=(-1, 0, 1), battery=(-1, 1), pool=(-1, -0.5, 0, 0.5, 1))

    def states(self) -> Table:
        power, agents = self.power, len(self._graph.agents)
        ahead = agents * self._scenario.forecast.horizon_steps
        return Table(
            [
                self.step(),
                power("energy_kwh", "Energy in each battery", self._battery_kwh, agents),
                power("turbine_kw", "Each turbine's last output", self._turbine_kw, agents),
                power("load_kw", "True load, by lead and agent", self._load_kw, ahead),
                power("renewable_kw", "True wind and PV, likewise", self._renewable_kw, ahead),
                power("surge_kw", "True surges, likewise", self._scenario.surges.max_kw, ahead),
                power(
                    "turbine_limit_kw", "True turbine capacity, likewise", self._turbine_kw, ahead
                ),
                self.steps("steps_to_start", "Until renewables stop, and until the grid is cut", 2),
                self.steps("steps_to_end", "Until each returns", 2),
                replace(HANDSHAKE, size=len(self._graph.edges)),
            ]
        )
