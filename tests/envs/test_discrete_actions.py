import numpy as np
import pytest
from gymnasium.spaces import Discrete
from pettingzoo.test import api_test, parallel_api_test

import mgenvs
from mgenvs import InputError
from mgenvs.leaderboards import play
from tests.support import CLEAN, by_agent, with_distinct_physics


@with_distinct_physics
def test_a_choice_is_its_row_of_the_table_in_every_form(task):
    plain = mgenvs.parallel_env(task)
    env = mgenvs.parallel_env(task, continuous_actions=False)
    batch = mgenvs.batch_env(task, 1, continuous_actions=False)
    table, random = env.action_choices, np.random.default_rng(0)
    assert env.action_space(env.possible_agents[0]) == batch.action_space == Discrete(len(table))
    assert len(np.unique(table, axis=0)) == len(table) <= 30 and np.abs(table).max() <= 1
    for own in (plain, env, batch):
        own.reset(seed=1)
    for chosen in random.integers(len(table), size=(12, len(batch.agents))):
        expected = list(plain.step(by_agent(env, table[chosen]))[0].values())
        assert np.array_equal(list(env.step(by_agent(env, chosen))[0].values()), expected)
        assert np.array_equal(batch.step(chosen[None])[0][0], expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoos_and_sb3s_loops_take_them():
    from mgenvs.wrappers import SB3VecEnv

    parallel_api_test(mgenvs.parallel_env(CLEAN, continuous_actions=False), 30)
    api_test(mgenvs.env(CLEAN, continuous_actions=False), 30)
    env = SB3VecEnv(CLEAN, 2, continuous_actions=False)
    env.reset()
    assert env.step(np.arange(10))[1].shape == (10,)


@pytest.mark.parametrize("action", [-1, 20, 1.5, np.nan, "a", None, np.zeros(8), 10**30])
def test_what_is_no_choice_is_refused_and_the_step_is_not_taken(action):
    env = mgenvs.parallel_env(CLEAN, continuous_actions=False)
    env.reset(seed=0)
    with pytest.raises(InputError, match="'mg3'"):
        env.step(dict.fromkeys(env.agents, 0) | {"mg3": action})
    assert env.report()["cost"] == 0


def test_the_export_looks_the_best_choice_up_inside_the_file(tmp_path):
    import torch

    from mgenvs.baselines import export_policy

    torch.manual_seed(0)
    values, env = (
        torch.nn.Linear(80, 20),
        mgenvs.parallel_env(CLEAN, "test", continuous_actions=False),
    )
    path = export_policy(values, CLEAN, tmp_path / "q.onnx", continuous_actions=False)
    seen = env.reset(seed=3)[0]
    while env.agents:
        seen = env.step({a: int(values(torch.tensor(own)).argmax()) for a, own in seen.items()})[0]
    assert play(path, CLEAN, 3).report["cost"] == pytest.approx(env.report()["cost"])
    with pytest.raises(InputError, match="20 discrete actions"):
        export_policy(torch.nn.Linear(80, 8), CLEAN, path, continuous_actions=False)
