"""The channel's state, and the two rounds that the plant runs for every policy.

In each step a family's kernel calls `begin_step`, then `status_round` before it observes, and
`commit_round` once it has the actions. A policy's own rounds lie between; see `rounds.py`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgenvs.comms import attacks, loss
from mgenvs.comms.graph import NOBODY, Graph
from mgenvs.comms.settings import Comms
from mgenvs.compiled import Floats, Observations, Record, Records, helper, record, records
from mgenvs.features import Feature
from mgenvs.randomness import Stream, uniform

BYTES_PER_VALUE = 8
FREE_VALUES = 2

# A policy's rounds are numbered from 1.
STATUS_ROUND = 0
COMMIT_ROUND = 2**30

RULES = record(
    airtime_s=float,
    latency_s=float,
    bandwidth_bit_per_s=float,
    commit_tries=int,
    burst_probability=float,
    burst_steps=int,
)
OUTAGE = record(edge=int, start_step=int, end_step=int)

# One per environment. The counters run over the episode.
CLOCK = record(key=int, step=int, round=int, messages=int, messages_lost=int, bytes=int)

# One per environment and agent, for the present step.
NODE = record(
    weakness=float,  # the family writes it; above zero is weak
    airtime_s=float,  # spent
    forging=float,  # the magnitude of the false data that it sends
)

# One per environment and directed link, from an agent to the peer in its slot.
LINK_STATE = record(
    bad=bool,  # the loss chain at the start of the step
    bad_in_round=bool,  # and in the policy's latest round
    silent=bool,  # nothing passes in this step
    status_arrived=bool,
    commit_jammed=bool,
    commit_arrived=bool,  # both ways
    burst_end_step=int,
    age_steps=int,  # of the status last heard from the peer
)


class Channel(NamedTuple):
    rules: Records  # [1]
    loss: Records  # [1]
    outages: Records  # [outage]
    attacks: Records  # [attack]
    links: Records  # [agent, slot]
    edges: Records  # [edge]
    clocks: Records  # [env]
    strikes: Records  # [env, attack]
    link_states: Records  # [env, agent, slot]
    nodes: Records  # [env, agent]
    status_scale: Floats  # [value]; the full scale that false data is measured against
    status: Floats  # [env, agent, value]; the family writes it
    heard: Floats  # [env, agent, value * slots + slot]


def build_channel(comms: Comms, graph: Graph, status: Sequence[Feature], num_envs: int) -> Channel:
    """`status` describes the family's values in a status message. The free values follow them."""
    agents, values = len(graph.agents), len(status) + FREE_VALUES
    bursts = {"burst_probability": comms.bursts.probability, "burst_steps": comms.bursts.steps}
    outages = [
        (graph.edge(*outage.between), outage.start_step, outage.start_step + outage.steps)
        for outage in comms.outages
    ]
    return Channel(
        rules=records(RULES, [comms.model_dump() | bursts]),
        loss=loss.loss_record(comms.loss),
        outages=np.array(outages, OUTAGE),
        attacks=attacks.attack_records(comms.attacks, graph),
        links=graph.links,
        edges=graph.edges,
        clocks=np.zeros(num_envs, CLOCK),
        strikes=np.zeros((num_envs, len(comms.attacks)), attacks.STRIKE),
        link_states=np.zeros((num_envs, agents, graph.slots), LINK_STATE),
        nodes=np.zeros((num_envs, agents), NODE),
        status_scale=np.array([value.scale for value in status] + [1.0] * FREE_VALUES),
        status=np.zeros((num_envs, agents, values)),
        heard=np.zeros((num_envs, agents, values * graph.slots)),
    )


def link_features(status: Sequence[Feature], slots: int, steps: int) -> list[Feature]:
    """What `observe_links` writes."""
    return [
        Feature("has_neighbour", "flag", "The slot holds a neighbour", size=slots),
        Feature("received", "flag", "Its status arrived in this step", size=slots),
        Feature("acknowledged", "flag", "Our status reached it in this step", size=slots),
        Feature("age_steps", "steps", "Age of its last status", 0, steps, 4, slots),
        *[replace(value, size=slots) for value in status],
        *[
            Feature(f"neighbour_says_{n}", "-", f"Its free value {n}", -1, 1, size=slots)
            for n in range(FREE_VALUES)
        ],
    ]


