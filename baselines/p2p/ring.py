"""How fast average consensus converges on a ring: equation (26), and the step size beside it."""

import math

START_DEVIATION, END_DEVIATION = 1.0, 1e-4  # theta_0 and theta_c, in MW


def _eigenvalues(nodes: int) -> tuple[float, float]:
    """The smallest above zero and the largest, of the Laplacian. Two nodes share one link."""
    if nodes <= 2:
        return 2.0, 2.0
    angle = 2 * math.pi / nodes
    return 2 - 2 * math.cos(angle), 2 - 2 * math.cos(angle * (nodes // 2))


def step_size(nodes: int) -> float:
    """mu: the fastest for the whole ring, and one that converges on any piece of it."""
    return 2 / sum(_eigenvalues(nodes))


def rounds_to_converge(nodes: int) -> int:
    """I."""
    if nodes <= 3:
        return 1  # every node hears every other
    rate = 1 - step_size(nodes) * _eigenvalues(nodes)[0]
    return math.ceil(math.log(END_DEVIATION / START_DEVIATION) / math.log(rate))
