"""What a microgrid tells its neighbours, and what it observes."""

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import NOBODY
from mgenvs.core.compiled import Observations, helper
from mgenvs.families.common.days import BUY, SELL, observe_forecasts, price_at
from mgenvs.families.feeder.world import World
from mgenvs.physics.turbine import turbine_range_kw

# The values of a status message, in the order of `Tables.status`.
MARGIN, DERATED, LOW_DEVIATION = range(3)


@helper
def turbine_reach_kw(world: World, env: int, step: int, agent: int) -> tuple[float, float]:
    """The least and the most output, before the step is taken."""
    limit_kw, hours = (
        world.conditions[env, step, agent].turbine_limit_kw,
        world.days.calendar[0].step_hours,
    )
    last_kw = world.sites[env, agent].turbine_kw
    return turbine_range_kw(world.turbines[agent], last_kw, limit_kw, limit_kw, hours)


@helper
def weigh(world: World, channel: Channel, env: int) -> None:
    """The head is weak while the substation cannot carry the net load. No other is ever weak."""
    now, net_kw = world.conditions[env, channel.clocks[env].step], 0.0
    for agent in range(len(now)):
        net_kw += now[agent].load_kw - now[agent].renewable_kw - now[agent].import_limit_kw
        channel.nodes[env, agent].weakness = 0.0
    channel.nodes[env, world.settings[0].head].weakness = net_kw


@helper
def write_status(world: World, channel: Channel, env: int, agent: int) -> None:
    step, settings = channel.clocks[env].step, world.settings[0]
    now, status = world.conditions[env, step, agent], channel.status[env, agent]
    status[MARGIN] = now.renewable_kw + turbine_reach_kw(world, env, step, agent)[1] - now.load_kw
    status[DERATED] = settings.import_kw * (agent == settings.head) - now.import_limit_kw
    status[LOW_DEVIATION] = world.sites[env, agent].low_pu - 1.0


@helper
def observe(world: World, channel: Channel, env: int, agent: int, out: Observations) -> None:
    at, step = world.observation_at[0], channel.clocks[env].step
    now, site = world.conditions[env, step, agent], world.sites[env, agent]
    out[at.at_substation] = agent == world.settings[0].head
    out[at.import_limit_kw] = now.import_limit_kw
    out[at.derated_kw] = channel.status[env, agent, DERATED]
    out[at.derating_steps] = max(now.derating_end_step - step, 0)
    out[at.grid_kw] = site.grid_kw
    out[at.battery_rating_kw] = world.batteries[agent].power_kw
    out[at.battery_capacity_kwh] = world.batteries[agent].capacity_kwh
    out[at.energy_kwh] = site.energy_kwh
    out[at.turbine_least_kw], out[at.turbine_most_kw] = turbine_reach_kw(world, env, step, agent)
    out[at.outage_steps] = max(now.outage_end_step - step, 0)
    out[at.fuel_usd_per_kwh] = world.turbines[agent].fuel_usd_per_kwh
    out[at.margin_kw] = channel.status[env, agent, MARGIN]
    observe_forecasts(world.days, now, env, step, agent, out, at)
    for lead in range(world.days.calendar[0].horizon_steps):
        out[at.buy_usd_per_kwh + lead] = price_at(world.days, env, BUY, step + lead)
    out[at.sell_usd_per_kwh] = price_at(world.days, env, SELL, step)
    out[at.low_deviation_pu], out[at.high_deviation_pu] = site.low_pu - 1.0, site.high_pu - 1.0
    out[at.shed_kw] = site.shed_kw
    for slot in range(channel.links.shape[1]):
        link, flow_kw, flow_kvar = channel.links[agent, slot], 0.0, 0.0
        if link.peer != NOBODY:
            flow = world.flows[env, link.edge]
            flow_kw, flow_kvar = link.sign * flow.kw, link.sign * flow.kvar
        out[at.flow_kw + slot], out[at.flow_kvar + slot] = flow_kw, flow_kvar
