"""A limited connection to the main grid, and its tariff."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from mgenvs.compiled import helper, record
from mgenvs.schema import NonNegative, Price, Section

HourlyPrices = Annotated[tuple[Price, ...], Field(min_length=24, max_length=24)]


class Grid(Section):
    import_kw: NonNegative = 0.0
    export_kw: NonNegative = 0.0


GRID = record(**dict.fromkeys(Grid.model_fields, float))


class Tariff(Section):
    """One price for each hour from midnight."""

    buy_usd_per_kwh: HourlyPrices
    sell_usd_per_kwh: HourlyPrices

    @model_validator(mode="after")
    def _check_spread(self) -> Self:
        # An optimiser with separate import and export variables would otherwise do both at once.
        for hour in range(24):
            if self.sell_usd_per_kwh[hour] > self.buy_usd_per_kwh[hour]:
                raise ValueError(f"the sell price is above the buy price in hour {hour}")
        return self

    def prices(self) -> tuple[float, ...]:
        return self.buy_usd_per_kwh + self.sell_usd_per_kwh

    def check_slacks(self, lost_load: Mapping[str, float], dump: float, *others: float) -> None:
        """Refuse prices at which an optimiser would shed or dump power that the plant would not.

        `lost_load` holds prices by their key in the scenario. `others` are those of other energy.
        """
        for key, price in lost_load.items():
            if price < max(*self.buy_usd_per_kwh, *others):
                raise ValueError(f"{key} is below the price of energy")
        if dump < -min(self.sell_usd_per_kwh):
            raise ValueError(
                "prices.dump_usd_per_kwh must be at least the size of any negative price"
            )


@helper
def grid_bill_usd(power_kw: float, buy: float, sell: float, hours: float) -> float:
    """The cost of the net exchange, at prices per kWh."""
    return power_kw * hours * (buy if power_kw > 0 else sell)
