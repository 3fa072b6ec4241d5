"""A policy's own rounds, between a step's status round and its commit round."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mgenvs.comms import attacks, loss
from mgenvs.comms.channel import (
    BYTES_PER_VALUE,
    Channel,
    count_message,
    forging_magnitude,
    link_number,
)
from mgenvs.comms.graph import NOBODY, Graph
from mgenvs.compiled import Floats, helper, kernel

NOTHING = -1  # as a message's length


@dataclass
class Inbox:
    """What an agent learns from one round."""

    messages: dict[str, Floats] = field(default_factory=dict)
    """What arrived, by sender."""
    acknowledged: set[str] = field(default_factory=set)
    """The neighbours that this agent's message reached."""
    out_of_airtime: bool = False
    """The step's airtime is spent: nothing arrived, and nothing more will."""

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
    lengths = np.full(graph.links.shape, NOTHING, np.int64)
    places = []
    for sender, outbox in outboxes.items():
        for receiver, message in outbox.items():
            place = graph.index[sender], graph.slot(sender, receiver)
            lengths[place] = len(message)
            places.append((sender, receiver, place))
    arrived = np.zeros(lengths.shape, np.bool_)
    forgeries = np.zeros((len(lengths), max(0, lengths.max())))
    in_time = _run_round(channel, 0, lengths, lossless, arrived, forgeries)

    inboxes = {agent: Inbox(out_of_airtime=not in_time) for agent in graph.agents}
    for sender, receiver, place in places:
        if arrived[place]:
            message = outboxes[sender][receiver].copy()
            if (forgery := forgeries[place[0], : len(message)]).any():
                # A policy's message has no stated units, so its largest entry is full scale.
                full_scale = np.abs(message[np.isfinite(message)]).max(initial=0.0)
                message += full_scale * forgery
            inboxes[receiver].messages[sender] = message
            inboxes[sender].acknowledged.add(receiver)
    return inboxes


@kernel
def _run_round(
    channel: Channel,
    env: int,
    lengths: NDArray[np.int64],
    lossless: bool,
    arrived: NDArray[np.bool_],
    forgeries: Floats,
) -> bool:
    """Decide which messages arrive, and how they are falsified. False once airtime is spent."""
    rules, clock = channel.rules[0], channel.clocks[env]
    start_s = clock.airtime_s
    bits = 8 * BYTES_PER_VALUE * forgeries.shape[1]
    clock.round += 1
    clock.airtime_s += rules.latency_s + bits / rules.bandwidth_bit_per_s
    in_time = bool(clock.airtime_s <= rules.airtime_s)
    for agent in range(lengths.shape[0]):
        for slot in range(lengths.shape[1]):
            if channel.links[agent, slot].peer == NOBODY:
                break
            passes = in_time and (lossless or _is_open(channel, env, agent, slot, start_s))
            if lengths[agent, slot] != NOTHING:
                arrived[agent, slot] = passes
                count_message(channel, env, lengths[agent, slot], passes)
        magnitude = 0.0 if lossless else forging_magnitude(channel, env, agent)
        for entry in range(forgeries.shape[1]):
            forged = attacks.forgery(magnitude, clock.key, clock.step, clock.round, entry)
            forgeries[agent, entry] = forged
    return in_time


@helper
def _is_open(channel: Channel, env: int, agent: int, slot: int, start_s: float) -> bool:
    """Whether a link carries the clock's round. It must be asked once in every round."""
    model, clock, link = channel.loss[0], channel.clocks[env], channel.link_states[env, agent, slot]
    key, step, round_ = clock.key, clock.step, clock.round
    if model.active and model.per_round:
        number = link_number(channel, agent, slot)
        link.bad_in_round = loss.is_bad(model, link.bad_in_round, key, step, round_, number)
        if loss.is_lost(model, link.bad_in_round, key, step, round_, number):
            return False
    for number in range(len(channel.attacks)):
        attack, strike = channel.attacks[number], channel.strikes[env, number]
        covered = strike.active and attacks.covers(strike, agent, channel.links[agent, slot].peer)
        if covered and attacks.jams_policy_round(
            attack, number, key, step, round_, start_s, clock.airtime_s
        ):
            return False
    return not link.silent
