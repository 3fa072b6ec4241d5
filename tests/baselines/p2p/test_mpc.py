import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs.baselines import load_policy
from mgenvs.baselines.p2p.mpc import balanced_kw
from mgenvs.driver import run_episode
from tests.probes.p2p import coarse


@given(st.lists(st.integers(-200, 200), min_size=1, max_size=13))
def test_balanced_bids_count_and_match_and_none_grows(some):
    before = np.array([*some, -sum(some)], float)
    after = balanced_kw(before, 50)
    assert after.sum() == pytest.approx(0, abs=1e-9) and ((after == 0) | (abs(after) >= 50)).all()
    assert (after * before >= 0).all() and (abs(after) <= abs(before) + 1e-9).all()


def test_the_central_mpc_pays_no_imbalance_for_the_smallest_bid():
    scenario = coarse("p2p-clean-v1").override({"smallest_bid_kw": 300})
    report = run_episode(
        mgenvs.parallel_env(scenario), load_policy("central-mpc", scenario), 0
    ).report
    assert report["unmatched_kwh"] == pytest.approx(0, abs=1e-3) and report["exchanged_kwh"] > 0