FREE_ACTION = Feature(
    "say", "-", "Free values, sent with the next status message", -1, 1, size=FREE_VALUES
)


@helper
def reset_channel(channel: Channel, env: int, key: int) -> None:
    clock = channel.clocks[env]
    clock.key = key
    clock.step = clock.messages = clock.messages_lost = clock.bytes = 0
    for strike in channel.strikes[env]:
        strike.end_step = strike.spent_steps = 0
    for agent in range(channel.links.shape[0]):
        for value in range(channel.status.shape[2]):
            channel.status[env, agent, value] = 0.0
        for slot in range(channel.links.shape[1]):
            link = channel.link_states[env, agent, slot]
            link.burst_end_step = link.age_steps = 0
            link.commit_arrived = False
        for entry in range(channel.heard.shape[2]):
            channel.heard[env, agent, entry] = 0.0


@helper
def begin_step(channel: Channel, env: int) -> None:
    """Move the attackers and the links on to the clock's step."""
    clock = channel.clocks[env]
    key, step = clock.key, clock.step
    clock.round = STATUS_ROUND
    for number in range(len(channel.edges)):
        edge, out = channel.edges[number], _is_out(channel, env, key, step, number)
        there = channel.link_states[env, edge.first, edge.first_slot]
        back = channel.link_states[env, edge.second, edge.second_slot]
        _advance_link(
            channel.loss[0],
            there,
            key,
            step,
            link_number(channel, edge.first, edge.first_slot),
            out,
        )
        _advance_link(
            channel.loss[0],
            back,
            key,
            step,
            link_number(channel, edge.second, edge.second_slot),
            out,
        )
    for agent in range(channel.links.shape[0]):
        node = channel.nodes[env, agent]
        node.airtime_s = node.forging = 0.0
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        attacks.propose(attack, strike, number, channel.links, channel.nodes[env], key, step)
        attacks.referee(attack, strike, step)
        if strike.active:
            _apply_strike(channel, env, number)


@helper
def _is_out(channel: Channel, env: int, key: int, step: int, number: int) -> bool:
    """Whether a burst or a set outage silences an edge in this step."""
    rules, edge = channel.rules[0], channel.edges[number]
    link, probability = (
        channel.link_states[env, edge.first, edge.first_slot],
        rules.burst_probability,
    )
    may_burst = probability > 0.0 and step >= link.burst_end_step
    if may_burst and uniform(key, Stream.BURST, step, 0, number) < probability:
        link.burst_end_step = step + rules.burst_steps
    out = step < link.burst_end_step
    for index in range(len(channel.outages)):
        outage = channel.outages[index]
        out |= outage.edge == number and outage.start_step <= step < outage.end_step
    return bool(out)


@helper
def _advance_link(model: Record, link: Record, key: int, step: int, number: int, out: bool) -> None:
    lost = False
    if model.active:
        link.bad = link.bad_in_round = loss.is_bad(model, link.bad, key, step, STATUS_ROUND, number)
        lost = loss.is_lost(model, link.bad, key, step, STATUS_ROUND, number)
    link.silent = out | (lost & (not model.per_round))
    link.status_arrived = not (out | lost)
    link.commit_jammed = False


@helper
def _apply_strike(channel: Channel, env: int, number: int) -> None:
    """Mark what an active strike does to the two rounds of the plant."""
    clock, attack, strike = (
        channel.clocks[env],
        channel.attacks[number],
        channel.strikes[env, number],
    )
    if attack.kind == attacks.Kind.FALSE_DATA:
        node = channel.nodes[env, strike.node]
        node.forging = max(node.forging, attack.magnitude)
        return
    hits_status = attacks.jams_plant_round(attack, number, clock.key, clock.step, STATUS_ROUND)
    hits_commit = attacks.jams_plant_round(attack, number, clock.key, clock.step, COMMIT_ROUND)
    for agent in range(channel.links.shape[0]):
        for slot in range(channel.links.shape[1]):
            if attacks.covers(strike, agent, channel.links[agent, slot].peer):
                link = channel.link_states[env, agent, slot]
                link.status_arrived &= not hits_status
                link.commit_jammed |= hits_commit


@helper
def link_number(channel: Channel, agent: int, slot: int) -> int:
    link = channel.links[agent, slot]
    return int(2 * link.edge + (agent > link.peer))


