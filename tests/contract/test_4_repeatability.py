import hashlib
import os
import re

import numpy as np

import mgenvs
from mgenvs.scenarios.catalogue import load_scenario, registry
from tests.support import ROOT, action_plan, of_the_registry, policy_cost, python, rollout


def fingerprint(task):
    observations, rewards = rollout(mgenvs.parallel_env(task), 7, action_plan(task))
    return hashlib.sha256(observations.tobytes() + rewards.tobytes()).hexdigest()


def test_a_used_environment_repeats_a_fresh_one(coarse):
    plan, fresh, used = (
        action_plan(coarse),
        mgenvs.parallel_env(coarse),
        mgenvs.parallel_env(coarse),
    )
    for seed in range(5):
        rollout(used, 100 + seed, action_plan(coarse, 1, "extreme")[: 5 * seed + 4])
        np.testing.assert_equal(rollout(used, seed, plan), rollout(fresh, seed, plan))
        assert used.report() == fresh.report()
        fresh = mgenvs.parallel_env(coarse)


def test_another_process_repeats_it():
    code = (
        "from tests.contract.test_4_repeatability import fingerprint, registry;"
        "print(*map(fingerprint, registry()))"
    )
    other = python("-c", code, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": "123"})
    assert other.stdout.split() == [fingerprint(task) for task in registry()], other.stderr


def test_a_batch_repeats_it_through_its_own_resets(coarse):
    plans = [action_plan(coarse, seed) for seed in range(3)]
    batch = mgenvs.batch_env(coarse, num_envs=3)
    observations, rewards = [batch.reset(seed=20)], []
    for actions in np.tile(np.stack(plans, axis=1), (2, 1, 1, 1)):
        observed, reward, done = batch.step(actions)
        observations.append(observed)
        rewards.append(reward)
        assert done.tolist() == [len(rewards) % len(plans[0]) == 0] * 3

    for number, plan in enumerate(plans):
        env = mgenvs.parallel_env(coarse)
        first, second = rollout(env, 20 + number, plan), rollout(env, None, plan)
        expected = np.concatenate([first[0][:-1], second[0][:-1]])
        np.testing.assert_array_equal(np.array(observations)[:-1, number], expected)
        np.testing.assert_array_equal(np.array(rewards)[:, number], [*first[1], *second[1]])
        np.testing.assert_array_equal(batch.final_observations[number], second[0][-1])
        assert {
            name: values[number] for name, values in batch.final_report().items()
        } == env.report()


def test_unseeded_resets_differ(task):
    envs = mgenvs.parallel_env(task), mgenvs.parallel_env(task)
    firsts = [next(iter(env.reset()[0].values())).tobytes() for env in envs for _ in range(20)]
    assert len(set(firsts)) == len(firsts)


def test_neighbouring_seeds_do_not_meet_in_later_episodes(task):
    batch = mgenvs.batch_env(task, num_envs=8)
    firsts = [row.tobytes() for seed in (0, None, None) for row in batch.reset(seed)]
    assert len(set(firsts)) == len(firsts)


def test_a_controller_repeats_after_other_episodes(coarse):
    costs = [policy_cost(coarse, "central-mpc", seed) for seed in (0, 1, 0)]
    assert costs[0] == costs[2] != costs[1]


@of_the_registry
def test_conditions_differ_in_communication_alone(task):
    clean = load_scenario(re.sub("-[a-z]+-v", "-clean-v", task))
    is_clean = load_scenario(task).with_perfect_links().digest() == clean.digest()
    assert is_clean != ("-storm-" in task)
