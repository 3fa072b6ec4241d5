"""The end of a step, and the family's kernels. The commit round carries the two prices."""

from mgenvs.comms.channel import Channel
from mgenvs.comms.plant_rounds import commit_round
from mgenvs.compiled import Floats, Record, helper
from mgenvs.families.common.loop import build_kernels
from mgenvs.families.community.dispatch import balance, operating_usd
from mgenvs.families.community.episode import draw_episode, prefetch_step
from mgenvs.families.community.market import commit, payment_usd, set_prices, settle_with_grid
from mgenvs.families.community.sensing import observe, write_status
from mgenvs.families.community.world import World
from mgenvs.physics.battery import settlement_usd
from mgenvs.plant import COST, NOT_SERVED


@helper
def close_step(world: World, channel: Channel, env: int, actions: Floats, outcomes: Floats) -> None:
    calendar, now = world.days.calendar[0], channel.clocks[env].step
    totals, hours, agent = world.totals[env], calendar.step_hours, len(world.ratings)
    set_prices(world, env, now, actions[agent])
    meter_kw = takings_usd = 0.0
    for member in range(agent):
        site, account = world.sites[env, member], world.accounts[env, member]
        balance(world, env, now, member, actions[member])
        site.in_contact = commit_round(channel, env, member, 2)
        site.payment_usd = payment_usd(world, env, now, member)
        own_usd = operating_usd(world, env, now, member)
        if now == calendar.steps - 1:
            own_usd += settlement_usd(site, world.settings[0].stored_energy_usd_per_kwh)
        account.operating_usd += own_usd
        book(account, site.tie_kw * hours, site.payment_usd, own_usd, outcomes[member])
        outcomes[member, NOT_SERVED] = site.shed_kw * hours
        meter_kw += site.tie_kw
        takings_usd += site.payment_usd
        totals.cost += own_usd
        totals.energy_not_served_kwh += site.shed_kw * hours
        totals.generated_kwh += site.generator_kw * hours
        totals.curtailed_kwh += site.curtailed_kw * hours
        totals.spilled_kwh += site.spilled_kw * hours

    observed_kw = world.desks[env].unregulated_kw
    outside_usd = settle_with_grid(world, env, now, meter_kw)
    book(world.accounts[env, agent], meter_kw * hours, -takings_usd, outside_usd, outcomes[agent])
    outcomes[agent, NOT_SERVED] = 0.0
    totals.cost += outside_usd
    commit(world, env, observed_kw, actions[agent])


@helper
def book(
    account: Record, bought_kwh: float, trading_usd: float, other_usd: float, outcome: Floats
) -> None:
    account.bought_kwh += max(bought_kwh, 0.0)
    account.sold_kwh += max(-bought_kwh, 0.0)
    account.trading_usd += trading_usd
    account.cost += trading_usd + other_usd
    outcome[COST] = trading_usd + other_usd


KERNELS = build_kernels("community", draw_episode, prefetch_step, write_status, observe, close_step)
