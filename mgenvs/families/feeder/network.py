"""`[network]`: what stands at each bus of a pandapower or SimBench grid."""

import math
from collections import Counter, defaultdict
from types import MappingProxyType
from typing import Any

from mgenvs.families.common.network import elements, reading
from mgenvs.families.common.network.elements import Net
from mgenvs.families.common.network.reading import Element, Losses

# The ranked tasks' price of voltage, over their mean load at a bus. Far above that, it would be
# cheaper to shed load than to leave the band.
VOLTAGE_USD_PER_KWH = 14


class Network(reading.Network):
    own_losses = MappingProxyType(
        {
            "dispatchable": "turbines belong to a microgrid, so it would leave out",
            "storage": "batteries belong to a microgrid, so it would leave out",
            "negative_load": "it would make PV of",
            "profiles": "a microgrid's own profiles would replace those of",
        }
    )

    def tables(self, devices: list[Element], net: Net, losses: Losses) -> dict[str, Any]:
        peaks = defaultdict[int, Counter[str]](Counter)
        for device in devices:
            sizes, lost = _sizes(device)
            peaks[device.bus].update(sizes)
            for loss in lost:
                losses[loss].append(device.name)
        tables: dict[str, Any] = {"buses": [{"bus": bus, **peaks[bus]} for bus in sorted(peaks)]}
        totals = sum(peaks.values(), Counter[str]())
        rating_kw = math.ceil(1.2 * max(totals["load_kw"], totals["pv_kw"] + totals["wind_kw"]))
        held_pu = {grid.get("vm_pu", 1.0) for grid in net["ext_grid"].values()}
        tables["substation"] = {"voltage_pu": held_pu.pop() if len(held_pu) == 1 else 1.0}
        if held_pu:
            losses["vm_pu"].append("the external grids")
        if load_kw := totals["load_kw"]:
            tables["substation"] |= {"import_kw": rating_kw, "export_kw": rating_kw}
            tables["scales"] = {"power_kw": math.ceil(load_kw / 5)}
            tables["reward_scale_usd"] = load_kw / 5
            price = VOLTAGE_USD_PER_KWH * load_kw / len(peaks)
            tables["prices"] = {"voltage_usd_per_hour": float(f"{price:.2g}")}
        return tables


def _sizes(device: Element) -> tuple[dict[str, float], list[str]]:
    """What it adds to its bus, and what is lost of it."""
    table, row = device.table, device.row
    if table == "storage":
        return {}, ["storage"]
    (kw, kvar), lost = (
        elements.power(table, row),
        ["profiles"] * isinstance(row.get("profile"), str),
    )
    if kw > 0:
        return {"load_kw": kw, "load_kvar": kvar}, lost
    kind = elements.generator_kind(table, row) if table.endswith("gen") else "pv"
    if kind == "other":
        return {}, ["dispatchable"]
    lost += ["vm_pu"] if table == "gen" else ["q_mvar"] if kvar else []
    return {f"{kind}_kw": -kw}, lost + ["negative_load"] * (kw < 0 and not table.endswith("gen"))
