"""Reading a grid, and refusing to lose any of it unasked."""

import abc
import functools
import inspect
import json
import warnings
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from pydantic import ValidationError, model_validator

from mgenvs.core.files import read_text
from mgenvs.core.schema import Count, Section, describe
from mgenvs.errors import InputError, listing, needs_extra, unknown_name, warn
from mgenvs.families.common.network import elements
from mgenvs.families.common.network.elements import DEVICES, Net, Row, Topology

MAX_FILE_MB = 200
_OLD = (
    "The network was saved before pandapower 2.0, in kW. Convert it: "
    "pandapower.to_json(pandapower.from_json(old, convert=True), new)."
)
# By the name that accepts it, what a loss means. Any other is a table or a column that is left out.
_LOSSES = {
    "unfed": "the root does not feed",
    "trafo": "it would put at the upper bus, with no losses or limits, all that lies below",
    "unbalance": "it would add up the three phases of",
}

Losses: TypeAlias = dict[str, list[str]]
"""By the name of each, the elements that it touches."""


class Element(NamedTuple):
    """A row of one of the `DEVICES`, at its bus of the feeder."""

    table: str
    number: int
    name: str
    row: Row
    bus: int


class Network(Section, abc.ABC):
    """A family's subclass makes its own tables of the devices."""

    own_losses: ClassVar[Mapping[str, str]]

    file: str | None = None  # as `pandapower.to_json` writes it
    pandapower: str | None = None  # a name in `pandapower.networks`
    simbench: str | None = None  # a code
    root_bus: Count | None = None  # by default the external grid's, or below its transformer
    accept: tuple[str, ...] = ()  # the names of losses

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if [self.file, self.pandapower, self.simbench].count(None) != 2:
            raise ValueError("give one of file, pandapower and simbench")
        return self

    @abc.abstractmethod
    def tables(self, devices: list[Element], net: Net, losses: Losses) -> dict[str, Any]:
        """It adds to `losses`."""

    def only_warns(self, losses: Losses, version: int | None) -> bool:
        return False


def import_network(kind: type[Network], table: Any, version: int | None) -> dict[str, Any]:
    """The tables that it stands for. `version` is the format that the scenario states."""
    try:
        network = kind.model_validate(table)
    except ValidationError as error:
        raise InputError(f"[network] is not valid:\n{describe(error)}") from None
    text = _as_json(network)
    try:
        tables, losses = _convert(network, *_read_tables(text))
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise InputError(
            f"{network.file or 'The network'} is not a grid as pandapower.to_json writes it "
            f"({type(error).__name__}: {str(error)[:100]})."
        ) from None
    _check_losses(losses, network, version)
    return tables


def _check_losses(losses: Losses, network: Network, version: int | None) -> None:
    if not (losses := {name: rows for name, rows in losses.items() if name not in network.accept}):
        return
    meanings = {**_LOSSES, **network.own_losses}
    lines = (
        f"  {name}: {meanings.get(name, 'it would leave this out of')} {listing(rows, str)}"
        for name, rows in losses.items()
    )
    accept = f"To accept that, add to [network]: accept = {json.dumps([*network.accept, *losses])}"
    message = "\n".join(["The network cannot be imported as it is.", *lines, accept])
    if not network.only_warns(losses, version):
        raise InputError(message)
    warn(message)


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
                key: maker
                for key, maker in vars(pandapower.networks).items()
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
    if '"p_kw' in text.replace("\\", ""):
        raise InputError(_OLD)
    content, net = json.loads(text), defaultdict[str, dict[int, Row]](dict)
    content = content.get("_object", content)
    content = json.loads(content) if isinstance(content, str) else content  # as 2.0 wrote it
    for name, table in content.items():
        is_table = isinstance(table, dict) and table.get("_class") == "DataFrame"
        if name == "bus" or (is_table and not name.startswith(("res_", "_"))):
            frame = json.loads(table["_object"])
            rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
            pairs = zip(frame["index"], rows, strict=True)
            net[name] = {i: row for i, row in pairs if row.get("in_service", True)}
    buses = net["bus"].keys()
    for name, table in net.items():  # what touches a bus that is out of service is out too
        net[name] = {i: row for i, row in table.items() if _buses(row) <= buses or name == "line"}
    return net, float(content.get("f_hz", 50))


def _buses(row: Row) -> set[int]:
    keys = [
        "bus",
        "from_bus",
        "to_bus",
        "hv_bus",
        "lv_bus",
        *(["element"] if row.get("et") == "b" else []),
    ]
    return {row[key] for key in keys if row.get(key) is not None}


def _convert(network: Network, net: Net, frequency_hz: float) -> tuple[dict[str, Any], Losses]:
    topology, losses = Topology(net, network.root_bus), defaultdict[str, list[str]](list)
    for loss, name in (*elements.losses(net), *(("trafo", t) for t in topology.passed_trafos)):
        losses[loss].append(name)
    devices = []
    for table in DEVICES:
        for index, row in net[table].items():
            name = elements.element(table, index, row)
            if (bus := topology.place(row["bus"])) is not None:
                devices.append(Element(table, index, name, row, bus))
            elif network.root_bus is None:
                losses["unfed"].append(name)
    tables = network.tables(devices, net, losses)
    tables["feeder"] = {
        "root_bus": topology.root,
        "voltage_v": 1000 * net["bus"][topology.root]["vn_kv"],
        "frequency_hz": frequency_hz,
        "lines": [
            {"between": [topology.node(row["from_bus"]), topology.node(row["to_bus"])]}
            | elements.line(row)
            for row in topology.lines
        ],
    }
    return tables, losses
