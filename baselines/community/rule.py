"""A local rule, with no messages and no solver. With perfect links it defines a score of 0."""

from typing import Any

import numpy as np

from mgenvs.baselines.community.view import View, agent_action, member_action
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.common.days import BUY, SELL
from mgenvs.physics.flexible_load import demand_usd_per_kwh
from mgenvs.policy import Brief

STRAIGHT = 1e-100  # stands in for a cost without a curve, which is all or nothing


class Rule:
    """Generate and curtail until the next kW costs the grid's price. Sell no capacity."""

    def __init__(self, brief: Brief) -> None:
        self._brief = brief

    def act(self, observation: Observations) -> Floats:
        if self._brief.ratings.microgrid is None:
            return agent_action(self._brief)
        view = View(self._brief, observation)
        return member_action(self._brief, self.powers_kw(view), view.seen["load_kw"][0])

    def powers_kw(self, view: View) -> Floats:
        microgrid, load_kw = self._brief.ratings.microgrid, view.seen["load_kw"][0]
        generator, elastic = microgrid.generator, microgrid.curtailable
        price = view.grid_prices()[BUY if load_kw > view.seen["renewable_kw"][0] else SELL, 0]
        generator_kw = supply_kw(
            price - generator.fuel_usd_per_kwh,
            generator.curve_usd_per_kw2h,
            view.seen["generator_limit_kw"],
        )
        curtailed_kw = supply_kw(
            price - demand_usd_per_kwh(elastic, load_kw),
            1 / elastic.slope_kw_per_usd_per_kwh,
            elastic.share * load_kw,
        )
        return np.array([generator_kw, 0.0, curtailed_kw])


def supply_kw(margin_usd_per_kwh: Any, curve_usd_per_kw2h: float, limit_kw: Any) -> Any:
    """The power at which a quadratic cost's slope has risen by the margin."""
    wanted_kw = margin_usd_per_kwh / (2 * curve_usd_per_kw2h or STRAIGHT)
    return np.minimum(np.maximum(wanted_kw, 0.0), limit_kw)
