"""A controller's reading of its brief and its observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.optimisation.horizon import Horizon, stored_kwh
from mgenvs.baselines.tieline.model import Outlook
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.common.scenario import Time
from mgenvs.families.tieline.plant import Constants, Ratings
from mgenvs.families.tieline.scenario import Microgrid
from mgenvs.policy import Brief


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
        horizon = Horizon(self.step, self._constants.horizon_steps, time.steps)
        lead, ahead, prices = horizon.lead, horizon.ahead, self._brief.day_ahead
        shiftable_kw = shiftable_limits_kw(microgrid, time)
        later = slice(self.step + len(lead), None)
        later_prices = prices["buy_usd_per_kwh"][later][shiftable_kw[later] > 0]
        in_service = lead >= self.line_out_steps[:, None]
        return Outlook(
            energy_kwh=stored_kwh(seen["energy_kwh"], microgrid.battery),
            in_episode=horizon.in_episode,
            load_kw=seen["load_kw"],
            surge_kw=seen["surge_kw"] * (lead < seen["surge_steps"]),
            renewable_kw=seen["renewable_kw"],
            import_limit_kw=horizon.limit_kw(
                seen["import_limit_kw"], seen["derating_steps"], microgrid.grid.import_kw
            ),
            buy_usd_per_kwh=ahead(prices["buy_usd_per_kwh"]),
            sell_usd_per_kwh=ahead(prices["sell_usd_per_kwh"]),
            due_kwh=min(seen["due_kwh"], shiftable_kw[self.step :].sum() * time.step_hours),
            shiftable_limit_kw=ahead(shiftable_kw),
            later_limit_kwh=shiftable_kw[later].sum() * time.step_hours,
            later_usd_per_kwh=later_prices.mean() if len(later_prices) else 0.0,
            line_limit_kw=np.outer(self._ratings.line_limits_kw, horizon.in_episode) * in_service,
        )


def action(brief: Brief, setpoints: Mapping[str, float], exports_kw: ArrayLike = 0.0) -> Floats:
    """Build an action from a microgrid's setpoints and its proposed flows."""
    limits_kw = np.array(brief.ratings.line_limits_kw)  # zero for a link without a line
    flow = np.asarray(exports_kw) / np.where(limits_kw > 0, limits_kw, np.inf)
    return brief.actions.encode(**setpoints, flow=flow)
