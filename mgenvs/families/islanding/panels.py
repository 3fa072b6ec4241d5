"""What the plot of an episode shows."""

import numpy as np

from mgenvs.compiled import Floats
from mgenvs.families.common.panels import state_of_charge
from mgenvs.families.islanding.scenario import IslandingScenario
from mgenvs.families.islanding.world import GFR_AGENT, Role, World, with_role
from mgenvs.plant import Panel, Trace


def panels(scenario: IslandingScenario, world: World, trace: Trace) -> list[Panel]:
    names, power_kw, profile_kw = scenario.agents(), trace["power_kw"], trace["profile_kw"]
    loads, pv, batteries = (
        with_role(world.devices["role"], role) for role in (Role.LOAD, Role.PV, Role.BATTERY)
    )

    def total(values: Floats, agents: list[int]) -> Floats:
        return np.asarray(values[:, agents].sum(axis=1))

    off = (power_kw == 0) & (profile_kw > 0)
    sources_kw = {
        "PV": total(power_kw, pv),
        "grid": trace["grid_kw"],
        "batteries": total(power_kw, batteries),
        "not served": total(profile_kw * off, loads) + trace["critical_shed_kw"],
        "GFR": power_kw[:, GFR_AGENT],
    }
    shed = {f"{names[a]}, {trace['usd_per_kwh'][0, a]:.2f} $/kWh": 100.0 * off[:, a] for a in loads}
    shed["critical"] = 100 * trace["critical_shed_kw"] / np.maximum(trace["critical_kw"], 1e-9)
    cut_kw = trace["cut_kw"].sum(axis=1) + trace["critical_shed_kw"]
    deviation = 100 * (trace["voltage_pu"] - 1)
    return [
        Panel(
            "Power",
            "kW",
            lines={"demand": total(profile_kw, loads) + trace["critical_kw"]},
            bars=sources_kw,
        ),
        Panel(
            "PV", "kW", lines={"available": total(profile_kw, pv)}, bars={"used": sources_kw["PV"]}
        ),
        Panel("The GFR", "kW", lines={"output": sources_kw["GFR"], "cut by protection": cut_kw}),
        Panel(
            "Voltage, against the nominal",
            "%",
            lines={"highest": deviation.max(axis=1), "lowest": deviation.min(axis=1)},
        ),
        state_of_charge(names, world.stores["capacity_kwh"], trace),
        Panel("Load not served", "%", rows=shed),
    ]
