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

RULES = ("average", "max")
MAX_ROUNDS = 1_000_000


@dataclass(frozen=True)
class Consensus:
    """In each of `rounds` rounds, send the values to the neighbours and combine what arrives.

    `average` adds `step_size` times the difference to each neighbour, on the links that worked
    both ways, which keeps the sum. `max` keeps the largest of each entry.
    """

    values: ArrayLike
    rounds: int
    rule: Literal["average", "max"] = "average"
    step_size: float = 0.0
    neighbours: Collection[str] | None = None
    """Those to talk to and listen to; by default all."""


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
    averages: bool
    step_size: float
    neighbours: Sequence[str]  # in the order of their slots


def by_rounds(request: Request) -> Generator[dict[str, Floats], Inbox, Agreement]:
    values, last, spent = request.values, {}, False
    silent_rounds = dict.fromkeys(request.neighbours, 0)
    for _ in range(request.rounds):
        inbox = yield dict.fromkeys(request.neighbours, values)
        heard = inbox.handshakes if request.averages else inbox.messages
        before, spent = values, inbox.out_of_airtime
        for neighbour in request.neighbours:
            silent_rounds[neighbour] += 1
            if neighbour in heard and len(heard[neighbour]) == len(values):
                message = last[neighbour] = heard[neighbour]
                silent_rounds[neighbour] = 0
                if request.averages:
                    with np.errstate(all="ignore"):  # garbage is for the agent to notice
                        values = values + request.step_size * (message - before)
                else:
                    values = np.where(message > values, message, values)
    return Agreement(values, last, silent_rounds, spent)


def match(requests: Collection[Request]) -> bool:
    """Whether the requests can run together."""
    return len({(len(r.values), r.rounds, r.averages) for r in requests}) == 1


class _Team(NamedTuple):
    values: Floats  # [agent, entry]
    step_sizes: Floats  # [agent]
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
    vectors = links[0], len(first.values)
    team = _Team(
        values=np.zeros(vectors),
        step_sizes=np.zeros(links[0]),
        lengths=np.full(links, NOTHING, np.int64),
        arrived=np.zeros(links, np.bool_),
        sent=np.zeros(vectors),
        last_messages=np.zeros((*links, vectors[1])),
        silent_rounds=np.zeros(links, np.int64),
    )
    places = {
        name: {other: (graph.index[name], graph.slot(name, other)) for other in request.neighbours}
        for name, request in requests.items()
    }
    for name, request in requests.items():
        team.values[graph.index[name]] = request.values
        team.step_sizes[graph.index[name]] = request.step_size
        for place in places[name].values():
            team.lengths[place] = len(request.values)
    _run(channel, team, first.rounds, first.averages, lossless)

    spent, agreements = out_of_airtime(channel), {}
    for name, own in places.items():
        silent = {other: int(team.silent_rounds[place]) for other, place in own.items()}
        # Copies, since a view would lead to the other agents' values.
        last = {o: team.last_messages[own[o]].copy() for o in own if silent[o] < first.rounds}
        agent = graph.index[name]
        agreements[name] = Agreement(team.values[agent].copy(), last, silent, spent[agent])
    return agreements


@kernel
def _run(channel: Channel, team: _Team, rounds: int, averages: bool, lossless: bool) -> None:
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
            _listen(channel, team, agent, averages)
        for agent in range(agents):
            _combine(team, agent, averages)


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
def _combine(team: _Team, agent: int, averages: bool) -> None:
    values, before, step_size = team.values[agent], team.sent[agent], team.step_sizes[agent]
    is_first = True
    for slot in range(team.lengths.shape[1]):
        if team.silent_rounds[agent, slot] > 0:
            continue
        if is_first:  # everyone has listened, so the row of what was sent is free
            _copy(values, before)
            is_first = False
        message = team.last_messages[agent, slot]
        if averages:
            for entry in range(len(values)):
                values[entry] += step_size * (message[entry] - before[entry])
        else:
            for entry in range(len(values)):
                values[entry] = message[entry] if message[entry] > values[entry] else values[entry]
