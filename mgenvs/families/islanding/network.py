"""A scenario's `[network]`: the feeder and the devices of a pandapower or SimBench grid."""

import functools
import inspect
import json
import math
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeAlias

from pydantic import ValidationError, model_validator

from mgenvs.core.files import read_text
from mgenvs.core.schema import Count, NonNegative, Section, describe
from mgenvs.errors import InputError, needs_extra, unknown_name, warn
from mgenvs.profiles.bundled import ProfileName
from mgenvs.profiles.simbench import generation_profile

MAX_FILE_MB = 200
_TABLES = ("bus", "line", "switch", "trafo", "ext_grid", "load", "sgen", "gen", "storage")

Row: TypeAlias = dict[str, Any]
Net: TypeAlias = dict[str, dict[int, Row]]  # by table and index, the rows in service


class Network(Section):
    file: str | None = None  # as `pandapower.to_json` writes it
    pandapower: str | None = None  # a name in `pandapower.networks`
    simbench: str | None = None  # a code
    root_bus: Count | None = None  # by default the external grid's, or below its transformer
    critical_below_kw: NonNegative = 3.0
    load_profile: ProfileName = "H0-A"  # where the grid names none
    pv_profile: ProfileName = "PV5"

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if [self.file, self.pandapower, self.simbench].count(None) != 2:
            raise ValueError("give one of file, pandapower and simbench")
        return self


def import_network(table: Any) -> dict[str, Any]:
    """The tables that it stands for."""
    try:
        network = Network.model_validate(table)
    except ValidationError as error:
        raise InputError(f"[network] is not valid:\n{describe(error)}") from None
    text = _as_json(network)
    try:
        return _convert(network, *_read_tables(text))
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{network.file or 'The network'} is not a grid as pandapower.to_json writes it "
            f"({type(error).__name__}: {str(error)[:100]})."
        ) from None


def _as_json(network: Network) -> str:
    if network.file is not None:
        if Path(network.file).suffix.lower() in (".p", ".pkl", ".pickle"):
            raise InputError("A pickle can run code, and is not read. Use pandapower.to_json.")
        return read_text(Path(network.file), MAX_FILE_MB)
    return _build(network.pandapower, network.simbench)


@functools.lru_cache(maxsize=2)
def _build(name: str | None, code: str | None) -> str:
    with needs_extra("feeders", "A network by name"), warnings.catch_warnings(action="ignore"):
        import pandapower.networks

        if code is not None:
            import simbench

            if code not in (codes := simbench.collect_all_simbench_codes()):
                raise unknown_name("SimBench code", code, codes)
            net = simbench.get_simbench_net(code)
            del net["profiles"]
        else:
            makers = {
                own: maker
                for own, maker in vars(pandapower.networks).items()
                if getattr(maker, "__module__", "").startswith("pandapower.networks.")
                and inspect.isfunction(maker)
                and all(
                    p.default is not p.empty or p.kind is p.VAR_KEYWORD
                    for p in inspect.signature(maker).parameters.values()
                )
            }
            if name not in makers:
                raise unknown_name("pandapower network", name, sorted(makers))
            net = makers[name]()
        return str(pandapower.to_json(net))


def _read_tables(text: str) -> tuple[Net, float]:
    """As plain JSON. pandapower's own reader imports and calls whatever a file names."""
    content, net = json.loads(text)["_object"], {}
    for name in _TABLES:
        frame = json.loads(content[name]["_object"])
        rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
        pairs = zip(frame["index"], rows, strict=True)
        net[name] = {index: row for index, row in pairs if row.get("in_service", True)}
    return net, float(content.get("f_hz", 50))


