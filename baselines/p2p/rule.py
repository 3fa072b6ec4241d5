"""Two rules, with no messages and no solver."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from mgenvs.baselines.p2p.model import Setpoints
from mgenvs.baselines.p2p.view import action
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.p2p.scenario import Microgrid
from mgenvs.policy import Brief


class Habit(NamedTuple):
    leap: float  # of the exchange limit
    kept: float  # of what was not matched
    probe: float  # of the exchange limit


# Found by differential evolution on `validation`, and rounded.
OFFERING, ASKING = Habit(0.18, 0.14, 0.06), Habit(0.29, 0.84, 0.015)
MATCHED = 1e-3  # of the exchange limit


class Rule:
    """Go alone: keep the battery as a backup, and run the turbine when it pays or is needed.

    The plant's merit order turns the turbine down, or discharges the battery, to balance.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._microgrid: Microgrid = brief.ratings.microgrid

    def act(self, observation: Observations) -> Floats:
        return action(self._brief, self.setpoints(self._brief.observations.decode(observation)))

    def setpoints(self, seen: Mapping[str, Any]) -> Setpoints:
        turbine, hours = self._microgrid.turbine, self._brief.constants.time.step_hours
        ramp_kw = seen["steps_to_outage"] * hours * turbine.ramp_kw_per_hour
        outage_is_near = seen["outage_steps"] > 0 and ramp_kw < turbine.power_kw
        if outage_is_near or turbine.fuel_usd_per_kwh < seen["sell_usd_per_kwh"]:
            turbine_kw = turbine.power_kw
        elif turbine.fuel_usd_per_kwh < seen["buy_usd_per_kwh"]:
            turbine_kw = seen["load_kw"][0] + seen["surge_kw"] - seen["renewable_kw"][0]
        else:
            turbine_kw = 0.0
        return Setpoints(turbine_kw, -self._microgrid.battery.power_kw)


class BlindPool(Rule):
    """`Rule`, but in an outage it bids its margin, with its last match as its only news.

    A bid that was matched in full may grow by a leap. Any other falls back towards its match.
    """

    def setpoints(self, seen: Mapping[str, Any]) -> Setpoints:
        alone = super().setpoints(seen)
        if not seen["grid_out"]:
            return alone
        margin_kw = seen["margin_kw"] - seen["turbine_limit_kw"] + seen["turbine_most_kw"]
        sign, habit = (1.0, OFFERING) if margin_kw > 0 else (-1.0, ASKING)
        matched_kw, bid_kw = max(sign * seen["pool_kw"], 0), max(sign * seen["bid_kw"], 0)
        unmatched_kw, limit_kw = bid_kw - matched_kw, self._microgrid.exchange_kw
        if unmatched_kw < MATCHED * limit_kw:
            more_kw = habit.leap * limit_kw
        else:
            more_kw = habit.kept * unmatched_kw + habit.probe * limit_kw
        return replace(alone, pool_kw=sign * min(matched_kw + more_kw, abs(margin_kw)))
