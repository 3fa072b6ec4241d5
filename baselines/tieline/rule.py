"""A local rule, with no messages and no solver. With perfect links it defines a score of 0."""

from mgenvs.baselines.tieline.view import View, action, shiftable_limits_kw
from mgenvs.core.compiled import Floats, Observations
from mgenvs.policy import Brief


class Rule:
    """Keep the battery as a backup, run the shiftable load when power is cheapest, trade nothing.

    The plant's merit order discharges the battery and curtails load when the grid falls short.
    """

    def __init__(self, brief: Brief) -> None:
        self._brief = brief
        self._buy = brief.day_ahead["buy_usd_per_kwh"]
        self._in_window = shiftable_limits_kw(brief.ratings.microgrid, brief.constants.time) > 0

    def act(self, observation: Observations) -> Floats:
        return action(self._brief, self.setpoints(View(self._brief, observation)))

    def setpoints(self, view: View) -> dict[str, float]:
        price, window_left = self._buy[view.step], self._in_window[view.step :]
        cheapest = self._buy[view.step :][window_left].min(initial=price)
        run = price <= cheapest + 1e-9 and view.seen["margin_kw"] > 0
        return {"battery": -1.0, "shiftable": 1.0 if run else -1.0}
