import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mgenvs.baselines import load_policy
from mgenvs.driver import run_episode
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.errors import InputError
from mgenvs.wrappers import AttackEnv
from tests.support import policy_cost, with_a_seat

TASK = "tieline-siege-v0"


def play(env, attacker, seed=1):
    view, total, done = env.reset(seed=seed)[0], 0.0, False
    while not done:
        view, reward, done, _, _ = env.step(attacker(view[None])[0])
        total += reward
    return total


@with_a_seat
def test_it_is_a_gymnasium_environment(task):
    check_env(AttackEnv(task, defender="rule"), skip_render_check=True)


def test_it_plays_the_game_that_evaluate_does_and_rewards_the_teams_cost():
    env, seated = AttackEnv(TASK, defender="ppo-talk"), MicrogridEnv(TASK)

    def attacker(views):
        return np.resize(views[0, -4:], (1, env.action_table.size)) - 0.6  # the dice

    total, policy = play(env, attacker), load_policy("ppo-talk", TASK)
    seated.set_attacker(attacker)
    assert env.unwrapped.report() == run_episode(seated, policy, 1).report
    assert env.report()["jammed_link_steps"] > 0 and env.report()["lying_steps"] > 0
    assert total * seated.plant.scenario.reward_scale_usd == pytest.approx(env.report()["cost"])


def test_zeros_do_nothing():
    env = AttackEnv(TASK, load_policy("deaf", TASK), "validation")
    play(env, lambda _: np.zeros((1, env.action_table.size)))
    assert env.report()["cost"] == policy_cost("tieline-clean-v0", "deaf", 1)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="no seat"):
        AttackEnv("tieline-dos-v0", "rule")
    env = AttackEnv(TASK, lambda observation: np.zeros(8))
    with pytest.raises(InputError, match="reset"):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"the attacker.* has shape"):
        env.step([1.0])
