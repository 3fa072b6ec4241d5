import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs.baselines.tieline.bound import Bound
from mgenvs.scenarios.catalogue import load_scenario
from mgenvs.wrappers.recording import RecordingEnv
from tests.families.tieline.networks import network, silent_from, site, sites
from tests.interpreter import interpreted
from tests.probes.tieline import check_ledger
from tests.support import CLEAN, action_plan, recorded

AMPLE = site(load=50, buy=500, sell=500)
BATTERY = {"power_kw": 20, "capacity_kwh": 1000, "efficiency": 1}


def play(scenario, *steps, seed=0):
    """Each step is {agent: setpoints}. The last one repeats to the end."""
    env = RecordingEnv(scenario)
    env.reset(seed=seed)
    for step in range(scenario.time.steps):
        wishes = steps[min(step, len(steps) - 1)]
        env.step({a: env.action_table.encode(**wishes.get(a, {})) for a in env.agents})
    check_ledger(env)
    return env.trace()


def test_a_contract_lies_midway_between_the_proposals_and_is_paid_at_the_buy_price():
    trace = play(network([AMPLE, AMPLE], ["ab"]), {"a": {"flow": [0.6]}, "b": {"flow": [-0.2]}})
    assert trace["flow_kw"][0] == pytest.approx([40])
    assert trace["grid_kw"][0] == pytest.approx([90, 10])
    assert trace["cost"][0] == pytest.approx([10, 10])


def test_without_a_handshake_the_last_contract_holds_and_grows_stale():
    scenario = network([AMPLE, AMPLE], ["ab"], comms=silent_from(1))
    trace = play(scenario, {"a": {"flow": [1]}}, {"b": {"flow": [1]}})
    assert trace["flow_kw"][:, 0].tolist() == [50] * 4
    assert trace["stale_steps"][:, 0].tolist() == [0, 1, 2, 3]


def test_the_mismatch_fills_a_bound_that_grows_to_its_cap():
    mismatch = {"base_kw": 10, "growth": 0.5, "max_kw": 22}
    scenario = network([AMPLE, AMPLE], ["ab"], comms=silent_from(1), mismatch=mismatch)
    flows = np.array([play(scenario, {}, seed=seed)["flow_kw"][:, 0] for seed in range(200)])
    for side in (flows.max(axis=0), -flows.min(axis=0)):
        assert side == pytest.approx([0, 15, 20, 22], rel=0.05)
    assert (np.abs(flows) <= [0, 15, 20, 22]).all()

    at_the_limit = {"a": {"flow": [1]}, "b": {"flow": [-1]}}
    assert max(play(scenario, at_the_limit, seed=s)["flow_kw"].max() for s in range(5)) == 100


@pytest.mark.parametrize(
    ("load", "expected"),
    [(20, [40, 0, 0, 20, 0]), (40, [50, 10, 0, 20, 0]), (55, [50, 20, 5, 20, 0]),
     (70, [50, 20, 7, 7, 0]), (100, [50, 20, 10, 0, 20])],
)  # fmt: skip
def test_a_deficit_goes_to_grid_battery_curtailment_deferral_and_shedding(load, expected):
    shiftable = {"energy_kwh": 40, "power_kw": 40, "deadline_hour": 4}
    devices = {"battery": BATTERY, "shiftable": shiftable, "curtailable": {"share": 0.1}}
    trace = play(network([site(load, buy=50, **devices)]), {})
    names = "grid_kw", "battery_kw", "curtailed_kw", "shifted_kw", "shed_kw"
    assert [trace[name][0, 0] for name in names] == pytest.approx(expected)


def test_a_surplus_goes_to_grid_battery_spill_and_dump():
    scenario = network([AMPLE, site(load=10, pv=25, sell=30, battery=BATTERY)], ["ab"])
    trace = play(scenario, {"a": {"flow": [1]}, "b": {"flow": [-1]}})
    names = "grid_kw", "battery_kw", "spilled_kw", "dumped_kw"
    assert [trace[name][0, 1] for name in names] == pytest.approx([-30, -20, 25, 40])


