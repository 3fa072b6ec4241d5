"""An `islanding` episode's flows and bill, under the shared names.

The GFR's row also holds what has no agent: the critical load, the grid and the lines' losses.
"""

import numpy as np

from mgenvs.core.compiled import Floats
from mgenvs.drawing.content import Trace
from mgenvs.families.common.accounts import Accounts, Columns, balanced
from mgenvs.families.common.buses import line_columns, line_ends
from mgenvs.families.islanding.scenario import IslandingScenario
from mgenvs.families.islanding.world import Role, World


def flows(world: World, trace: Trace) -> Columns:
    is_gfr, is_load, is_pv, is_battery = (world.devices["role"] == role for role in Role)
    power_kw, profile_kw = trace["power_kw"], trace["profile_kw"]
    critical_kw, critical_shed_kw, grid_kw, losses_kw = (
        is_gfr * trace[name][:, None]
        for name in ("critical_kw", "critical_shed_kw", "grid_kw", "losses_kw")
    )
    return balanced(
        renewable_kw=is_pv * profile_kw,
        spilled_kw=is_pv * (profile_kw - power_kw),
        battery_kw=(is_battery | is_gfr) * power_kw,
        grid_kw=grid_kw,
        trade_kw=critical_kw - critical_shed_kw + losses_kw - grid_kw - power_kw,
        load_kw=is_load * profile_kw + critical_kw,
        not_served_kw=is_load * (profile_kw + power_kw) + critical_shed_kw,
        losses_kw=losses_kw,
        charge_kwh=trace["energy_kwh"],
        protection_kw=np.where(is_gfr, critical_shed_kw, trace["cut_kw"]),
        balancing_kw=np.where(is_gfr, power_kw, trace["moved_kw"]),
        switchings=trace["switchings"].astype(int),
        voltage_pu=trace["voltage_pu"][:, world.devices["bus"]],
        frequency_hz=trace["frequency_hz"][:, None],
        islanded=trace["islanded"][:, None].astype(bool),
    )


def accounts(scenario: IslandingScenario, world: World, env: int, trace: Trace) -> Accounts:
    is_gfr, is_load, is_pv, is_battery = (world.devices["role"] == role for role in Role)
    columns, prices, hours = flows(world, trace), scenario.prices, scenario.time.step_hours
    moved_kwh, unmet_kwh = _stores_kwh(world, trace, hours)
    price, shed_kwh = trace["usd_per_kwh"], columns["not_served_kw"] * hours
    strikes = (trace["step"] == world.islands["blackout_step"][env])[:, None]
    through_kwh = np.abs(columns["battery_kw"]) * hours
    wear_usd = (
        moved_kwh * world.devices["use_usd_per_kwh"]
        + through_kwh * world.stores["wear_usd_per_kwh"]
    )
    costs_usd = {
        "reserve": strikes * is_battery * trace["before_kwh"] * price,
        "lost_load": is_load * shed_kwh * price,
        "critical_load": (is_gfr * shed_kwh + unmet_kwh) * prices.critical_usd_per_kwh,
        "protection": columns["protection_kw"] * hours * prices.protection_usd_per_kwh,
        "balancing": np.abs(columns["balancing_kw"]) * hours * prices.balancing_usd_per_kwh,
        "switching": columns["switchings"] * prices.switching_usd,
        "wear": columns["islanded"] * wear_usd,
        "generation": columns["islanded"] * is_pv * trace["power_kw"] * hours * price,
    }
    return Accounts(
        columns | {"unmet_outflow_kw": unmet_kwh / hours, "own_usd_per_kwh": price},
        costs_usd,
        line_ends(scenario.feeder),
        line_columns(world.branches, trace),
    )


def _stores_kwh(world: World, trace: Trace, hours: float) -> tuple[Floats, Floats]:
    """What went into or out of the cells, and the outflow that they could not meet."""
    stores, power_kw, before_kwh = world.stores, trace["power_kw"], trace["before_kwh"]
    cell_kw = power_kw * np.where(power_kw > 0, 1 / stores["efficiency"], stores["efficiency"])
    after_kwh = np.clip(before_kwh - cell_kw * hours, 0, stores["capacity_kwh"])
    left_kwh = (
        after_kwh * stores["kept_share"] + (stores["inflow_kw"] - stores["outflow_kw"]) * hours
    )
    return np.abs(after_kwh - before_kwh), np.maximum(-left_kwh, 0)
