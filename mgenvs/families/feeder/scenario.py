"""The tables of a `feeder` scenario."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from mgenvs.core.schema import DIVIDES, Count, Fault, Needed, NonNegative, Positive, Section
from mgenvs.errors import listing
from mgenvs.families.common.microgrid import BasicMicrogrid, MicrogridScenario
from mgenvs.families.common.quantities import Scales
from mgenvs.physics.events import Deratings
from mgenvs.physics.feeder import Feeder
from mgenvs.physics.flexible_load import Curtailable
from mgenvs.physics.turbine import Turbine
from mgenvs.profiles.bundled import FLAT

MAX_MICROGRIDS = 200


class Bus(Section):
    """The peaks of what stands at a bus."""

    size_keys = ("load_kw", "load_kvar", "pv_kw", "wind_kw")

    bus: Count
    load_kw: Annotated[NonNegative, DIVIDES] = 0.0
    load_kvar: Annotated[float, Field(ge=-1e9, le=1e9)] = 0.0  # negative if capacitive
    pv_kw: NonNegative = 0.0
    wind_kw: NonNegative = 0.0


class Microgrid(BasicMicrogrid):
    size_keys = ("reactive_kvar",)

    buses: Annotated[tuple[Count, ...], Field(min_length=1, max_length=5001)]
    bus: Count  # of its devices
    battery_bus: Count | None = None
    turbine_bus: Count | None = None
    reactive_kvar: NonNegative = 0.0
    turbine: Turbine = Turbine()
    curtailable: Curtailable = Curtailable()

    def device_buses(self) -> dict[str, int]:
        own = {"battery_bus": self.battery_bus, "turbine_bus": self.turbine_bus}
        return {"bus": self.bus} | {
            key: self.bus if bus is None else bus for key, bus in own.items()
        }


class Substation(Section):
    size_keys = ("import_kw", "export_kw")

    import_kw: Positive
    export_kw: NonNegative
    voltage_pu: Annotated[float, Field(ge=0.8, le=1.2)] = 1.0


class Prices(Section):
    lost_load_usd_per_kwh: Positive
    voltage_usd_per_hour: NonNegative  # times each squared voltage's distance outside the band
    spill_usd_per_kwh: NonNegative = 0.0
    stored_energy_usd_per_kwh: NonNegative = 0.0
    carbon_usd_per_kg: NonNegative = 0.0


class Emissions(Section):
    """The US Energy Information Administration's means for 2023: all plants, and those on gas."""

    grid_kg_per_kwh: NonNegative = 0.37
    turbine_kg_per_kwh: NonNegative = 0.44


