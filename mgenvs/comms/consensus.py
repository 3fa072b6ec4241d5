"""Many rounds of one fixed exchange, yielded as one request.

`by_rounds` defines what a request does. When all agents that are still talking ask for the same
exchange at once, `run_together` gives the same result in compiled code.
"""

from collections.abc import Collection, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mgenvs.comms.channel import Channel
from mgenvs.comms.graph import Graph
from mgenvs.comms.rounds import NOTHING, Inbox, falsify, out_of_airtime, transmit
from mgenvs.core.compiled import Floats, helper, kernel

RULES = ("average", "max", "best")
AVERAGE, MAX, BEST = range(len(RULES))
MAX_ROUNDS = 1_000_000
NO_TARGET: Floats = np.zeros(0)


@dataclass(frozen=True)
class Consensus:
    """In each of `rounds` rounds, send the values to the neighbours and combine what arrives.

    `average` adds `step_size` times the difference to each neighbour, on the links that worked
    both ways, which keeps the sum. `max` keeps the largest of each entry. `best` keeps one whole
    vector: the one whose first entries lie nearest to `target` in Manhattan distance, and of
    those, or without a target, the one that sorts last.
    """

    values: ArrayLike
    rounds: int
    rule: Literal["average", "max", "best"] = "average"
    step_size: float = 0.0
    neighbours: Collection[str] | None = None
    """Those to talk to and listen to; by default all."""
    target: ArrayLike = ()


@dataclass(frozen=True)
class Agreement:
    """What an agent learns from a `Consensus`."""

    values: Floats
    last_messages: dict[str, Floats]
    """The last that was used, by sender."""
    silent_rounds: dict[str, int]
    """By neighbour, the rounds since a message of its was last used."""
    out_of_airtime: bool


class Request(NamedTuple):
    """A `Consensus` that has been checked."""

    values: Floats
    rounds: int
    rule: int
    step_size: float
    neighbours: Sequence[str]  # in the order of their slots
    target: Floats = NO_TARGET


def by_rounds(request: Request) -> Generator[dict[str, Floats], Inbox, Agreement]:
    values, last, spent = request.values, {}, False
    silent_rounds = dict.fromkeys(request.neighbours, 0)
    for _ in range(request.rounds):
        inbox = yield dict.fromkeys(request.neighbours, values)
        heard = inbox.handshakes if request.rule == AVERAGE else inbox.messages
        before, spent = values, inbox.out_of_airtime
        for neighbour in request.neighbours:
            silent_rounds[neighbour] += 1
            if neighbour in heard and len(heard[neighbour]) == len(values):
                message = last[neighbour] = heard[neighbour]
                silent_rounds[neighbour] = 0
                if request.rule == AVERAGE:
                    with np.errstate(all="ignore"):  # garbage is for the agent to notice
                        values = values + request.step_size * (message - before)
                elif request.rule == MAX:
                    values = np.where(message > values, message, values)
                elif _is_better(message, values, request.target):
                    values = message
    return Agreement(values, last, silent_rounds, spent)


def match(requests: Collection[Request]) -> bool:
    """Whether the requests can run together."""
    return len({(len(r.values), r.rounds, r.rule, len(r.target)) for r in requests}) == 1


class _Team(NamedTuple):
    """Agents that take no part have a row too, and no link with a length."""

    values: Floats  # [agent, entry]
    step_sizes: Floats  # [agent]
    targets: Floats  # [agent, entry]
    lengths: NDArray[np.int64]  # [agent, slot]
    arrived: NDArray[np.bool_]  # [agent, slot]
    sent: Floats  # [even or odd round, agent, entry], with any false data
    honest: Floats  # [entry]
    last_messages: Floats  # [agent, slot, entry]
    silent_rounds: NDArray[np.int64]  # [agent, slot]
    spent: NDArray[np.bool_]  # [agent]


