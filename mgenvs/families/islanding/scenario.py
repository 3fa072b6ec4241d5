"""The tables of an `islanding` scenario."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mgenvs.errors import unknown_name
from mgenvs.families.common.quantities import Scales
from mgenvs.physics.feeder import Feeder
from mgenvs.physics.store import Store
from mgenvs.profiles.bundled import FLAT, ProfileName, reactive_profile
from mgenvs.profiles.forecast import Forecast
from mgenvs.scenario import Scenario
from mgenvs.schema import Count, Name, NonNegative, Positive, Section

GFR = "gfr"
MAX_DEVICES = 1000
MAX_LINKS = 20_000
NO_RAMP = 1e9


class Profiled(Section):
    """A device whose power is its rating times a SimBench profile."""

    name: Name
    bus: Count
    profile: ProfileName = FLAT
    rating_kw: NonNegative


class Load(Profiled):
    """A critical one has no switch and no agent."""

    rating_kvar: NonNegative = 0.0
    critical: bool = False
    shed_usd_per_kwh: NonNegative | None = None  # by default drawn from 0 to 1 in each episode


class Pv(Profiled):
    ramp_per_minute: Positive = NO_RAMP  # of the rating
    usd_per_kwh: NonNegative = 0.0


class Storage(Store):
    name: Name
    bus: Count
    ramp_per_minute: Positive = NO_RAMP
    reserve_usd_per_kwh: NonNegative = 0.0  # on the energy held when the blackout strikes
    use_usd_per_kwh: NonNegative = 0.0  # on energy into and out of the cells


class Gfr(Section):
    """The grid-forming converter. Its buffer loses nothing, and starts half full."""

    power_kw: Positive
    buffer_kwh: Positive
    droop_hz: NonNegative = 1.0  # the frequency falls by this at full output
    buffer_hz: NonNegative = 0.5  # and by this with an empty buffer; a full one raises it
    noise_hz: NonNegative = 0.0  # the deviation of each agent's reading

    def buffer(self) -> Store:
        return Store(power_kw=self.power_kw, capacity_kwh=self.buffer_kwh, efficiency=1)


class Blackout(Section):
    """It strikes between these minutes of the episode, and lasts to its end."""

    earliest_minute: Count = 0
    latest_minute: Count = 0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.earliest_minute > self.latest_minute:
            raise ValueError("earliest_minute is after latest_minute")
        return self


class Prices(Section):
    critical_usd_per_kwh: Positive  # also of a store's outflow that is not met
    protection_usd_per_kwh: NonNegative = 0.0  # on all power that protection cuts
    switching_usd: NonNegative = 0.0


class IslandingScenario(Scenario):
    forecast: Forecast = Forecast(horizon_steps=1)
    feeder: Feeder
    gfr: Gfr
    loads: Annotated[tuple[Load, ...], Field(max_length=MAX_DEVICES)] = ()
    pv: Annotated[tuple[Pv, ...], Field(max_length=MAX_DEVICES)] = ()
    batteries: Annotated[tuple[Storage, ...], Field(max_length=MAX_DEVICES)] = ()
    out_of_service: tuple[Name, ...] = ()  # PV or batteries, whose agents still talk
    blackout: Blackout = Blackout()
    prices: Prices
    fit_errors_on: Literal["train", "year"] = "train"
    day: Annotated[int, Field(ge=1, le=366)] | None = None  # of 2016; by default from the split
    scales: Scales = Scales()

    def switchable(self) -> list[Load]:
        return [load for load in self.loads if not load.critical]

    def critical(self) -> list[Load]:
        return [load for load in self.loads if load.critical]

    def devices(self) -> list[Load | Pv | Storage]:
        """Those of the agents after the GFR, with `out_of_service` applied."""
        devices: list[Load | Pv | Storage] = [*self.switchable(), *self.pv, *self.batteries]
        for place, device in enumerate(devices):
            if device.name in self.out_of_service:
                ratings = ("rating_kw", "power_kw", "capacity_kwh", "inflow_kw", "outflow_kw")
                zeros = {name: 0.0 for name in ratings if hasattr(device, name)}
                devices[place] = device.model_copy(update=zeros)
        return devices

    def agents(self) -> list[str]:
        return [GFR, *(device.name for device in self.devices())]

    def links(self) -> list[tuple[str, str]]:
        """Agents on one bus or on adjacent ones. Buses without an agent are bridged."""
        at_bus, tree = defaultdict(list, {self.feeder.root_bus: [GFR]}), self.feeder.tree()
        for device in self.devices():
            if device.bus not in tree:
                raise ValueError(f"{device.name!r} is at bus {device.bus}, which no line reaches")
            at_bus[device.bus].append(device.name)
        # A junction is a line, or several with empty buses between them. It lists its ends' agents.
        junctions: dict[int, list[list[str]]] = {}
        links = [
            pair for own in at_bus.values() for pair in _limited(itertools.combinations(own, 2))
        ]
        for bus, fed in tree.items():
            if fed is not None:
                junctions[bus] = [at_bus[fed[0]]] if at_bus[fed[0]] else junctions[fed[0]]
                others = [name for end in junctions[bus] for name in end]
                links = _limited(itertools.chain(links, itertools.product(others, at_bus[bus])))
                junctions[bus].append(at_bus[bus])
        return links

    def profiles(self) -> list[str]:
        active = {device.profile for device in (*self.loads, *self.pv)}
        return sorted(active | {reactive_profile(load.profile) for load in self.loads} | {FLAT})

    def summary(self) -> list[str]:
        feeder, critical = self.feeder, self.critical()
        return [
            *super().summary(),
            f"Feeder: {len(feeder.lines) + 1} buses, {feeder.describe(leave_out=['lines'])}",
            f"Critical loads: {', '.join(load.name for load in critical) or 'none'}",
            *([f"Out of service: {', '.join(self.out_of_service)}"] if self.out_of_service else []),
            *([f"Day of 2016: {self.day}"] if self.day else []),
            f"GFR: {self.gfr.describe()}",
            f"Blackout: {self.blackout.describe()}",
            f"Prices: {self.prices.describe()}",
        ]

    @field_validator("forecast", mode="before")
    @classmethod
    def _default_horizon(cls, table: object) -> object:
        return {"horizon_steps": 1, **table} if isinstance(table, Mapping) else table

    @model_validator(mode="after")
    def _check_against_each_other(self) -> Self:
        tree, spare = (
            self.feeder.tree(),
            [pv.name for pv in self.pv] + [b.name for b in self.batteries],
        )
        for load in self.loads:
            if load.bus not in tree:
                raise ValueError(f"{load.name!r} is at bus {load.bus}, which no line reaches")
            if load.critical and load.shed_usd_per_kwh is not None:
                raise ValueError(f"{load.name!r} is critical, so shed_usd_per_kwh has no effect")
        for name in self.out_of_service:
            if name not in spare:
                raise unknown_name("PV or battery in out_of_service:", name, spare)
        if self.blackout.latest_minute >= self.time.steps * self.time.step_minutes:
            raise ValueError("blackout.latest_minute is after the episode's last step")
        if self.forecast.horizon_steps != 1:
            raise ValueError(
                "forecast.horizon_steps must be 1: yesterday is this family's forecast"
            )
        return self


def _limited(pairs: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
    links = list(itertools.islice(pairs, MAX_LINKS + 1))
    if len(links) > MAX_LINKS:
        raise ValueError(f"so many agents share buses that they have over {MAX_LINKS} links")
    return links
