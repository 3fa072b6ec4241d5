import numpy as np
import pytest

import mgenvs
from tests.support import action_plan, rollout


def test_each_slot_is_one_agent_of_one_environment(coarse):
    from stable_baselines3.common.vec_env import VecMonitor

    from mgenvs.wrappers import SB3VecEnv

    single, plan = mgenvs.parallel_env(coarse), action_plan(coarse)
    observations, rewards = rollout(single, 11, plan)
    agents, env = plan.shape[1], VecMonitor(SB3VecEnv(coarse, 2))
    env.seed(10)
    observed = env.reset()
    assert env.num_envs == 2 * agents
    for step, actions in enumerate(plan):
        np.testing.assert_array_equal(observed[agents:], observations[step])
        observed, reward, dones, infos = env.step(np.concatenate([0 * actions, actions]))
        np.testing.assert_allclose(reward[agents:], rewards[step], rtol=1e-6)
        assert dones.tolist() == [step == len(plan) - 1] * env.num_envs
    np.testing.assert_array_equal(
        [i["terminal_observation"] for i in infos[agents:]], observations[-1]
    )
    assert infos[-1]["episode_cost"] == single.report()["cost"]
    assert infos[-1]["episode"]["r"] == pytest.approx(rewards[:, -1].sum(), rel=1e-5)
    assert not infos[-1]["TimeLimit.truncated"]


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_sb3_builds_the_central_environment_from_its_id(task):
    from stable_baselines3.common.env_util import make_vec_env

    env = make_vec_env(f"mgenvs/{task}", 2, seed=0)
    expected = np.concatenate(list(mgenvs.parallel_env(task).reset(seed=1)[0].values()))
    np.testing.assert_array_equal(env.reset()[1], expected)


def test_staggered_episodes_end_in_turn_and_are_ordinary_ones_afterwards():
    batch = mgenvs.batch_env("tieline-lossy-v0", 4)
    batch.reset(seed=0)
    assert batch.observation_table.decode(batch.stagger())["step"][:, 0].tolist() == [0, 6, 12, 18]
    ends = [batch.step(np.zeros((4, 5, 8)))[2] for _ in range(48)]
    assert np.argwhere(ends).tolist() == [[6 * n + 5, 3 - n % 4] for n in range(8)]
    assert batch.final_report()["messages"].tolist() == [24 * 16] * 4
