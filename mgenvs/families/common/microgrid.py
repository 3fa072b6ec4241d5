"""What every family's microgrid has."""

from mgenvs.physics.battery import Battery
from mgenvs.profiles.bundled import Series
from mgenvs.schema import Name, Section


class BasicMicrogrid(Section):
    name: Name
    load: Series
    pv: Series = Series()
    wind: Series = Series()
    battery: Battery = Battery()

    @property
    def renewable_peak_kw(self) -> float:
        return self.pv.peak_kw + self.wind.peak_kw

    def profiles(self) -> set[str]:
        return {series.profile for series in (self.load, self.pv, self.wind)}
