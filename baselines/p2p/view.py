"""A controller's reading of its observation, and the writing of its action."""

import numpy as np

from mgenvs.baselines.p2p.model import Outlook, Setpoints
from mgenvs.compiled import Floats, Observations
from mgenvs.families.p2p.plant import Constants
from mgenvs.families.p2p.scenario import Microgrid
from mgenvs.policy import Brief


def read_outlook(brief: Brief, observation: Observations) -> Outlook:
    microgrid: Microgrid = brief.ratings.microgrid
    constants: Constants = brief.constants
    seen, lead = brief.observations.decode(observation), np.arange(constants.horizon_steps)
    in_episode = (seen["step"] + lead < constants.time.steps).astype(np.float64)
    then = np.minimum(seen["step"] + lead, constants.time.steps - 1)
    into_outage = lead - seen["steps_to_outage"]
    derated = lead < seen["turbine_out_steps"]
    # Observations are single precision, so a store can read as just beyond its limit.
    return Outlook(
        energy_kwh=min(seen["energy_kwh"], microgrid.battery.capacity_kwh),
        in_episode=in_episode,
        grid_out=((into_outage >= 0) & (into_outage < seen["outage_steps"])).astype(np.float64),
        demand_kw=seen["load_kw"] + seen["surge_kw"] * (lead < seen["surge_steps"]),
        renewable_kw=seen["renewable_kw"],
        turbine_limit_kw=in_episode
        * np.where(derated, seen["turbine_limit_kw"], microgrid.turbine.power_kw),
        turbine_range_kw=(seen["turbine_least_kw"], seen["turbine_most_kw"]),
        buy_usd_per_kwh=in_episode * brief.day_ahead["buy_usd_per_kwh"][then],
        sell_usd_per_kwh=in_episode * brief.day_ahead["sell_usd_per_kwh"][then],
    )


def action(brief: Brief, setpoints: Setpoints) -> Floats:
    microgrid: Microgrid = brief.ratings.microgrid

    def share(power_kw: float, of_kw: float) -> float:
        return power_kw / of_kw if of_kw > 0 else 0.0

    return brief.actions.encode(
        turbine=2 * share(setpoints.turbine_kw, microgrid.turbine.power_kw) - 1,
        battery=share(setpoints.battery_kw, microgrid.battery.power_kw),
        pool=share(setpoints.pool_kw, microgrid.exchange_kw),
        shed=setpoints.shed_share,
    )
