"""Run by `make test-rllib`. It must never start Ray, which queries cloud metadata addresses."""

import pytest

import mgenvs

ray = pytest.importorskip("ray", reason="make test-rllib has an environment with RLlib")


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("task", [task for task in mgenvs.tasks("suite-1") if "storm" in task])
def test_rllibs_own_check_passes(task, continuous, monkeypatch):
    monkeypatch.setattr(ray, "init", lambda *_, **__: pytest.fail("Ray was to be started"))
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.rllib.utils.pre_checks.env import check_multiagent_environments

    env = ParallelPettingZooEnv(mgenvs.parallel_env(task, continuous_actions=continuous))
    check_multiagent_environments(env)
    assert set(env.reset(seed=0)[0]) == set(env.possible_agents) and not ray.is_initialized()
