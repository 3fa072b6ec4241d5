import numpy as np
import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.leaderboards import play
from tests.support import CLEAN, EXAMPLE


@pytest.mark.parametrize(
    "task, policy",
    [
        ("tieline-lossy-v0", EXAMPLE),
        ("tieline-storm-v0", "planner"),
        ("tieline-siege-v0", "planner"),
        ("p2p-storm-v1", "ppo-talk"),
        pytest.param("tieline-lossy-v0", "reference", marks=pytest.mark.slow),
    ],
)
def test_following_the_advice_costs_what_the_policy_does_and_sends_nothing(task, policy):
    env = mgenvs.parallel_env(task, "test")
    team = mgenvs.Team(env, policy)
    for seed in (0, 3):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations = env.step(team.act(observations))[0]
        own, silent = (play(name, task, seed).report for name in (policy, "idle"))
        assert env.report()["cost"] == pytest.approx(own["cost"], rel=1e-4)
        assert env.report()["messages"] == silent["messages"] < own["messages"]


def test_asking_changes_nothing_that_the_learner_meets():
    def day(asks):
        env = mgenvs.parallel_env("tieline-storm-v0")
        team, (observations, _), met = mgenvs.Team(env, "planner"), env.reset(seed=2), []
        graph = env.plant.graph
        while env.agents:
            for _ in range(3):
                if asks:
                    team.act(observations)
                inboxes = env.run_round(
                    {a: dict.fromkeys(graph.neighbours[a], np.ones(3)) for a in env.agents}
                )
                met.append(repr(inboxes))
            observations = env.step(dict.fromkeys(env.agents, np.zeros(8)))[0]
            met.append(env.plant.channel.nodes.tobytes())
        return met, env.report()

    assert day(True) == day(False)


def test_the_advice_is_the_same_after_the_learner_has_talked_and_in_a_wrapper():
    answers = []
    for rounds in (0, 50):
        env = mgenvs.env("tieline-lossy-v0")
        env.reset(seed=1)
        for _ in range(rounds):
            env.unwrapped.run_round({"mg1": {"mg2": np.ones(100)}})
        seen = {agent: env.observe(agent) for agent in env.agents}
        answers.append(np.array(list(mgenvs.Team(env, "planner").act(seen).values())))
    assert np.array_equal(*answers) and answers[0].any()


def test_mistakes_name_their_cause():
    with pytest.raises(InputError, match="not a BatchEnv"):
        mgenvs.Team(mgenvs.batch_env(CLEAN, 1), "rule")
    team = mgenvs.Team(env := mgenvs.parallel_env(CLEAN), "rule")
    with pytest.raises(InputError, match="reset"):
        team.act({})
    with pytest.raises(InputError, match="observation of 'mg1'"):
        team.act(env.reset(seed=0))
