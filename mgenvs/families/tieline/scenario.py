"""The tables of a `tieline` scenario."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field

from mgenvs.core.schema import Count, Fault, Name, NonNegative, Place, Positive, Section
from mgenvs.errors import listing
from mgenvs.families.common.copies import MAX_MICROGRIDS, Copies
from mgenvs.families.common.microgrid import BasicMicrogrid, MicrogridScenario
from mgenvs.physics.events import Deratings, Events, Surges, TimedFault
from mgenvs.physics.flexible_load import Curtailable, Shiftable, Shiftables
from mgenvs.physics.grid import Grid, OwnTariff, Tariff
from mgenvs.physics.turbine import Turbine


class Microgrid(BasicMicrogrid):
    grid: Grid = Grid()
    shiftable: Shiftables = Shiftable()
    curtailable: Curtailable = Curtailable()
    turbine: Turbine = Turbine()
    tariff: OwnTariff = OwnTariff()
    lost_load_usd_per_kwh: Positive | None = None  # by default the scenario's

    @property
    def shiftables(self) -> tuple[Shiftable, ...]:
        """At least one, which may have no size."""
        loads = self.shiftable
        return (loads,) if isinstance(loads, Shiftable) else loads or (Shiftable(),)

    def lost_load_price(self, prices: "Prices") -> float:
        return self.lost_load_usd_per_kwh or prices.lost_load_usd_per_kwh

    def without_demand_response(self) -> "Microgrid":
        """Nothing can be curtailed, and shiftable load must run evenly through its window."""
        even = tuple(load.evenly() for load in self.shiftables)
        shiftable = even[0] if isinstance(self.shiftable, Shiftable) else even
        return self.model_copy(update={"shiftable": shiftable, "curtailable": Curtailable()})


class Line(Section):
    size_keys = ("limit_kw",)

    between: tuple[Name, Name]
    limit_kw: Positive
    removed_at_step: Count | None = None


class Prices(Section):
    lost_load_usd_per_kwh: Positive
    spill_usd_per_kwh: NonNegative = 0.0
    dump_usd_per_kwh: NonNegative = 0.0
    stored_energy_usd_per_kwh: NonNegative = 0.0  # settles the batteries at the end


class Mismatch(Section):
    """On a stale line, the flow is off by up to min(max_kw, base_kw * (1 + growth * staleness))."""

    base_kw: NonNegative = 0.0
    growth: NonNegative = 0.0
    max_kw: NonNegative = 0.0
    drawn_share: Annotated[float, Field(ge=0, le=1)] = 1.0  # of that bound, which agents are told


class TielineScenario(MicrogridScenario):
    usual_stored_usd_per_kwh = 0.12
    keeps_default_links = True  # a contract is agreed over its line's own link
    naming_agents = (*MicrogridScenario.naming_agents, "lines.between", "grid_faults.microgrid")

    microgrids: Annotated[tuple[Microgrid, ...], Field(min_length=1, max_length=MAX_MICROGRIDS)]
    lines: Annotated[tuple[Line, ...], Field(max_length=5000)] = ()
    prices: Prices
    mismatch: Mismatch = Mismatch()
    surges: Surges = Surges()
    deratings: Deratings = Deratings()  # of the grid's import limit
    line_outages: Events = Events()
    grid_faults: Annotated[tuple[TimedFault, ...], Field(max_length=1000)] = ()  # both ways
    demand_response: bool = True

    def default_links(self) -> list[tuple[str, str]]:
        return [line.between for line in self.lines]

    def tariffs(self) -> dict[Tariff, Place]:
        tariffs = super().tariffs()
        for number, microgrid in enumerate(self.microgrids):
            tariffs.setdefault(microgrid.tariff.over(self.tariff), ("microgrids", number, "tariff"))
        return tariffs

    def energy_prices(self) -> list[float]:
        """The extremes of every tariff."""
        return [price for tariff in self.tariffs() for price in tariff.prices()]

    def lost_load_prices(self) -> list[float]:
        return [microgrid.lost_load_price(self.prices) for microgrid in self.microgrids]

    def has_priorities(self) -> bool:
        return len(set(self.lost_load_prices())) > 1

    def has_turbines(self) -> bool:
        return any(microgrid.turbine.power_kw for microgrid in self.microgrids)

    def shiftable_slots(self) -> int:
        """Every microgrid's vectors have room for as many as the one with the most."""
        return max(len(microgrid.shiftables) for microgrid in self.microgrids)

    def repeated(self, count: object) -> Self:
        copies = Copies(self, count)
        pairs = copies.pairs(self.default_links())
        lines = [dict(self.lines[number]) | {"between": pair} for number, pair in pairs]
        return self.model_validate(copies.table() | {"lines": lines})

    def summary(self) -> list[str]:
        events = {
            "Surges": self.surges,
            "Deratings": self.deratings,
            "Line outages": self.line_outages,
        }
        grids = self.microgrids
        extras = {
            "Own prices of lost load": [
                f"{m.name} {price:g} $/kWh" for m in grids if (price := m.lost_load_usd_per_kwh)
            ],
            "Own tariffs": [m.name for m in grids if m.tariff != OwnTariff()],
            "Turbines": [f"{m.name} {kw:g} kW" for m in grids if (kw := m.turbine.power_kw)],
            "Shiftable loads": [f"{m.name} {n}" for m in grids if (n := len(m.shiftables)) > 1],
        }
        return [
            *super().summary(),
            *(
                f"{name}: {settings.describe()}"
                for name, settings in events.items()
                if settings.count
            ),
            *(f"Grid fault: {fault.describe()}" for fault in self.grid_faults),
            f"Prices: {self.prices.describe()}",
            *(f"{title}: {listing(names, str)}" for title, names in extras.items() if names),
            f"Mismatch: {self.mismatch.describe()}",
            f"Demand response: {'on' if self.demand_response else 'off'}",
        ]

    def equipped_microgrids(self) -> tuple[Microgrid, ...]:
        """The microgrids with the `demand_response` switch applied."""
        if self.demand_response:
            return self.microgrids
        return tuple(microgrid.without_demand_response() for microgrid in self.microgrids)

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from self._window_faults()
        yield from self.late_faults("grid_faults")
        prices, grids = self.prices, self.microgrids
        lost_load = {"prices.lost_load_usd_per_kwh": prices.lost_load_usd_per_kwh} | {
            f"lost_load_usd_per_kwh of {m.name!r}": m.lost_load_usd_per_kwh
            for m in grids
            if m.lost_load_usd_per_kwh is not None
        }
        yield from self.tariff.slack_faults(
            lost_load,
            prices.dump_usd_per_kwh,
            prices.stored_energy_usd_per_kwh,
            *(m.turbine.fuel_usd_per_kwh for m in grids),
            *self.energy_prices(),
        )
        if self.line_outages.count and not self.lines:
            yield ("line_outages",), "count is above zero, but there are no lines"

    def _window_faults(self) -> Iterator[Fault]:
        time = self.time
        for number, microgrid in enumerate(self.microgrids):
            is_list = not isinstance(microgrid.shiftable, Shiftable)
            for slot, load in enumerate(microgrid.shiftables):
                start, deadline = map(time.step_at, (load.start_hour, load.deadline_hour))
                if load.energy_kwh > 0 and not 0 <= start < deadline <= time.steps:
                    yield (
                        ("microgrids", number, "shiftable", *([slot] if is_list else [])),
                        (
                            f"the window of {microgrid.name!r}, hours {load.start_hour} to "
                            f"{load.deadline_hour}, leaves the episode, hours {time.start_hour} "
                            f"to {time.end_hour:g}: change time.steps or the window"
                        ),
                    )
