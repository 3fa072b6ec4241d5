import pytest

import mgenvs
from mgenvs.baselines import built_in_policies
from mgenvs.families.registry import family_named
from mgenvs.scenarios.catalogue import load_scenario
from tests.probes import probe
from tests.support import action_plan, policy_cost, recorded, with_all_physics


def solve(task, seed, split="train"):
    env = mgenvs.parallel_env(task, split)
    env.reset(seed=seed)
    return env, family_named(env.plant.scenario.family).load("bound")(env)


def replay(env, bound):
    for step in range(env.plant.scenario.time.steps):
        env.step(bound.actions(step))
    return env.report()["cost"]


@with_all_physics
@pytest.mark.slow
def test_no_built_in_policy_beats_the_bound(coarse):
    _, bound = solve(coarse, 1, "validation")
    for policy in set(built_in_policies(load_scenario(coarse).family).values()):
        assert policy_cost(coarse, policy, 1) >= bound.cost - 1e-6, policy.name


@with_all_physics
def test_the_plan_costs_the_bound_with_perfect_links(coarse):
    for seed in range(4):
        env, bound = solve(probe(coarse).tight(coarse).with_perfect_links(), seed)
        share = getattr(probe(coarse), "PLAN_SHARE", 0)
        assert replay(env, bound) == pytest.approx(bound.cost, abs=1e-4, rel=share)


@with_all_physics
@pytest.mark.slow
def test_nothing_near_the_plan_beats_it(coarse):
    """Policies far from the optimum would pass under a bound that is a little too high."""
    scenario = load_scenario(coarse).with_perfect_links()
    _, bound = solve(scenario, 2)
    plan = [list(bound.actions(step).values()) for step in range(scenario.time.steps)]
    for seed in range(30):
        nudges = action_plan(coarse, seed) * (abs(action_plan(coarse, seed + 100)) < 0.01) * 0.2
        assert recorded(scenario, 2, plan + nudges).report()["cost"] >= bound.cost - 1e-6


@with_all_physics
def test_negative_prices_earn_no_phantom_profit(task):
    if not hasattr(probe(task), "with_negative_prices"):
        pytest.skip("no price of this family can be negative")
    scenario = probe(task).with_negative_prices(task).with_perfect_links()
    env, bound = solve(scenario, 0)
    assert replay(env, bound) == pytest.approx(bound.cost, abs=1e-4)
    plan = [list(bound.actions(step).values()) for step in range(scenario.time.steps)]
    for actions in (plan, action_plan(scenario), action_plan(scenario, kind="extreme")):
        env = recorded(scenario, 0, actions)
        probe(task).check_ledger(env)
        assert env.report()["cost"] >= bound.cost - 1e-6
    assert policy_cost(scenario, "central-mpc", 0, "train") >= bound.cost - 1e-6