def run_together(
    channel: Channel, graph: Graph, requests: Mapping[str, Request], *, lossless: bool = False
) -> dict[str, Agreement]:
    """Run requests that `match`, in the first environment."""
    first, (agents, slots) = next(iter(requests.values())), graph.links.shape
    size, absent = len(first.values), first._replace(neighbours=())
    rows = [requests.get(name, absent) for name in graph.agents]
    lengths = [NOTHING] * (agents * slots)
    for places, request in zip(graph.places.values(), rows, strict=True):
        for neighbour in request.neighbours:
            lengths[places[neighbour]] = size
    team = _Team(
        values=np.array([request.values for request in rows], np.float64),
        step_sizes=np.array([request.step_size for request in rows], np.float64),
        targets=np.array([request.target for request in rows], np.float64),
        lengths=np.array(lengths, np.int64).reshape(agents, slots),
        arrived=np.zeros((agents, slots), np.bool_),
        sent=np.empty((2, agents, size)),
        honest=np.empty(size),
        last_messages=np.empty((agents, slots, size)),
        silent_rounds=np.zeros((agents, slots), np.int64),
        spent=np.empty(agents, np.bool_),
    )
    _run(channel, team, first.rounds, first.rule, lossless)

    # Copies, since a view would lead to the other agents' values.
    messages, agreements = team.last_messages.reshape(agents * slots, size), {}
    spent, silences = team.spent.tolist(), team.silent_rounds.ravel().tolist()
    for name, request in requests.items():
        agent, places, last, silent = graph.index[name], graph.places[name], {}, {}
        for neighbour in request.neighbours:
            silent[neighbour] = rounds = silences[places[neighbour]]
            if rounds < first.rounds:
                last[neighbour] = messages[places[neighbour]].copy()
        agreements[name] = Agreement(team.values[agent].copy(), last, silent, spent[agent])
    return agreements


@kernel
def _run(channel: Channel, team: _Team, rounds: int, rule: int, lossless: bool) -> None:
    agents, slots = team.lengths.shape
    for number in range(rounds):
        transmit(channel, 0, team.lengths, lossless, team.arrived)
        sent = team.sent[number % 2]
        for agent in range(agents):
            _copy(team.values[agent], sent[agent])
            if not lossless:
                falsify(channel, 0, agent, sent[agent])
        for agent in range(agents):
            _listen(channel, team, agent, number, rule == AVERAGE)
            _combine(channel, team, agent, sent, rule)
    for agent in range(agents):
        team.spent[agent] = out_of_airtime(channel, agent)
        for slot in range(slots):
            if team.silent_rounds[agent, slot] == 0:
                _keep_message(channel, team, agent, slot, rounds - 1)


@helper
def _copy(source: Floats, target: Floats) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]


@helper
def _keep_message(channel: Channel, team: _Team, agent: int, slot: int, number: int) -> None:
    sent = team.sent[number % 2, channel.links[agent, slot].peer]
    _copy(sent, team.last_messages[agent, slot])


@helper
def _listen(channel: Channel, team: _Team, agent: int, number: int, averages: bool) -> None:
    """A message is kept only once it proves to be the last of a run."""
    for slot in range(team.lengths.shape[1]):
        link = channel.links[agent, slot]
        is_heard = team.lengths[agent, slot] != NOTHING and team.arrived[link.peer, link.back]
        if is_heard and (team.arrived[agent, slot] or not averages):
            team.silent_rounds[agent, slot] = 0
            continue
        if number > 0 and team.silent_rounds[agent, slot] == 0:
            _keep_message(channel, team, agent, slot, number - 1)
        team.silent_rounds[agent, slot] += 1


@helper
def _combine(channel: Channel, team: _Team, agent: int, sent: Floats, rule: int) -> None:
    values, before, step_size = team.values[agent], sent[agent], team.step_sizes[agent]
    if channel.nodes[0, agent].forging != 0.0:
        before = team.honest
        _copy(values, before)
    for slot in range(team.lengths.shape[1]):
        if team.silent_rounds[agent, slot] > 0:
            continue
        message = sent[channel.links[agent, slot].peer]
        if rule == AVERAGE:
            for entry in range(len(values)):
                values[entry] += step_size * (message[entry] - before[entry])
        elif rule == MAX:
            for entry in range(len(values)):
                values[entry] = message[entry] if message[entry] > values[entry] else values[entry]
        elif _is_better(message, values, team.targets[agent]):
            _copy(message, values)


@helper
def _is_better(message: Floats, own: Floats, target: Floats) -> bool:
    distance = own_distance = 0.0
    for entry in range(len(target)):
        distance += abs(message[entry] - target[entry])
        own_distance += abs(own[entry] - target[entry])
    if distance != own_distance:
        return bool(distance < own_distance)
    for entry in range(len(own)):
        if message[entry] != own[entry]:
            return bool(message[entry] > own[entry])
    return False
