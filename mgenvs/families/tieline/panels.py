"""What the plot of an episode shows."""

import numpy as np

from mgenvs.families.common.panels import state_of_charge
from mgenvs.families.tieline.scenario import TielineScenario
from mgenvs.plant import Panel, Trace


def panels(scenario: TielineScenario, trace: Trace) -> list[Panel]:
    demand_kw = trace["load_kw"] + trace["surge_kw"] + trace["shifted_kw"]
    sources_kw = {
        "PV and wind": trace["renewable_kw"] - trace["spilled_kw"] - trace["dumped_kw"],
        "grid": trace["grid_kw"],
        "battery": trace["battery_kw"],
        "not served": trace["shed_kw"],
        "tie-lines": -trace["exported_kw"],
        "curtailed": trace["curtailed_kw"],
    }
    power = [
        Panel(
            f"{name}: power",
            "kW",
            lines={"demand": demand_kw[:, agent]},
            bars={source: series[:, agent] for source, series in sources_kw.items()},
        )
        for agent, name in enumerate(scenario.agents())
    ]
    flows_kw = np.where(trace["line_out"], np.nan, trace["flow_kw"])
    gaps = (
        " (a gap is an outage of the line)"
        if trace["line_out"][:, : len(scenario.lines)].any()
        else ""
    )
    flows = {
        f"{first} \N{RIGHTWARDS ARROW} {second}": flows_kw[:, edge]
        for edge, (first, second) in enumerate(scenario.own_links())
    }
    return [
        *power,
        state_of_charge(
            scenario.agents(), [m.battery.capacity_kwh for m in scenario.microgrids], trace
        ),
        Panel(f"Tie-line flows{gaps}", "kW", lines=flows),
    ]
