"""What every family's microgrid has, and every scenario that is made of microgrids."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from mgenvs.core.compiled import Floats
from mgenvs.core.schema import Fault, Name, Section, written
from mgenvs.families.common.quantities import Scales
from mgenvs.families.common.scenario import Scenario
from mgenvs.physics.battery import Battery
from mgenvs.physics.grid import Tariff
from mgenvs.profiles.period import Period, Recorded, Whole
from mgenvs.profiles.sources import Series, Source, distinct
from mgenvs.profiles.splits import SPLITS
from mgenvs.reader.datafile import DataFile
from mgenvs.reader.recording import resample


class BasicMicrogrid(Section):
    name: Name
    load: Series
    pv: Series = Series()
    wind: Series = Series()
    battery: Battery = Battery()

    @property
    def renewable_peak_kw(self) -> float:
        return self.pv.peak_kw + self.wind.peak_kw

    def devices(self) -> Self:
        """Without its name and profiles, so that microgrids of one make share their models."""
        return self.model_copy(update=dict.fromkeys(("name", "load", "pv", "wind")))


class MicrogridScenario(Scenario):
    microgrids: tuple[BasicMicrogrid, ...]
    tariff: Tariff
    scales: Scales = Scales()

    @classmethod
    def agents_as_written(cls, table: Mapping[str, Any]) -> list[Any]:
        return [name for _, name in written(table, "microgrids.name")]

    def agents(self) -> list[str]:
        return [microgrid.name for microgrid in self.microgrids]

    def profiles(self) -> list[Source]:
        return distinct(s.source() for m in self.microgrids for s in (m.load, m.pv, m.wind))

    def price_series(self) -> list[tuple[float, ...] | DataFile]:
        """The buy price and the sell price first."""
        return [self.tariff.buy_usd_per_kwh, self.tariff.sell_usd_per_kwh]

    def step_prices(self, period: Period, days: Whole) -> Floats:
        """Shaped [day, series, step]. If no series is from a file, one day stands for all."""
        edges = self.time.edges_minutes()
        series = [
            period.means(prices.recording(), days, edges)
            if isinstance(prices, DataFile)
            else resample(np.resize(prices, int(edges[-1]) // 60 + 1), 60, edges)[None]
            for prices in self.price_series()
        ]
        return np.stack(np.broadcast_arrays(*series), axis=1)

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        try:
            period = self.period()
        except ValueError:
            return
        # An optimiser with separate import and export variables would otherwise do both at once.
        days = np.unique(np.concatenate([period.days(split) for split in SPLITS]))
        prices = self.step_prices(period, days)
        for day, step in np.argwhere(prices[:, 1] > prices[:, 0] + 1e-9)[:1]:
            hour = self.time.edges_minutes()[step] // 60
            date = f" of {period.dates[days[day]]}" if isinstance(period, Recorded) else ""
            yield (
                ("tariff",),
                (
                    f"the sell price is above the buy price in hour {hour}{date}: "
                    f"{prices[day, 1, step]:g} against {prices[day, 0, step]:g}"
                ),
            )
