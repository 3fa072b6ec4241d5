"""The end of a step, and the family's kernels."""

import math

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import NOBODY
from mgenvs.core.compiled import Floats, helper
from mgenvs.families.common.days import BUY, SELL, misread_load, price_at, restore_load
from mgenvs.families.common.loop import build_kernels
from mgenvs.families.common.plant import COST, NOT_SERVED, OUTCOMES
from mgenvs.families.feeder.episode import draw_episode, prefetch_step
from mgenvs.families.feeder.protection import settle
from mgenvs.families.feeder.sensing import observe, turbine_reach_kw, weigh, write_status
from mgenvs.families.feeder.world import World
from mgenvs.physics.battery import battery_step_kw, energy_after_kwh, settlement_usd, wear_usd
from mgenvs.physics.grid import grid_bill_usd
from mgenvs.physics.limits import clip

OWN_OUTCOMES = (*OUTCOMES, "voltage_violation_pu")
VOLTAGE = len(OUTCOMES)
COUNTED_PU = 1e-4  # outside the band. An optimiser lies on its edge, and rounding must not count


@helper
def close_step(world: World, channel: Channel, env: int, actions: Floats, outcomes: Floats) -> None:
    step, settings = channel.clocks[env].step, world.settings[0]
    for agent in range(len(world.ratings)):
        take_setpoints(world, env, step, agent, actions[agent])
    grid_kw = settle(world, env, world.conditions[env, step, settings.head].import_limit_kw)
    world.sites[env, settings.head].grid_kw = grid_kw
    read_meters(world, env)
    read_borders(world, env)

    hours, totals = world.days.calendar[0].step_hours, world.totals[env]
    buy, sell = price_at(world.days, env, BUY, step), price_at(world.days, env, SELL, step)
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        site.energy_kwh = energy_after_kwh(
            world.batteries[agent], site.energy_kwh, site.battery_kw, hours
        )
        co2_kg = hours * (
            max(site.grid_kw, 0.0) * settings.grid_kg_per_kwh
            + site.turbine_kw * settings.turbine_kg_per_kwh
        )
        cost_usd = bill_usd(world, env, agent, buy, sell) + co2_kg * settings.carbon_usd_per_kg
        if step == world.days.calendar[0].steps - 1:
            cost_usd += settlement_usd(site, settings.stored_energy_usd_per_kwh)
        outcomes[agent, COST], outcomes[agent, NOT_SERVED] = cost_usd, site.shed_kw * hours
        off_pu = max(1.0 - site.low_pu, site.high_pu - 1.0)
        outcomes[agent, VOLTAGE] = max(off_pu - settings.voltage_band_pu, 0.0)
        totals.cost += cost_usd
        totals.energy_not_served_kwh += site.shed_kw * hours
        totals.co2_kg += co2_kg
        totals.losses_kwh += site.losses_kw * hours
        totals.bus_hours_outside_band += site.buses_outside * hours
        totals.curtailed_kwh += site.curtailed_kw * hours
        totals.spilled_kwh += site.spilled_kw * hours
    totals.imported_kwh += max(grid_kw, 0.0) * hours
    totals.exported_kwh += max(-grid_kw, 0.0) * hours


@helper
def take_setpoints(world: World, env: int, step: int, agent: int, action: Floats) -> None:
    at, hours = world.action_at[0], world.days.calendar[0].step_hours
    now, site, ratings = (
        world.conditions[env, step, agent],
        world.sites[env, agent],
        world.ratings[agent],
    )
    least_kw, most_kw = turbine_reach_kw(world, env, step, agent)
    site.load_kw, site.renewable_kw, site.shed_kw = now.load_kw, now.renewable_kw, 0.0
    site.battery_kw = battery_step_kw(
        world.batteries[agent], site.energy_kwh, action[at.battery], hours
    )[0]
    wanted_kw = clip(action[at.turbine], 0.0, 1.0) * world.turbines[agent].power_kw
    site.turbine_kw = clip(wanted_kw, least_kw, most_kw)
    site.curtailed_kw = clip(action[at.curtail], 0.0, 1.0) * ratings.curtailable_share * now.load_kw
    site.spilled_kw = clip(action[at.spill], 0.0, 1.0) * ratings.spillable_share * now.renewable_kw
    site.reactive_kvar = clip(action[at.reactive], -1.0, 1.0) * ratings.reactive_kvar


@helper
def read_meters(world: World, env: int) -> None:
    """A line's losses are those of the area that it feeds."""
    band, buses, sites = world.settings[0].voltage_band_pu, world.buses[env], world.sites[env]
    least, most = (1.0 - band) * (1.0 - band), (1.0 + band) * (1.0 + band)
    for agent in range(len(sites)):
        site = sites[agent]
        site.losses_kw = site.outside = site.buses_outside = site.high_pu = 0.0
        site.low_pu = math.inf
    for place in range(len(buses)):
        bus, site = buses[place], sites[world.taps[place].area]
        square = bus.voltage_re * bus.voltage_re + bus.voltage_im * bus.voltage_im
        site.low_pu, site.high_pu = min(site.low_pu, square), max(site.high_pu, square)
        outside = max(least - square, square - most, 0.0)
        site.outside += outside
        site.buses_outside += outside > 2 * COUNTED_PU
        current = bus.current_re * bus.current_re + bus.current_im * bus.current_im
        site.losses_kw += world.branches[place].r * current
    for agent in range(len(sites)):
        site = sites[agent]
        site.low_pu, site.high_pu = math.sqrt(site.low_pu), math.sqrt(site.high_pu)


@helper
def read_borders(world: World, env: int) -> None:
    for edge in range(len(world.borders)):
        place, flow = world.borders[edge].bus, world.flows[env, edge]
        if place != NOBODY:
            bus, above = world.buses[env, place], world.buses[env, world.branches[place].parent]
            flow.kw = above.voltage_re * bus.current_re + above.voltage_im * bus.current_im
            flow.kvar = above.voltage_im * bus.current_re - above.voltage_re * bus.current_im


@helper
def bill_usd(world: World, env: int, agent: int, buy: float, sell: float) -> float:
    """The head deals with the grid. All pay each other the buy price, which cancels in the sum."""
    settings, site, hours = (
        world.settings[0],
        world.sites[env, agent],
        world.days.calendar[0].step_hours,
    )
    demand_kw = site.load_kw - site.curtailed_kw - site.shed_kw + site.losses_kw
    supply_kw = site.renewable_kw - site.spilled_kw + site.battery_kw + site.turbine_kw
    usd_per_hour = (
        (demand_kw - supply_kw - site.grid_kw) * buy
        + site.turbine_kw * world.turbines[agent].fuel_usd_per_kwh
        + site.curtailed_kw * world.ratings[agent].discomfort_usd_per_kwh
        + site.spilled_kw * settings.spill_usd_per_kwh
        + site.shed_kw * settings.lost_load_usd_per_kwh
        + site.outside * settings.voltage_usd_per_hour
    )
    wear = wear_usd(world.batteries[agent], site.battery_kw, hours)
    return float(usd_per_hour * hours + grid_bill_usd(site.grid_kw, buy, sell, hours) + wear)


KERNELS = build_kernels(
    "feeder",
    draw_episode,
    prefetch_step,
    write_status,
    observe,
    close_step,
    misread_load,
    restore_load,
    open_step=weigh,
)
