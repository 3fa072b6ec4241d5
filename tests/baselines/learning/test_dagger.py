import shutil

import numpy as np
import pytest

import mgenvs
from mgenvs import InputError, PolicyError
from mgenvs.baselines import load_policy, train, train_suite
from mgenvs.baselines.learning.teaching import advice
from mgenvs.baselines.learning.training import make_recipe
from mgenvs.baselines.loading.onnx_policy import CHECKPOINT_KEY, TRAINING_KEY, read_json
from mgenvs.driver import LoadedTask
from mgenvs.envs.rollout import episode_costs
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards import evaluate
from tests.support import policy_cost

pytest.importorskip("torch")
pytestmark = pytest.mark.xdist_group("training")
TASK = "tieline-storm-v2"
TINY = {"episodes": 2, "epochs": 1, "width": 16, "rounds": 5}


def learner(task=TASK, teacher="rule", runner=None, **settings):
    from mgenvs.baselines.learning.learners import make_learner

    return make_learner(
        make_recipe(task, "dagger", teacher=teacher, settings=TINY | settings), runner
    )


def turns(one, count):
    return one.learn(0, count * one.recipe.rollout_size, lambda _: None)


def echo(brief):
    return lambda observation: np.tanh(observation[: brief.actions.size])


def test_the_teacher_plays_first_and_then_labels_the_networks_own_states():
    one = learner("suite-2/tieline", echo, episodes=3)
    turns(one, 2)
    (first, second), (seen, advised, _) = one._lessons, one._samples
    assert (first.taken == first.advised).all() and (second.taken != second.advised).any()
    np.testing.assert_allclose(advised, seen[..., :8].tanh(), atol=1e-6)


@pytest.mark.parametrize("task", ["tieline-storm-v2", "community-siege-v2"])
def test_its_data_are_what_the_network_met_while_it_talked(task):
    """They are played again without its messages."""
    one = learner(task, learning_rate=0.0, episodes=1)
    turns(one, 2)
    (seen, _, replay), taken = one._samples, one._lessons[1].taken
    again = one.actor.decide(one.actor.inputs(seen), replay[:]).clamp(-1, 1).detach()
    np.testing.assert_allclose(again[len(taken) :], taken[:, 0], atol=1e-6)


def test_a_teacher_that_plays_costs_what_it_costs_alone():
    task = LoadedTask.of(TASK, "validation")
    steps = iter(advice(task, load_policy("planner", TASK), 3, None))
    (cost,) = episode_costs(
        mgenvs.batch_env(TASK, 1, "validation"), lambda _: lambda _: next(steps)[None], 3
    )
    assert cost == pytest.approx(policy_cost(TASK, "planner", 3), rel=1e-3)


def test_it_learns_to_say_what_its_teacher_needs_to_hear():
    """Each agent is to act by the team's mean charge, which only messages can tell it."""

    def teacher(briefs):
        table = next(iter(briefs.values())).observations
        return lambda seen: dict.fromkeys(
            seen, np.full(8, np.mean([one[table["energy_kwh"]] for one in seen.values()]) - 0.5)
        )

    errors = []
    for stages in (1, 0):
        policy = mgenvs.Policy("mean", teacher, "central")
        settings = {
            "stages": stages,
            "rounds": 30,
            "episodes": 24,
            "epochs": 32,
            "batch_size": 160,
        }
        turns(one := learner("tieline-clean-v2", policy, **settings), 1)
        seen = (batch := mgenvs.batch_env("tieline-clean-v2", 32)).reset(0)
        due = seen[..., batch.observation_table["energy_kwh"]].mean(axis=1, keepdims=True) - 0.5
        errors.append(abs(one.player(batch)(seen) - due.reshape(-1, 1, 1)).mean())
    assert errors[0] < errors[1] / 2


def test_a_teacher_that_fails_is_named():
    with pytest.raises(PolicyError, match=r"The teacher .* failed on tieline-storm-v2.*step 0"):
        turns(learner(teacher=lambda brief: lambda observation: 1 / 0), 1)


@pytest.mark.slow
def test_workers_teach_the_same():
    with Runner(2) as runner:
        alone, shared = learner(), learner(runner=runner)
        assert turns(alone, 2) == turns(shared, 2)
    assert all((shared.arrays()[name] == values).all() for name, values in alone.arrays().items())


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    options = {"algo": "dagger", "seed": 4, "seeds": 1, "steps": 1, "episodes": 2, "score": False}
    folder = tmp_path_factory.mktemp("taught")
    train_suite(
        "suite-2/tieline", folder, teacher="rule", settings=TINY | {"epochs": 50}, **options
    )
    return folder


@pytest.mark.slow
def test_ppo_goes_on_from_the_very_network_and_the_result_names_its_teacher(taught, tmp_path):
    source, settings = taught / "tieline" / "seed-4" / "policy.onnx", {"warm_up": 1, "episodes": 3}
    path = train(
        "suite-2/tieline",
        tmp_path,
        algo="ppo-talk",
        init=taught,
        steps=1,
        episodes=2,
        score=False,
        settings=settings,
    )
    before, after = (read_json(p, CHECKPOINT_KEY)["validation_cost_usd"] for p in (source, path))
    assert after == before
    config = read_json(path, TRAINING_KEY)
    assert (
        config.items() >= {"algo": "ppo-talk", "init": "dagger", "width": 16, "rounds": 5}.items()
    )
    (origin,) = evaluate(path, TASK, 1)["tasks"][TASK]["policies"]
    assert origin["teacher"] == "rule" and origin["training_steps"] == 360 + config["steps_run"]


@pytest.mark.slow
def test_it_goes_on_under_other_scales_as_its_file_acts_there(taught):
    from mgenvs.baselines.learning.learners import make_learner

    task = mgenvs.variant(TASK, {"scales.power_kw": 15})
    one = make_learner(make_recipe(task, "ppo-talk", init=taught, settings={"episodes": 32}))
    (cost,) = episode_costs(mgenvs.batch_env(task, 1, "validation"), one.player)
    assert cost == pytest.approx(policy_cost(task, taught, 0), rel=1e-4)


@pytest.mark.slow
def test_the_run_that_it_goes_on_from_keeps_its_shape_and_its_place(taught, tmp_path):
    with pytest.raises(InputError, match="goes on from has width 16"):
        make_recipe(TASK, "ppo-talk", init=taught, settings={"width": 32})
    run = shutil.copytree(taught / "tieline" / "seed-4", tmp_path / "run")
    for options in ({"init": run}, {"teacher": run}):
        with pytest.raises(InputError, match="holds the policy that this run learns from"):
            train(TASK, run, algo="dagger", overwrite=True, **options)
    with pytest.raises(InputError, match="holds the policy that this run learns from"):
        train_suite(
            "suite-2/tieline", taught, algo="ppo-talk", init=taught, seeds=1, overwrite=True
        )
