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
from mgenvs.compiled import Floats, Observations, Records, helper, record, records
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

# One per environment and directed link, from an agent to the peer in its slot.
LINK_STATE = record(
    bad=bool,  # the loss chain at the start of the step
    bad_in_round=bool,  # and in the policy's latest round
    silent=bool,  # nothing passes in this step
    status_arrived=bool,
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
    airtime_s: Floats  # [env, agent], spent in this step
    weakness: Floats  # [env, agent]; the family writes it, and above zero is weak
    status_scale: Floats  # [value]; the full scale that false data is measured against
    status: Floats  # [env, agent, value]; the family writes it
    heard: Floats  # [env, agent, value, slot]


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
        airtime_s=np.zeros((num_envs, agents)),
        weakness=np.zeros((num_envs, agents)),
        status_scale=np.array([value.scale for value in status] + [1.0] * FREE_VALUES),
        status=np.zeros((num_envs, agents, values)),
        heard=np.zeros((num_envs, agents, values, graph.slots)),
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
            for value in range(channel.status.shape[2]):
                channel.heard[env, agent, value, slot] = 0.0


@helper
def begin_step(channel: Channel, env: int) -> None:
    """Move the attackers and the links on to the clock's step."""
    clock = channel.clocks[env]
    clock.round = STATUS_ROUND
    for agent in range(channel.links.shape[0]):
        channel.airtime_s[env, agent] = 0.0
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        weakness = channel.weakness[env]
        attacks.propose(attack, strike, number, channel.links, weakness, clock.key, clock.step)
        attacks.referee(attack, strike, clock.step)
    for number in range(len(channel.edges)):
        edge = channel.edges[number]
        out = _is_out(channel, env, number)
        _advance_link(channel, env, edge.first, edge.first_slot, out)
        _advance_link(channel, env, edge.second, edge.second_slot, out)


@helper
def _is_out(channel: Channel, env: int, number: int) -> bool:
    """Whether a burst or a set outage silences an edge in this step."""
    rules, clock, edge = channel.rules[0], channel.clocks[env], channel.edges[number]
    link = channel.link_states[env, edge.first, edge.first_slot]
    may_burst = rules.burst_probability > 0.0 and clock.step >= link.burst_end_step
    if (
        may_burst
        and uniform(clock.key, Stream.BURST, clock.step, 0, number) < rules.burst_probability
    ):
        link.burst_end_step = clock.step + rules.burst_steps
    out = clock.step < link.burst_end_step
    for outage in channel.outages:
        out |= outage.edge == number and outage.start_step <= clock.step < outage.end_step
    return bool(out)


@helper
def _advance_link(channel: Channel, env: int, agent: int, slot: int, out: bool) -> None:
    model, clock, link = channel.loss[0], channel.clocks[env], channel.link_states[env, agent, slot]
    lost = False
    if model.active:
        number = link_number(channel, agent, slot)
        link.bad = loss.is_bad(model, link.bad, clock.key, clock.step, STATUS_ROUND, number)
        link.bad_in_round = link.bad
        lost = loss.is_lost(model, link.bad, clock.key, clock.step, STATUS_ROUND, number)
    link.silent = out or (lost and not model.per_round)
    peer = channel.links[agent, slot].peer
    link.status_arrived = not (out or lost or _is_jammed(channel, env, agent, peer, STATUS_ROUND))


@helper
def link_number(channel: Channel, agent: int, slot: int) -> int:
    link = channel.links[agent, slot]
    return int(2 * link.edge + (agent > link.peer))


@helper
def _is_jammed(channel: Channel, env: int, one: int, other: int, round_: int) -> bool:
    clock = channel.clocks[env]
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        covered = strike.active and attacks.covers(strike, one, other)
        if covered and attacks.jams_plant_round(attack, number, clock.key, clock.step, round_):
            return True
    return False


@helper
def forging_magnitude(channel: Channel, env: int, agent: int) -> float:
    """How far this agent's messages are falsified in this step; zero if it is honest."""
    magnitude = 0.0
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        if strike.active and attack.kind == attacks.Kind.FALSE_DATA and strike.node == agent:
            magnitude = max(magnitude, attack.magnitude)
    return magnitude


@helper
def count_message(channel: Channel, env: int, values: int, arrived: bool) -> None:
    clock = channel.clocks[env]
    clock.messages += 1
    clock.messages_lost += not arrived
    clock.bytes += values * BYTES_PER_VALUE


@helper
def status_round(channel: Channel, env: int) -> None:
    """Send each agent's status to its neighbours."""
    clock, values = channel.clocks[env], channel.status.shape[2]
    for agent in range(channel.links.shape[0]):
        magnitude = forging_magnitude(channel, env, agent)
        for slot in range(channel.links.shape[1]):
            link = channel.links[agent, slot]
            if link.peer == NOBODY:
                break
            arrived = channel.link_states[env, agent, slot].status_arrived
            count_message(channel, env, values, arrived)
            listener = channel.link_states[env, link.peer, link.back]
            listener.age_steps = 0 if arrived else listener.age_steps + 1
            if arrived:
                for value in range(values):
                    forged = attacks.forgery(magnitude, clock.key, clock.step, STATUS_ROUND, value)
                    heard = channel.status[env, agent, value] + forged * channel.status_scale[value]
                    channel.heard[env, link.peer, value, link.back] = heard


@helper
def set_free_values(channel: Channel, env: int, agent: int, values: Floats) -> None:
    first = channel.status.shape[2] - FREE_VALUES
    for value in range(FREE_VALUES):
        channel.status[env, agent, first + value] = min(max(values[value], -1.0), 1.0)


@helper
def observe_links(channel: Channel, env: int, agent: int, out: Observations) -> None:
    """Write the `link_features` to the start of `out`."""
    slots = channel.links.shape[1]
    has_neighbour, received, acknowledged = out, out[slots:], out[2 * slots :]
    age_steps, heard = out[3 * slots :], out[4 * slots :]
    for slot in range(slots):
        link, own = channel.links[agent, slot], channel.link_states[env, agent, slot]
        present = link.peer != NOBODY
        has_neighbour[slot] = present
        received[slot] = present and channel.link_states[env, link.peer, link.back].status_arrived
        acknowledged[slot] = own.status_arrived
        age_steps[slot] = own.age_steps
        for value in range(channel.heard.shape[2]):
            heard[value * slots + slot] = channel.heard[env, agent, value, slot]


@helper
def commit_round(channel: Channel, env: int, number: int, values: int) -> bool:
    """Whether a commit of so many values gets through both ways on an edge."""
    edge = channel.edges[number]
    there = channel.link_states[env, edge.first, edge.first_slot]
    back = channel.link_states[env, edge.second, edge.second_slot]
    jammed = _is_jammed(channel, env, edge.first, edge.second, COMMIT_ROUND)
    went, came = not (jammed or there.silent), not (jammed or back.silent)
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
    clock, magnitude = channel.clocks[env], forging_magnitude(channel, env, agent)
    return attacks.forgery(magnitude, clock.key, clock.step, COMMIT_ROUND, entry)
