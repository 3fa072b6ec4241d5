"""What the plot of an episode shows."""

import numpy as np

from mgenvs.families.common.panels import total_power
from mgenvs.families.community.scenario import CommunityScenario
from mgenvs.plant import Panel, Trace


def panels(scenario: CommunityScenario, trace: Trace) -> list[Panel]:
    names, capacity_kw = [m.name for m in scenario.microgrids], trace["capacity_kw"]
    sources_kw = {
        "PV": trace["renewable_kw"] - trace["spilled_kw"],
        "grid": trace["tie_kw"],
        "battery": trace["battery_kw"],
        "not served": trace["shed_kw"],
        "generators": trace["generator_kw"],
        "curtailed": trace["curtailed_kw"],
    }
    request_kw = trace["signal"] * capacity_kw
    delivered_kw = np.where(capacity_kw > 0, trace["meter_kw"] - trace["baseline_kw"], np.nan)
    prices = {"members buy": trace["buy_usd_per_kwh"], "members sell": trace["sell_usd_per_kwh"]}
    return [
        total_power(trace["load_kw"], sources_kw),
        Panel(
            f"Import beyond the baseline; {capacity_kw.mean():,.0f} kW sold on average",
            "kW",
            lines={"delivered": delivered_kw},
            bars={"asked for": request_kw},
        ),
        Panel("Import less target", "kW", lines={"miss": delivered_kw - request_kw}),
        Panel("Prices", "$/MWh", lines={name: 1000 * price for name, price in prices.items()}),
        Panel("Import", "kW", lines=dict(zip(names, trace["tie_kw"].T, strict=True))),
    ]
