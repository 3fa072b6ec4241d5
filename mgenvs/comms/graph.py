"""Who talks to whom. An agent's neighbours fill its slots in the order of the edges."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mgenvs.core.compiled import Records, record

if TYPE_CHECKING:
    from scipy.sparse import coo_array

NOBODY = -1

# `back` is the slot in which the peer sees this agent. `sign` is 1 at the edge's first end, or -1.
LINK = record(peer=int, back=np.uint32, edge=np.uint32, sign=float)
EDGE = record(first=np.uint32, first_slot=np.uint32, second=np.uint32, second_slot=np.uint32)


class Graph:
    """An undirected graph, as tables that kernels can read."""

    def __init__(self, agents: Sequence[str], edges: Sequence[tuple[str, str]]) -> None:
        self.agents = tuple(agents)
        self.index = {agent: place for place, agent in enumerate(agents)}
        self.neighbours: dict[str, tuple[str, ...]] = dict.fromkeys(agents, ())
        self.edges: Records = np.zeros(len(edges), EDGE)
        for edge, (first, second) in enumerate(edges):
            slots = len(self.neighbours[first]), len(self.neighbours[second])
            self.edges[edge] = self.index[first], slots[0], self.index[second], slots[1]
            self.neighbours[first] += (second,)
            self.neighbours[second] += (first,)

        self.slots = max(1, *map(len, self.neighbours.values()))
        self.links: Records = np.zeros((len(agents), self.slots), LINK)
        self.links["peer"] = NOBODY
        for edge, (one, one_slot, other, other_slot) in enumerate(self.edges.tolist()):
            self.links[one, one_slot] = other, other_slot, edge, 1.0
            self.links[other, other_slot] = one, one_slot, edge, -1.0
        self.places = {
            agent: {
                name: place * self.slots + slot for slot, name in enumerate(self.neighbours[agent])
            }
            for place, agent in enumerate(agents)
        }
        """By agent and neighbour, their link's index in a flat array shaped like `links`."""

    def slot(self, agent: str, neighbour: str) -> int:
        return self.neighbours[agent].index(neighbour)

    def edge(self, first: str, second: str) -> int:
        return int(self.links["edge"][self.index[first], self.slot(first, second)])

    def edges_of(self, agent: int) -> list[int]:
        """An agent's edges, by slot."""
        links = self.links[agent]
        return list(links["edge"][links["peer"] != NOBODY].tolist())

    def adjacency(self) -> "coo_array":
        """With one entry for each edge."""
        from scipy.sparse import coo_array

        ends, size = (self.edges["first"], self.edges["second"]), len(self.agents)
        return coo_array((np.ones(len(self.edges)), ends), shape=(size, size))

    def diameter(self) -> int | None:
        """None if some agents cannot reach each other."""
        from scipy.sparse import csgraph

        hops = csgraph.shortest_path(
            self.adjacency().tocsr(), directed=False, unweighted=True
        ).max()
        return int(hops) if np.isfinite(hops) else None

    def edge_names(self) -> list[tuple[str, str]]:
        return [(self.agents[e["first"]], self.agents[e["second"]]) for e in self.edges]
