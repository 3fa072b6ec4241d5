import pytest

import mgenvs
from mgenvs import InputError, PolicyError
from mgenvs.baselines import load_policy
from mgenvs.driver import run_episode
from tests.support import CLEAN, foreign_model, policy_cost


def test_a_model_from_another_exporter_runs(tmp_path):
    assert policy_cost(CLEAN, foreign_model(tmp_path / "a.onnx"), 0) == policy_cost(
        CLEAN, "idle", 0
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": 12}, r"shaped \[batch, 80\]"),
        ({"outputs": 3}, r"shape \(3,\)"),
        ({"metadata": {"mgenvs.format": "2"}}, "Upgrade mgenvs"),
        ({"metadata": {"mgenvs.family": "other"}}, "trained on 'other' tasks"),
        ({"save_as_external_data": True, "location": "weights"}, "weights in the same file"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    path = foreign_model(tmp_path / "a.onnx", **options)
    with pytest.raises((InputError, PolicyError), match=message):
        run_episode(mgenvs.parallel_env(CLEAN), load_policy(path, CLEAN), 0)
