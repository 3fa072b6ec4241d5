"""A controller's reading of its observation, and the writing of its action."""

from typing import Any

import numpy as np

from mgenvs.baselines.optimisation.horizon import Horizon, share, stored_kwh
from mgenvs.baselines.p2p.model import Outlook, Setpoints
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.p2p.plant import Constants
from mgenvs.families.p2p.scenario import Microgrid
from mgenvs.policy import Brief


def read_outlook(brief: Brief, observation: Observations) -> Outlook:
    microgrid: Microgrid = brief.ratings.microgrid
    constants: Constants = brief.constants
    seen = brief.observations.decode(observation)
    horizon = Horizon(int(seen["step"]), constants.horizon_steps, constants.time.steps)
    into_outage = horizon.lead - seen["steps_to_outage"]
    return Outlook(
        energy_kwh=stored_kwh(seen["energy_kwh"], microgrid.battery),
        in_episode=horizon.in_episode,
        grid_out=((into_outage >= 0) & (into_outage < seen["outage_steps"])).astype(np.float64),
        demand_kw=seen["load_kw"] + seen["surge_kw"] * (horizon.lead < seen["surge_steps"]),
        renewable_kw=seen["renewable_kw"],
        turbine_limit_kw=horizon.limit_kw(
            seen["turbine_limit_kw"], seen["turbine_out_steps"], microgrid.turbine.power_kw
        ),
        turbine_range_kw=(seen["turbine_least_kw"], seen["turbine_most_kw"]),
        buy_usd_per_kwh=horizon.ahead(brief.day_ahead["buy_usd_per_kwh"]),
        sell_usd_per_kwh=horizon.ahead(brief.day_ahead["sell_usd_per_kwh"]),
    )


def hours_of_outage_left(constants: Constants, step: Any, outage_steps: Any) -> Any:
    """As forecast, or else to the middle of the ends that are still possible."""
    time, spell = constants.time, constants.hurricane.grid_outage
    known, now = outage_steps * time.step_hours, time.start_hour + step * time.step_hours
    earliest = np.maximum(known, spell.end_hour - spell.spread_hours - now)
    latest = np.maximum(known, spell.end_hour + spell.spread_hours - now)
    is_known = outage_steps < constants.horizon_steps - 0.5
    return np.maximum(np.where(is_known, known, (earliest + latest) / 2), time.step_hours)


def action(brief: Brief, setpoints: Setpoints) -> Floats:
    microgrid: Microgrid = brief.ratings.microgrid
    return brief.actions.encode(
        turbine=2 * share(setpoints.turbine_kw, microgrid.turbine.power_kw) - 1,
        battery=share(setpoints.battery_kw, microgrid.battery.power_kw),
        pool=share(setpoints.pool_kw, microgrid.exchange_kw),
        shed=setpoints.shed_share,
    )
