"""An episode's ledgers under the names that all families share, and its bill by kind of cost.

The bill is worked out here from the flows, apart from the kernels, which keep only its sum.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mgenvs.core.compiled import Floats, Records
from mgenvs.drawing.content import Trace
from mgenvs.families.common.days import Days

Columns = dict[str, Floats]

# An agent's flows. The sum of each times its sign is zero, in every step and family.
BALANCE = {
    "renewable_kw": 1,
    "spilled_kw": -1,
    "generator_kw": 1,
    "battery_kw": 1,
    "grid_kw": 1,
    "trade_kw": 1,
    "load_kw": -1,
    "surge_kw": -1,
    "shifted_kw": -1,
    "curtailed_kw": 1,
    "not_served_kw": 1,
    "dumped_kw": -1,
    "losses_kw": -1,
}


@dataclass(frozen=True)
class Accounts:
    agents: Columns  # [step, agent]
    costs_usd: Columns  # by kind, likewise
    line_ends: Sequence[tuple[str, str]]
    lines: Columns  # [step, line], or what broadcasts to it


def stacked(ledgers: Sequence[Mapping[str, Floats]]) -> Trace:
    return {name: np.array([ledger[name] for ledger in ledgers]) for name in ledgers[0]}


def balanced(**flows_kw: Floats) -> Columns:
    """All of `BALANCE`, with zero for those that a family lacks."""
    none = np.zeros_like(flows_kw["load_kw"])
    return dict.fromkeys(BALANCE, none) | flows_kw


def prices_of(days: Days, env: int, trace: Trace) -> Floats:
    """Shaped [step, series]."""
    return np.asarray(days.prices[days.price_days[env]][:, trace["step"].astype(int)].T)


def grid_usd(grid_kw: Floats, buy: Floats, sell: Floats, hours: float) -> Floats:
    return np.asarray(grid_kw * hours * np.where(grid_kw > 0, buy, sell))


def battery_costs_usd(
    days: Days, batteries: Records, stored_usd_per_kwh: float, trace: Trace
) -> Columns:
    calendar = days.calendar[0]
    is_last = (trace["step"] == calendar["steps"] - 1)[:, None]
    through_kwh = np.abs(trace["battery_kw"]) * calendar["step_hours"]
    drawn_kwh = trace["initial_kwh"] - trace["energy_kwh"]
    return {
        "wear": through_kwh * batteries["wear_usd_per_kwh"],
        "stored_energy": is_last * drawn_kwh * stored_usd_per_kwh,
    }
