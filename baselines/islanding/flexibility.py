"""What each kind of device requests and answers: table 1 and section 2.3.4 of the paper.

Power here follows the paper: it is positive when a device consumes. A positive request wants more
power made available. A value is what a change gains, so a cost is negative. The paper's figure of
the value functions is lost to us, and these follow its text.
"""

import abc
import math
from typing import NamedTuple

from mgenvs.baselines.islanding.view import Device, Seen
from mgenvs.families.islanding.primary import held_kw
from mgenvs.families.islanding.world import Role
from mgenvs.physics.limits import clip

THRESHOLD_KW = 0.5
SIT_OUT_MINUTES = 15
MAX_EXPONENT = 20.0  # beyond it, rounding would hide the differences between responses
# Outside the middle of its buffer, the GFR asks for the power that would restore it in an hour.
BUFFER_BAND = 0.2  # of the buffer, to either side


class Change(NamedTuple):
    power_kw: float
    value: float


class Flexibility(abc.ABC):
    def __init__(self, device: Device) -> None:
        self.device = device
        self.setpoint_kw = 0.0

    def measure(self, seen: Seen, scheduled_kwh: float) -> None:
        """What protection has cut stays cut."""
        self.seen, self.power_kw = seen, -seen.power_kw
        if seen.cut_kw > 0:
            self.setpoint_kw = self.power_kw

    def open_step(self, seen: Seen, scheduled_kwh: float) -> None:
        """With primary control: start from the last power, for several negotiations in a row."""
        self.measure(seen, scheduled_kwh)
        self.power_kw = self.setpoint_kw = -held_kw(seen)

    def carry_on(self) -> None:
        """The next negotiation starts from what the last one agreed."""
        self.power_kw = self.setpoint_kw

    @abc.abstractmethod
    def request(self) -> Change | None: ...

    @abc.abstractmethod
    def respond(self, request_kw: float, from_gfr: bool) -> Change | None: ...

    def activate(self, change_kw: float) -> None:
        """Consume so much more."""
        self.setpoint_kw = self.power_kw + change_kw

    def _towards(self, request_kw: float, least_kw: float, most_kw: float) -> float:
        """The response of a device that can consume anything in a range."""
        if request_kw > 0:
            return max(min(self.power_kw - least_kw, request_kw), 0.0)
        return min(max(self.power_kw - most_kw, request_kw), 0.0)


class GfrFlexibility(Flexibility):
    def request(self) -> Change | None:
        buffer_kwh = self.device.constants.gfr.buffer_kwh
        lack_kwh, band_kwh = buffer_kwh / 2 - self.seen.energy_kwh, BUFFER_BAND * buffer_kwh
        desired_kw = lack_kwh - clip(lack_kwh, -band_kwh, band_kwh)
        request_kw = desired_kw - self.power_kw + self.seen.cut_kw
        return Change(request_kw, math.expm1(min(abs(request_kw), MAX_EXPONENT)))

    def respond(self, request_kw: float, from_gfr: bool) -> Change | None:
        return None


class ImbalanceFlexibility(GfrFlexibility):
    """With primary control, the GFR asks for the imbalance that the step would have."""

    def open_step(self, seen: Seen, scheduled_kwh: float) -> None:
        self.imbalance_kw = seen.imbalance_kw

    def request(self) -> Change | None:
        return Change(self.imbalance_kw, math.expm1(min(abs(self.imbalance_kw), MAX_EXPONENT)))

    def activate(self, change_kw: float) -> None:
        """It follows every activation that it hears of, its own among them."""


class LoadFlexibility(Flexibility):
    free_from_step = 0.0

    def measure(self, seen: Seen, scheduled_kwh: float) -> None:
        super().measure(seen, scheduled_kwh)
        self.setpoint_kw = float(seen.connected)  # only its sign counts
        if seen.cut_kw > 0:
            self._sit_out()

    def open_step(self, seen: Seen, scheduled_kwh: float) -> None:
        self.measure(seen, scheduled_kwh)
        self.power_kw = -seen.least_kw * seen.connected

    def carry_on(self) -> None:
        """If it has switched, it sits out."""

    def request(self) -> Change | None:
        return None if self.seen.connected else self._switching(-self.seen.least_kw)

    def respond(self, request_kw: float, from_gfr: bool) -> Change | None:
        if (request_kw > 0) != bool(self.seen.connected):
            return None
        change = self._switching(-self.power_kw if request_kw > 0 else -self.seen.least_kw)
        return change and Change(-change.power_kw, change.value)

    def activate(self, change_kw: float) -> None:
        self.setpoint_kw = float(not self.seen.connected)
        self._sit_out()

    def _switching(self, change_kw: float) -> Change | None:
        if self.seen.step < self.free_from_step:
            return None
        switching_usd = self.device.constants.prices.switching_usd
        return Change(change_kw, self.seen.usd_per_kwh * change_kw - switching_usd)

    def _sit_out(self) -> None:
        steps = SIT_OUT_MINUTES / self.device.constants.time.step_minutes
        self.free_from_step = self.seen.step + steps


class PvFlexibility(Flexibility):
    def request(self) -> Change | None:
        cost = self.seen.usd_per_kwh
        return Change(-self.power_kw, -self.power_kw * cost) if cost > 0 else None

    def respond(self, request_kw: float, from_gfr: bool) -> Change | None:
        answer_kw = self._towards(request_kw, -self.seen.most_kw, 0.0)
        return Change(answer_kw, -answer_kw * self.seen.usd_per_kwh)


class BatteryFlexibility(Flexibility):
    def measure(self, seen: Seen, scheduled_kwh: float) -> None:
        super().measure(seen, scheduled_kwh)
        self._desired_kw = -self.device.power_to_reach_kw(seen, scheduled_kwh)
        # A battery that ran full or empty has stopped, and stays so.
        self.setpoint_kw = clip(self.setpoint_kw, -seen.most_kw, -seen.least_kw)

    def request(self) -> Change | None:
        if (request_kw := self._desired_kw - self.power_kw) >= THRESHOLD_KW:
            return Change(request_kw, self._value(request_kw))
        return Change(max(-self.seen.least_kw - self.power_kw, 0.0), 0.0)

    def respond(self, request_kw: float, from_gfr: bool) -> Change | None:
        least_kw = -self.seen.most_kw if from_gfr else self._desired_kw
        answer_kw = self._towards(request_kw, least_kw, -self.seen.least_kw)
        return Change(answer_kw, self._value(-answer_kw))

    def _value(self, change_kw: float) -> float:
        battery = self.device.brief.ratings

        def cost(power_kw: float) -> float:
            behind_kw = max(self._desired_kw - power_kw, 0.0)
            return float(
                battery.reserve_usd_per_kwh * behind_kw + battery.use_usd_per_kwh * abs(power_kw)
            )

        return cost(self.power_kw) - cost(self.power_kw + change_kw)


FLEXIBILITIES: dict[Role, type[Flexibility]] = {
    Role.GFR: GfrFlexibility,
    Role.LOAD: LoadFlexibility,
    Role.PV: PvFlexibility,
    Role.BATTERY: BatteryFlexibility,
}