class _Topology:
    """Buses that closed switches join are one node. What lies below a transformer is at its top."""

    def __init__(self, net: Net, root_bus: int | None) -> None:
        self._joined: dict[int, int] = {}
        switches = net["switch"].values()
        opened = {(s["et"], s["element"]) for s in switches if not s["closed"]}
        for switch in switches:
            if switch["et"] == "b" and switch["closed"]:
                self._join(switch["bus"], switch["element"])
        lines = [
            line
            for index, line in net["line"].items()
            if ("l", index) not in opened
            and {line["from_bus"], line["to_bus"]} <= net["bus"].keys()
        ]
        trafos = [one for index, one in net["trafo"].items() if ("t", index) not in opened]
        self.root = self._find_root(net, lines, trafos) if root_bus is None else self.node(root_bus)
        if self.root not in net["bus"]:
            raise InputError(f"The network has no bus {self.root} in service.")
        reached = self._reach(self.root, lines)
        self.lines = [line for line in lines if self.node(line["from_bus"]) in reached]
        if len(self.lines) >= len(reached):
            raise InputError(
                f"The {len(self.lines)} lines that bus {self.root} feeds form a loop, and the "
                f"feeder must be radial. Open a switch, or take a line out of service."
            )
        self._place = {node: node for node in reached}
        for trafo in sorted(trafos, key=lambda one: -one["vn_hv_kv"]):
            if (top := self.place(trafo["hv_bus"])) is not None:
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
            found = f"is fed at the buses {', '.join(map(str, roots))}" if roots else "has no feed"
            raise InputError(f"The network {found}. Choose one feeder by network.root_bus.")
        return roots[0]

    def _reach(self, root: int, lines: list[Row]) -> set[int]:
        import networkx as nx

        graph = nx.Graph([(self.node(one["from_bus"]), self.node(one["to_bus"])) for one in lines])
        graph.add_node(root)
        return set(nx.node_connected_component(graph, root))


def _convert(network: Network, net: Net, frequency_hz: float) -> dict[str, Any]:
    topology, left_out = _Topology(net, network.root_bus), Counter[str]()

    def devices(table: str, name: str, read: Callable[[Row], Row]) -> list[Row]:
        placed = [(index, row, topology.place(row["bus"])) for index, row in net[table].items()]
        left_out[table] = sum(bus is None for _, _, bus in placed)
        return [
            {"name": f"{name}{i}", "bus": bus} | read(row)
            for i, row, bus in placed
            if bus is not None
        ]

    def load(row: Row) -> Row:
        return {
            "profile": _named(row) or network.load_profile,
            "rating_kw": _kilo(row, "p_mw"),
            "rating_kvar": max(_kilo(row, "q_mvar"), 0.0),
            "critical": _kilo(row, "p_mw") <= network.critical_below_kw,
        }

    def generator(row: Row) -> Row:
        profile = generation_profile(name) if (name := _named(row)) else network.pv_profile
        return {"profile": profile, "rating_kw": _kilo(row, "p_mw")}

    loads = devices("load", "load", load)
    tables = {
        "feeder": {
            "root_bus": topology.root,
            "voltage_v": 1000 * net["bus"][topology.root]["vn_kv"],
            "frequency_hz": frequency_hz,
            "lines": [_line(topology, row) for row in topology.lines],
        },
        "loads": loads,
        "pv": devices("sgen", "pv", generator) + devices("gen", "gen", generator),
        "batteries": devices("storage", "battery", _battery),
    }
    if +left_out:
        counts = ", ".join(f"{count} in {table}" for table, count in (+left_out).items())
        warn(f"Devices that bus {topology.root} does not feed were left out: {counts}.")
    if total_kw := sum(one["rating_kw"] for one in loads):
        tables["gfr"] = {
            "power_kw": math.ceil(1.2 * total_kw),
            "buffer_kwh": math.ceil(0.12 * total_kw),
        }
        tables["scales"] = {"power_kw": math.ceil(max(one["rating_kw"] for one in loads))}
    return tables


def _named(row: Row) -> str | None:
    return row["profile"] if isinstance(row.get("profile"), str) else None


def _kilo(row: Row, key: str) -> float:
    return round(1000 * float(row.get(key) or 0.0) * float(row.get("scaling", 1.0)), 6)


def _line(topology: _Topology, row: Row) -> Row:
    parallel = row.get("parallel") or 1
    return {
        "between": [topology.node(row["from_bus"]), topology.node(row["to_bus"])],
        "length_km": row["length_km"],
        "r_ohm_per_km": row["r_ohm_per_km"] / parallel,
        "x_ohm_per_km": row["x_ohm_per_km"] / parallel,
        "c_nf_per_km": row["c_nf_per_km"] * parallel,
        "limit_a": min(1000 * (row["max_i_ka"] or math.inf) * parallel, 1e9),
    }


def _battery(row: Row) -> Row:
    """Its prices and its first charge are those of the ranked tasks' cheapest battery."""
    return {
        "power_kw": max(abs(_kilo(row, key)) for key in ("p_mw", "max_p_mw", "min_p_mw"))
        or _kilo(row, "sn_mva"),
        "capacity_kwh": _kilo(row | {"scaling": 1.0}, "max_e_mwh"),
        "initial_share_min": 0.3,
        "initial_share_max": 0.7,
        "reserve_usd_per_kwh": 0.1,
        "use_usd_per_kwh": 0.001,
    }
