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
from mgenvs.families.feeder.layout import layout_of
from mgenvs.families.feeder.scenario import FeederScenario

DEVIATION_PU = 0.05  # what a voltage's distance from 1 is divided by


def deviation(name: str, meaning: str, size: int | None = None) -> Feature:
    return Feature(name, "p.u.", meaning, -0.7, 0.7, DEVIATION_PU, size)


class Tables(Quantities):
    def __init__(self, scenario: FeederScenario, graph: Graph) -> None:
        super().__init__(scenario.scales, scenario.time, scenario.tariff.prices())
        self._scenario, self._graph = scenario, graph
        grids, areas = scenario.microgrids, layout_of(scenario).areas
        self._load_kw = max(area.load_peak_kw for area in areas)
        self._renewable_kw = max(area.renewable_peak_kw for area in areas)
        self._battery_kw = max(m.battery.power_kw for m in grids)
        self._battery_kwh = max(m.battery.capacity_kwh for m in grids)
        self._turbine_kw = max(m.turbine.power_kw for m in grids)
        self._import_kw = scenario.substation.import_kw
        self._margin_kw = max(self._renewable_kw + self._turbine_kw, 2 * self._load_kw)
        self._flow_kw = 2 * max(self._import_kw, sum(area.load_peak_kw for area in areas))

    def status(self) -> list[Feature]:
        return [
            self.power("neighbour_margin_kw", "Its `margin_kw`", self._margin_kw, signed=True),
            self.power("neighbour_derated_kw", "Its `derated_kw`", self._import_kw),
            deviation("neighbour_low_deviation_pu", "Its `low_deviation_pu`"),
        ]

    def exposure(self) -> Exposure:
        """What the others would have to make up for it."""
        return Exposure({"margin_kw": -1, "derated_kw": 1})

    def observations(self) -> Table:
        power, scenario, slots = self.power, self._scenario, self._graph.slots
        horizon = scenario.forecast.horizon_steps
        fuel = max(
            scenario.scales.usd_per_kwh, *(m.turbine.fuel_usd_per_kwh for m in scenario.microgrids)
        )
        return Table(
            [
                self.step(),
                POSITION,
                Feature("at_substation", "flag", "It has the next four; the others read zero"),
                power("import_limit_kw", "Most that the substation gives now", self._import_kw),
                power("derated_kw", "What that lacks of its rating", self._import_kw),
                self.steps("derating_steps", "Until the full limit returns"),
                power("grid_kw", "Its import in the last step", self._flow_kw, signed=True),
                power("battery_rating_kw", "Battery's power rating", self._battery_kw),
                power("battery_capacity_kwh", "Battery's usable capacity", self._battery_kwh),
                power("energy_kwh", "Energy in the battery", self._battery_kwh),
                power("turbine_least_kw", "Least that the turbine can give now", self._turbine_kw),
                power("turbine_most_kw", "Most that it can give now", self._turbine_kw),
                self.steps("outage_steps", "Until the turbine is repaired"),
                Feature(
                    "fuel_usd_per_kwh",
                    "$/kWh",
                    "Cost of its output",
                    0,
                    fuel,
                    scenario.scales.usd_per_kwh,
                ),
                power(
                    "margin_kw",
                    "PV, wind and `turbine_most_kw`, less load",
                    self._margin_kw,
                    signed=True,
                ),
                power(
                    "load_kw",
                    "Load: measured now, then forecast",
                    self._load_kw * OVERSHOOT,
                    horizon,
                ),
                power(
                    "renewable_kw", "PV and wind, likewise", self._renewable_kw * OVERSHOOT, horizon
                ),
                self.price("buy_usd_per_kwh", "Buy price, now and ahead", horizon),
                self.price("sell_usd_per_kwh", "Sell price now"),
                deviation("low_deviation_pu", "Its buses' lowest voltage in the last step, less 1"),
                deviation("high_deviation_pu", "Their highest, likewise"),
                power("shed_kw", "Its load that protection shed in the last step", self._load_kw),
                power(
                    "flow_kw",
                    "What it then sent over each border",
                    self._flow_kw,
                    slots,
                    signed=True,
                ),
                replace(
                    power("flow_kvar", "Likewise", self._flow_kw, slots, signed=True), unit="kvar"
                ),
                *link_features(self.status(), slots, scenario.time.steps),
            ]
        )

    def actions(self) -> Table:
        def share(name: str, meaning: str) -> Feature:
            return Feature(name, "share", meaning, -1, 1)

        return Table(
            [
                share("battery", "Of the power rating; discharge is positive"),
                share("turbine", "Of the rating; none at or below 0"),
                share("curtail", "Of the curtailable load; none at or below 0"),
                share("spill", "Of its own PV and wind; none at or below 0"),
                share("reactive", "Of `reactive_kvar`; a positive one raises the voltage"),
                FREE_ACTION,
            ]
        )

    def choices(self) -> list[dict[str, float]]:
        return combinations(battery=(-1, 0, 1), turbine=(0, 1), curtail=(0, 1), reactive=(-1, 1))

    def states(self) -> Table:
        power, agents = self.power, len(self._graph.agents)
        horizon = self._scenario.forecast.horizon_steps
        return Table(
            [
                self.step(),
                power("energy_kwh", "Energy in each battery", self._battery_kwh, agents),
                power("turbine_kw", "Each turbine's last output", self._turbine_kw, agents),
                deviation("low_deviation_pu", "Each microgrid's", agents),
                deviation("high_deviation_pu", "Likewise", agents),
                power("load_kw", "True load, by lead and agent", self._load_kw, horizon * agents),
                power(
                    "renewable_kw",
                    "True PV and wind, likewise",
                    self._renewable_kw,
                    horizon * agents,
                ),
                power(
                    "turbine_limit_kw",
                    "Turbines in service, likewise",
                    self._turbine_kw,
                    horizon * agents,
                ),
                power(
                    "import_limit_kw",
                    "The substation's true limit, by lead",
                    self._import_kw,
                    horizon,
                ),
                replace(HANDSHAKE, size=len(self._graph.edges)),
            ]
        )
