"""The end of a step, and the family's kernels. The pool is a wire, so there is no commit round."""

from mgenvs.comms.channel import Channel
from mgenvs.compiled import Floats, helper
from mgenvs.families.common.loop import build_kernels
from mgenvs.families.p2p.dispatch import add_to_totals, balance, bill_usd
from mgenvs.families.p2p.episode import draw_episode, prefetch_step
from mgenvs.families.p2p.pool import match_bids
from mgenvs.families.p2p.sensing import observe, write_status
from mgenvs.families.p2p.world import World
from mgenvs.physics.battery import settlement_usd
from mgenvs.plant import COST, NOT_SERVED


@helper
def close_step(world: World, channel: Channel, env: int, actions: Floats, outcomes: Floats) -> None:
    calendar, now = world.days.calendar[0], channel.clocks[env].step
    match_bids(world, env, now, actions)
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        balance(world, env, now, agent, actions[agent])
        cost_usd = bill_usd(world, env, now, agent)
        if now == calendar.steps - 1:
            cost_usd += settlement_usd(site, world.settings[0].stored_energy_usd_per_kwh)
        outcomes[agent, COST] = cost_usd
        outcomes[agent, NOT_SERVED] = site.shed_kw * calendar.step_hours
        add_to_totals(world, env, agent, cost_usd)


KERNELS = build_kernels("p2p", draw_episode, prefetch_step, write_status, observe, close_step)
