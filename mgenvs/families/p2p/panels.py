"""What the plot of an episode shows."""

import numpy as np

from mgenvs.compiled import Floats
from mgenvs.families.common.panels import total_power
from mgenvs.families.p2p.scenario import P2PScenario
from mgenvs.plant import Panel, Trace


def panels(scenario: P2PScenario, trace: Trace) -> list[Panel]:
    def by_microgrid(values: Floats) -> dict[str, Floats]:
        return dict(zip(scenario.agents(), values.T, strict=True))

    def percent(part: Floats, whole: Floats) -> dict[str, Floats]:
        return by_microgrid(100 * np.divide(part, whole, np.zeros_like(part), where=whole > 0))

    demand_kw = trace["load_kw"] + trace["surge_kw"]
    sources_kw = {
        "wind and PV": trace["renewable_kw"],
        "grid": trace["grid_kw"],
        "battery": trace["battery_kw"],
        "not served": trace["shed_kw"],
        "turbines": trace["turbine_kw"],
        "dumped": -trace["dumped_kw"],
    }
    bids_kw = {"offered": trace["bid_kw"], "asked": -trace["bid_kw"], "matched": trace["pool_kw"]}
    pool_kw = {name: np.maximum(power, 0).sum(axis=1) for name, power in bids_kw.items()}
    margin_kw = trace["renewable_kw"] + trace["turbine_limit_kw"] - demand_kw
    capacity_kwh = np.array([microgrid.battery.capacity_kwh for microgrid in scenario.microgrids])
    return [
        total_power(demand_kw, sources_kw),
        Panel(
            "The pool",
            "kW",
            lines={name: pool_kw[name] for name in ("offered", "asked")},
            bars={"matched": pool_kw["matched"]},
        ),
        Panel("Own capacity less demand", "kW", rows=by_microgrid(margin_kw)),
        Panel("Given to the pool, or taken", "kW", rows=by_microgrid(trace["pool_kw"])),
        Panel("Load not served", "%", rows=percent(trace["shed_kw"], demand_kw)),
        Panel("State of charge", "%", rows=percent(trace["energy_kwh"], capacity_kwh)),
    ]
