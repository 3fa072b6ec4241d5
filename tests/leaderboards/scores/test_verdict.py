import pytest

from mgenvs.leaderboards.scores.verdict import sentence


@pytest.mark.parametrize(
    ("points", "interval", "words"),
    [
        (2.0, [0.1, 3.9], "beats the reference (+2.0 points [+0.1, +3.9])"),
        (2.0, [-0.1, 4.1], "cannot be told from the reference (+2.0 points [-0.1, +4.1])"),
        (-2.0, [-3.9, -0.1], "trails the reference (-2.0 points [-3.9, -0.1])"),
        (0.0, [0.0, 0.0], "cannot be told from the reference (+0.0 points [+0.0, +0.0])"),
        (50.0, None, "cannot be told from the reference (+50.0 points [no interval])"),
    ],
)
def test_a_lead_counts_only_if_its_interval_excludes_zero(points, interval, words):
    figures = {"difference_to_reference": points, "difference_interval": interval}
    assert sentence("mine", figures) == f"mine {words}."
    figures |= {"difference_to_planner": -9.0, "planner_interval": [-10.0, -8.0]}
    assert sentence("mine", figures).endswith("and trails the planner (-9.0 points [-10.0, -8.0]).")
