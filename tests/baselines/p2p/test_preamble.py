import numpy as np
import pytest

from mgenvs.baselines.p2p.preamble import Preamble, length

FORMS = ["fdp", "rpcs"]


def arc(first, size, nodes):
    return frozenset((first + offset) % nodes for offset in range(size))


def test_the_lengths_are_those_that_the_paper_gives_or_implies():
    assert [length(form, nodes) for nodes in (14, 140) for form in FORMS] == [14, 11, 140, 42]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("nodes", [1, 2, 3, 8, 12, 14, 20, 140])
def test_arcs_are_recovered_and_never_mistaken(form, nodes):
    """Compressive sensing may miss one. Of the large ring's arcs, this takes a sample."""
    team, missed = [Preamble(form, nodes, place) for place in range(nodes)], []
    arcs = [(first, size) for first in range(nodes) for size in range(1, nodes + 1)]
    for first, size in arcs[:: 1 if nodes < 140 else 331]:
        members = arc(first, size, nodes)
        found = team[first].island(np.mean([team[place].column for place in members], axis=0))
        assert found in (members, None)
        missed.append(found is None)
    assert np.mean(missed) <= (0 if form == "fdp" or nodes in (14, 140) else 0.02)


@pytest.mark.parametrize("form", FORMS)
def test_an_average_that_is_uneven_or_of_others_or_garbage_fails_the_check(form):
    team = [Preamble(form, 14, place) for place in range(14)]
    columns = np.array([preamble.column for preamble in team])
    even = np.array([0.25] * 4 + [0] * 10)
    assert team[0].island(even @ columns) == {0, 1, 2, 3}
    assert team[4].island(even @ columns) is None
    for place, change in ((1, 0.01), (9, 0.01), (0, np.nan), (0, 1e30)):
        assert team[0].island((even + change * np.eye(14)[place]) @ columns) is None
    assert team[0].island(0 * columns[0]) is None
