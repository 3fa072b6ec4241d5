import numpy as np
import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.baselines.learning.training import make_recipe
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("training")
TASK = "tieline-storm-v0"


def learner(task=TASK, algo="ppo", messages=True, **settings):
    from mgenvs.baselines.learning.learners import make_learner

    settings = {"episodes": 8, "twins": 2, "rollout": 6} | settings
    return make_learner(make_recipe(task, algo, messages=messages, settings=settings))


def test_twins_that_act_alike_get_no_reward_and_others_that_of_their_difference():
    env = learner().env
    env.seed(0)
    env.reset()
    outputs = np.tile(np.random.default_rng(0).uniform(-1, 1, (40, 8)), (2, 1))
    for _ in range(30):  # through the ends of episodes
        shown, rewards, *_ = env.step(outputs)
        assert not rewards.any() and not shown[:, env.inputs.size :].any()
    assert len(set(env.batch.plant.channel.clocks["step"])) == 8

    _, rewards, *_ = env.step(np.concatenate([outputs[:40], -outputs[40:]]))
    first, second = env.batch._core.outcomes[..., 0].sum(axis=1).reshape(2, 8)
    ratios = rewards.reshape(2, 8, 5) / np.array([second - first, first - second])[..., None]
    assert ratios == pytest.approx(ratios[0, 0, 0], rel=1e-5) and ratios[0, 0, 0] > 0


def test_mappos_critic_sees_the_state_and_its_actor_does_not():
    import torch

    plain, central = learner(), learner(algo="mappo")
    own, shown = central.env.inputs.size, torch.from_numpy(central.env.reset())
    assert shown.shape[1] > 3 * plain.env.reset().shape[1] and own == plain.env.inputs.size
    changed = torch.cat([shown[:, :own], shown[:, own:] + 1], dim=1)
    (action, value, _), (same, other, _) = (central.model.policy(x, True) for x in (shown, changed))
    assert torch.equal(action, same) and (value != other).all()
    observations = torch.from_numpy(central.env.twins.observations).flatten(0, 1)
    assert torch.equal(central.actor(observations), action)


@pytest.mark.parametrize("messages", [True, False])
def test_without_messages_nothing_of_the_status_round_reaches_the_network(messages):
    import torch

    actor, env = learner(messages=messages).actor, mgenvs.parallel_env(TASK)
    observation = torch.from_numpy(env.reset(seed=0)[0]["mg3"])[None]
    first = env.observation_table["received"].start  # the channel's entries are the last
    moves = [
        not torch.equal(actor(observation), actor(observation + torch.eye(80)[entry]))
        for entry in range(80)
    ]
    assert any(moves[:first]) and moves[first:] == [messages] * (80 - first)


def test_the_learning_rate_falls_over_the_whole_run():
    one, rates = learner(steps=4 * 480), []
    for start in range(0, 4 * 480, 480):
        one.learn(start, start + 480, lambda steps: None)
        rates.append(one.model.policy.optimizer.param_groups[0]["lr"])
    first = make_recipe(TASK).settings.learning_rate
    assert np.array(rates) / first == pytest.approx([0.75, 0.5, 0.25, 0.02])


def test_a_rollout_past_the_limit_is_refused():
    with pytest.raises(InputError, match="too large for mappo"):
        learner(ROOT / "examples" / "scale" / "p2p-1000.toml", "mappo")
