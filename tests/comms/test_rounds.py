import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs import InputError
from mgenvs.comms import consensus, rounds
from tests.interpreter import interpreted
from tests.support import with_comms

STORM = "tieline-storm-v0"
LONG = np.zeros(200_000)  # more than a step's airtime
HALF_LOST = {"model": "independent", "probability": 0.5}


def started(task=STORM, envs=2):
    batch = mgenvs.batch_env(task, envs)
    batch.reset(0)
    return batch


def state(env):
    return [[a[name].tolist() for name in a.dtype.names or [...]] for a in env.plant.channel[2:]]


def test_a_message_arrives_in_its_senders_slot():
    batch = started("community-clean-v0")
    agents, slots = batch.neighbours.shape
    sent = np.stack(np.broadcast_arrays(np.arange(agents)[:, None], batch.neighbours), -1) + 1.0
    inbox = batch.exchange(np.stack([sent, -sent]))
    due = sent[..., ::-1] * (batch.neighbours >= 0)[..., None]
    np.testing.assert_array_equal(inbox.values, [due, -due])
    assert inbox.arrived.shape == (2, agents, slots) and not inbox.out_of_airtime.any()
    assert (inbox.arrived == (batch.neighbours >= 0)).all()
    assert (inbox.acknowledged == inbox.arrived).all()


def test_a_spent_agent_hears_nothing_but_its_sender_is_acknowledged():
    env = mgenvs.parallel_env("tieline-clean-v0")
    env.reset(seed=0)
    before = env.report()["messages_lost"]
    inboxes = env.exchange({"mg1": LONG, "mg2": {"mg1": [1.0]}})
    assert inboxes["mg1"] == mgenvs.Inbox({}, set(), True)
    assert inboxes["mg2"] == mgenvs.Inbox({}, {"mg1"}, False)
    assert env.report()["messages_lost"] == before + 2


@pytest.mark.parametrize("per", ["step", "round"])
def test_spending_airtime_is_no_signal_across_a_dead_link(per):
    """mg1 spends its airtime in one round or another, and mg2 looks at all that it learns."""
    env, dead = mgenvs.parallel_env(with_comms(loss=HALF_LOST | {"per": per})), 0

    def heard_by_mg2(seed, spent_in):
        env.reset(seed=seed)
        said = [{"mg1": LONG if n == spent_in else [0.0], "mg2": [0.0]} for n in range(3)]
        return [env.exchange(one)["mg2"] for one in said]

    for seed in range(60):
        plain = heard_by_mg2(seed, None)
        if not any(inbox.messages for inbox in plain):
            dead += any("mg1" in inbox.acknowledged for inbox in plain)
            assert all(heard_by_mg2(seed, number) == plain for number in range(3))
    assert dead > 3


@given(seed=st.integers(0, 999), rounds=st.integers(1, 40), per=st.sampled_from(["step", "round"]))
def test_the_weights_are_what_an_average_did_and_asking_changes_nothing(seed, rounds, per):
    scenario = with_comms(loss={"model": "independent", "probability": 0.2, "per": per})
    plain, traced = (mgenvs.batch_env(scenario, 2) for _ in range(2))
    plain.reset(seed), traced.reset(seed)
    values = np.random.default_rng(seed).normal(size=(2, 5, 3))
    found = traced.consensus(values, rounds, step_size=0.4, weights=True)
    assert np.array_equal(plain.consensus(values, rounds, step_size=0.4).values, found.values)
    assert state(plain) == state(traced)
    np.testing.assert_allclose(found.weights @ values, found.values, atol=1e-12)
    np.testing.assert_allclose([found.weights.sum(1), found.weights.sum(2)], 1)


def test_the_kernels_equal_their_source():
    def talk():
        attack = {"kind": "false-data", "when": "always", "budget_steps": 1, "probability": 0.5}
        batch = started(with_comms(loss=HALF_LOST, attacks=[attack]), 6)
        values = np.random.default_rng(0).normal(size=(6, 5, 3))
        return [*batch.exchange(values), *batch.consensus(values, 5, step_size=0.3, weights=True)]

    compiled = talk()
    with interpreted(consensus, rounds, mgenvs.envs.batch):
        np.testing.assert_equal(talk(), compiled)


def holding(value, shape=(2, 5, 3)):
    messages = np.zeros(shape)
    messages[1, 2, -1] = value
    return messages


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b: b.exchange(holding(np.nan)), "'mg3' in environment 1 holds a NaN"),
        (lambda b: b.exchange(holding(np.inf, (2, 5, 2, 1))), "'mg3' in environment 1"),
        (lambda b: b.exchange(np.zeros((2, 5))), r"shape \(2, 5\). Send \[2, 5, values\]"),
        (lambda b: b.exchange(np.zeros((2, 5, 1, 3))), r"or \[2, 5, 2, values\]"),
        (lambda b: b.exchange(np.broadcast_to(0.0, (2, 5, 10**10))), "most in this batch is 1,0"),
        (lambda b: b.exchange({"mg1": [1]}), "one array of numbers"),
        (lambda b: b.exchange(np.full((2, 5, 1), "1")), "one array of numbers"),
        (lambda b: b.exchange([[1], [1, 2]]), "one array of numbers"),
        (lambda b: b.consensus(holding(np.nan), 3, "max"), "holds a NaN"),
        (lambda b: b.consensus(np.zeros((2, 5, 2, 3)), 3, "max"), "shape"),
        (lambda b: b.consensus(holding(0), 3), "step_size in a consensus"),
        (lambda b: b.consensus(holding(0), 10**7, "max"), "rounds in a consensus"),
        (lambda b: b.consensus(holding(0), 3, "max", weights=True), '"average" has weights'),
    ],
)
def test_bad_input_to_a_batch_names_its_fault_and_changes_nothing(call, message):
    before = state(batch := started())
    with pytest.raises(InputError, match=message):
        call(batch)
    assert state(batch) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.exchange({"mg1": [1], "mg2": {"mg3": [np.nan]}}), "'mg2' holds a NaN"),
        (lambda e: e.exchange({"mg9": [1]}), "Unknown agent 'mg9'"),
        (lambda e: e.exchange({"mg1": {"mg3": [1]}}), "Unknown neighbour of 'mg1'"),
        (lambda e: e.exchange({"mg1": [[1]]}), "flat vector"),
        (lambda e: e.exchange({"mg1": np.zeros(10**6 + 1)}), "at most 1000000"),
        (lambda e: e.exchange([1, 2]), "dictionary by agent"),
        (lambda e: e.consensus({"mg1": [1], "mg2": [1, 2]}, 3, "max"), "equally many"),
        (lambda e: e.consensus({"mg1": [np.inf]}, 3, "max"), "holds a NaN or an infinity"),
    ],
)
def test_bad_input_to_pettingzoo_does_likewise(call, message):
    env = mgenvs.env(STORM)
    env.reset(seed=0)
    before = state(env.unwrapped)
    with pytest.raises(InputError, match=message):
        call(env.unwrapped)
    assert state(env.unwrapped) == before


def test_rounds_lie_inside_an_episode():
    env, batch = mgenvs.parallel_env(STORM), mgenvs.batch_env(STORM, 2)
    for call in (lambda: env.exchange({}), lambda: batch.exchange(holding(0))):
        with pytest.raises(InputError, match="No episode has started"):
            call()
    env.reset(seed=0)
    while env.agents:
        env.step(dict.fromkeys(env.agents, np.zeros(8)))
    with pytest.raises(InputError, match="episode is over"):
        env.consensus({"mg1": [1]}, 3, "max")