@helper
def count_message(channel: Channel, env: int, values: int, arrived: bool) -> None:
    clock = channel.clocks[env]
    clock.messages += 1
    clock.messages_lost += not arrived
    clock.bytes += values * BYTES_PER_VALUE


@helper
def status_round(channel: Channel, env: int) -> None:
    """Send each agent's status to its neighbours."""
    clock, values, slots = channel.clocks[env], channel.status.shape[2], channel.links.shape[1]
    for agent in range(channel.links.shape[0]):
        status, forging = channel.status[env, agent], channel.nodes[env, agent].forging
        for slot in range(slots):
            peer, back = channel.links[agent, slot].peer, channel.links[agent, slot].back
            if peer == NOBODY:
                break
            arrived = channel.link_states[env, agent, slot].status_arrived
            count_message(channel, env, values, arrived)
            listener, heard = channel.link_states[env, peer, back], channel.heard[env, peer]
            listener.age_steps = 0 if arrived else listener.age_steps + 1
            for value in range(values if arrived else 0):
                sent = status[value]
                if forging:
                    forged = attacks.forgery(forging, clock.key, clock.step, STATUS_ROUND, value)
                    sent += forged * channel.status_scale[value]
                heard[np.uint32(value * slots + back)] = sent


@helper
def set_free_values(channel: Channel, env: int, agent: int, values: Floats) -> None:
    first = channel.status.shape[2] - FREE_VALUES
    for value in range(FREE_VALUES):
        channel.status[env, agent, first + value] = min(max(values[value], -1.0), 1.0)


@helper
def observe_links(channel: Channel, env: int, agent: int, out: Observations, at: Record) -> None:
    """Write the `link_features`. `at` holds the offsets of a table that includes them."""
    slots = channel.links.shape[1]
    for slot in range(slots):
        own = channel.link_states[env, agent, slot]
        present = channel.links[agent, slot].peer != NOBODY
        out[at.has_neighbour + slot] = present
        out[at.received + slot] = present and own.age_steps == 0
        out[at.acknowledged + slot] = own.status_arrived
        out[at.age_steps + slot] = own.age_steps
    heard_at = at.age_steps + np.uint32(slots)
    for entry in range(channel.heard.shape[2]):
        out[heard_at + np.uint32(entry)] = channel.heard[env, agent, entry]


@helper
def commit_round(channel: Channel, env: int, number: int, values: int) -> bool:
    """Whether a commit of so many values gets through both ways on an edge."""
    edge = channel.edges[number]
    there = channel.link_states[env, edge.first, edge.first_slot]
    back = channel.link_states[env, edge.second, edge.second_slot]
    went, came = not (there.commit_jammed | there.silent), not (back.commit_jammed | back.silent)
    if channel.loss[0].per_round:
        agreed = _try_commit(channel, env, number, values, went, came)
    else:
        count_message(channel, env, values, went)
        count_message(channel, env, values, came)
        agreed = went and came
    there.commit_arrived = back.commit_arrived = agreed
    return agreed


@helper
def _try_commit(
    channel: Channel, env: int, number: int, values: int, open_there: bool, open_back: bool
) -> bool:
    """Try k meets the loss of the policy's round k, so any handshake of the step counts."""
    model, clock, edge = channel.loss[0], channel.clocks[env], channel.edges[number]
    key, step = clock.key, clock.step
    there = link_number(channel, edge.first, edge.first_slot)
    back = link_number(channel, edge.second, edge.second_slot)
    there_bad = channel.link_states[env, edge.first, edge.first_slot].bad
    back_bad = channel.link_states[env, edge.second, edge.second_slot].bad
    for round_ in range(1, channel.rules[0].commit_tries + 1):
        there_bad = loss.is_bad(model, there_bad, key, step, round_, there)
        back_bad = loss.is_bad(model, back_bad, key, step, round_, back)
        went = open_there and not loss.is_lost(model, there_bad, key, step, round_, there)
        came = open_back and not loss.is_lost(model, back_bad, key, step, round_, back)
        count_message(channel, env, values, went)
        count_message(channel, env, values, came)
        if went and came:
            return True
    return False


@helper
def commit_forgery(channel: Channel, env: int, agent: int, entry: int) -> float:
    """What is added to an entry of this agent's commit, as a share of full scale."""
    clock, magnitude = channel.clocks[env], channel.nodes[env, agent].forging
    return attacks.forgery(magnitude, clock.key, clock.step, COMMIT_ROUND, entry)
