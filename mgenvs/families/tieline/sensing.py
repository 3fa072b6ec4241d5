"""What a microgrid tells its neighbours, and what it observes."""

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import NOBODY
from mgenvs.core.compiled import Observations, helper
from mgenvs.families.common.days import observe_forecasts, price_at
from mgenvs.families.tieline.devices import turbine_reach_kw
from mgenvs.families.tieline.lines import mismatch_bound_kw
from mgenvs.families.tieline.world import World
from mgenvs.physics.battery import discharge_limit_kw

# The values of a status message, in the order of `Tables.status`.
MARGIN, DISCHARGE = range(2)


@helper
def write_status(world: World, channel: Channel, env: int, agent: int) -> None:
    now = world.conditions[env, channel.clocks[env].step, agent]
    margin_kw = now.renewable_kw + now.import_limit_kw - now.load_kw - now.surge_kw
    margin_kw += turbine_reach_kw(world, env, agent)[1]
    channel.nodes[env, agent].weakness = -margin_kw
    channel.status[env, agent, MARGIN] = margin_kw
    channel.status[env, agent, DISCHARGE] = discharge_limit_kw(
        world.batteries[agent],
        world.sites[env, agent].energy_kwh,
        world.days.calendar[0].step_hours,
    )


@helper
def observe(world: World, channel: Channel, env: int, agent: int, out: Observations) -> None:
    observe_site(world, channel, env, agent, out)
    observe_outlook(world, env, channel.clocks[env].step, agent, out)
    observe_lines(world, channel, env, agent, out)


@helper
def observe_site(world: World, channel: Channel, env: int, agent: int, out: Observations) -> None:
    at, step = world.observation_at[0], channel.clocks[env].step
    ratings, battery = world.ratings[agent], world.batteries[agent]
    now, site = world.conditions[env, step, agent], world.sites[env, agent]
    out[at.battery_rating_kw] = battery.power_kw
    out[at.battery_capacity_kwh] = battery.capacity_kwh
    out[at.export_limit_kw] = world.export_limits_kw[step, agent]
    out[at.energy_kwh] = site.energy_kwh
    out[at.discharge_kw] = channel.status[env, agent, DISCHARGE]
    for slot in range(world.shiftables.shape[1]):
        load = world.shiftables[agent, slot]
        out[at.due_kwh + slot] = world.shifts[env, agent, slot].due_kwh
        out[at.steps_to_window + slot] = max(load.window_step - step, 0)
        out[at.steps_to_deadline + slot] = max(load.deadline_step - step, 0)
    if world.extras[0].has_turbines:
        out[at.turbine_least_kw], out[at.turbine_most_kw] = turbine_reach_kw(world, env, agent)
        out[at.fuel_usd_per_kwh] = world.turbines[agent].fuel_usd_per_kwh
    if world.extras[0].has_priorities:
        out[at.lost_load_usd_per_kwh] = ratings.lost_load_usd_per_kwh
    out[at.surge_kw] = now.surge_kw
    out[at.surge_steps] = max(now.surge_end_step - step, 0)
    out[at.import_limit_kw] = now.import_limit_kw
    out[at.derating_steps] = max(now.derating_end_step - step, 0)
    out[at.margin_kw] = channel.status[env, agent, MARGIN]


@helper
def observe_outlook(world: World, env: int, step: int, agent: int, out: Observations) -> None:
    at, now = world.observation_at[0], world.conditions[env, step, agent]
    observe_forecasts(world.days, now, env, step, agent, out, at)
    buy_at, ratings = at.buy_usd_per_kwh, world.ratings[agent]
    buy_series = ratings.buy_series
    for lead in range(world.days.calendar[0].horizon_steps):
        out[buy_at + lead] = price_at(world.days, env, buy_series, step + lead)
    out[at.sell_usd_per_kwh] = price_at(world.days, env, ratings.sell_series, step)


@helper
def observe_lines(world: World, channel: Channel, env: int, agent: int, out: Observations) -> None:
    at, step = world.observation_at[0], channel.clocks[env].step
    for slot in range(channel.links.shape[1]):
        link = channel.links[agent, slot]
        limit_kw = contract_kw = flow_kw = bound_kw = 0.0
        out_steps = stale_steps = 0
        if link.peer != NOBODY:
            line, sign = world.line_states[env, link.edge], link.sign
            flow_kw = sign * line.flow_kw
            out_steps = max(world.line_back_at[env, step, link.edge] - step, 0)
            if out_steps == 0:
                limit_kw = world.lines[link.edge].limit_kw
                contract_kw = sign * line.contract_kw
                stale_steps = line.stale_steps
                bound_kw = mismatch_bound_kw(world.mismatch[0], stale_steps + 1)
        out[at.line_limit_kw + slot] = limit_kw
        out[at.line_out_steps + slot] = out_steps
        out[at.contract_kw + slot] = contract_kw
        out[at.flow_kw + slot] = flow_kw
        out[at.stale_steps + slot] = stale_steps
        out[at.mismatch_bound_kw + slot] = bound_kw
