import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

import mgenvs
from mgenvs import InputError, PolicyError
from mgenvs.baselines import load_policy, train
from mgenvs.baselines.family import PpoSettings
from mgenvs.driver import run_episode
from tests.support import CLEAN, ROOT, policy_cost

pytestmark = pytest.mark.xdist_group("training")
TASK = "tieline-lossy-v0"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(TASK, tmp_path_factory.mktemp("run"), steps=240_000, seed=1)


def test_a_short_run_beats_the_rule(trained):
    def cost(policy):
        return sum(policy_cost(TASK, policy, seed) for seed in range(16))

    assert cost(trained.parent) == cost(trained) < 0.9 * cost("rule")


def test_the_file_holds_its_format_and_no_local_path(trained):
    data = trained.read_bytes()
    for trace in (b"site-packages", b".py", b"stack_trace", bytes(ROOT), bytes(trained.parent)):
        assert trace not in data
    metadata = {entry.key: entry.value for entry in onnx.load(trained).metadata_props}
    assert metadata.items() >= {"mgenvs.format": "1", "mgenvs.agent_steps": "240000"}.items()
    assert sorted(path.name for path in trained.parent.iterdir()) == ["curve.csv", "policy.onnx"]


def test_the_export_acts_as_the_network_does_and_a_seed_repeats_it(tmp_path):
    from mgenvs.baselines.export import export_actor
    from mgenvs.baselines.ppo import make_model
    from mgenvs.wrappers import SB3VecEnv

    model, twin = (make_model(SB3VecEnv(TASK, 8), 3, PpoSettings()).learn(1000) for _ in range(2))
    for network in (model, twin):
        network.policy.action_net.weight.data *= 300  # so that some actions need clipping
    (tmp_path / "actor.onnx").write_bytes(export_actor(model.policy, {}))
    env = mgenvs.parallel_env(TASK)
    for agent, observation in env.reset(seed=0)[0].items():
        exported = load_policy(tmp_path / "actor.onnx", "tieline").factory(env.brief(agent))
        expected = twin.predict(observation, deterministic=True)[0]
        assert np.abs(expected).max() == 1 > np.abs(expected).min()
        np.testing.assert_allclose(exported.act(observation), expected, atol=1e-4)


def foreign_model(path, inputs=80, outputs=8, metadata=None, **saving):
    """A linear policy with zero weights, as another framework would export it."""
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["x", "w"], ["y"])],
        "policy",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [None, inputs])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, [None, outputs])],
        [numpy_helper.from_array(np.zeros((inputs, outputs), np.float32), "w")],
    )
    model = helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)])
    helper.set_model_props(model, metadata or {})
    onnx.save(model, path, **saving)
    return path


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
        run_episode(mgenvs.parallel_env(CLEAN), load_policy(path, "tieline"), 0)
