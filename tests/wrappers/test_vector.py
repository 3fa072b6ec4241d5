import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from mgenvs import InputError
from mgenvs.wrappers import CentralVectorEnv
from tests.support import CLEAN

ID = "mgenvs/tieline-storm-v0"


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or theirs.dtype == object:
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_it_equals_gymnasiums_own_vector_of_single_environments(mode):
    ours = gymnasium.make_vec(ID, 3, autoreset_mode=mode)
    theirs = gymnasium.make_vec(ID, 3, "sync", vector_kwargs={"autoreset_mode": mode})
    assert isinstance(ours, CentralVectorEnv) and ours.metadata["autoreset_mode"] is mode
    assert ours.observation_space == theirs.observation_space
    ours.action_space.seed(0)
    for seed, steps in (5, 60), (None, 24), (None, 2), ([9, 2, 9], 2):
        assert_same(ours.reset(seed=seed), theirs.reset(seed=seed))
        for _ in range(steps):
            actions = ours.action_space.sample()
            assert_same(ours.step(actions), theirs.step(actions))


def test_every_task_has_one(task):
    envs = gymnasium.make_vec(f"mgenvs/{task}", 2)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[0] in envs.observation_space


def test_gymnasiums_wrappers_work_with_the_default_mode():
    envs = RecordEpisodeStatistics(gymnasium.make_vec(ID, 2))
    envs.reset(seed=0)
    for _ in range(2 * 24 + 1):
        info = envs.step(np.zeros(envs.action_space.shape))[-1]
    scale = envs.unwrapped._core.plant.scenario.reward_scale_usd
    assert info["episode"]["l"].tolist() == [24, 24]
    assert info["episode"]["r"] == pytest.approx(-envs.unwrapped.report()["cost"] / scale)


def test_mistakes_are_named_and_take_no_step():
    envs = CentralVectorEnv(CLEAN, 2)
    with pytest.raises(InputError, match="Call reset"):
        envs.step(np.zeros((2, 40)))
    envs.reset(seed=0)
    before = envs.state()
    for call, message in [
        (lambda: envs.step(np.zeros((40, 2))), r"Send \(2, 40\)"),
        (lambda: envs.step(np.full((2, 40), np.nan)), "'mg1' in environment 0"),
        (lambda: envs.reset(seed=[1, 2, 3]), "3 seeds for 2 environments"),
        (lambda: envs.reset(options={"reset_mask": np.array([True, False])}), "Reset all"),
        (lambda: CentralVectorEnv(CLEAN, autoreset_mode="Disabled"), "NextStep, SameStep"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    np.testing.assert_array_equal(envs.state(), before)
