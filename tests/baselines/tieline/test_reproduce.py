from dataclasses import replace

import numpy as np
import pytest

from mgenvs.baselines.tieline import experiments
from mgenvs.baselines.tieline.experiments import Outcome
from mgenvs.baselines.tieline.reproduce import _demand_response, _feasibility, _theorem
from tests.support import action_plan, recorded

SOUND = Outcome(100.0, 50.0, 10.0, 0.0, {"solver_failures": 0}, 3, 0.0)
SETTINGS = "random B3", "burst B3", "straying B3", "wide B3"


@pytest.mark.parametrize(
    ("finding", "fault"),
    [
        (_feasibility, {"disagreement_kw": 1.0}),
        (_feasibility, {"counters": {"solver_failures": 1}}),
        (_theorem, {"covered_shed_kwh": 1.0}),
        (_demand_response, {"loss_phase_not_served_kwh": 99.0}),
    ],
)
def test_a_finding_does_not_hold_when_one_run_contradicts_it(finding, fault):
    without_dr = [replace(SOUND, loss_phase_not_served_kwh=kwh) for kwh in (20.0, 30.0)]
    runs = {name: [SOUND, SOUND] for name in SETTINGS} | {"S7": without_dr}
    assert finding(runs).holds
    spoilt = [SOUND, replace(SOUND, **fault)]
    assert not finding(runs | {"wide B3" if finding is _theorem else "random B3": spoilt}).holds


def test_path_a_sheds_nothing_and_the_burst_forces_reserves():
    path_a = experiments.run(experiments.path_a(0.5, 15), {"rho": 0.002}, 0)
    assert path_a.loss_phase_not_served_kwh == 0
    burst = experiments.run(experiments.burst(), {}, 0)
    assert burst.counters["reserve_steps"] >= 4 * 3  # both ends of two links, for three steps
    assert min(burst.most_stale_steps[:3]) > 0 and burst.lost_shares[1] >= 2 * 3 / (4 * 5)


def test_a_stale_line_carries_its_contract_unless_the_mismatch_is_drawn():
    def most_off_kw(scenario):
        t = recorded(scenario, 0, np.zeros_like(action_plan(scenario))).trace()
        return np.abs(t["flow_kw"] - t["contract_kw"]).max()

    assert most_off_kw(experiments.burst()) == 0
    assert 10 < most_off_kw(experiments.with_mismatch(experiments.burst())) <= 40
