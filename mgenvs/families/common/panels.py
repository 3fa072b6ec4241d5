"""Charts that several families draw."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.core.compiled import Floats
from mgenvs.drawing.content import Panel, Trace

POWER = (
    "Where the power comes from. The line is the demand, red is load that went unserved, and "
    "bars below zero are power that was stored, exported or dumped."
)


def total_power(demand_kw: Floats, sources_kw: Mapping[str, Floats]) -> Panel:
    """All are shaped [step, microgrid]."""
    bars = {source: power.sum(axis=1) for source, power in sources_kw.items()}
    lines = {"demand": demand_kw.sum(axis=1)}
    return Panel("All microgrids: power", "kW", lines, bars, caption=POWER)


def state_of_charge(names: Sequence[str], capacities_kwh: ArrayLike, trace: Trace) -> Panel:
    capacity_kwh = np.asarray(capacities_kwh)
    lines = {
        names[agent]: 100 * trace["charge_kwh"][:, agent] / capacity_kwh[agent]
        for agent in np.flatnonzero(capacity_kwh).tolist()
    }
    return Panel("State of charge", "%", lines, at_step_end=True, caption="How full each store is.")
