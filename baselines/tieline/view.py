"""A controller's reading of its brief and its observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.tieline.model import Outlook
from mgenvs.compiled import Floats, Observations
from mgenvs.families.tieline.plant import Constants, Ratings
from mgenvs.families.tieline.scenario import Microgrid
from mgenvs.policy import Brief
from mgenvs.scenario import Time


def shiftable_limits_kw(microgrid: Microgrid, time: Time) -> Floats:
    """The shiftable load's power cap in every step of the episode."""
    load, steps = microgrid.shiftable, np.arange(time.steps)
    in_window = (time.step_at(load.start_hour) <= steps) & (
        steps < time.step_at(load.deadline_hour)
    )
    return np.where(in_window, load.power_kw, 0.0)


class View:
    """One step as one microgrid sees it. Arrays by slot cover its real neighbours alone."""

    def __init__(self, brief: Brief, observation: Observations) -> None:
        self._brief = brief
        self._ratings: Ratings = brief.ratings
        self._constants: Constants = brief.constants
        self.seen: dict[str, Any] = brief.observations.decode(observation)
        self.step = int(self.seen["step"])
        lines = len(brief.neighbours)
        self.contract_kw: Floats = self.seen["contract_kw"][:lines]
        self.mismatch_bound_kw: Floats = self.seen["mismatch_bound_kw"][:lines]
        self.connected = (self.seen["received"] * self.seen["acknowledged"])[:lines] == 1
        self.line_out_steps = self.seen["line_out_steps"][:lines]

    def outlook(self) -> Outlook:
        seen, microgrid, time = self.seen, self._ratings.microgrid, self._constants.time
        horizon, prices = self._constants.horizon_steps, self._brief.day_ahead
        lead = np.arange(horizon)
        in_episode = (self.step + lead < time.steps).astype(np.float64)

        def ahead(series: Floats) -> Floats:
            return np.pad(series, (0, horizon))[self.step : self.step + horizon]

        shiftable_kw = shiftable_limits_kw(microgrid, time)
        later = slice(self.step + horizon, None)
        later_prices = prices["buy_usd_per_kwh"][later][shiftable_kw[later] > 0]
        derated = lead < seen["derating_steps"]
        in_service = lead >= self.line_out_steps[:, None]
        # Observations are single precision, so a store can read as just beyond its limit.
        return Outlook(
            energy_kwh=min(seen["energy_kwh"], microgrid.battery.capacity_kwh),
            in_episode=in_episode,
            load_kw=seen["load_kw"],
            surge_kw=seen["surge_kw"] * (lead < seen["surge_steps"]),
            renewable_kw=seen["renewable_kw"],
            import_limit_kw=in_episode
            * np.where(derated, seen["import_limit_kw"], microgrid.grid.import_kw),
            buy_usd_per_kwh=ahead(prices["buy_usd_per_kwh"]),
            sell_usd_per_kwh=ahead(prices["sell_usd_per_kwh"]),
            due_kwh=min(seen["due_kwh"], shiftable_kw[self.step :].sum() * time.step_hours),
            shiftable_limit_kw=ahead(shiftable_kw),
            later_limit_kwh=shiftable_kw[later].sum() * time.step_hours,
            later_usd_per_kwh=later_prices.mean() if len(later_prices) else 0.0,
            line_limit_kw=np.outer(self._ratings.line_limits_kw, in_episode) * in_service,
        )


def action(brief: Brief, setpoints: Mapping[str, float], exports_kw: ArrayLike = 0.0) -> Floats:
    """Build an action from a microgrid's setpoints and its proposed flows."""
    limits_kw = np.array(brief.ratings.line_limits_kw)  # zero for a link without a line
    flow = np.asarray(exports_kw) / np.where(limits_kw > 0, limits_kw, np.inf)
    return brief.actions.encode(**setpoints, flow=flow)
