"""The weights (23) by which a microgrid averages its prices with its neighbours'."""

from collections.abc import Mapping

from mgenvs.compiled import Floats

DELTA = 1.0  # the paper asks for "a small positive value"; near zero, a star's prices ring


def weight(degree: float, other_degree: float) -> float:
    """Of a link, from the numbers of links that are up at its two ends."""
    return 2 / (degree + other_degree + DELTA)


def averaged(own: Floats, degree: float, heard: Mapping[str, tuple[Floats, float]]) -> Floats:
    """`heard` holds each neighbour's prices and degree. The own weight is the rest of 1."""
    return sum((weight(degree, theirs) * (prices - own) for prices, theirs in heard.values()), own)
