"""The order of events in a reset and in a step."""

import numpy as np
from numpy.typing import NDArray

from mgenvs.comms.channel import Channel, reset_channel
from mgenvs.comms.faults import begin_step
from mgenvs.comms.plant_rounds import set_free_values, status_round
from mgenvs.compiled import Floats, Observations, helper, kernel
from mgenvs.families.tieline.dispatch import add_to_totals, balance, bill_usd
from mgenvs.families.tieline.episode import draw_episode
from mgenvs.families.tieline.lines import cut_back_flows, line_totals_kw, settle_contract
from mgenvs.families.tieline.sensing import observe, write_status
from mgenvs.families.tieline.world import World
from mgenvs.plant import ALL_FINITE, COST, NOT_SERVED, first_not_finite
from mgenvs.randomness import episode_key


@kernel
def reset(
    world: World,
    channel: Channel,
    seeds: NDArray[np.int64],
    chosen: NDArray[np.bool_],
    out: Observations,
) -> None:
    for env in range(len(seeds)):
        if chosen[env]:
            key = episode_key(seeds[env], world.settings[0].split)
            reset_channel(channel, env, key)
            draw_episode(world, env, seeds[env], key)
            open_step(world, channel, env, out[env])


@kernel
def step(
    world: World, channel: Channel, actions: Floats, out: Observations, outcomes: Floats
) -> int:
    refused = first_not_finite(actions)
    if refused == ALL_FINITE:
        for env in range(len(actions)):
            close_step(world, channel, env, actions[env], outcomes[env])
            channel.clocks[env].step += 1
            open_step(world, channel, env, out[env])
    return refused


@helper
def open_step(world: World, channel: Channel, env: int, out: Observations) -> None:
    for agent in range(len(world.ratings)):
        write_status(world, channel, env, agent)
    if channel.clocks[env].step < world.settings[0].steps:
        begin_step(channel, env)
        status_round(channel, env)
    for agent in range(len(world.ratings)):
        observe(world, channel, env, agent, out[agent])


@helper
def close_step(world: World, channel: Channel, env: int, actions: Floats, outcomes: Floats) -> None:
    settings, now = world.settings[0], channel.clocks[env].step
    for edge in range(len(world.lines)):
        settle_contract(world, channel, env, actions, edge)
    cut_back_flows(world, channel, env)
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        sent_kw, received_kw = line_totals_kw(world, channel, env, agent)
        balance(world, env, now, agent, actions[agent], sent_kw - received_kw)
        cost_usd = bill_usd(world, env, now, agent)
        if now == settings.steps - 1:
            cost_usd += (site.initial_kwh - site.energy_kwh) * settings.stored_energy_usd_per_kwh
        outcomes[agent, COST] = cost_usd
        outcomes[agent, NOT_SERVED] = site.shed_kw * settings.step_hours
        add_to_totals(world, env, agent, cost_usd)
        world.totals[env].exchanged_kwh += sent_kw * settings.step_hours
        set_free_values(channel, env, agent, actions[agent][world.action_at[0].say :])
