import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs import DataWarning, InputError
from mgenvs.baselines import load_policy
from mgenvs.core.dotted import read_range, read_settings
from mgenvs.leaderboards import evaluate
from mgenvs.scenarios.catalogue import load_scenario, task_digest, variant
from tests.support import CLEAN

LOSSY = "tieline-lossy-v0"
BURSTS = {"comms.bursts.probability": 0.3}


def outcome(make):
    try:
        return make().digest()
    except InputError as error:
        return str(error).partition("\n")[2] or "refused"


@pytest.mark.parametrize(
    "task, lines",
    [
        (LOSSY, ["comms.bursts.probability = 0.3"]),
        (CLEAN, ['comms.loss.model = "independent"', "comms.loss.probability = 0.3"]),
        (CLEAN, ["comms.loss.probability = 0.3"]),
        (CLEAN, ["microgrids.mg2.battery.power_kw = 200"]),
        (CLEAN, ["microgrid_count = 7", "forecast = { horizon_steps = 3 }"]),
        ("p2p-dos-v1", ["comms.attacks = []"]),
        ("islanding-clean-v1", ["time.steps = 96"]),
        (LOSSY, ["comms.burst.probability = 0.3"]),
        (LOSSY, ["comms.bursts.probability = 3"]),
        (LOSSY, ['comms.bursts.probability = "high"']),
    ],
)
def test_overrides_are_merged_and_refused_as_a_file_with_that_base_is(task, lines, tmp_path):
    path = tmp_path / "variant.toml"
    path.write_text("\n".join(["format = 1", f'base = "{task}"', *lines]))
    found = outcome(lambda: load_scenario(variant(task, read_settings(lines))))
    assert found == outcome(lambda: load_scenario(path)) != task_digest(task)


def test_a_probability_without_its_model_is_refused():
    with pytest.raises(InputError, match=r"comms.loss"):
        mgenvs.parallel_env(CLEAN, overrides={"comms.loss.probability": 0.3})


def test_every_form_takes_overrides():
    from mgenvs.wrappers import AttackEnv, RecordingEnv, SB3VecEnv, TorchRLEnv

    changes = {"comms.loss.model": "independent", "comms.loss.probability": np.float32(0.25)}
    plants = [
        mgenvs.parallel_env(CLEAN, overrides=changes).plant,
        mgenvs.env(CLEAN, overrides=changes).unwrapped.plant,
        mgenvs.batch_env(CLEAN, 2, overrides=changes).plant,
        RecordingEnv(CLEAN, overrides=changes).plant,
        SB3VecEnv(CLEAN, 2, overrides=changes).batch.plant,
        TorchRLEnv(CLEAN, 2, overrides=changes).batch.plant,
        gymnasium.make(f"mgenvs/{CLEAN}", overrides=changes).unwrapped._env.plant,
        gymnasium.make_vec(f"mgenvs/{CLEAN}", 2, overrides=changes)._core.plant,
        AttackEnv("tieline-siege-v0", "idle", overrides=changes)._env.plant,
    ]
    assert [plant.scenario.comms.loss.probability for plant in plants] == [0.25] * len(plants)


def test_the_loss_that_is_set_is_the_loss_that_is_met():
    batch = mgenvs.batch_env(
        CLEAN, 64, overrides={"comms.loss": {"model": "independent", "probability": 0.3}}
    )
    batch.reset(0)
    for _ in range(24):
        batch.step(np.zeros((64, 5, 8)))
    report = batch.final_report()
    assert report["messages_lost"].sum() / report["messages"].sum() == pytest.approx(0.3, abs=0.02)


def test_a_variant_is_unranked_and_its_tasks_agents_run_on_it():
    with pytest.warns(DataWarning, match=f"ppo was trained on {LOSSY}"):
        ((name, own),) = evaluate("ppo", LOSSY, 1, overrides=BURSTS)["tasks"].items()
    assert name == f"{LOSSY} with comms.bursts.probability=0.3"
    assert not own["ranked"] and own["task_hash"] != task_digest(LOSSY)
    assert [origin["name"] for origin in own["policies"]] == ["ppo@0", "ppo@1", "ppo@2"]


def test_overrides_that_lead_to_another_task_keep_their_own_tasks_agents():
    same = variant(CLEAN, {"comms": load_scenario(LOSSY).comms.model_dump(exclude_unset=True)})
    assert same.digest() == task_digest(LOSSY)
    with pytest.warns(DataWarning):
        assert load_policy("ppo", same).factory == load_policy("ppo", CLEAN).factory


def test_the_shipped_agents_refuse_other_observations():
    with pytest.raises(InputError, match="nor on a base with the same observations"):
        evaluate("ppo", LOSSY, 1, overrides={"forecast.horizon_steps": 3})


@pytest.mark.parametrize(
    "overrides, cause",
    [
        (["a"], "is a dictionary"),
        ({"": 1}, "is no key"),
        ({3: 1}, "is no key"),
        ({"a = 1\nb": 1}, "is no key"),
        ({"base": CLEAN}, "cannot change 'base'"),
        ({"time": 3, "time.steps": 4}, "set twice"),
    ],
)
def test_bad_overrides_name_their_cause(overrides, cause):
    with pytest.raises(InputError, match=cause):
        mgenvs.parallel_env(LOSSY, overrides=overrides)


@given(st.lists(st.floats(allow_nan=False) | st.integers(-99, 99), min_size=1, max_size=5))
def test_numbers_are_read_as_they_are_typed(values):
    assert read_range("a.b=" + ",".join(map(repr, values))) == ("a.b", values)
    assert read_settings([f" a = {values[0]!r}"]) == {"a": values[0]}


def test_words_need_no_quotes():
    assert read_range("model=none, independent,.5") == ("model", ["none", "independent", 0.5])


def test_the_commands_take_set(run):
    change = f"{LOSSY} --set comms.bursts.probability=0.3"
    hashed = task_digest(variant(LOSSY, BURSTS))
    assert f"Hash: {hashed}" in run(f"show {change}")[1]
    assert "with comms.bursts.probability=0.3" in run(f"run {change} --policy rule")[1]
    printed = run(f"evaluate {change} --policy rule --episodes 1")[1]
    assert "with comms.bursts.probability=0.3" in printed and "Unranked" in printed
    assert "Write KEY=VALUE" in run(f"show {LOSSY} --set time.steps")[2]
