"""A policy's own rounds, between a step's status round and its commit round."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mgenvs.comms import attacks, loss
from mgenvs.comms.channel import (
    BYTES_PER_VALUE,
    Channel,
    count_message,
    in_set_outage,
    link_number,
)
from mgenvs.comms.graph import NOBODY, Graph
from mgenvs.core.compiled import Floats, helper, kernel

NOTHING = -1  # as a message's length


@dataclass
class Inbox:
    """What an agent learns from one round."""

    messages: dict[str, Floats] = field(default_factory=dict)
    """What arrived, by sender."""
    acknowledged: set[str] = field(default_factory=set)
    """The neighbours that this agent's message reached."""
    out_of_airtime: bool = False
    """This agent's airtime for the step is spent: nothing arrived, and nothing more will."""

    @property
    def handshakes(self) -> dict[str, Floats]:
        """The messages on links that worked both ways. Both ends agree on which those are."""
        return {name: sent for name, sent in self.messages.items() if name in self.acknowledged}


def exchange(
    channel: Channel,
    graph: Graph,
    outboxes: Mapping[str, Mapping[str, Floats]],
    *,
    lossless: bool = False,
) -> dict[str, Inbox]:
    """Run one round in the first environment. `outboxes[sender][receiver]` is a message."""
    lengths = [NOTHING] * graph.links.size
    for sender, outbox in outboxes.items():
        places = graph.places[sender]
        for receiver, message in outbox.items():
            lengths[places[receiver]] = len(message)
    arrived, spent = np.zeros(graph.links.shape, np.bool_), np.empty(len(graph.agents), np.bool_)
    by_link = np.array(lengths, np.int64).reshape(arrived.shape)
    any_forging = _transmit(channel, by_link, lossless, arrived, spent)

    inboxes = {
        agent: Inbox({}, set(), over)
        for agent, over in zip(graph.agents, spent.tolist(), strict=True)
    }
    passed = arrived.ravel().tolist()
    for sender, outbox in outboxes.items():
        places, acknowledged = graph.places[sender], inboxes[sender].acknowledged
        forging = any_forging and channel.nodes["forging"][0, graph.index[sender]]
        for receiver, message in outbox.items():
            if passed[places[receiver]]:
                inboxes[receiver].messages[sender] = copy = message.copy()
                acknowledged.add(receiver)
                if forging:
                    _falsify(channel, 0, graph.index[sender], copy)
    return inboxes


@kernel
def _transmit(
    channel: Channel,
    lengths: NDArray[np.int64],
    lossless: bool,
    arrived: NDArray[np.bool_],
    spent: NDArray[np.bool_],
) -> bool:
    """Returns whether any agent sends false data."""
    transmit(channel, 0, lengths, lossless, arrived)
    any_forging = False
    for agent in range(len(spent)):
        spent[agent] = out_of_airtime(channel, agent)
        any_forging |= channel.nodes[0, agent].forging != 0.0
    return any_forging and not lossless


@helper
def out_of_airtime(channel: Channel, agent: int) -> bool:
    """In the first environment."""
    return bool(channel.nodes[0, agent].airtime_s > channel.rules[0].airtime_s)


@kernel
def _falsify(channel: Channel, env: int, agent: int, message: Floats) -> None:
    falsify(channel, env, agent, message)


@helper
def transmit(
    channel: Channel,
    env: int,
    lengths: NDArray[np.int64],
    lossless: bool,
    arrived: NDArray[np.bool_],
) -> None:
    """Begin a round, and decide which of its messages arrive."""
    clock, budget_s, nodes = channel.clocks[env], channel.rules[0].airtime_s, channel.nodes[env]
    clock.round_number += 1
    # Each agent has a clock of its own. A shared one would carry signals across dead links.
    for agent in range(len(lengths)):
        nodes[agent].airtime_s += _duration_s(channel, lengths[agent])
    for agent in range(len(lengths)):
        start_s = nodes[agent].airtime_s - _duration_s(channel, lengths[agent])
        for slot in range(lengths.shape[1]):
            peer = channel.links[agent, slot].peer
            if peer == NOBODY:
                break
            in_time = max(nodes[agent].airtime_s, nodes[peer].airtime_s) <= budget_s
            passes = in_time and (lossless or _is_open(channel, env, agent, slot, start_s))
            if lengths[agent, slot] != NOTHING:
                arrived[agent, slot] = passes
                count_message(channel, env, lengths[agent, slot], passes)


@helper
def falsify(channel: Channel, env: int, agent: int, message: Floats) -> None:
    """Change a message of the clock's round, if its sender is compromised."""
    clock, magnitude = channel.clocks[env], channel.nodes[env, agent].forging
    if magnitude == 0.0:
        return
    # A policy's message has no stated units, so its largest entry is full scale.
    full_scale = 0.0
    for entry in range(len(message)):
        if math.isfinite(message[entry]):
            full_scale = max(full_scale, abs(message[entry]))
    for entry in range(len(message)):
        forged = attacks.forgery(magnitude, clock.key, clock.step, clock.round_number, entry)
        message[entry] += full_scale * forged


@helper
def _duration_s(channel: Channel, lengths: NDArray[np.int64]) -> float:
    """The airtime of an agent's round: the latency, and its longest message."""
    rules, longest = channel.rules[0], 0
    for length in lengths:
        longest = max(longest, length)
    return float(rules.latency_s + 8 * BYTES_PER_VALUE * longest / rules.bandwidth_bit_per_s)


@helper
def _is_open(channel: Channel, env: int, agent: int, slot: int, start_s: float) -> bool:
    """Whether a link carries the clock's round. Ask once in every round while airtime lasts."""
    model, clock, link = channel.loss[0], channel.clocks[env], channel.link_states[env, agent, slot]
    key, step, round_ = clock.key, clock.step, clock.round_number
    end_s = channel.nodes[env, agent].airtime_s
    if model.per_round:
        number = link_number(
            channel.links[agent, slot].edge, agent, channel.links[agent, slot].peer
        )
        link.bad_in_round = loss.is_bad(model, link.bad_in_round, key, step, round_, number)
        if loss.is_lost(model, channel.trace, link.bad_in_round, key, step, round_, number):
            return False
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        covered = strike.active and attacks.covers(strike, agent, channel.links[agent, slot].peer)
        if covered and attacks.jams_policy_round(attack, number, key, step, round_, start_s, end_s):
            return False
    return not (
        link.silent or in_set_outage(channel, channel.links[agent, slot].edge, step, round_)
    )
