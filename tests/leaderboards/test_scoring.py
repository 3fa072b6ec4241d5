import numpy as np
import pytest
from scipy import stats

from mgenvs import InputError
from mgenvs.baselines.anchors import Anchor, points
from mgenvs.leaderboards.result_file import scores
from mgenvs.leaderboards.scoring import interval, worst_tenth

ANCHORS = [Anchor(floor=100, bound=50, reference=70), Anchor(floor=400, bound=250, reference=300)]


@pytest.mark.parametrize(
    ("costs", "score", "difference"),
    [
        ([[100, 400]], 0, -65),
        ([[50, 250]], 100, 35),
        ([[50, 400]], 25, -40),  # a ratio of sums, where a mean of ratios would give 50
        ([[300, 600]], -200, -265),
        ([[100, 400], [50, 250]], 50, -15),
    ],
)
def test_scores_worked_out_on_paper(costs, score, difference):
    result = scores(np.array(costs), ANCHORS)
    assert (result["score"], result["difference_to_reference"]) == (score, difference)


def test_pairing_removes_what_the_episodes_share():
    reference = np.random.default_rng(0).uniform(500, 1500, 32)
    result = scores(np.array([reference - 10]), [Anchor(1500, 500, r) for r in reference])
    assert result["difference_interval"] == pytest.approx([1, 1])
    assert np.ptp(result["score_interval"]) > 10


@pytest.mark.parametrize(
    ("runs", "run_deviation"), [(1, 0), (3, 0), (2, 0.05), (3, 0.05), (5, 0.2)]
)
def test_intervals_cover_the_truth_in_about_95_of_100_samples(runs, run_deviation):
    generator, covered = np.random.default_rng(0), []
    for _ in range(2000):
        headroom = generator.gamma(6, 700, 32)
        shares = generator.normal(0.6, 0.25, 32) + generator.normal(0, run_deviation, (runs, 1))
        low, high = interval(headroom * shares, headroom)
        covered.append(low <= 60 <= high)
    assert 0.92 <= np.mean(covered) <= 0.97


def test_with_equal_headroom_the_interval_is_students():
    savings = np.random.default_rng(0).normal(40, 9, 12)
    expected = stats.ttest_1samp(savings, 0).confidence_interval()
    assert interval(savings, np.full(12, 100.0)) == pytest.approx(list(expected))


def test_differences_between_runs_widen_the_interval():
    assert interval(np.full((3, 32), 50.0), np.full(32, 100.0)) == pytest.approx([50, 50])
    low, high = interval(np.repeat([[30.0], [50.0], [70.0]], 32, axis=1), np.full(32, 100.0))
    assert low < 35 and high > 65


def test_too_little_data_gives_no_figure():
    assert interval([5.0], [10.0]) is None
    with pytest.raises(InputError, match="no score"):
        points([0.0], [0.0])


def test_the_worst_tenth_of_32_episodes_is_four():
    assert worst_tenth([np.arange(32.0)[::-1], np.zeros(32)]) == (31 + 30 + 29 + 28) / 8
