"""The community agent's step: its prices, its settlement with the grid, and its next commitment."""

from mgenvs.core.compiled import Floats, helper
from mgenvs.families.common.days import BUY, SELL, price_at
from mgenvs.families.community.world import CAPACITY, World
from mgenvs.physics.grid import grid_bill_usd
from mgenvs.physics.limits import clip


@helper
def request_kw(world: World, env: int, step: int) -> float:
    """What the signal adds to the baseline in equation (2)."""
    return float(world.signals[env, step] * world.desks[env].capacity_kw)


@helper
def set_prices(world: World, env: int, step: int, action: Floats) -> None:
    """Within (5): never worse for a member than the grid's."""
    at, settings, desk = world.action_at[0], world.settings[0], world.desks[env]
    discount = clip(action[at.discount], 0.0, 1.0) * settings.max_discount_usd_per_kwh
    premium = clip(action[at.premium], 0.0, 1.0) * settings.max_premium_usd_per_kwh
    desk.buy_usd_per_kwh = price_at(world.days, env, BUY, step) - discount
    desk.sell_usd_per_kwh = price_at(world.days, env, SELL, step) + premium


@helper
def payment_usd(world: World, env: int, step: int, member: int) -> float:
    """One net flow has one price, so nobody buys and sells at once."""
    site, desk = world.sites[env, member], world.desks[env]
    buy, sell = desk.buy_usd_per_kwh, desk.sell_usd_per_kwh
    if not site.in_contact:
        buy, sell = price_at(world.days, env, BUY, step), price_at(world.days, env, SELL, step)
    return grid_bill_usd(site.tie_kw, buy, sell, world.days.calendar[0].step_hours)


@helper
def settle_with_grid(world: World, env: int, step: int, meter_kw: float) -> float:
    """The bill for energy and for missing the target, less the capacity's revenue."""
    settings, desk, totals = world.settings[0], world.desks[env], world.totals[env]
    hours = world.days.calendar[0].step_hours
    desk.meter_kw = meter_kw
    desk.unregulated_kw = meter_kw - request_kw(world, env, step)
    desk.miss_kw = desk.unregulated_kw - desk.baseline_kw

    usd_per_kw = price_at(world.days, env, CAPACITY, step) * hours
    missed_kw = clip(abs(desk.miss_kw) - settings.tolerance_kw, 0.0, desk.capacity_kw)
    grid_usd = grid_bill_usd(
        meter_kw, price_at(world.days, env, BUY, step), price_at(world.days, env, SELL, step), hours
    )
    revenue_usd = usd_per_kw * desk.capacity_kw
    penalty_usd = usd_per_kw * settings.penalty_factor * missed_kw
    totals.grid_usd += grid_usd
    totals.regulation_usd += revenue_usd
    totals.penalty_usd += penalty_usd
    totals.requested_kwh += abs(request_kw(world, env, step)) * hours
    totals.mismatch_kwh += abs(desk.miss_kw) * hours if desk.capacity_kw > 0.0 else 0.0
    return float(grid_usd + penalty_usd - revenue_usd)


@helper
def commit(world: World, env: int, observed_kw: float, action: Floats) -> None:
    """Sell the next step's capacity. `observed_kw` is the `unregulated_kw` that the agent saw."""
    at, settings, desk = world.action_at[0], world.settings[0], world.desks[env]
    desk.last_baseline_kw, desk.last_capacity_kw = desk.baseline_kw, desk.capacity_kw
    move, limit_kw = clip(action[at.baseline], -1.0, 1.0), settings.baseline_limit_kw
    desk.baseline_kw = clip(observed_kw + move * move * move * limit_kw, -limit_kw, limit_kw)
    share = (clip(action[at.capacity], -1.0, 1.0) + 1.0) / 2.0
    desk.capacity_kw = share * settings.capacity_limit_kw
