import pytest

from mgenvs import InputError
from mgenvs.baselines.learning.training import has_made, make_recipe
from mgenvs.baselines.loading import trained
from mgenvs.leaderboards import evaluate, load_result
from mgenvs.leaderboards.entries.built_in import built_in_path
from mgenvs.scenarios.catalogue import load_scenario, standard_tasks
from tests.support import CLEAN, policy_cost, python

SHIPPED = [
    (method, task)
    for method in trained.METHODS
    for task in standard_tasks()
    if trained.agent_path(method, task, 0).exists()
]


@pytest.mark.parametrize(("method", "task"), SHIPPED)
@pytest.mark.slow
def test_the_agents_cost_what_the_board_says(method, task):
    is_replaced = task.startswith("islanding") and task.endswith("v0")
    for path in () if is_replaced else trained.find(method, task):
        assert path.stat().st_size < (110_000 if method == "ppo-gru" else 100_000)  # its gates
    board = load_result(built_in_path(method))
    cost = policy_cost(task, f"{method}@2", 7, "test")
    assert board["tasks"][task]["costs"][2][7] == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("method", ["ppo", "mappo", "sac"])
def test_stable_baselines_agents_are_those_of_todays_settings(method):
    for seed, path in enumerate(trained.find(method, CLEAN)):
        assert has_made(make_recipe(CLEAN, method, seed=seed), path)


def test_a_methods_name_stands_for_its_three_runs_and_needs_no_torch():
    code = "import sys; sys.modules['torch'] = None; from mgenvs.cli import main; main()"
    done = python("-c", code, "evaluate", CLEAN, "--policy=ppo", "--episodes=2")
    assert "ppo, averaged as 3 runs" in done.stdout, done.stderr
    every, one = (evaluate(name, CLEAN, 2)["tasks"][CLEAN]["costs"] for name in ("ppo", "ppo@1"))
    assert one == [every[1]] and every[0] != every[1] != every[2]


def test_they_act_only_where_they_see_what_they_were_trained_on():
    copy = load_scenario(CLEAN).override({"description": "mine"})
    assert policy_cost(copy, "ppo", 0) == policy_cost(CLEAN, "ppo@0", 0)
    calmer = copy.override({"surges": {"count": 1}})
    assert policy_cost(calmer, "ppo", 0) == policy_cost(
        calmer, str(trained.find("ppo", CLEAN)[0]), 0
    )
    with pytest.raises(InputError, match="not been trained on this scenario"):
        policy_cost(copy.override({"scales": {"power_kw": 7}}), "ppo", 0)
    with pytest.raises(InputError, match="Give each run once"):
        evaluate(["ppo", "ppo@1"], CLEAN)
    with pytest.raises(InputError, match="ppo@0 to ppo@2"):
        policy_cost(CLEAN, "ppo@3", 0)
