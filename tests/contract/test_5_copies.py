import copy
import pickle

import numpy as np
import pytest

import mgenvs
from tests.support import action_plan, by_agent, follow

COPIERS = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


def in_mid_attack(env, plan):
    """Step until a strike is under way; on a task without attacks, to the fifth step."""
    strikes = env.plant.channel.strikes
    for seed in range(20):
        env.reset(seed=seed)
        for step, actions in enumerate(plan[:-3], start=1):
            env.step(by_agent(env, actions))
            if step >= 5 and (not strikes.size or strikes["active"].any()):
                return step
    pytest.fail("no attack came")


@pytest.mark.parametrize("copier", COPIERS, ids=["deepcopy", "pickle"])
def test_a_copy_continues_identically_and_on_its_own(task, copier):
    env, plan = mgenvs.parallel_env(task), action_plan(task)
    step = in_mid_attack(env, plan)
    twin = copier(env)
    np.testing.assert_equal(follow(twin, plan[step:]), follow(env, plan[step:]))
    assert twin.report() == env.report()
    np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize("copier", COPIERS, ids=["deepcopy", "pickle"])
def test_so_does_a_copy_of_a_batch(coarse, copier):
    batch, plan = mgenvs.batch_env(coarse, num_envs=16), action_plan(coarse)
    batch.reset(seed=0)
    for actions in plan[:9]:
        batch.step([actions] * 16)
    twin = copier(batch)
    for actions in plan:
        np.testing.assert_equal(twin.step([actions] * 16), batch.step([actions] * 16))
    np.testing.assert_equal(twin.final_report(), batch.final_report())
