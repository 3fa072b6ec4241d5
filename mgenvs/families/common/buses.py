"""A solved feeder in a ledger and in an episode's tables."""

import numpy as np

from mgenvs.core.compiled import Records
from mgenvs.drawing.content import Trace
from mgenvs.families.common.accounts import Columns
from mgenvs.physics.feeder import Feeder


def bus_names(feeder: Feeder) -> list[str]:
    return [f"bus {bus}" for bus in feeder.tree()]


def line_ends(feeder: Feeder) -> list[tuple[str, str]]:
    """In the order of the buses that they feed, without the root."""
    return [(f"bus {fed[0]}", f"bus {bus}") for bus, fed in feeder.tree().items() if fed]


def bus_ledger(branches: Records, buses: Records) -> Columns:
    re, im = buses["voltage_re"], buses["voltage_im"]
    return {
        "arriving_kw": re * buses["current_re"] + im * buses["current_im"],
        "voltage_pu": np.hypot(re, im),
        "line_loading": np.hypot(buses["current_re"], buses["current_im"]) / branches["limit_kva"],
    }


def line_columns(branches: Records, trace: Trace) -> Columns:
    lines = {
        "flow_kw": trace["arriving_kw"],
        "limit_kw": branches["limit_kva"][None],
        "loading": trace["line_loading"],
        "from_voltage_pu": trace["voltage_pu"][:, branches["parent"]],
        "to_voltage_pu": trace["voltage_pu"],
    }
    return {name: values[:, 1:] for name, values in lines.items()}