def test_a_flow_that_cannot_be_supplied_is_cut_back_along_the_chain():
    scenario = network([AMPLE, site(load=10, pv=5), site(load=10, buy=30)], ["ab", "bc"])
    trace = play(scenario, {"a": {"flow": [-1]}, "b": {"flow": [1, -1]}, "c": {"flow": [1]}})
    assert trace["flow_kw"][0] == pytest.approx([-35, -30])
    assert trace["shed_kw"][0] == pytest.approx([0, 10, 10])


def test_a_leaking_loop_without_a_source_makes_no_energy():
    scenario = network([site(), site(), site(), AMPLE], ["ab", "bc", "ca", "cd"])
    loop = {"a": {"flow": [1, -1]}, "b": {"flow": [-1, 1]}, "c": {"flow": [-1, 1, 0.001]}}
    assert not play(scenario, loop)["flow_kw"].any()


def test_a_removed_line_carries_nothing_and_forgets_its_contract():
    tables = network([AMPLE, AMPLE], ["ab"], comms=silent_from(1)).model_dump()
    tables["lines"][0]["removed_at_step"] = 2
    trace = play(load_scenario(CLEAN).model_validate(tables), {"a": {"flow": [1]}})
    assert trace["flow_kw"][:, 0].tolist() == trace["contract_kw"][:, 0].tolist() == [50, 50, 0, 0]


def test_without_demand_response_the_same_energy_is_fixed_load():
    scenario = load_scenario(CLEAN).override({"demand_response": False})
    env = recorded(scenario, 0, action_plan(CLEAN))
    check_ledger(env)
    assert not env.trace()["curtailed_kw"].any()
    assert env.trace()["shifted_kw"][:, 0] == pytest.approx([160 / 7] * 7 + [0] * 17)


def test_a_variant_keeps_the_scales_of_its_base():
    tables = load_scenario(CLEAN).model_dump()
    tables["lines"][0]["limit_kw"] = 400
    tables["tariff"]["buy_usd_per_kwh"] = [*tables["tariff"]["buy_usd_per_kwh"][:23], 0.8]
    base, variant = map(mgenvs.parallel_env, (CLEAN, load_scenario(CLEAN).model_validate(tables)))
    before, after = base.reset(seed=0)[0], variant.reset(seed=0)[0]
    np.testing.assert_array_equal(before["mg4"], after["mg4"])
    assert variant.observation_table.decode(after["mg1"])["line_limit_kw"][0] == pytest.approx(400)


def test_an_event_announces_its_true_end_when_it_begins():
    scenario = load_scenario(CLEAN).override({"surges": {"count": 1}})
    batch = mgenvs.batch_env(scenario, 200)
    steps = [batch.reset(seed=0), *(batch.step(np.zeros((200, 5, 8)))[0] for _ in range(23))]
    seen = batch.observation_table.decode(np.array(steps))
    active = seen["surge_kw"] > 0
    left = np.cumsum(active[::-1], axis=0)[::-1] * active
    np.testing.assert_allclose(seen["surge_steps"], left, atol=1e-5)
    assert set(active.sum(axis=(0, 2))) == {1, 2, 3, 4}  # the episode's end can cut one short
    assert 180 <= seen["surge_kw"][active].min() < seen["surge_kw"].max() <= 300


networks = st.builds(
    network,
    st.lists(sites, min_size=4, max_size=4),
    st.lists(st.sampled_from(["ab", "bc", "ca", "db", "cd", "da"]), unique=True),
    comms=st.integers(0, 4).map(silent_from),
    mismatch=st.just({"base_kw": 30, "max_kw": 30}),
)


@given(scenario=networks, seed=st.integers(0, 1000), kind=st.sampled_from(["random", "extreme"]))
def test_on_any_network_the_ledger_closes_and_the_bound_holds(scenario, seed, kind):
    plan = action_plan(scenario, seed, kind)
    env = recorded(scenario, seed, plan)
    check_ledger(env)
    report = env.report()
    with interpreted():
        assert recorded(scenario, seed, plan).report() == report
    env.reset(seed=seed)
    assert report["cost"] >= Bound(env).cost - 1e-6
