import json
from pathlib import Path

import numpy as np
import onnx
import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.baselines import load_policy, train
from mgenvs.baselines.learning.settings import STRUCTURE
from mgenvs.baselines.learning.training import make_recipe
from mgenvs.comms.plant_rounds import is_from_messages
from mgenvs.envs.rollout import episode_costs
from mgenvs.families.registry import STANDARD
from tests.support import ROOT, policy_cost, python

torch = pytest.importorskip("torch")
pytestmark = pytest.mark.xdist_group("training")
TASK = "tieline-storm-v0"
EVERYTHING = {"stages": 3, "rounds": 5, "memory": 4, "span": 3}
SMALL = {"episodes": 4, "rollout": 6, "minibatches": 2, "width": 16}


@pytest.fixture(autouse=True)
def few_sampled_episodes(monkeypatch):
    monkeypatch.setattr("mgenvs.baselines.learning.twins.SAMPLED_EPISODES", 4)


def learner(task=TASK, algo="ppo-talk", **settings):
    from mgenvs.baselines.learning.learners import make_learner

    return make_learner(make_recipe(task, algo, settings=SMALL | settings))


def stirred(one):
    """With weights under which every part moves the action."""
    generator = torch.Generator().manual_seed(0)
    for weights in one.actor.parameters():
        weights.data += 0.05 * torch.randn(weights.shape, generator=generator)
    one.keep()
    return one


@pytest.mark.parametrize(
    ("task", "algo", "settings", "version"),
    [
        (TASK, "ppo-talk", EVERYTHING, "2"),
        ("community-storm-v0", "ppo-talk", {}, "2"),
        ("islanding-storm-v2", "ppo-talk", {}, "2"),
        (TASK, "ppo-gru", {}, "2"),
        (TASK, "ppo-plain", {}, "1"),
    ],
)
@pytest.mark.slow
def test_the_file_costs_what_the_actor_costs_in_its_trainer(
    task, algo, settings, version, tmp_path
):
    one, batch = stirred(learner(task, algo, **settings)), mgenvs.batch_env(task, 2, "validation")
    (path := tmp_path / "a.onnx").write_bytes(one.export({}))
    assert {p.key: p.value for p in onnx.load(path).metadata_props}["mgenvs.format"] == version
    costs = episode_costs(batch, one.player)
    assert [policy_cost(task, path, seed) for seed in range(2)] == pytest.approx(costs, rel=1e-4)
    assert (load_policy(path, task).factory.calls() is None) == (version == "1")


@pytest.mark.parametrize(("task", "settings"), [(TASK, EVERYTHING), ("p2p-storm-v2", {})])
def test_an_update_sees_what_the_rollout_saw(task, settings, monkeypatch):
    """Before any step of the optimiser, each minibatch has the odds that the rollout had."""
    from mgenvs.baselines.learning import team_ppo

    one, found = stirred(learner(task, epochs=1, learning_rate=0.0, **settings)), []
    one.learn(0, 3 * one.recipe.rollout_size, lambda _: None)
    steps, replay = one.collect()
    log_prob = team_ppo._log_prob
    monkeypatch.setattr(team_ppo, "_log_prob", lambda *a: found.append(log_prob(*a)) or found[-1])
    one.update(steps, replay, one.estimate(steps)[0])
    assert task != TASK or not steps.not_done.all()  # a memory meets an episode's end
    in_update, in_rollout = (torch.cat(own).ravel().sort()[0] for own in (found, [steps.log_prob]))
    torch.testing.assert_close(in_update, in_rollout, atol=2e-3, rtol=0)
    assert all(weights.grad.any() for weights in one.actor.parameters())


def test_every_family_has_the_same_network():
    batches = [mgenvs.batch_env(f"{family}-lossy-v2", 1) for family in STANDARD]
    recipes = [make_recipe(b.tasks[0], algo) for b in batches for algo in ("ppo-talk", "dagger")]
    assert len({tuple(r.config().get(key, 0) for key in STRUCTURE) for r in recipes}) == 1


def test_without_messages_nothing_of_the_status_round_reaches_the_network():
    from mgenvs.baselines.learning.learners import make_learner

    one = make_learner(make_recipe(TASK, "ppo-plain", messages=False, settings=SMALL))
    table, factor = one.batch.observation_table, one.actor.inputs.factor
    assert {is_from_messages(f) for f in table if factor[table[f.name]].any()} == {False}


def test_advantages_are_those_of_stable_baselines():
    from gymnasium.spaces import Box

    from mgenvs.baselines.learning.sb3_learners import _TwinBuffer

    one = learner()
    one.learn(0, one.recipe.rollout_size, lambda _: None)
    (steps, _), settings, slots = one.collect(), one.settings, one.batch.num_envs
    options = {"gamma": settings.gamma, "gae_lambda": settings.gae_lambda, "n_envs": slots}
    buffer = _TwinBuffer(6, Box(0, 1), Box(0, 1), twins=4, **options)
    with torch.no_grad():
        buffer.values[:], buffer.rewards[:] = one.critic(steps.shown).numpy(), steps.reward.numpy()
        buffer.episode_starts[:] = 1 - steps.not_done.numpy()
        buffer.compute_returns_and_advantage(one.critic(one.now[1]), 1 - one.now[2].numpy())
    for own, due in zip(one.estimate(steps), (buffer.advantages, buffer.returns), strict=True):
        np.testing.assert_allclose(own, due, atol=1e-4)


def test_the_three_differ_in_rounds_and_memory_alone():
    talk, gru, plain = (
        make_recipe("p2p-dos-v1", f"ppo-{a}").config() for a in ("talk", "gru", "plain")
    )
    assert {key for key in plain if plain[key] != gru[key]} == {"algo", "memory"}
    assert {key for key in plain if plain[key] != talk[key]} == {"algo", "stages"}


def test_what_cannot_be_trained_is_refused(tmp_path):
    with pytest.raises(InputError, match="it is ppo-plain"):
        train(TASK, tmp_path, algo="ppo-talk", messages=False)
    with pytest.raises(InputError, match="too large for ppo-talk"):
        learner(ROOT / "examples" / "scale" / "p2p-1000.toml", rollout=100)


def test_an_update_ends_once_it_has_moved_the_policy_too_far():
    taken = []
    for max_kl in (1e9, 1e-6):
        one = learner(max_kl=max_kl, epochs=2)
        one.learn(0, one.recipe.rollout_size, lambda _: None)
        taken.append(one.optimiser.state[one.log_std]["step"])
    assert taken == [4, 1]


def test_while_it_warms_up_the_critic_alone_learns():
    one = learner(warm_up=1.0)
    before = {name: values.copy() for name, values in one.arrays().items()}
    one.learn(0, one.recipe.rollout_size, lambda _: None)
    changed = [name for name in before if (one.arrays()[name] != before[name]).any()]
    assert changed and all(name.startswith("policy/critic.") for name in changed)


@pytest.mark.slow
def test_no_tensor_strays_from_its_device_and_each_learner_ends_where_it_does_on_the_cpu():
    done = python(Path(__file__).with_name("other_device.py"))
    assert done.returncode == 0, done.stderr
    apart = json.loads(done.stdout)
    assert {"ppo", "sac", "ppo-talk", "dagger"} < apart.keys() and max(apart.values()) < 1e-5
