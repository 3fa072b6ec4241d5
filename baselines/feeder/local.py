"""Two laws that need no message: `rule`, which defines a score of 0, and `silent`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.silent import Gain, Law, Meters, part, ramp, within
from mgenvs.policy import Brief


class Rule(Law):
    """Volt-var and volt-watt curves after IEEE 1547, a battery that follows the tariff, and a
    turbine that follows its own load and voltage.

    Voltages are in units of the band, and powers in those of its peak load.
    """

    NAME = "rule"
    FITTED_TO = ("feeder-clean-v2",)
    GAINS = {  # noqa: RUF012
        "smoothing": Gain(0.6, 0.2),  # a voltage is a step old, and a steep curve would swing
        "var_zero_at": Gain(0.2, 0.3),
        "var_width": Gain(1.2, 0.4),
        "watt_above": Gain(1.1, 0.1),
        "watt_width": Gain(0.8, 0.3),
        "discharge": Gain(0.1, 0.15),
        "charge": Gain(0.2, 0.15),
        "turbine": Gain(0.0, 0.4),
        "turbine_for_load": Gain(1.5, 0.6),
        "turbine_for_voltage": Gain(0.5, 0.4),
        "turbine_for_price": Gain(0.5, 0.5),
    }

    def __init__(self, brief: Brief, gains: Mapping[str, ArrayLike] | None = None) -> None:
        super().__init__(brief, gains)
        self._band_pu = brief.constants.layout.feeder.voltage_band_pu
        self._unit_kw = brief.ratings.load_peak_kw or brief.ratings.renewable_peak_kw or 1.0
        self._low: Any = 0.0
        self._high: Any = 0.0

    def setpoints(self, seen: Meters) -> dict[str, Any]:
        gains, weight = self.gains, within(self.gains.smoothing, 0.05, 1)
        self._low += weight * (seen.low_deviation_pu / self._band_pu - self._low)
        self._high += weight * (seen.high_deviation_pu / self._band_pu - self._high)
        prices = seen.buy_usd_per_kwh
        ahead = np.where(prices > 0, prices, prices[0])  # they are zero past the end
        is_dear = (prices[0] >= ahead.max(axis=0)) & (prices[0] > ahead.min(axis=0))
        is_cheap = prices[0] <= ahead.min(axis=0)
        return {
            "battery": is_dear * gains.discharge - is_cheap * gains.charge,
            "turbine": gains.turbine
            + gains.turbine_for_load * self._net(seen)
            - gains.turbine_for_voltage * self._low
            + gains.turbine_for_price * within(part(prices[0], seen.fuel_usd_per_kwh) - 1, -1, 9),
            "spill": within(part(self._high - gains.watt_above, abs(gains.watt_width)), 0, 1),
            "reactive": 1
            - 2 * ramp((self._low + self._high) / 2, gains.var_zero_at, 2 * gains.var_width),
        }

    def _net(self, seen: Meters) -> Any:
        return (seen.load_kw[0] - seen.renewable_kw[0]) / self._unit_kw


class Silent(Rule):
    """It also curtails, and takes load that was shed for the sign of a derating that may last."""

    NAME = "silent"
    GAINS = Rule.GAINS | {
        "alarm_kept": Gain(0.4, 0.3),
        "alarm_for_size": Gain(2.0, 1.5),
        "alarm_at_substation": Gain(1.0, 0.5),
        "calm_at_substation": Gain(0.5, 0.5),
        "turbine_for_alarm": Gain(1.5, 0.6),
        "turbine_for_share": Gain(0.0, 0.6),
        "battery": Gain(-0.1, 0.15),
        "battery_for_alarm": Gain(0.6, 0.4),
        "battery_for_load": Gain(0.0, 0.3),
        "battery_for_voltage": Gain(0.0, 0.2),
        "battery_for_charge": Gain(0.0, 0.2),
        "battery_at_the_end": Gain(0.5, 0.4),
        "curtail": Gain(-1.0, 0.5),
        "curtail_for_alarm": Gain(1.5, 0.6),
        "curtail_for_load": Gain(1.0, 0.6),
        "curtail_for_voltage": Gain(0.3, 0.4),
        "spill_for_rise": Gain(0.0, 0.2),
    }
    _alarm: Any = 0.0

    def setpoints(self, seen: Meters) -> dict[str, Any]:
        gains, usual, net = self.gains, super().setpoints(seen), self._net(seen)
        shed = seen.shed_kw / self._unit_kw
        noticed = (shed > 1e-4) * (0.5 + gains.alarm_for_size * shed)
        self._alarm = np.maximum(noticed, within(gains.alarm_kept, 0, 1) * self._alarm)
        short = within(part(seen.grid_kw - seen.import_limit_kw, self._unit_kw) + net, 0, 2)
        known = np.where(
            seen.derated_kw > 0, gains.alarm_at_substation * short, -gains.calm_at_substation
        )
        alarm = np.where(seen.at_substation > 0.5, known, self._alarm)
        is_last = seen.step > self.brief.constants.time.steps - 1.5
        return usual | {
            "turbine": usual["turbine"]
            + gains.turbine_for_alarm * alarm
            + gains.turbine_for_share * seen.load_kw[0] / self._unit_kw,
            "battery": usual["battery"]
            + gains.battery
            + gains.battery_for_alarm * alarm
            + gains.battery_for_load * net
            - gains.battery_for_voltage * self._low
            + gains.battery_for_charge * part(seen.energy_kwh, seen.battery_capacity_kwh)
            + gains.battery_at_the_end * is_last,
            "curtail": gains.curtail
            + gains.curtail_for_alarm * alarm
            + gains.curtail_for_load * net
            - gains.curtail_for_voltage * self._low,
            "spill": usual["spill"] + gains.spill_for_rise * np.maximum(-net - 1, 0),
        }
