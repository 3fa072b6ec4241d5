import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgenvs.baselines.community.market import averaged


@st.composite
def connected_graphs(draw):
    """A random tree, and further edges."""
    nodes = draw(st.integers(1, 12))
    edges = {(draw(st.integers(0, node - 1)), node) for node in range(1, nodes)}
    pairs = st.tuples(*[st.integers(0, nodes - 1)] * 2)
    return nodes, edges | {(a, b) for a, b in draw(st.sets(pairs, max_size=30)) if a < b}


def matrix(nodes, edges):
    """As the controller applies it: each node averages the rows of the identity."""
    near = [[a + b - node for a, b in edges if node in (a, b)] for node in range(nodes)]
    unit = np.eye(nodes)
    return np.array(
        [
            averaged(unit[n], len(near[n]), {m: (unit[m], len(near[m])) for m in near[n]})
            for n in range(nodes)
        ]
    )


@given(connected_graphs())
def test_the_weights_are_doubly_stochastic_and_lead_to_the_mean(graph):
    nodes, weights = graph[0], matrix(*graph)
    np.testing.assert_allclose([weights.sum(axis=0), weights.sum(axis=1)], 1)
    np.testing.assert_allclose(weights, weights.T)
    assert (weights[~np.eye(nodes, dtype=bool)] >= 0).all()
    assert np.abs(np.linalg.eigvalsh(weights - 1 / nodes)).max() < 1 - 1e-3


def test_the_papers_formula_gives_a_stars_hub_a_negative_weight_of_its_own():
    weights = matrix(5, [(0, leaf) for leaf in range(1, 5)])
    assert weights[0] == pytest.approx([1 - 4 * 2 / 6] + [2 / (4 + 1 + 1)] * 4)
