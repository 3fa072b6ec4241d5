import minari
import numpy as np
import pytest

import mgenvs
from mgenvs import InputError, PolicyError
from mgenvs.baselines import record
from mgenvs.leaderboards import play
from tests.support import CLEAN, EXAMPLE

LOSSY = "tieline-lossy-v0"


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return tmp_path / "sets"


@pytest.mark.parametrize(
    "task, policy, overrides",
    [
        (LOSSY, EXAMPLE, None),
        (LOSSY, "random", {"comms.bursts.probability": 0.3}),
        ("islanding-storm-v1", "rule", None),
    ],
    ids=["talking", "variant", "islanding"],
)
def test_the_recovered_environment_replays_each_episode(task, policy, overrides):
    record(policy, task, 2, "a-b/set-v0", seed=5, overrides=overrides)
    dataset = minari.load_dataset("a-b/set-v0")
    env = dataset.recover_environment()
    assert [own["seed"] for own in dataset.storage.get_episode_metadata([0, 1])] == [5, 6]
    for seed, episode in enumerate(dataset, 5):
        assert np.array_equal(env.reset(seed=seed)[0], episode.observations[0])
        for step, action in enumerate(episode.actions):
            assert action in dataset.action_space
            seen, reward, ended, _, info = env.step(action)
            assert np.array_equal(seen, episode.observations[step + 1])
            assert (reward, ended) == (episode.rewards[step], episode.terminations[step])
            assert info.keys() == episode.infos.keys() >= {"state", "cost"}
            assert all(np.array_equal(info[key], episode.infos[key][step + 1]) for key in info)
        assert ended


def test_the_command_records_train_on_workers_at_the_policys_own_cost(run):
    status, printed, _ = run(f"record {LOSSY} --policy ppo --episodes 3 --dataset p-v1 --workers 2")
    assert status == 0 and "3 episodes, of 72 steps" in printed
    episode = minari.load_dataset("p-v1")[2]
    assert episode.infos["cost"].shape == (25, 5)
    cost = play("ppo", LOSSY, 2, "train").report["cost"]
    assert episode.infos["cost"].sum() == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("later, played", [(0.0, 1 + 2), (0.5, 1 + 4)])
def test_an_interrupted_recording_resumes_for_the_same_policy_alone(later, played, root):
    now = {"action": 0.0, "calls": 0, "most": 2.5 * 24 * 5}

    def act(observation):
        now["calls"] += 1
        assert now["calls"] < now["most"]
        return np.full(8, now["action"])

    with pytest.raises(PolicyError):
        record(act, CLEAN, 4, "set-v0")
    assert not (root / "set-v0").exists()
    now |= {"action": later, "calls": 0, "most": np.inf}
    dataset = record(act, CLEAN, 4, "set-v0")
    assert now["calls"] == played * 24 * 5 and len(dataset) == 4
    assert all((episode.actions == later).all() for episode in dataset)


def test_a_data_set_is_replaced_only_on_request_and_by_a_whole_one():
    record("idle", CLEAN, 1, "set-v0")
    with pytest.raises(InputError, match="exists already"):
        record("rule", CLEAN, 2, "set-v0")
    with pytest.raises(PolicyError, match=r"finite|NaN|nan"):
        record(lambda seen: np.full(8, np.nan), CLEAN, 2, "set-v0", overwrite=True)
    assert len(minari.load_dataset("set-v0")) == 1
    assert len(record("rule", CLEAN, 2, "set-v0", overwrite=True)) == 2


@pytest.mark.parametrize("name", ["set", "../set-v0", "/tmp/set-v0", "a/set-v0", "", "a b-v0", 3])
def test_a_bad_id_is_refused(name):
    with pytest.raises(mgenvs.InputError, match="no id of a data set"):
        record("idle", CLEAN, 1, name)
