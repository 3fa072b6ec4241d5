"""A controller's reading of its brief and its observation, and the writing of its action."""

from typing import Any

import numpy as np

from mgenvs.baselines import portable
from mgenvs.baselines.community.model import Outlook
from mgenvs.baselines.optimisation.horizon import Horizon, share, stored_kwh
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.community.plant import Constants
from mgenvs.policy import Brief


class View:
    """One step as one agent sees it."""

    def __init__(self, brief: Brief, observation: Observations) -> None:
        self._brief = brief
        self._constants: Constants = brief.constants
        self.seen: dict[str, Any] = brief.observations.decode(observation)
        self.step = int(self.seen["step"])
        passed = self.seen["received"] * self.seen["acknowledged"]
        self.handshakes = {name for name, up in zip(brief.neighbours, passed, strict=False) if up}

    def grid_prices(self) -> Floats:
        """Shaped [BUY or SELL, lead]. Past the episode's end they are those of its last step."""
        ahead = self.step + np.arange(self._constants.horizon_steps)
        prices = [self._brief.day_ahead[f"{side}_usd_per_kwh"] for side in ("buy", "sell")]
        return np.array(prices).take(ahead, axis=1, mode="clip")

    def outlook(self) -> Outlook:
        seen, microgrid = self.seen, self._brief.ratings.microgrid
        horizon = Horizon(self.step, self._constants.horizon_steps, self._constants.time.steps)
        return Outlook(
            energy_kwh=stored_kwh(seen["energy_kwh"], microgrid.battery),
            in_episode=horizon.in_episode,
            load_kw=seen["load_kw"],
            renewable_kw=seen["renewable_kw"],
            generator_limit_kw=horizon.limit_kw(
                seen["generator_limit_kw"],
                seen["generator_out_steps"],
                microgrid.generator.power_kw,
            ),
        )


def moved_on(plans_kw: Floats) -> Floats:
    """By a step, along the last axis. Past its horizon, a plan's last step stands."""
    return np.concatenate([plans_kw[..., 1:], plans_kw[..., -1:]], axis=-1)


def member_action(brief: Brief, powers_kw: Floats, load_kw: float) -> Floats:
    """From the powers of the generator, the battery and the curtailment."""
    microgrid, (generator_kw, battery_kw, curtailed_kw) = brief.ratings.microgrid, powers_kw
    return brief.actions.encode(
        generator=2 * share(generator_kw, microgrid.generator.power_kw) - 1,
        battery=share(battery_kw, microgrid.battery.power_kw),
        curtail=share(curtailed_kw, microgrid.curtailable.share * load_kw),
    )


def agent_action(
    brief: Brief,
    capacity_kw: float = 0.0,
    move_kw: float = 0.0,
    discount: float = 0.0,
    premium: float = 0.0,
) -> Floats:
    """`move_kw` is the next baseline less `unregulated_kw`. The last two are in $/kWh."""
    constants: Constants = brief.constants
    return brief.actions.encode(
        capacity=2 * share(capacity_kw, constants.capacity_limit_kw) - 1,
        baseline=portable.cbrt(share(move_kw, constants.baseline_limit_kw)),
        discount=share(discount, constants.prices.max_discount_usd_per_kwh),
        premium=share(premium, constants.prices.max_premium_usd_per_kwh),
    )


def commitment(brief: Brief, view: View, baseline_kw: float) -> tuple[float, float]:
    """The capacity and the move of equation (1), for a prediction of the next step's trade.

    Only the revenue in (1) depends on the capacity, so its optimum is the limit (6).
    """
    pays = view.seen["next_usd_per_kw_hour"] > 0 and brief.constants.horizon_steps > 1
    return brief.constants.capacity_limit_kw * pays, baseline_kw - view.seen["unregulated_kw"]
