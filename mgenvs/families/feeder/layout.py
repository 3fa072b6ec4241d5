"""A scenario's feeder, divided among its microgrids. All agents know this.

An area is a microgrid with the plain buses that its meters cover. Buses go by their place in the
feeder's tree, in which a parent comes before its children.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgenvs.comms.graph import NOBODY
from mgenvs.core.compiled import Floats, Records, record
from mgenvs.families.feeder.scenario import Bus, FeederScenario, Microgrid
from mgenvs.physics.feeder import Feeder


class Tap(NamedTuple):
    """A bus's share of each power of its area."""

    area: int
    load: float
    curtailed: float
    renewable: float
    spilled: float
    battery: float
    turbine: float
    reactive: float
    kvar_per_kw: float  # of its load


TAP = record(**dict.fromkeys(Tap._fields, float) | {"area": np.uint32})


@dataclass(frozen=True)
class Area:
    name: str
    microgrid: Microgrid  # its devices alone
    above: int  # the area that feeds it, or `NOBODY`
    top: int  # its first bus
    load_peak_kw: float
    pv_peak_kw: float
    wind_peak_kw: float
    curtailable_share: float  # of all its load
    spillable_share: float  # of all its PV and wind

    @property
    def renewable_peak_kw(self) -> float:
        return self.pv_peak_kw + self.wind_peak_kw


@dataclass(frozen=True)
class Layout:
    feeder: Feeder
    taps: tuple[Tap, ...]
    areas: tuple[Area, ...]

    @property
    def head(self) -> int:
        """The area at the substation."""
        return self.taps[0].area

    def below(self, area: int) -> list[int]:
        """The areas that one feeds."""
        return [other for other, one in enumerate(self.areas) if one.above == area]

    def load_from_kw(self, area: int) -> float:
        """The peak of its own load, and of all that lies beyond it."""
        return self.areas[area].load_peak_kw + sum(map(self.load_from_kw, self.below(area)))

    def tap_records(self) -> Records:
        return np.array(list(self.taps), TAP)


def layout_of(scenario: FeederScenario) -> Layout:
    tree, area_of, owners = scenario.feeder.tree(), scenario.areas(), scenario.owners()
    given = {one.bus: one for one in scenario.buses}
    stated = [given.get(bus, Bus(bus=bus)) for bus in tree]
    buses, numbers = np.array(list(tree)), np.array(list(area_of.values()))
    taps, areas = np.zeros(len(tree), TAP), []
    taps["area"] = numbers
    taps["kvar_per_kw"] = [one.load_kvar / (one.load_kw or 1) for one in stated]
    for number, microgrid in enumerate(scenario.microgrids):
        inside, own = numbers == number, np.array([owners.get(bus) == number for bus in tree])
        for key, bus in zip(
            ("reactive", "battery", "turbine"), microgrid.device_buses().values(), strict=True
        ):
            taps[key][buses == bus] = 1.0
        load_kw, pv_kw, wind_kw = (
            _peaks_kw(
                inside * np.array([getattr(one, f"{kind}_kw") for one in stated]),
                own,
                getattr(microgrid, kind).peak_kw,
                buses == microgrid.bus,
            )
            for kind in ("load", "pv", "wind")
        )
        for whole, part, peaks_kw in (
            ("load", "curtailed", load_kw),
            ("renewable", "spilled", pv_kw + wind_kw),
        ):
            taps[whole] += _shares(peaks_kw)
            taps[part] += _shares(peaks_kw * own)
        top = int(inside.argmax())
        fed = tree[buses[top]]
        areas.append(
            Area(
                microgrid.name,
                microgrid.devices(),
                NOBODY if fed is None else area_of[fed[0]],
                top,
                float(load_kw.sum()),
                float(pv_kw.sum()),
                float(wind_kw.sum()),
                curtailable_share=microgrid.curtailable.share * float(taps["load"] @ own),
                spillable_share=float(taps["renewable"] @ own),
            )
        )
    return Layout(scenario.feeder, tuple(Tap(*tap) for tap in taps.tolist()), tuple(areas))


def _peaks_kw(stated_kw: Floats, own: Floats, peak_kw: float, at_devices: Floats) -> Floats:
    """A microgrid's peak scales what its buses state. If they state none, it is at its `bus`."""
    if not peak_kw:
        return stated_kw
    shares = _shares(stated_kw * own) if (stated_kw * own).any() else at_devices
    return np.where(own, peak_kw * shares, stated_kw)


def _shares(peaks_kw: Floats) -> Floats:
    return np.asarray(peaks_kw / (peaks_kw.sum() or 1.0))
