"""What the tables of a pandapower grid mean: its topology, its devices, and what has no place."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from mgenvs.errors import InputError

Row: TypeAlias = dict[str, Any]
Net: TypeAlias = dict[str, dict[int, Row]]  # by table and index, the rows in service
Power: TypeAlias = tuple[float, float]  # drawn from the grid, in kW and kvar


def kilo(row: Row, *keys: str) -> float:
    return 1000 * sum(float(row.get(key) or 0.0) for key in keys)


def power(table: str, row: Row) -> Power:
    """A generator's `scaling` is an operating point, and so is a load's zero."""
    kw, kvar = DEVICES[table][1](row)
    if table.endswith("gen"):
        kw = kw or -(kilo(row, "max_p_mw") or kilo(row, "sn_mva"))
    scaling = 1.0 if table.endswith("gen") else float(row.get("scaling") or 1.0)
    return round(kw * scaling, 6), round(kvar * scaling, 6)


def generator_kind(table: str, row: Row) -> str:
    """`pv`, `wind`, or `other`. A static generator that says nothing of itself is PV."""
    kind = str(row.get("type") or "").lower().removeprefix("wye").removeprefix("delta")
    for text in (kind, str(row.get("name") or "").lower()):
        for name, words in _GENERATORS.items():
            if re.search(words, text):
                return name
    return "other" if kind or table == "gen" else "pv"


def _sum_of(sign: int, *parts: str) -> Callable[[Row], Power]:
    active, reactive = [f"p{part}_mw" for part in parts], [f"q{part}_mvar" for part in parts]
    return lambda row: (sign * kilo(row, *active), sign * kilo(row, *reactive))


def _motor(row: Row) -> Power:
    power_kw = kilo(row, "pn_mech_mw") * row["loading_percent"] / row["efficiency_percent"]
    return power_kw, power_kw * math.tan(math.acos(row["cos_phi"]))


# By table, what its devices' names start with, and their power at the nominal voltage.
DEVICES: dict[str, tuple[str, Callable[[Row], Power]]] = {
    "load": ("load", _sum_of(1, "")),
    "asymmetric_load": ("asymmetric_load", _sum_of(1, "_a", "_b", "_c")),
    "motor": ("motor", _motor),
    "ward": ("ward", _sum_of(1, "s", "z")),
    "xward": ("xward", _sum_of(1, "s", "z")),
    "sgen": ("pv", _sum_of(-1, "")),
    "gen": ("gen", _sum_of(-1, "")),
    "asymmetric_sgen": ("asymmetric_pv", _sum_of(-1, "_a", "_b", "_c")),
    "storage": ("battery", _sum_of(1, "")),
}
_GENERATORS = {
    "pv": r"(?<![a-z])pv|solar|photov",
    "wind": r"wind|(?<![a-z])(wp|wt|wka|wea)(?![a-z])",
    "other": r"diesel|chp|bhkw|fuel|genset|hydro|biomass|biogas|turbine",
}
_TOPOLOGY = {"bus", "line", "switch", "trafo", "ext_grid"}
# These describe a grid, and change no flow in it.
_NOTES = {
    "measurement",
    "poly_cost",
    "pwl_cost",
    "group",
    "substation",
    "loadcases",
    "bus_geodata",
    "line_geodata",
}
# By table, the columns that change a flow and are not read, with the value that changes none.
_UNREAD: dict[str, dict[str, float]] = {
    "line": {"g_us_per_km": 0},
    "switch": {"z_ohm": 0},
    "load": {f"const_{kind}{of}_percent": 0 for kind in "zi" for of in ("", "_p", "_q")},
    "xward": {"vm_pu": math.nan},
    "storage": {"q_mvar": 0},
}


def losses(net: Net) -> Iterator[tuple[str, str]]:
    """The tables and the columns that are not read: the name of each, and a row that it touches."""
    for table, rows in net.items():
        for index, row in rows.items():
            if table not in {*DEVICES, *_TOPOLOGY, *_NOTES}:
                yield table, element(table, index, row)
            if table.startswith("asymmetric"):
                yield "unbalance", element(table, index, row)
            for column, neutral in _UNREAD.get(table, {}).items():
                if row.get(column) not in (None, neutral):
                    yield column, element(table, index, row)


def element(table: str, index: int, row: Row) -> str:
    words = [f"{row[key]!r:.30}" for key in ("name", "type") if row.get(key)]
    return f"{table} {index}" + (f" ({', '.join(words)})" if words else "")


def line(row: Row) -> Row:
    parallel, derating = row.get("parallel") or 1, row.get("df") or 1
    return {
        "length_km": row["length_km"],
        "r_ohm_per_km": row["r_ohm_per_km"] / parallel,
        "x_ohm_per_km": row["x_ohm_per_km"] / parallel,
        "c_nf_per_km": row["c_nf_per_km"] * parallel,
        "limit_a": min(1000 * (row["max_i_ka"] or math.inf) * parallel * derating, 1e9),
    }


def _closed_lines(net: Net) -> Iterator[Row]:
    """A cable that is open at one end still draws its charging current, so it gets a new bus."""
    switches = (one for one in net["switch"].values() if one["et"] == "l" and not one["closed"])
    opened = {(one["element"], one["bus"]) for one in switches}
    spare = itertools.count(max(net["bus"], default=0) + 1)
    for index, row in net["line"].items():
        ends = "from_bus", "to_bus"
        loose = [end for end in ends if (index, row[end]) in opened or row[end] not in net["bus"]]
        if not loose:
            yield row
        elif len(loose) == 1 and row["c_nf_per_km"]:
            yield row | {loose[0]: next(spare)}


class Topology:
    """Buses that closed switches join are one node. What lies below a transformer is at its top."""

    def __init__(self, net: Net, root_bus: int | None) -> None:
        self._joined: dict[int, int] = {}
        switches = net["switch"].values()
        opened = {(s["et"], s["element"]) for s in switches if not s["closed"]}
        for switch in switches:
            if switch["et"] == "b" and switch["closed"]:
                self._join(switch["bus"], switch["element"])
        lines = list(_closed_lines(net))
        by_index = {i: one for i, one in net["trafo"].items() if ("t", i) not in opened}
        trafos = list(by_index.values())
        self.root = self._find_root(net, lines, trafos) if root_bus is None else self.node(root_bus)
        if self.root not in net["bus"]:
            raise InputError(f"The network has no bus {self.root} in service.")
        reached = self._reach(self.root, lines)
        self.lines = [line for line in lines if self.node(line["from_bus"]) in reached]
        self.passed_trafos: list[str] = []
        if len(self.lines) >= len(reached):
            raise InputError(
                f"The {len(self.lines)} lines that bus {self.root} feeds form a loop, and the "
                f"feeder must be radial. Open a switch, or take a line out of service."
            )
        self._place = {node: node for node in reached}
        for index, trafo in sorted(by_index.items(), key=lambda pair: -pair[1]["vn_hv_kv"]):
            if (top := self.place(trafo["hv_bus"])) is not None:
                self.passed_trafos.append(element("trafo", index, trafo))
                self._place = (
                    dict.fromkeys(self._reach(self.node(trafo["lv_bus"]), lines), top) | self._place
                )

    def node(self, bus: int) -> int:
        while bus in self._joined:
            bus = self._joined[bus]
        return bus

    def place(self, bus: int) -> int | None:
        """The feeder's bus that supplies a bus of the grid."""
        return self._place.get(self.node(bus))

    def _join(self, one: int, other: int) -> None:
        low, high = sorted((self.node(one), self.node(other)))
        if low != high:
            self._joined[high] = low

    def _find_root(self, net: Net, lines: list[Row], trafos: list[Row]) -> int:
        feeds = {self.node(grid["bus"]) for grid in net["ext_grid"].values()}
        ends = {self.node(line[end]) for line in lines for end in ("from_bus", "to_bus")}
        below = {self.node(t["lv_bus"]) for t in trafos if self.node(t["hv_bus"]) in feeds - ends}
        roots = sorted((feeds & ends) | below or feeds)
        if len(roots) != 1:
            state = f"is fed at the buses {', '.join(map(str, roots))}" if roots else "has no feed"
            raise InputError(f"The network {state}. Choose one feeder by network.root_bus.")
        return roots[0]

    def _reach(self, root: int, lines: list[Row]) -> set[int]:
        import networkx as nx

        graph = nx.Graph([(self.node(one["from_bus"]), self.node(one["to_bus"])) for one in lines])
        graph.add_node(root)
        return set(nx.node_connected_component(graph, root))
