"""The end of a step, and the family's kernels."""

from mgenvs.comms.channel import Channel
from mgenvs.compiled import Floats, helper
from mgenvs.families.common.loop import build_kernels
from mgenvs.families.tieline.dispatch import add_to_totals, balance, bill_usd
from mgenvs.families.tieline.episode import draw_episode, prefetch_step
from mgenvs.families.tieline.lines import cut_back_flows, line_totals_kw, settle_contract
from mgenvs.families.tieline.sensing import observe, write_status
from mgenvs.families.tieline.world import World
from mgenvs.physics.battery import settlement_usd
from mgenvs.plant import COST, NOT_SERVED


@helper
def close_step(world: World, channel: Channel, env: int, actions: Floats, outcomes: Floats) -> None:
    calendar, now = world.days.calendar[0], channel.clocks[env].step
    for edge in range(len(world.lines)):
        settle_contract(world, channel, env, actions, edge)
    cut_back_flows(world, channel, env)
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        sent_kw, received_kw = line_totals_kw(world, channel, env, agent)
        balance(world, env, now, agent, actions[agent], sent_kw - received_kw)
        cost_usd = bill_usd(world, env, now, agent)
        if now == calendar.steps - 1:
            cost_usd += settlement_usd(site, world.prices[0].stored_energy_usd_per_kwh)
        outcomes[agent, COST] = cost_usd
        outcomes[agent, NOT_SERVED] = site.shed_kw * calendar.step_hours
        add_to_totals(world, env, agent, cost_usd)
        world.totals[env].exchanged_kwh += sent_kw * calendar.step_hours


KERNELS = build_kernels("tieline", draw_episode, prefetch_step, write_status, observe, close_step)
