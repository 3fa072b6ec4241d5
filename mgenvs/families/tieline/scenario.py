"""The tables of a `tieline` scenario."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field

from mgenvs.core.schema import Count, Fault, Name, NonNegative, Positive, Section
from mgenvs.families.common.copies import MAX_MICROGRIDS, Copies
from mgenvs.families.common.microgrid import BasicMicrogrid, MicrogridScenario
from mgenvs.physics.events import Deratings, Events, Surges
from mgenvs.physics.flexible_load import Curtailable, Shiftable
from mgenvs.physics.grid import Grid


class Microgrid(BasicMicrogrid):
    grid: Grid = Grid()
    shiftable: Shiftable = Shiftable()
    curtailable: Curtailable = Curtailable()

    def without_demand_response(self) -> "Microgrid":
        """Nothing can be curtailed, and the shiftable load must run evenly through its window."""
        window_hours = max(1, self.shiftable.deadline_hour - self.shiftable.start_hour)
        even = self.shiftable.model_copy(
            update={"power_kw": self.shiftable.energy_kwh / window_hours}
        )
        return self.model_copy(update={"shiftable": even, "curtailable": Curtailable()})


class Line(Section):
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


class TielineScenario(MicrogridScenario):
    naming_agents = (*MicrogridScenario.naming_agents, "lines.between")

    microgrids: Annotated[tuple[Microgrid, ...], Field(min_length=1, max_length=MAX_MICROGRIDS)]
    lines: Annotated[tuple[Line, ...], Field(max_length=5000)] = ()
    prices: Prices
    mismatch: Mismatch = Mismatch()
    surges: Surges = Surges()
    deratings: Deratings = Deratings()  # of the grid's import limit
    line_outages: Events = Events()
    demand_response: bool = True

    def own_links(self) -> list[tuple[str, str]]:
        return [line.between for line in self.lines]

    def links(self) -> list[tuple[str, str]]:
        """A contract is agreed over its line's own link, so `comms.links` can only add."""
        lines = set(map(frozenset, self.own_links()))
        further = [link for link in self.comms.links or () if frozenset(link) not in lines]
        return self.own_links() + further

    def repeated(self, count: object) -> Self:
        copies = Copies(self, count)
        pairs = copies.pairs(self.own_links())
        lines = [dict(self.lines[number]) | {"between": pair} for number, pair in pairs]
        return self.model_validate(copies.table() | {"lines": lines})

    def summary(self) -> list[str]:
        events = {
            "Surges": self.surges,
            "Deratings": self.deratings,
            "Line outages": self.line_outages,
        }
        return [
            *super().summary(),
            *(
                f"{name}: {settings.describe()}"
                for name, settings in events.items()
                if settings.count
            ),
            f"Prices: {self.prices.describe()}",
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
        for number, microgrid in enumerate(self.microgrids):
            load = microgrid.shiftable
            start, deadline = map(self.time.step_at, (load.start_hour, load.deadline_hour))
            if load.energy_kwh > 0 and not 0 <= start < deadline <= self.time.steps:
                yield (
                    ("microgrids", number, "shiftable"),
                    (
                        f"the window of {microgrid.name!r}, hours {load.start_hour} to "
                        f"{load.deadline_hour}, leaves the episode, hours "
                        f"{self.time.start_hour} to {self.time.end_hour:g}: change time.steps or "
                        f"the window"
                    ),
                )
        prices = self.prices
        yield from self.tariff.slack_faults(
            {"prices.lost_load_usd_per_kwh": prices.lost_load_usd_per_kwh},
            prices.dump_usd_per_kwh,
            prices.stored_energy_usd_per_kwh,
        )
        if self.line_outages.count and not self.lines:
            yield ("line_outages",), "count is above zero, but there are no lines"
