"""A controller's reading of its brief and its observation."""

from typing import Any

import numpy as np

from mgenvs.baselines.feeder.model import Supply
from mgenvs.baselines.feeder.site import Outlook, Setpoints, as_shares
from mgenvs.baselines.optimisation.horizon import Horizon, stored_kwh
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.feeder.layout import Area
from mgenvs.families.feeder.plant import Constants
from mgenvs.policy import Brief

# Of the import limit. An observation is rounded, and a kW too many is lost load.
ROUNDING = 1e-4


class View:
    """One step as one microgrid sees it."""

    def __init__(self, brief: Brief, observation: Observations) -> None:
        self._brief = brief
        self._constants: Constants = brief.constants
        self.seen: dict[str, Any] = brief.observations.decode(observation)
        self.step = int(self.seen["step"])
        self.horizon = Horizon(self.step, self._constants.horizon_steps, self._constants.time.steps)

    def readings(self) -> list[Any]:
        """What `outlook_of` takes."""
        keys = "energy_kwh", "turbine_least_kw", "turbine_most_kw", "outage_steps"
        return [
            *(self.seen[key] for key in keys),
            *self.seen["load_kw"],
            *self.seen["renewable_kw"],
        ]

    def outlook(self) -> Outlook:
        return outlook_of(self._brief.ratings, self.horizon, self.readings())

    def supply(self, margin: float = ROUNDING) -> Supply:
        """The limit is true at the substation alone."""
        now_kw = self.seen["import_limit_kw"] - margin * self._constants.substation.import_kw
        return self.supply_at(max(now_kw, 0.0), max(self.seen["derating_steps"], 1))

    def supply_at(self, limit_kw: float, for_steps: float) -> Supply:
        horizon, prices = self.horizon, self._brief.day_ahead
        return Supply(
            np.where(horizon.lead < for_steps, limit_kw, self._constants.substation.import_kw),
            horizon.ahead(prices["buy_usd_per_kwh"]),
            horizon.ahead(prices["sell_usd_per_kwh"]),
        )

    def action(self, setpoints: Setpoints) -> Floats:
        return self._brief.actions.encode(
            **as_shares(self._brief.ratings, setpoints, self.outlook())
        )


def outlook_of(area: Area, horizon: Horizon, readings: Any) -> Outlook:
    energy_kwh, least_kw, most_kw, outage_steps = readings[:4]
    load_kw, renewable_kw = np.reshape(readings[4:], (2, -1)) * horizon.in_episode
    rating_kw = area.microgrid.turbine.power_kw
    return Outlook(
        horizon.in_episode,
        stored_kwh(energy_kwh, area.microgrid.battery),
        load_kw,
        renewable_kw,
        horizon.limit_kw(most_kw, outage_steps - 0.5, rating_kw),
        (least_kw, most_kw),
    )
