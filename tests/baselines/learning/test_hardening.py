import numpy as np
import pytest

from mgenvs import InputError
from mgenvs.baselines import train
from mgenvs.baselines.learning.training import make_recipe

pytest.importorskip("torch")
pytestmark = pytest.mark.xdist_group("training")
SMALL = {"episodes": 4, "rollout": 24, "minibatches": 2, "width": 16, "steps": 3000}


@pytest.fixture
def learner(monkeypatch):
    from mgenvs.baselines.learning.learners import make_learner

    monkeypatch.setattr("mgenvs.baselines.learning.twins.SAMPLED_EPISODES", 4)
    monkeypatch.setattr("mgenvs.baselines.attacking.attack_ppo.AGENT_STEPS", 1)
    return lambda: make_learner(make_recipe("tieline-siege-v0", "ppo-hardened", settings=SMALL))


@pytest.mark.slow
def test_both_sides_learn_and_a_resumed_run_is_the_same(learner):
    whole, resumed = learner(), learner()
    first, second = whole.recipe.checkpoints()
    whole.learn(0, first, print)
    saved = {name: values.copy() for name, values in whole.arrays().items()}
    resumed.restore(saved)
    for one in (whole, resumed):
        one.learn(first, second, print)
    for name, values in whole.arrays().items():
        np.testing.assert_array_equal(resumed.arrays()[name], values, name)
    for name in ("policy/attacker.network.read.weight", "policy/actor.act.known.weight"):
        assert not np.array_equal(whole.arrays()[name], saved[name])


def test_twins_meet_one_attacker_and_half_of_the_episodes_a_network(learner):
    one = learner()
    one.learn(0, one.recipe.checkpoints()[0], print)
    batch = one.batch
    for network in one.trained.get_submodule("earlier"):
        network.of_team.bias.data[:] = 99  # it then jams every link
    batch.plant.seat.take_turns(())
    one.twins.reset(0)
    one.before_rounds()
    jams = batch.plant.channel.seats["jams"].reshape(one.settings.twins, -1)
    assert jams.tolist() == [[4, 4, 0, 0]] * one.settings.twins


def test_it_needs_a_seat(tmp_path):
    with pytest.raises(InputError, match="tieline-dos-v0 has no seat"):
        train("tieline-dos-v0", tmp_path, algo="ppo-hardened")
