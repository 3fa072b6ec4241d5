import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs.comms.rounds import exchange
from tests.comms.listening import talk, watch
from tests.support import action_plan, by_agent, recorded, with_comms

ALWAYS = {"when": "always", "budget_steps": 24}


def under(**attack):
    return with_comms(attacks=[attack])


@given(
    kind=st.sampled_from(["continuous", "alternating", "false-data"]),
    when=st.sampled_from(["weak", "always"]),
    budget=st.integers(0, 30),
    length=st.integers(1, 9),
    seed=st.integers(0, 2**32),
)
def test_no_attacker_exceeds_its_budget(kind, when, budget, length, seed):
    scenario = under(kind=kind, when=when, budget_steps=budget, strike_steps=length)
    trace = recorded(scenario, seed, np.zeros((24, 5, 8))).trace()
    struck = (trace["denied"] + trace["forged"]).any(axis=1)
    assert struck.sum() <= budget
    assert trace["commit_arrived"][~struck].all()
    if when == "always":
        assert struck.sum() == min(budget, 24)


@pytest.mark.parametrize("target", ["node", "link"])
def test_it_strikes_the_weakest_microgrid_when_that_runs_short(target):
    scenario = under(kind="continuous", target=target, budget_steps=24)
    trace = recorded(scenario, 0, np.zeros((24, 5, 8))).trace()
    short_kw = (
        trace["load_kw"] + trace["surge_kw"] - trace["renewable_kw"] - trace["import_limit_kw"]
    )
    assert 0 < (short_kw.max(axis=1) > 0).sum() < 24
    for short, arrived in zip(short_kw, trace["commit_arrived"], strict=True):
        own = {short.argmax() - 1, short.argmax()} & {0, 1, 2, 3} if short.max() > 0 else set()
        cut = set(np.flatnonzero(arrived == 0))
        assert cut == own if target == "node" else cut <= own and len(cut) == bool(own)


def test_its_timing_ignores_the_actions():
    task = "tieline-storm-v0"
    one, other = (recorded(task, 1, action_plan(task, s, "extreme")).trace() for s in (0, 1))
    for flag in ("denied", "forged", "status_directions", "commit_arrived"):
        assert one[flag].any()
        np.testing.assert_array_equal(one[flag], other[flag])


def test_a_node_struck_in_mid_negotiation_still_loses_both_plant_rounds():
    attack = {"kind": "continuous", "node": "mg2", "start_round": 4, **ALWAYS}
    assert watch(1, attacks=[attack]).all()
    env = mgenvs.parallel_env(under(**attack))
    env.reset(seed=0)
    assert talk(env, 5).tolist() == [[True, True]] * 3 + [[False, False]] * 2


def test_jamming_hits_the_plant_rounds_and_the_airtime_at_its_duty_cycle():
    attack = {"kind": "alternating", "target": "all", "duty": 0.3, "span_s": 1.0, **ALWAYS}
    status, _, commit = watch(attacks=[attack])
    assert [status.mean(), commit.mean()] == pytest.approx([0.3, 0.3], abs=0.01)
    assert (status & commit).mean() == pytest.approx(0.09, abs=0.01)

    env = mgenvs.parallel_env(with_comms(attacks=[attack], airtime_s=1e4, latency_s=0.25))
    env.reset(seed=0)
    lost = ~talk(env, 8000)[:, 0]
    # One round in four straddles two spans, and is lost if either is jammed.
    assert lost.mean() == pytest.approx(0.75 * 0.3 + 0.25 * 0.51, abs=0.03)
    assert (lost[1:] == lost[:-1]).mean() > 0.85


def test_false_data_comes_from_one_node_and_stays_within_its_magnitude():
    env = mgenvs.parallel_env(under(kind="false-data", node="mg2", magnitude=0.2, **ALWAYS))
    observations, changes = env.reset(seed=0)[0], []
    message = np.array([50.0, -200.0, 0.0])
    while env.agents:
        mg1, mg2 = (env.observation_table.decode(observations[name]) for name in ("mg1", "mg2"))
        outboxes = {"mg1": {"mg2": message}, "mg2": {"mg1": message}}
        inboxes = exchange(env.plant.channel, env.plant.graph, outboxes)
        assert mg2["neighbour_margin_kw"][0] == mg1["margin_kw"]
        assert inboxes["mg2"].messages["mg1"].tolist() == message.tolist()

        observations = env.step(by_agent(env, np.zeros((5, 8))))[0]
        lines = env.plant.ledger(0)["contract_kw"]
        assert not lines[2:].any()
        status = (mg1["neighbour_margin_kw"][0] - mg2["margin_kw"]) / 150
        own_round = (inboxes["mg1"].messages["mg2"] - message) / 200
        changes.append([status, 2 * lines[0] / 150, *own_round])
    largest = np.abs(changes).max(axis=0)
    assert (largest > 0.15).all() and (largest <= 0.2 + 1e-6).all()


def test_the_compromised_node_is_one_per_episode_and_varies_between_them():
    scenario, seen = under(kind="false-data", **ALWAYS), set()
    for seed in range(30):
        forged = recorded(scenario, seed, np.zeros((24, 5, 8))).trace()["forged"]
        assert (forged == forged[0]).all()
        seen.add(tuple(forged[0]))
    assert len(seen) == 5
