"""The tables of a `community` scenario."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mgenvs.families.common.microgrid import BasicMicrogrid
from mgenvs.families.common.quantities import Scales
from mgenvs.physics.battery import Battery
from mgenvs.physics.events import Deratings
from mgenvs.physics.flexible_load import ElasticLoad
from mgenvs.physics.generator import Generator
from mgenvs.physics.grid import Tariff
from mgenvs.profiles.regulation import Signal
from mgenvs.scenario import Scenario
from mgenvs.schema import Name, NonNegative, Positive, Section, Share

AGENT = "ca"  # the community agent, which comes after the microgrids

# The community agent hears them all, so every observation grows with their number.
MAX_MICROGRIDS = 200


class CurvedBattery(Battery):
    curve_usd_per_kw2h: NonNegative = 0.0  # wear that grows with the square of the power


class Microgrid(BasicMicrogrid):
    battery: CurvedBattery = CurvedBattery()
    generator: Generator = Generator()
    curtailable: ElasticLoad = ElasticLoad()
    line_kw: NonNegative = 500.0  # its tie-line, each way

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        if self.name == AGENT:
            raise ValueError(f"{AGENT!r} is the community agent's name")
        return self

    def controllable_kw(self) -> float:
        """Its term of equation (6), with the year's mean load."""
        curtailable_kw = self.curtailable.share * self.load.mean_kw()
        return self.generator.power_kw + self.battery.power_kw + curtailable_kw


class Prices(Section):
    max_discount_usd_per_kwh: NonNegative = 0.0  # of a member's buy price, below the grid's
    max_premium_usd_per_kwh: NonNegative = 0.0  # of its sell price, above the grid's
    lost_load_usd_per_kwh: Positive = 5.0
    stored_energy_usd_per_kwh: NonNegative = 0.0  # settles the batteries at the end


class Regulation(Section):
    """The market for capacity."""

    usd_per_kw_hour: Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)]
    """One price for each hour from midnight."""
    participation: Share  # the most that may be sold, of the controllable power
    penalty_factor: NonNegative  # a missed kW costs what so many kW of capacity earn
    tolerance_kw: NonNegative = 0.0


class CommunityScenario(Scenario):
    microgrids: Annotated[tuple[Microgrid, ...], Field(min_length=1, max_length=MAX_MICROGRIDS)]
    peers: tuple[tuple[Name, Name], ...] = ()  # the microgrids that can talk to each other
    tariff: Tariff
    prices: Prices = Prices()
    regulation: Regulation
    signal: Signal = Signal()
    generator_trips: Deratings = Deratings()
    scales: Scales = Scales()

    def agents(self) -> list[str]:
        return [*(microgrid.name for microgrid in self.microgrids), AGENT]

    def links(self) -> list[tuple[str, str]]:
        """Edge n joins microgrid n to the community agent, which so takes its first slot."""
        return [*((AGENT, microgrid.name) for microgrid in self.microgrids), *self.peers]

    def profiles(self) -> list[str]:
        return sorted({name for microgrid in self.microgrids for name in microgrid.profiles()})

    def capacity_limit_kw(self) -> float:
        return self.regulation.participation * sum(m.controllable_kw() for m in self.microgrids)

    def baseline_limit_kw(self) -> float:
        """Any import that the tie-lines allow is a target from some baseline within this."""
        return sum(m.line_kw for m in self.microgrids) + self.capacity_limit_kw()

    def summary(self) -> list[str]:
        regulation, trips = self.regulation, self.generator_trips
        prices = regulation.usd_per_kw_hour
        return [
            *super().summary(),
            f"Regulation: up to {self.capacity_limit_kw():.0f} kW at {min(prices):g} to "
            f"{max(prices):g} $ per kW and hour, {regulation.describe(['usd_per_kw_hour'])}",
            f"Signal: {self.signal.describe()}",
            *([f"Generator trips: {trips.describe()}"] if trips.count else []),
            f"Prices: {self.prices.describe()}",
        ]

    @model_validator(mode="after")
    def _check_lost_load(self) -> Self:
        if self.prices.lost_load_usd_per_kwh < max(self.tariff.buy_usd_per_kwh):
            raise ValueError("prices.lost_load_usd_per_kwh is below the price of energy")
        return self
