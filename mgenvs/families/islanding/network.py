"""`[network]`: the loads, PV and batteries of a pandapower or SimBench grid."""

import math
from types import MappingProxyType
from typing import Any

from mgenvs.core.schema import NonNegative
from mgenvs.errors import InputError
from mgenvs.families.common.network import elements, reading
from mgenvs.families.common.network.elements import DEVICES, Net, Row, kilo
from mgenvs.families.common.network.reading import Element, Losses
from mgenvs.profiles.bundled import ProfileName
from mgenvs.profiles.simbench import generation_profile

_LITTLE_PV_KW = 29  # with less, format 1's `least_pv_kwh` would leave a split without days
_IN_EVERY_FORMAT = {"dispatchable", "wind"}  # format 1 made PV of them


class Network(reading.Network):
    own_losses = MappingProxyType(
        {
            "dispatchable": "the feeder has no dispatchable generators, and would leave out",
            "wind": "without a `wind_profile`, such as WP4, it would leave out",
            "negative_load": "it would make PV of",
        }
    )

    critical_below_kw: NonNegative = 3.0
    load_profile: ProfileName = "H0-A"  # where the grid names none
    pv_profile: ProfileName = "PV5"
    wind_profile: ProfileName | None = None

    def only_warns(self, losses: Losses, version: int | None) -> bool:
        return version == 1 and not losses.keys() & _IN_EVERY_FORMAT

    def tables(self, devices: list[Element], net: Net, losses: Losses) -> dict[str, Any]:
        tables: dict[str, Any] = {"loads": [], "pv": [], "batteries": []}
        for table, number, name, row, bus in devices:
            kind, device, loss = _device(self, table, name, row)
            if loss:
                losses[loss].append(name)
            if device:
                tables[kind].append({"name": f"{DEVICES[table][0]}{number}", "bus": bus} | device)
        if total_kw := sum(one["rating_kw"] for one in tables["loads"]):
            tables["gfr"] = {
                "power_kw": math.ceil(1.2 * total_kw),
                "buffer_kwh": math.ceil(0.12 * total_kw),
            }
            tables["scales"] = {
                "power_kw": math.ceil(max(one["rating_kw"] for one in tables["loads"]))
            }
        return tables


def import_network(table: Any, version: int | None) -> dict[str, Any]:
    tables = reading.import_network(Network, table, version)
    if version == 2 or sum(one["rating_kw"] for one in tables["pv"]) < _LITTLE_PV_KW:
        tables["least_pv_kwh"] = 0  # a base's is for its own PV
    return tables


def _device(network: Network, table: str, name: str, row: Row) -> tuple[str, Row, str]:
    """Its table, its keys and its loss. What draws power is a load, whatever its table."""
    if table == "storage":
        return "batteries", _battery(name, row), ""
    (kw, kvar), generates = elements.power(table, row), table.endswith("gen")
    stated = row["profile"] if isinstance(row.get("profile"), str) else ""
    if kw > 0 or (kw == 0 and not generates):
        profile = stated if stated and not generates else network.load_profile
        load = {"profile": profile, "rating_kw": kw, "rating_kvar": kvar}
        return "loads", load | {"critical": kw <= network.critical_below_kw}, ""
    if not generates:
        return "pv", {"profile": network.pv_profile, "rating_kw": -kw}, "negative_load"
    kind = elements.generator_kind(table, row)
    usual = {"pv": network.pv_profile, "wind": network.wind_profile}.get(kind)
    if not (source := generation_profile(stated) if stated else usual):
        return "", {}, "wind" if kind == "wind" else "dispatchable"
    if not kw:
        raise InputError(f"In the network, {name} has no rating. Set its p_mw or sn_mva.")
    loss = "vm_pu" if table == "gen" else "q_mvar" if kvar else ""
    return "pv", {"profile": source, "rating_kw": -kw}, loss


def _battery(name: str, row: Row) -> Row:
    """Its prices and its first charge are those of the ranked tasks' cheapest battery."""
    limits_kw = (abs(kilo(row, key)) for key in ("p_mw", "max_p_mw", "min_p_mw"))
    power_kw = round(max(limits_kw) or kilo(row, "sn_mva"), 6)
    capacity_kwh = round(kilo(row, "max_e_mwh"), 6) - round(kilo(row, "min_e_mwh"), 6)
    if not power_kw > 0:
        raise InputError(f"In the network, {name} has no power. Set its max_p_mw or sn_mva.")
    if not capacity_kwh > 0:
        raise InputError(f"In the network, {name} has no capacity. Set its max_e_mwh.")
    return {
        "power_kw": power_kw,
        "capacity_kwh": capacity_kwh,
        "initial_share_min": 0.3,
        "initial_share_max": 0.7,
        "reserve_usd_per_kwh": 0.1,
        "use_usd_per_kwh": 0.001,
    }
