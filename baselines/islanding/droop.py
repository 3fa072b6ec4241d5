"""The controls that learners steer: droop loops like the rule's, with setpoints from a network.

Noise on a power setpoint swamps the GFR's buffer, and a decision in every minute spreads the credit
for a reserve over 1,560 of them. So the loops keep the balance, and the network decides what has a
price: how much each battery reserves, and at which frequency each load leaves. At an output of zero
every battery is half full and all loads leave together.
"""

import torch
from torch import nn

from mgenvs.baselines.islanding import rule
from mgenvs.policy import Brief

# Frequencies are in units of the GFR's `buffer_hz`. A range is what an output of 1 adds.
LOAD_LEAVES_AT, LOAD_RANGE = -0.5, -0.4
RESERVE_RANGE, RESERVE_SLOPE = 0.55, 1.5  # a little over half, so that full and empty are in reach
RESERVE_HOURS = 0.1  # in which a battery would reach its reserve, if its rating allowed
_TINY = 1e-3

_READ = (
    *("is_pv", "is_battery", "islanded", "connected", "frequency_hz"),
    *("rating_kw", "most_kw", "power_kw", "capacity_kwh", "energy_kwh"),
)


class Droop(nn.Module):
    places: torch.Tensor
    scales: torch.Tensor

    def __init__(self, brief: Brief) -> None:
        super().__init__()
        table, self._loops = brief.observations, rule.Loops.of(brief.constants)
        self._reserve_hours = max(brief.constants.time.step_hours, RESERVE_HOURS)
        self._flags = [table[name] for name in ("is_load", "is_battery", "islanded")]
        scales = {feature.name: feature.scale for feature in table}
        self.register_buffer("places", torch.tensor([table[name] for name in _READ]))
        self.register_buffer("scales", torch.tensor([[float(scales[name])] for name in _READ]))

    def matters(self, observation: torch.Tensor) -> torch.Tensor:
        is_load, is_battery, islanded = (observation[:, self._flags] > 0.5).unbind(dim=1)
        return is_load | (is_battery & ~islanded)

    def forward(self, observation: torch.Tensor, output: torch.Tensor) -> torch.Tensor:
        seen = observation.T.index_select(0, self.places) * self.scales
        is_pv, is_battery, islanded, connected, frequency_hz, *own = seen.unbind()
        rating_kw, most_kw, power_kw, capacity_kwh, energy_kwh = own
        loops, choice, rating_kw = self._loops, output[:, 0], rating_kw.clamp(min=_TINY)
        frequency, charge = frequency_hz / loops.unit_hz, energy_kwh / capacity_kwh.clamp(min=_TINY)

        leaves_at = LOAD_LEAVES_AT + LOAD_RANGE * choice + rule.HYSTERESIS * (1 - 2 * connected)
        load = torch.sign(frequency - leaves_at)

        wanted = rule.pv_share(frequency).clamp(max=rule.MOST_PV_SHARE)
        pv_kw = torch.lerp(power_kw, wanted * rating_kw, loops.pv_speed)
        pv = 2 * pv_kw / most_kw.clamp(min=_TINY) - 1

        last, wanted = power_kw / rating_kw, rule.battery_share(frequency, charge)
        reserve = 0.5 - RESERVE_RANGE * torch.tanh(RESERVE_SLOPE * choice)
        battery = torch.where(
            islanded > 0.5,
            torch.lerp(last, wanted, loops.battery_speed),
            (energy_kwh - reserve * capacity_kwh) / (self._reserve_hours * rating_kw),
        )
        setpoint = torch.where(is_pv > 0.5, pv, torch.where(is_battery > 0.5, battery, load))
        return torch.cat([setpoint[:, None], output[:, 1:]], dim=1)
