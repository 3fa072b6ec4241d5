"""Measured rates against the closed forms of each loss model."""

import numpy as np
import pytest

import mgenvs
from mgenvs.comms.rounds import exchange
from tests.comms.listening import talk, watch
from tests.support import by_agent, with_comms

CHAIN = {"good_loss": 0.05, "bad_loss": 0.6, "good_to_bad": 0.1, "bad_to_good": 0.3}
BAD = 0.1 / (0.1 + 0.3)
MEAN = (1 - BAD) * 0.05 + BAD * 0.6
# The state's correlation from one draw to the next is one less the two switching probabilities.
CORRELATION = BAD * (1 - BAD) * (0.6 - 0.05) ** 2 * (1 - 0.1 - 0.3) / (MEAN * (1 - MEAN))


def lag_one(lost):
    return np.corrcoef(lost[1:].ravel(), lost[:-1].ravel())[0, 1]


def test_independent_loss_has_its_rate_and_no_memory():
    out, back, stale = watch(loss={"model": "independent", "probability": 0.3})
    assert [out.mean(), back.mean(), stale.mean()] == pytest.approx([0.3, 0.3, 0.51], abs=0.01)
    assert abs(lag_one(out)) < 0.02
    np.testing.assert_array_equal(stale, out | back)


def test_gilbert_elliott_loss_has_its_rate_from_the_first_step_and_its_memory():
    out, back, _ = watch(envs=4000, loss={"model": "gilbert-elliott", **CHAIN})
    assert out.mean() == pytest.approx(MEAN, abs=0.005)
    assert out[0].mean() == pytest.approx(MEAN, abs=0.02)
    assert lag_one(out) == pytest.approx(CORRELATION, abs=0.015)
    assert abs(np.corrcoef(out.ravel(), back.ravel())[0, 1]) < 0.015


def test_the_lossy_task_has_the_papers_rates_apart_from_its_bursts():
    out, _, stale = watch(task="tieline-lossy-v0", bursts={"probability": 0})
    assert [out.mean(), stale.mean()] == pytest.approx([0.1575, 0.295], abs=0.01)


@pytest.mark.parametrize("per", ["step", "round"])
def test_naming_no_model_switches_off_the_loss_of_a_base(per):
    assert not watch(50, loss={"model": "none", "per": per, **CHAIN}, commit_tries=1).any()


def test_loss_waits_for_its_start_step():
    out, _, _ = watch(10, loss={"model": "independent", "probability": 1, "start_step": 3})
    assert out.mean(axis=1).tolist() == [0] * 3 + [1] * 20


def test_bursts_silence_both_directions_for_their_length():
    out, back, _ = watch(bursts={"probability": 0.1, "steps": 3})
    np.testing.assert_array_equal(out, back)
    # A cycle is 3 steps out and, on average, 0.9 / 0.1 steps in service.
    assert out[6:].mean() == pytest.approx(3 / 12, abs=0.015)
    ended = out[:-1] & ~out[1:]
    assert ended.any() and not (np.cumsum(out, axis=0)[:-1][ended] % 3).any()


def test_a_set_outage_hits_its_link_and_steps_alone():
    outage = {"between": ["mg2", "mg1"], "start_step": 3, "steps": 3}
    assert np.flatnonzero(watch(1, outages=[outage])[2]).tolist() == [3, 4, 5]
    assert not watch(1, outages=[outage | {"between": ["mg2", "mg3"]}]).any()


def test_under_loss_per_step_repeating_a_message_buys_nothing():
    env = mgenvs.parallel_env(with_comms(loss={"model": "independent", "probability": 0.5}))
    for seed in range(20):
        seen = env.observation_table.decode(env.reset(seed=seed)[0]["mg1"])
        assert (talk(env, 5) == [seen["acknowledged"][0], seen["received"][0]]).all()


def test_gilbert_elliott_loss_per_round_has_its_rate_and_memory():
    loss = {"model": "gilbert-elliott", "per": "round", **CHAIN}
    env = mgenvs.parallel_env(with_comms(loss=loss, airtime_s=1e6))
    env.reset(seed=0)
    lost = ~talk(env, 10_000)
    assert lost.mean() == pytest.approx(MEAN, abs=0.015)
    assert lag_one(lost) == pytest.approx(CORRELATION, abs=0.03)


def test_under_loss_per_round_any_handshake_of_the_step_commits():
    loss = {"model": "gilbert-elliott", "per": "round", **CHAIN, "good_loss": 0.5, "bad_loss": 0.9}
    env, outcomes = mgenvs.parallel_env(with_comms(loss=loss, commit_tries=3)), []
    for seed in range(100):
        env.reset(seed=seed)
        handshake = talk(env, 3).all(axis=1).any()
        seen = env.observation_table.decode(env.step(by_agent(env, np.zeros((5, 8))))[0]["mg1"])
        assert (seen["stale_steps"][0] == 0) == handshake
        outcomes.append(handshake)
    assert 0.2 < np.mean(outcomes) < 0.8


@pytest.mark.parametrize("per", ["step", "round"])
def test_talking_changes_no_later_draw(per):
    scenario = with_comms("tieline-storm-v0", loss={"per": per})
    quiet, chatty = mgenvs.parallel_env(scenario), mgenvs.parallel_env(scenario)
    quiet.reset(seed=1), chatty.reset(seed=1)
    for step in range(24):
        talk(chatty, step % 7)
        actions = by_agent(quiet, np.full((5, 8), 0.3))
        np.testing.assert_equal(chatty.step(actions), quiet.step(actions))


def test_a_round_costs_latency_plus_length_and_nothing_arrives_past_the_budget():
    env = mgenvs.parallel_env(with_comms(airtime_s=1.0, latency_s=0.05, bandwidth_bit_per_s=6400))
    env.reset(seed=0)
    # 10 values are 640 bits, so a round takes 0.15 s and six of them fit.
    assert talk(env, 9, values=10)[:, 0].tolist() == [True] * 6 + [False] * 3
    inboxes = exchange(env.plant.channel, env.plant.graph, {"mg3": {"mg2": np.ones(1)}})
    assert inboxes["mg2"].out_of_airtime and not inboxes["mg2"].messages
    assert not inboxes["mg3"].out_of_airtime  # what others send tells it nothing
    env.step(by_agent(env, np.zeros((5, 8))))
    assert env.report()["stale_line_steps"] == 0 and talk(env, 1).all()


def test_an_outage_of_some_rounds_hits_those_alone():
    outage = {"between": ["mg2", "mg1"], "start_step": 0, "steps": 1, "rounds": [3, 5]}
    assert not watch(1, outages=[outage]).any()
    env = mgenvs.parallel_env(with_comms(outages=[outage]))
    env.reset(seed=0)
    assert talk(env, 7).tolist() == [[n not in (3, 4, 5)] * 2 for n in range(1, 8)]