class FeederScenario(MicrogridScenario):
    usual_stored_usd_per_kwh = 0.12
    keeps_default_links = True

    microgrids: Annotated[tuple[Microgrid, ...], Field(min_length=1, max_length=MAX_MICROGRIDS)]
    scales: Scales = Scales(power_kw=1000)
    feeder: Feeder
    buses: Annotated[tuple[Bus, ...], Field(max_length=5001)] = ()
    substation: Substation
    prices: Prices
    emissions: Emissions = Emissions()
    deratings: Deratings = Deratings()  # of the substation's import limit
    turbine_outages: Deratings = Deratings()

    @classmethod
    def imports(cls, table: dict[str, Any]) -> dict[str, Any]:
        if "network" not in table:
            return {}
        from mgenvs.families.common.network.reading import import_network
        from mgenvs.families.feeder.network import Network

        return import_network(Network, table.pop("network"), table.get("format"))

    def owners(self) -> dict[int, int]:
        return {bus: agent for agent, m in enumerate(self.microgrids) for bus in m.buses}

    def areas(self) -> dict[int, int]:
        """By bus, in the order of the tree, the microgrid whose meters cover it.

        One that nobody owns falls to the microgrid above it, or else to that nearest the root.
        """
        tree, owners = self.feeder.tree(), self.owners()
        head, areas = next(owners[bus] for bus in tree if bus in owners), dict[int, int]()
        for bus, fed in tree.items():
            areas[bus] = owners.get(bus, head if fed is None else areas[fed[0]])
        return areas

    def default_links(self) -> list[tuple[str, str]]:
        """Those that a line joins, the upstream one first."""
        areas, names = self.areas(), self.agents()
        ends = ((areas[fed[0]], areas[bus]) for bus, fed in self.feeder.tree().items() if fed)
        return [(names[above], names[below]) for above, below in ends if above != below]

    def needs(self) -> Iterator[Needed]:
        yield from super().needs()
        if not any(m.renewable_peak_kw for m in self.microgrids):
            *_, renewables = self.needed_errors(True)
            yield from [renewables] * any(bus.pv_kw or bus.wind_kw for bus in self.buses)

    def summary(self) -> list[str]:
        feeder, plain = self.feeder, self.feeder.tree().keys() - self.owners().keys()
        events = {"Deratings": self.deratings, "Turbine outages": self.turbine_outages}
        return [
            *super().summary(),
            f"Feeder: {len(feeder.lines) + 1} buses, {feeder.describe(leave_out=['lines'])}",
            f"Buses that nobody owns: {listing(map(str, sorted(plain)), str) or 'none'}",
            f"Substation: {self.substation.describe()}",
            *(f"{name}: {one.describe()}" for name, one in events.items() if one.count),
            f"Prices: {self.prices.describe()}",
            f"Emissions: {self.emissions.describe()}",
        ]

    def faults(self) -> Iterator[Fault]:
        misplaced = [*self._bus_faults(), *self._ownership_faults()]
        yield from misplaced or (*super().faults(), *self._profile_faults())
        prices, emissions = self.prices, self.emissions
        if (least := min(self.tariff.prices())) < 0:
            yield (
                ("tariff",),
                f"a price reaches {least:g}. This family takes none below zero, at which its bound "
                f"would be paid to burn power in the lines",
            )
            return
        yield from self.tariff.slack_faults(
            {"prices.lost_load_usd_per_kwh": prices.lost_load_usd_per_kwh},
            0.0,
            prices.stored_energy_usd_per_kwh,
            max(self.tariff.prices()) + prices.carbon_usd_per_kg * emissions.grid_kg_per_kwh,
        )
        if self.feeder.voltage_band_pu >= 1:
            yield ("feeder", "voltage_band_pu"), "it is a share, such as 0.05"

    def _bus_faults(self) -> Iterator[Fault]:
        tree, counts = self.feeder.tree(), Counter(one.bus for one in self.buses)
        for number, one in enumerate(self.buses):
            if one.bus not in tree:
                yield ("buses", number), f"the feeder has no bus {one.bus}"
            if counts.pop(one.bus, 0) > 1:
                yield ("buses", number), f"bus {one.bus} is listed twice"
            if one.load_kvar and not one.load_kw:
                yield ("buses", number), "load_kvar follows the load, and needs a load_kw"

    def _ownership_faults(self) -> Iterator[Fault]:
        tree, owners = self.feeder.tree(), dict[int, str]()
        for number, microgrid in enumerate(self.microgrids):
            place, name, own = ("microgrids", number), microgrid.name, set(microgrid.buses)
            for bus in sorted(own):
                if owners.setdefault(bus, name) != name:
                    yield place, f"bus {bus} is owned twice, by {owners[bus]!r} and by {name!r}"
            if unknown := sorted(own - tree.keys()):
                joined = "Buses that a closed switch joins go by the lowest of their numbers"
                yield place, f"the feeder has no bus {listing(map(str, unknown), str)}. {joined}"
                continue
            tops = [bus for bus, fed in tree.items() if bus in own and not (fed and fed[0] in own)]
            if len(tops) > 1:
                apart = "no line among its own buses joins {} and {}".format(*tops)
                yield place, f"{name!r} is not connected: {apart}"
            for key in microgrid.device_buses():
                if (bus := getattr(microgrid, key)) is not None and bus not in own:
                    yield (*place, key), f"{name!r} does not own bus {bus}"

    def _profile_faults(self) -> Iterator[Fault]:
        areas = self.areas()
        for kind in ("pv", "wind"):
            sited = {areas[one.bus]: one.bus for one in self.buses if getattr(one, f"{kind}_kw")}
            for number, bus in sited.items():
                series = getattr(self.microgrids[number], kind)
                if series.source() == FLAT and not series.peak_kw:
                    yield ("microgrids", number, kind), f"bus {bus} has some, so name a profile"
