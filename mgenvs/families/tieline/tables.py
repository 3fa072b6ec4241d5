"""The observation, action and state tables."""

from dataclasses import replace

from mgenvs.comms.graph import Graph
from mgenvs.comms.plant_rounds import FREE_ACTION, link_features
from mgenvs.core.features import Feature, Table
from mgenvs.families.common.quantities import HANDSHAKE, OVERSHOOT, POSITION, Quantities
from mgenvs.families.tieline.scenario import TielineScenario


class Tables(Quantities):
    def __init__(self, scenario: TielineScenario, graph: Graph) -> None:
        super().__init__(scenario.scales, scenario.time, scenario.tariff.prices())
        self._scenario, self._graph = scenario, graph
        grids = scenario.microgrids
        self._line_kw = max((line.limit_kw for line in scenario.lines), default=0.0)
        self._load_kw = max(m.load.peak_kw for m in grids)
        self._renewable_kw = max(m.renewable_peak_kw for m in grids)
        self._battery_kw = max(m.battery.power_kw for m in grids)
        self._battery_kwh = max(m.battery.capacity_kwh for m in grids)
        self._import_kw = max(m.grid.import_kw for m in grids)
        self._export_kw = max(m.grid.export_kw for m in grids)
        self._shiftable_kwh = max(m.shiftable.energy_kwh for m in grids)
        self._margin_kw = max(
            self._renewable_kw + self._import_kw, self._load_kw + scenario.surges.max_kw
        )

    def status(self) -> list[Feature]:
        return [
            self.power("neighbour_margin_kw", "Its `margin_kw`", self._margin_kw, signed=True),
            self.power("neighbour_discharge_kw", "Its `discharge_kw`", self._battery_kw),
        ]

    def observations(self) -> Table:
        power, scenario, slots = self.power, self._scenario, self._graph.slots
        horizon = scenario.forecast.horizon_steps
        return Table(
            [
                self.step(),
                POSITION,
                power("battery_rating_kw", "Battery's power rating", self._battery_kw),
                power("battery_capacity_kwh", "Battery's usable capacity", self._battery_kwh),
                power("export_limit_kw", "Most that the grid takes", self._export_kw),
                power("energy_kwh", "Energy in the battery", self._battery_kwh),
                power("discharge_kw", "Most that the battery can give now", self._battery_kw),
                power("due_kwh", "Shiftable energy not yet served", self._shiftable_kwh),
                self.steps("steps_to_window", "Until the shiftable load may run"),
                self.steps("steps_to_deadline", "Until its deadline"),
                power("surge_kw", "Surge on top of `load_kw`", scenario.surges.max_kw),
                self.steps("surge_steps", "Until the surge ends"),
                power("import_limit_kw", "Most that the grid gives now", self._import_kw),
                self.steps("derating_steps", "Until the grid's full limit returns"),
                power(
                    "margin_kw",
                    "Renewables plus import limit, less load and surge",
                    self._margin_kw,
                    signed=True,
                ),
                power(
                    "load_kw",
                    "Fixed and curtailable load: measured now, then forecast",
                    self._load_kw * OVERSHOOT,
                    horizon,
                ),
                power(
                    "renewable_kw",
                    "PV and wind: measured now, then forecast",
                    self._renewable_kw * OVERSHOOT,
                    horizon,
                ),
                self.price("buy_usd_per_kwh", "Buy price, now and ahead", horizon),
                self.price("sell_usd_per_kwh", "Sell price now"),
                power(
                    "line_limit_kw", "Line's limit now; zero while it is out", self._line_kw, slots
                ),
                self.steps("line_out_steps", "Until the line returns", slots),
                power(
                    "contract_kw",
                    "Contract in force, export positive",
                    self._line_kw,
                    slots,
                    signed=True,
                ),
                power(
                    "flow_kw", "Flow measured in the last step", self._line_kw, slots, signed=True
                ),
                self.steps("stale_steps", "Since the contract was last agreed", slots),
                power(
                    "mismatch_bound_kw",
                    "Most by which the flow strays if this step's commit fails",
                    scenario.mismatch.max_kw,
                    slots,
                ),
                *link_features(self.status(), slots, scenario.time.steps),
            ]
        )

    def actions(self) -> Table:
        return Table(
            [
                Feature("battery", "share", "Of the power rating; discharge is positive", -1, 1),
                Feature("shiftable", "-", "From off at -1 to the power cap at 1", -1, 1),
                Feature("curtail", "share", "Of the curtailable load; none at or below 0", -1, 1),
                Feature("spill", "share", "Of PV and wind; none at or below 0", -1, 1),
                Feature(
                    "flow",
                    "share",
                    "Proposed flow, of the line's rating; export is positive",
                    -1,
                    1,
                    size=self._graph.slots,
                ),
                FREE_ACTION,
            ]
        )

    def states(self) -> Table:
        power, agents, lines = self.power, len(self._graph.agents), len(self._graph.edges)
        ahead = agents * self._scenario.forecast.horizon_steps
        return Table(
            [
                self.step(),
                power("energy_kwh", "Energy in each battery", self._battery_kwh, agents),
                power("due_kwh", "Shiftable energy not yet served", self._shiftable_kwh, agents),
                power("load_kw", "True load, by lead and agent", self._load_kw, ahead),
                power("renewable_kw", "True PV and wind, likewise", self._renewable_kw, ahead),
                power("surge_kw", "True surges, likewise", self._scenario.surges.max_kw, ahead),
                power("import_limit_kw", "True import limits, likewise", self._import_kw, ahead),
                self.steps("line_out_steps", "Until each line returns", lines),
                power(
                    "contract_kw",
                    "Contracts, from a line's first end",
                    self._line_kw,
                    lines,
                    signed=True,
                ),
                self.steps("stale_steps", "Since each contract was last agreed", lines),
                replace(HANDSHAKE, size=lines),
            ]
        )
