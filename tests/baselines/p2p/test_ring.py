import numpy as np
import pytest

from mgenvs.baselines.p2p.ring import rounds_to_converge, step_size


def test_the_papers_constants():
    assert step_size(14) == pytest.approx(0.4764, abs=5e-5)
    assert (rounds_to_converge(14), rounds_to_converge(140)) == (93, 9147)


@pytest.mark.parametrize("nodes", [3, 4, 7, 14, 31])
def test_i_rounds_and_no_fewer_shrink_any_deviation_ten_thousand_times(nodes):
    turn = np.roll(np.eye(nodes), 1, axis=0)
    mixing = np.eye(nodes) - step_size(nodes) * (2 * np.eye(nodes) - turn - turn.T)

    def left(rounds):
        return np.linalg.norm(np.linalg.matrix_power(mixing, rounds) - 1 / nodes, 2)

    assert left(rounds_to_converge(nodes)) <= 1e-4 < left(rounds_to_converge(nodes) - 1)
