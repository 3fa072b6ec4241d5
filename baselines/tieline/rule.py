"""A local rule, with no messages and no solver. With perfect links it defines a score of 0."""

from typing import Any

from mgenvs.baselines.optimisation.horizon import share
from mgenvs.baselines.tieline.view import View, action, each_shiftable_limits_kw
from mgenvs.core.compiled import Floats, Observations
from mgenvs.policy import Brief


class Rule:
    """Keep the battery as a backup, run shiftable load when power is cheapest, trade nothing.

    A turbine covers the net load while its fuel is cheaper than an import, and runs in full while
    an export would pay for it. The plant's merit order starts it, discharges the battery and
    curtails load when the grid falls short.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._buy = brief.day_ahead["buy_usd_per_kwh"]
        limits_kw = each_shiftable_limits_kw(brief.ratings.microgrid, brief.constants.time)
        self._windows = limits_kw > 0

    def act(self, observation: Observations) -> Floats:
        return action(self._brief, self.setpoints(View(self._brief, observation)))

    def setpoints(self, view: View) -> dict[str, Any]:
        price, ahead = self._buy[view.step], self._buy[view.step :]
        cheapest = [ahead[window[view.step :]].min(initial=price) for window in self._windows]
        has_room = view.seen["margin_kw"] > 0
        shiftable = [1.0 if has_room and price <= least + 1e-9 else -1.0 for least in cheapest]
        return {"battery": -1.0, "shiftable": shiftable, "turbine": self._turbine(view)}

    def _turbine(self, view: View) -> float:
        turbine, seen = self._brief.ratings.microgrid.turbine, view.seen
        if turbine.fuel_usd_per_kwh < self._brief.day_ahead["sell_usd_per_kwh"][view.step]:
            return 1.0
        net_kw = seen["load_kw"][0] + seen["surge_kw"] - seen["renewable_kw"][0]
        is_cheaper = turbine.fuel_usd_per_kwh < self._buy[view.step]
        return share(net_kw, turbine.power_kw) if is_cheaper else 0.0
