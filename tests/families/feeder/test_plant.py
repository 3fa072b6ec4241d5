import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgenvs
from mgenvs.baselines.feeder.bound import Bound
from mgenvs.scenarios.catalogue import load_scenario
from tests.probes.feeder import check_ledger
from tests.support import action_plan, recorded

TASK = "feeder-clean-v2"
SUNNY = 157


def changed(**overrides):
    return load_scenario(mgenvs.variant(TASK, overrides))


def with_line(scenario, ends, **changes):
    lines = [dict(one) | (changes if one.between == ends else {}) for one in scenario.feeder.lines]
    return scenario.override({"feeder": {"lines": lines}})


def idle(scenario, seed=0):
    env = recorded(scenario, seed, 0 * action_plan(scenario))
    check_ledger(env)
    return env.trace()


def test_protection_sheds_one_share_everywhere_and_no_more_than_it_must():
    trace = idle(TASK)
    sheds = trace["shed_kw"].any(axis=1)
    shares = (trace["shed_kw"] / trace["load_kw"])[sheds]
    assert sheds.sum() >= 4
    np.testing.assert_allclose(shares, shares[:, [0] * 5])
    np.testing.assert_allclose(trace["grid_kw"][sheds], trace["import_limit_kw"][sheds], atol=0.1)


def test_a_full_line_sheds_and_spills_beyond_it_alone():
    scenario = with_line(changed(**{"deratings.count": 0}), (11, 12), limit_a=7)
    place = list(scenario.feeder.tree()).index(12)
    for seed, cut in ((0, "shed_kw"), (SUNNY, "spilled_kw")):
        trace = idle(scenario, seed)
        assert trace[cut].any(axis=0).tolist() == [False, False, False, True, False]
        assert trace["line_loading"][trace[cut][:, 3] > 0, place].min() > 0.99


def test_a_load_without_a_solution_is_shed_until_it_has_one():
    trace = idle(changed(**{"microgrids.mg4.load.peak_kw": 30_000, "substation.import_kw": 1e6}))
    assert trace["shed_kw"][:, 3].all() and trace["voltage_pu"].min() > 0.3


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from([(0, 1), (2, 22), (5, 6), (16, 17)]),
    st.floats(1, 60),
    st.sampled_from([0, 50, 3000]),
    st.integers(0, 250),
)
def test_under_any_limits_they_hold_and_nothing_beats_the_bound(ends, limit_a, export_kw, seed):
    overrides = {"substation.export_kw": export_kw, "prices.carbon_usd_per_kg": 0.1}
    overrides |= {"time.steps": 6, "time.start_hour": 10, "microgrids.mg3.buses": [7, 8, 9]}
    overrides |= {"microgrids.mg2.turbine.ramp_kw_per_hour": 200, "microgrids.mg5.battery_bus": 26}
    scenario = with_line(changed(**overrides), ends, limit_a=limit_a, c_nf_per_km=20)
    env = mgenvs.parallel_env(scenario)
    env.reset(seed=seed)
    bound = Bound(env)
    plan = [list(bound.actions(step).values()) for step in range(6)]
    for actions in (plan, action_plan(scenario, seed), action_plan(scenario, seed, "extreme")):
        played = recorded(scenario, seed, actions)
        check_ledger(played)
        assert played.report()["cost"] >= bound.cost - 1e-3


def test_a_bus_that_nobody_owns_is_load_that_cannot_be_curtailed():
    own = {"microgrids.mg2.buses": [22, 23], "microgrids.mg2.bus": 23, "deratings.count": 0}
    scenario = changed(**own, **{"microgrids.mg2.load.peak_kw": 0})
    plan = 0 * action_plan(scenario)[:1]
    plan[..., mgenvs.parallel_env(scenario).action_table["curtail"]] = 1
    trace, place = recorded(scenario, 0, plan).trace(), list(scenario.feeder.tree()).index
    level = trace["load_kw"][0, 1] / (90 + 420 + 420)
    demands_kw = trace["demand_kw"][0, [place(22), place(24)]]
    np.testing.assert_allclose(demands_kw, [0.8 * 90 * level, 420 * level])


def test_only_the_microgrid_at_the_substation_observes_a_derating():
    env, seen = mgenvs.parallel_env(TASK), []
    env.reset(seed=0)
    while env.agents:
        observed = env.step(dict.fromkeys(env.agents, env.action_table.encode()))[0]
        seen.append(env.observation_table.decode(list(observed.values()))["derated_kw"])
    assert np.any(seen, axis=0).tolist() == [True, False, False, False, False]


def test_the_totals_count_bus_hours_and_the_infos_give_the_violation():
    env = recorded(TASK, 0, 0 * action_plan(TASK))
    trace = env.trace()
    off = np.abs(trace["voltage_pu"] - 1) - 0.05
    assert (off > 2e-4).sum() <= env.report()["bus_hours_outside_band"] <= (off > 0).sum()
    assert env.report()["bus_hours_outside_band"] > 20
    env.reset(seed=0)
    infos = [env.step(dict.fromkeys(env.agents, env.action_table.encode()))[4] for _ in range(24)]
    worst = [max(info["voltage_violation_pu"] for info in step.values()) for step in infos]
    np.testing.assert_allclose(worst, off.max(axis=1).clip(0), atol=1e-9)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"microgrids.mg2.buses": [2, 22, 23, 24]}, "bus 2 is owned twice, by 'mg1' and by 'mg2'"),
        ({"microgrids.mg2.buses": [22, 24]}, "'mg2' is not connected: .* 22 and 24"),
        ({"microgrids.mg2.buses": [24, 99]}, "the feeder has no bus 99"),
        ({"microgrids.mg2.turbine_bus": 5}, "turbine_bus: 'mg2' does not own bus 5"),
        ({"buses": [{"bus": 3}, {"bus": 3}]}, "bus 3 is listed twice"),
        ({"buses": [{"bus": 3, "load_kvar": 5}]}, "needs a load_kw"),
        (
            {
                "buses": [{"bus": 3, "pv_kw": 5}],
                "microgrids.mg1.pv": {"profile": "flat", "peak_kw": 0},
            },
            "bus 3 has some, so name a profile",
        ),
        ({"tariff.sell_usd_per_kwh": -0.01}, "takes none below zero"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(mgenvs.InputError, match=message):
        changed(**overrides)


def test_a_loop_is_refused():
    lines = [dict(line) for line in load_scenario(TASK).feeder.lines]
    with pytest.raises(mgenvs.InputError, match="form a loop"):
        changed(**{"feeder.lines": [*lines, lines[0] | {"between": (17, 32)}]})
