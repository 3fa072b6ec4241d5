"""A limited connection to the main grid, and its tariff."""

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


@helper
def grid_bill_usd(power_kw: float, buy: float, sell: float, hours: float) -> float:
    """The cost of the net exchange, at prices per kWh."""
    return power_kw * hours * (buy if power_kw > 0 else sell)
