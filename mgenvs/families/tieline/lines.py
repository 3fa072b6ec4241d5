"""Tie-lines: from two proposals to a contract, and from the contract to a flow."""

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import NOBODY
from mgenvs.comms.plant_rounds import commit_forgery, commit_round
from mgenvs.comms.siege.lies import told_commit
from mgenvs.core.compiled import Floats, Record, helper
from mgenvs.core.randomness import Stream, uniform
from mgenvs.families.tieline.devices import turbine_reach_kw
from mgenvs.families.tieline.world import World
from mgenvs.physics.battery import discharge_limit_kw
from mgenvs.physics.limits import clip

TOLERANCE_KW = 1e-9
LOOP_PASSES = 200


@helper
def mismatch_bound_kw(mismatch: Record, stale_steps: int) -> float:
    return float(min(mismatch.max_kw, mismatch.base_kw * (1.0 + mismatch.growth * stale_steps)))


@helper
def proposal(
    world: World, channel: Channel, env: int, actions: Floats, agent: int, slot: int
) -> float:
    """An agent's proposed export as its neighbour hears it, as a share of the line's rating."""
    share = clip(actions[agent, world.action_at[0].flow + slot], -1.0, 1.0)
    share = told_commit(channel, env, agent, slot, share, 1.0, -1.0, 1.0)
    return clip(share + commit_forgery(channel, env, agent, slot), -1.0, 1.0)


@helper
def settle_contract(world: World, channel: Channel, env: int, actions: Floats, number: int) -> None:
    clock, edge, line = channel.clocks[env], channel.edges[number], world.line_states[env, number]
    limit_kw = world.lines[number].limit_kw
    agreed = commit_round(channel, env, number, 1)
    if world.line_back_at[env, clock.step, number] > clock.step:
        line.contract_kw = line.flow_kw = 0.0
        line.stale_steps = 0
    elif agreed:
        there = proposal(world, channel, env, actions, edge.first, edge.first_slot)
        back = proposal(world, channel, env, actions, edge.second, edge.second_slot)
        line.contract_kw = line.flow_kw = limit_kw * (there - back) / 2.0
        line.stale_steps = 0
    else:
        line.stale_steps += 1
        world.totals[env].stale_line_steps += 1
        draw = 2.0 * uniform(clock.key, Stream.MISMATCH, clock.step, 0, number) - 1.0
        draw *= world.mismatch[0].drawn_share
        mismatch_kw = draw * mismatch_bound_kw(world.mismatch[0], line.stale_steps)
        line.flow_kw = clip(line.contract_kw + mismatch_kw, -limit_kw, limit_kw)


@helper
def line_totals_kw(world: World, channel: Channel, env: int, agent: int) -> tuple[float, float]:
    """What an agent sends and what it receives."""
    sent_kw = received_kw = 0.0
    for slot in range(channel.links.shape[1]):
        link = channel.links[agent, slot]
        if link.peer == NOBODY:
            break
        export_kw = link.sign * world.line_states[env, link.edge].flow_kw
        sent_kw += max(export_kw, 0.0)
        received_kw += max(-export_kw, 0.0)
    return sent_kw, received_kw


@helper
def cut_back_flows(world: World, channel: Channel, env: int) -> None:
    """Cut back the flows that a sender cannot supply even with all its load shed.

    A cut can starve a neighbour that passed the power on, so this repeats. Around a loop of lines
    it may settle too slowly; then each sender is held to its own supply, which always balances.
    """
    for _ in range(len(world.ratings) + LOOP_PASSES):
        if not cut_back_pass(world, channel, env, True):
            return
    cut_back_pass(world, channel, env, False)


@helper
def cut_back_pass(world: World, channel: Channel, env: int, may_pass_on: bool) -> bool:
    hours, step = world.days.calendar[0].step_hours, channel.clocks[env].step
    any_cut = False
    for agent in range(len(world.ratings)):
        now, energy_kwh = world.conditions[env, step, agent], world.sites[env, agent].energy_kwh
        sent_kw, received_kw = line_totals_kw(world, channel, env, agent)
        supply_kw = now.renewable_kw + now.import_limit_kw + (received_kw if may_pass_on else 0.0)
        if sent_kw <= supply_kw:  # the usual case, without the cost of asking the battery
            continue
        supply_kw += discharge_limit_kw(world.batteries[agent], energy_kwh, hours)
        supply_kw += turbine_reach_kw(world, env, agent)[1]
        if sent_kw <= supply_kw + TOLERANCE_KW:
            continue
        any_cut = True
        world.totals[env].cut_back_kwh += (sent_kw - supply_kw) * hours
        for slot in range(channel.links.shape[1]):
            link = channel.links[agent, slot]
            if link.peer == NOBODY:
                break
            line = world.line_states[env, link.edge]
            if link.sign * line.flow_kw > 0.0:
                line.flow_kw *= supply_kw / sent_kw
    return any_cut
