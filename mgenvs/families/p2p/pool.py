"""The pool: a wire that carries the lesser of what is offered and what is asked."""

from mgenvs.core.compiled import Floats, helper
from mgenvs.families.p2p.episode import within
from mgenvs.families.p2p.world import GRID_OUTAGE, World
from mgenvs.physics.battery import discharge_limit_kw
from mgenvs.physics.limits import clip


@helper
def grid_limit_kw(world: World, env: int, step: int, agent: int) -> float:
    if within(world.spans[env, GRID_OUTAGE], step):
        return 0.0
    return float(world.ratings[agent].exchange_kw)


@helper
def match_bids(world: World, env: int, step: int, actions: Floats) -> None:
    """The longer side is served pro rata, blind to priority."""
    offered_kw = asked_kw = 0.0
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        site.bid_kw = bid_kw(world, env, step, agent, actions[agent, world.action_at[0].pool])
        offered_kw += max(site.bid_kw, 0.0)
        asked_kw += max(-site.bid_kw, 0.0)
    sold = asked_kw / offered_kw if offered_kw > asked_kw else 1.0
    bought = offered_kw / asked_kw if asked_kw > offered_kw else 1.0
    for agent in range(len(world.ratings)):
        site = world.sites[env, agent]
        site.pool_kw = site.bid_kw * (sold if site.bid_kw > 0.0 else bought)


@helper
def bid_kw(world: World, env: int, step: int, agent: int, share: float) -> float:
    """An offer is held to what the microgrid could supply with all its load shed.

    A bid that is then below the smallest counts as none.
    """
    site, hours = world.sites[env, agent], world.days.calendar[0].step_hours
    supply_kw = (
        world.conditions[env, step, agent].renewable_kw
        + site.turbine_most_kw
        + discharge_limit_kw(world.batteries[agent], site.energy_kwh, hours)
        + grid_limit_kw(world, env, step, agent)
    )
    power_kw = min(clip(share, -1.0, 1.0) * world.ratings[agent].exchange_kw, supply_kw)
    return 0.0 if abs(power_kw) < world.settings[0].smallest_bid_kw else float(power_kw)
