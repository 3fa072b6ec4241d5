"""A `feeder` episode's flows and bill, under the shared names."""

import numpy as np

from mgenvs.drawing.content import Trace
from mgenvs.families.common.accounts import (
    BALANCE,
    Accounts,
    Columns,
    balanced,
    battery_costs_usd,
    grid_usd,
    prices_of,
)
from mgenvs.families.common.buses import line_columns, line_ends
from mgenvs.families.common.days import BUY, SELL
from mgenvs.families.feeder.scenario import FeederScenario
from mgenvs.families.feeder.world import World

_AS_THEY_ARE = (
    "load_kw",
    "curtailed_kw",
    "renewable_kw",
    "spilled_kw",
    "battery_kw",
    "grid_kw",
    "losses_kw",
    "reactive_kvar",
    "import_limit_kw",
)


def flows(trace: Trace) -> Columns:
    columns = balanced(
        **{name: trace[name] for name in _AS_THEY_ARE},
        generator_kw=trace["turbine_kw"],
        not_served_kw=trace["shed_kw"],
        charge_kwh=trace["energy_kwh"],
        lowest_voltage_pu=trace["low_pu"],
        highest_voltage_pu=trace["high_pu"],
    )
    return columns | {"trade_kw": -np.sum([s * columns[n] for n, s in BALANCE.items()], axis=0)}


def accounts(scenario: FeederScenario, world: World, env: int, trace: Trace) -> Accounts:
    columns, prices, emissions = flows(trace), scenario.prices, scenario.emissions
    series, hours = prices_of(world.days, env, trace), scenario.time.step_hours
    buy, sell = (np.broadcast_to(series[:, [way]], trace["load_kw"].shape) for way in (BUY, SELL))
    co2_kg = hours * (
        np.maximum(columns["grid_kw"], 0) * emissions.grid_kg_per_kwh
        + columns["generator_kw"] * emissions.turbine_kg_per_kwh
    )
    costs_usd = {
        "grid": grid_usd(columns["grid_kw"], buy, sell, hours),
        "trade": columns["trade_kw"] * hours * buy,
        "fuel": columns["generator_kw"] * hours * world.turbines["fuel_usd_per_kwh"],
        "discomfort": columns["curtailed_kw"] * hours * world.ratings["discomfort_usd_per_kwh"],
        "lost_load": columns["not_served_kw"] * hours * prices.lost_load_usd_per_kwh,
        "spill": columns["spilled_kw"] * hours * prices.spill_usd_per_kwh,
        "voltage": trace["outside"] * hours * prices.voltage_usd_per_hour,
        "carbon": co2_kg * prices.carbon_usd_per_kg,
        **battery_costs_usd(world.days, world.batteries, prices.stored_energy_usd_per_kwh, trace),
    }
    return Accounts(
        columns | {"co2_kg": co2_kg, "buy_usd_per_kwh": buy, "sell_usd_per_kwh": sell},
        costs_usd,
        line_ends(scenario.feeder),
        line_columns(world.branches, trace),
    )
