import pytest

from mgenvs.baselines.paired import paired


def test_twenty_gains_in_twenty_have_the_exact_signed_rank_probability():
    result = paired(range(1, 21), [0] * 20)
    assert result.wilcoxon_p == pytest.approx(2 / 2**20)
    assert result.mean == 10.5 and result.significant


def test_solver_rounding_is_no_difference():
    assert not paired([1 + 1e-6 * n for n in range(1, 21)], [1] * 20).significant
