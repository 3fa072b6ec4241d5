"""How fast average consensus converges: equation (26), and the step size beside it.

The paper's graph is a ring. A scenario may give other `links`, by the nodes' places.
"""

import functools
import math
from typing import TypeAlias

import numpy as np

START_DEVIATION, END_DEVIATION = 1.0, 1e-4  # theta_0 and theta_c, in MW

Links: TypeAlias = tuple[tuple[int, int], ...] | None


@functools.lru_cache(maxsize=8)
def _eigenvalues(nodes: int, links: Links) -> tuple[float, float]:
    """The smallest above zero and the largest, of the Laplacian. Two nodes share one link."""
    if nodes <= 2 or links == ():
        return 2.0, 2.0
    if links is None:
        angle = 2 * math.pi / nodes
        return 2 - 2 * math.cos(angle), 2 - 2 * math.cos(angle * (nodes // 2))
    joined = np.zeros((nodes, nodes))
    joined[*np.transpose(links)] = 1
    joined += joined.T
    values = np.linalg.eigvalsh(np.diag(joined.sum(axis=0)) - joined)
    return float(values[values > 1e-9].min()), float(values.max())


def step_size(nodes: int, links: Links = None) -> float:
    """mu: the fastest for the whole graph, and one that converges on any piece of it."""
    return 2 / sum(_eigenvalues(nodes, links))


def rounds_to_converge(nodes: int, links: Links = None) -> int:
    """I."""
    rate = 1 - step_size(nodes, links) * _eigenvalues(nodes, links)[0]
    if rate < END_DEVIATION:
        return 1  # every node hears every other
    return math.ceil(math.log(END_DEVIATION / START_DEVIATION) / math.log(rate))
