import importlib

import pytest

import mgenvs
from mgenvs.baselines import built_in_policies, load_policy
from mgenvs.baselines.feeder import BorderAdmm
from mgenvs.driver import run_episode
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import ROOT, policy_cost

TASK = "feeder-clean-v2"
EVENING = {"time": {"steps": 4, "start_hour": 16}, "deratings": {"count": 1}}


def test_settled_admm_finds_the_central_optimum(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    excess, rounds = importlib.import_module("feeder").settled_over_central(TASK, 0, 18)
    assert abs(excess) < 0.005 and rounds < 1000


def test_with_perfect_links_the_planner_is_the_central_controller():
    scenario = load_scenario(TASK).override(EVENING)
    planner, central = (policy_cost(scenario, name, 18) for name in ("planner", "central-mpc"))
    assert planner == pytest.approx(central, rel=0.01)
    assert planner < 0.9 * policy_cost(scenario, "rule", 18)


def test_reserves_keep_load_served_while_the_links_are_dead():
    dead = {"comms": {"loss": {"model": "independent", "probability": 1}}}
    scenario = load_scenario(TASK).override(EVENING | dead)

    def not_served_kwh(name):
        env = mgenvs.parallel_env(scenario, "validation")
        return run_episode(env, load_policy(name, scenario), 18).report["energy_not_served_kwh"]

    assert max(map(not_served_kwh, ("reference", "planner"))) < 0.8 * not_served_kwh("naive")


@pytest.mark.parametrize(
    "changes",
    [
        {"microgrids": [dict(load_scenario(TASK).microgrids[2])]},
        {"comms": {"links": [["mg2", "mg5"]]}, "forecast": {"horizon_steps": 1}},
    ],
    ids=["one microgrid", "a link without a line"],
)
def test_every_controller_runs_on(changes):
    scenario = load_scenario(TASK).override(changes | {"time": {"steps": 2}})
    for policy in set(built_in_policies("feeder").values()):
        episode = run_episode(mgenvs.parallel_env(scenario), policy, 0)
        assert not episode.counters.get("solver_failures"), policy.name


def test_a_setting_out_of_range_is_refused():
    env = mgenvs.parallel_env(TASK)
    env.reset(seed=0)
    with pytest.raises(mgenvs.InputError, match="rho above 0"):
        BorderAdmm(env.brief("mg1"), rho=0)
