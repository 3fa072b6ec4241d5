"""The `feeder` family as the shared code sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgenvs.comms.monitor import handshakes
from mgenvs.core.compiled import Floats, Observations
from mgenvs.drawing.content import Panel, Scene, Trace
from mgenvs.families.common.accounts import Accounts
from mgenvs.families.common.buses import bus_ledger, bus_names, line_ends
from mgenvs.families.common.days import day_ahead_brief
from mgenvs.families.common.kernel_plant import KernelPlant
from mgenvs.families.common.panels import state_of_charge, total_power
from mgenvs.families.common.plant import by_name
from mgenvs.families.common.scenario import Time
from mgenvs.families.feeder.accounts import accounts, flows
from mgenvs.families.feeder.kernel import KERNELS, OWN_OUTCOMES
from mgenvs.families.feeder.layout import Layout, layout_of
from mgenvs.families.feeder.scenario import Emissions, FeederScenario, Prices, Substation
from mgenvs.families.feeder.tables import Tables
from mgenvs.families.feeder.world import World, build_world
from mgenvs.physics.events import Deratings

_BY_AGENT = "load_kw", "renewable_kw", "turbine_limit_kw"
_METERS = "energy_kwh", "turbine_kw"


@dataclass(frozen=True)
class Constants:
    """`Brief.constants`. `Brief.ratings` is the agent's own among the layout's areas."""

    time: Time
    horizon_steps: int
    prices: Prices
    emissions: Emissions
    substation: Substation
    layout: Layout
    deratings: Deratings  # how they are drawn, and not when they come


class FeederPlant(KernelPlant):
    scenario_type = FeederScenario
    tables_type = Tables
    kernels = KERNELS
    outcomes = OWN_OUTCOMES
    world: World
    scenario: FeederScenario

    def __init__(self, scenario: FeederScenario, split: str, num_envs: int) -> None:
        super().__init__(scenario, split, num_envs)
        self.layout, tables = layout_of(scenario), (self.observations, self.actions)
        self.world = build_world(scenario, self.layout, self.graph, tables, split, num_envs)
        self.constants = Constants(
            scenario.time,
            scenario.forecast.horizon_steps,
            scenario.prices,
            scenario.emissions,
            scenario.substation,
            self.layout,
            scenario.deratings,
        )

    @staticmethod
    def infos(rows: list[list[float]]) -> list[dict[str, float]]:
        return [
            {"cost": cost, "energy_not_served_kwh": not_served, "voltage_violation_pu": voltage}
            for cost, not_served, voltage in rows
        ]

    def state(self) -> Observations:
        sites, conditions = self.world.sites, self.over_horizon(self.world.conditions)
        return self.states.stack(
            step=self.channel.clocks["step"],
            **{name: sites[name] for name in _METERS},
            low_deviation_pu=sites["low_pu"] - 1,
            high_deviation_pu=sites["high_pu"] - 1,
            **{name: conditions[name] for name in _BY_AGENT},
            import_limit_kw=conditions["import_limit_kw"][..., self.layout.head],
            handshake=handshakes(self.channel),
        )

    def private_brief(self, env: int, agent: int) -> dict[str, Any]:
        return {
            "day_ahead": day_ahead_brief(self.world.days, env, agent),
            "ratings": self.layout.areas[agent],
            "constants": self.constants,
        }

    def foresight(self, env: int) -> dict[str, Floats]:
        """The whole episode's truth, for the bound. Series are [step, agent]."""
        conditions = self.world.conditions[env, : self.scenario.time.steps]
        truth = {name: conditions[name].copy() for name in (*_BY_AGENT, "import_limit_kw")}
        return truth | {"initial_kwh": self.world.sites["initial_kwh"][env].copy()}

    def ledger(self, env: int) -> dict[str, Floats]:
        world, step = self.world, self.channel.clocks["step"][env] - 1
        sites, now, buses = world.sites[env], world.conditions[env, step], world.buses[env]
        return (
            {"step": np.array(step)}
            | {name: now[name].copy() for name in ("import_limit_kw", "turbine_limit_kw")}
            | {name: sites[name].copy() for name in sites.dtype.names}
            | {name: buses[name].copy() for name in ("demand_kw", "demand_kvar")}
            | bus_ledger(world.branches, buses)
        )

    def accounts(self, env: int, trace: Trace) -> Accounts:
        return accounts(self.scenario, self.world, env, trace)

    def panels(self, trace: Trace) -> list[Panel]:
        columns, names, band = flows(trace), self.graph.agents, self.scenario.feeder.voltage_band_pu
        sources_kw = {
            "PV and wind": columns["renewable_kw"] - columns["spilled_kw"],
            "grid": columns["grid_kw"],
            "battery": columns["battery_kw"],
            "not served": columns["not_served_kw"],
            "turbines": columns["generator_kw"],
            "curtailed": columns["curtailed_kw"],
        }
        low, high = 100 * (trace["low_pu"] - 1), 100 * (trace["high_pu"] - 1)
        farthest = np.where(-low > high, low, high)
        return [
            total_power(columns["load_kw"] + columns["losses_kw"], sources_kw),
            Panel(
                "Substation",
                "kW",
                {
                    "import": columns["grid_kw"].sum(axis=1),
                    "limit": trace["import_limit_kw"].sum(axis=1),
                },
                caption="What the feeder takes from the grid, and the limit that deratings cut.",
            ),
            Panel(
                "Voltage",
                "% from nominal",
                dict(zip(names, farthest.T, strict=True)),
                limits=(-100 * band, 100 * band),
                caption="The voltage at each microgrid's worst bus, billed beyond the dashes.",
            ),
            state_of_charge(names, self.world.batteries["capacity_kwh"], columns),
            Panel(
                "Reactive power", "kvar", dict(zip(names, trace["reactive_kvar"].T, strict=True))
            ),
        ]

    def scene(self, env: int) -> Scene:
        last, agents, feeder = self.ledger(env), self.graph.agents, self.scenario.feeder
        drops = [(m.name, f"bus {m.bus}") for m in self.scenario.microgrids]
        given_kw = (
            last["renewable_kw"] - last["spilled_kw"] + last["battery_kw"] + last["turbine_kw"]
        )
        return Scene(
            by_name(line_ends(feeder), last["arriving_kw"][1:]) | by_name(drops, given_kw),
            by_name(agents, last["energy_kwh"], self.world.batteries["capacity_kwh"]),
            by_name(agents, last["shed_kw"]),
            self.scenario.substation.import_kw,
            f"importing {last['grid_kw'].sum():z,.0f} of {last['import_limit_kw'].sum():,.0f} kW",
            by_name(bus_names(feeder), last["voltage_pu"]),
            feeder.voltage_band_pu,
        )
