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
from mgenvs.comms.graph import NOBODY, Graph
from mgenvs.comms.rounds import NOTHING, Inbox, falsify, out_of_airtime, transmit
from mgenvs.compiled import Floats, helper, kernel

RULES = ("average", "max", "best")
AVERAGE, MAX, BEST = range(len(RULES))
MAX_ROUNDS = 1_000_000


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
    target: Floats = np.zeros(0)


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
    values: Floats  # [agent, entry]
    step_sizes: Floats  # [agent]
    targets: Floats  # [agent, entry]
    lengths: NDArray[np.int64]  # [agent, slot]
    arrived: NDArray[np.bool_]  # [agent, slot]
    sent: Floats  # [agent, entry]
    last_messages: Floats  # [agent, slot, entry]
    silent_rounds: NDArray[np.int64]  # [agent, slot]


def run_together(
    channel: Channel, graph: Graph, requests: Mapping[str, Request], *, lossless: bool = False
) -> dict[str, Agreement]:
    """Run requests that `match`, in the first environment."""
    first, links = next(iter(requests.values())), graph.links.shape
    vectors, places = (links[0], len(first.values)), [graph.index[name] for name in requests]
    team = _Team(
        values=np.zeros(vectors),
        step_sizes=np.zeros(links[0]),
        targets=np.zeros((links[0], len(first.target))),
        lengths=np.full(links, NOTHING, np.int64),
        arrived=np.zeros(links, np.bool_),
        sent=np.zeros(vectors),
        last_messages=np.zeros((*links, vectors[1])),
        silent_rounds=np.zeros(links, np.int64),
    )
    team.values[places] = [request.values for request in requests.values()]
    team.step_sizes[places] = [request.step_size for request in requests.values()]
    team.targets[places] = [request.target for request in requests.values()]
    slots = [list(map(graph.neighbours[name].index, r.neighbours)) for name, r in requests.items()]
    talks = [
        agent * links[1] + slot for agent, own in zip(places, slots, strict=True) for slot in own
    ]
    team.lengths.flat[talks] = vectors[1]
    _run(channel, team, first.rounds, first.rule, lossless)

    spent, silences, agreements = out_of_airtime(channel), team.silent_rounds.tolist(), {}
    for (name, request), agent, own in zip(requests.items(), places, slots, strict=True):
        # Copies, since a view would lead to the other agents' values.
        messages, last, silent = team.last_messages[agent].copy(), {}, {}
        for neighbour, slot in zip(request.neighbours, own, strict=True):
            silent[neighbour] = silences[agent][slot]
            if silent[neighbour] < first.rounds:
                last[neighbour] = messages[slot]
        agreements[name] = Agreement(team.values[agent].copy(), last, silent, spent[agent])
    return agreements


@kernel
def _run(channel: Channel, team: _Team, rounds: int, rule: int, lossless: bool) -> None:
    agents, slots = team.lengths.shape
    for _ in range(rounds):
        transmit(channel, 0, team.lengths, lossless, team.arrived)
        for agent in range(agents):
            is_heard = False
            for slot in range(slots):
                is_heard |= team.arrived[agent, slot]
            if is_heard:
                _copy(team.values[agent], team.sent[agent])
                if not lossless:
                    falsify(channel, 0, agent, team.sent[agent])
        for agent in range(agents):
            _listen(channel, team, agent, rule == AVERAGE)
        for agent in range(agents):
            _combine(team, agent, rule)


@helper
def _copy(source: Floats, target: Floats) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]


@helper
def _listen(channel: Channel, team: _Team, agent: int, averages: bool) -> None:
    for slot in range(team.lengths.shape[1]):
        link = channel.links[agent, slot]
        team.silent_rounds[agent, slot] += 1
        if link.peer == NOBODY or team.lengths[agent, slot] == NOTHING:
            continue
        if team.arrived[link.peer, link.back] and (team.arrived[agent, slot] or not averages):
            team.silent_rounds[agent, slot] = 0
            _copy(team.sent[link.peer], team.last_messages[agent, slot])


@helper
def _combine(team: _Team, agent: int, rule: int) -> None:
    values, before, step_size = team.values[agent], team.sent[agent], team.step_sizes[agent]
    is_first = True
    for slot in range(team.lengths.shape[1]):
        if team.silent_rounds[agent, slot] > 0:
            continue
        if is_first:  # everyone has listened, so the row of what was sent is free
            _copy(values, before)
            is_first = False
        message = team.last_messages[agent, slot]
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
