"""What a microgrid tells its neighbours, and what it observes."""

from mgenvs.comms.channel import Channel
from mgenvs.core.compiled import Observations, Record, helper
from mgenvs.families.common.days import BUY, SELL, observe_forecasts, price_at
from mgenvs.families.p2p.pool import grid_limit_kw
from mgenvs.families.p2p.world import GRID_OUTAGE, RENEWABLES_STOP, World
from mgenvs.physics.battery import discharge_limit_kw
from mgenvs.physics.turbine import turbine_range_kw

# The values of a status message, in the order of `Tables.status`.
MARGIN, DISCHARGE, PRIORITY = range(3)


@helper
def write_status(world: World, channel: Channel, env: int, agent: int) -> None:
    step, hours = channel.clocks[env].step, world.days.calendar[0].step_hours
    now, site = world.conditions[env, step, agent], world.sites[env, agent]
    last_limit_kw = world.conditions[env, max(step - 1, 0), agent].turbine_limit_kw
    site.turbine_least_kw, site.turbine_most_kw = turbine_range_kw(
        world.turbines[agent], site.turbine_kw, last_limit_kw, now.turbine_limit_kw, hours
    )
    supply_kw = now.renewable_kw + now.turbine_limit_kw + grid_limit_kw(world, env, step, agent)
    margin_kw = supply_kw - now.load_kw - now.surge_kw
    channel.nodes[env, agent].weakness = -margin_kw
    status = channel.status[env, agent]
    status[MARGIN] = margin_kw
    status[DISCHARGE] = discharge_limit_kw(world.batteries[agent], site.energy_kwh, hours)
    status[PRIORITY] = world.ratings[agent].lost_load_usd_per_kwh


@helper
def observe(world: World, channel: Channel, env: int, agent: int, out: Observations) -> None:
    at, step = world.observation_at[0], channel.clocks[env].step
    battery, turbine = world.batteries[agent], world.turbines[agent]
    now, site = world.conditions[env, step, agent], world.sites[env, agent]
    out[at.lost_load_usd_per_kwh] = world.ratings[agent].lost_load_usd_per_kwh
    out[at.exchange_kw] = world.ratings[agent].exchange_kw
    out[at.turbine_rating_kw] = turbine.power_kw
    out[at.fuel_usd_per_kwh] = turbine.fuel_usd_per_kwh
    out[at.battery_rating_kw] = battery.power_kw
    out[at.battery_capacity_kwh] = battery.capacity_kwh
    out[at.energy_kwh] = site.energy_kwh
    out[at.discharge_kw] = channel.status[env, agent, DISCHARGE]
    out[at.turbine_least_kw] = site.turbine_least_kw
    out[at.turbine_most_kw] = site.turbine_most_kw
    out[at.turbine_limit_kw] = now.turbine_limit_kw
    out[at.turbine_out_steps] = max(now.turbine_back_step - step, 0)
    out[at.surge_kw] = now.surge_kw
    out[at.surge_steps] = max(now.surge_end_step - step, 0)
    out[at.margin_kw] = channel.status[env, agent, MARGIN]
    out[at.bid_kw] = site.bid_kw
    out[at.pool_kw] = site.pool_kw
    out[at.buy_usd_per_kwh] = price_at(world.days, env, BUY, step)
    out[at.sell_usd_per_kwh] = price_at(world.days, env, SELL, step)
    observe_forecasts(world.days, now, env, step, agent, out, at)
    observe_hurricane(world, env, step, out)


@helper
def observe_hurricane(world: World, env: int, step: int, out: Observations) -> None:
    at, horizon = world.observation_at[0], world.days.calendar[0].horizon_steps
    first, last = leads(world.spans[env, RENEWABLES_STOP], step, horizon)
    for lead in range(first, last):
        out[at.renewable_kw + lead] = 0.0
    first, last = leads(world.spans[env, GRID_OUTAGE], step, horizon)
    out[at.grid_out] = first == 0
    out[at.steps_to_outage] = first
    out[at.outage_steps] = last - first


@helper
def leads(span: Record, step: int, horizon: int) -> tuple[int, int]:
    """The part of a span that the forecast reaches. It is empty at the horizon if there is none."""
    if span.end_step <= step:
        return horizon, horizon
    return min(max(span.start_step - step, 0), horizon), min(span.end_step - step, horizon)
