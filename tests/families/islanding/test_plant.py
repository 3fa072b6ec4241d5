import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import mgenvs
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.profiles.bundled import per_unit
from mgenvs.scenarios.catalogue import load_scenario
from tests.families.islanding.feeders import (
    NO_BUFFER,
    battery,
    critical,
    island,
    islands,
    line,
    load,
)
from tests.probes.islanding import check_ledger
from tests.support import action_plan, recorded

CLEAN = "islanding-clean-v0"


def play(scenario, *steps):
    """Each step's setpoints are those of the agents after the GFR. The last ones are kept."""
    rows = [*steps, *[steps[-1]] * (scenario.time.steps - len(steps))]
    env = recorded(scenario, 0, [[[value, 0, 0] for value in (0, *row)] for row in rows])
    check_ledger(env)
    return env.trace(), env.report()


def test_the_grid_is_the_papers():
    scenario = load_scenario(CLEAN)

    def yearly_mwh(devices):
        return sum(d.rating_kw * per_unit(d.profile).sum() / 4000 for d in devices)

    assert [len(scenario.loads), len(scenario.pv), len(scenario.agents())] == [14, 8, 21]
    assert [yearly_mwh(scenario.loads), yearly_mwh(scenario.pv)] == pytest.approx(
        [201.9, 302.3], abs=0.05
    )
    assert sum(pv.rating_kw for pv in scenario.pv) == pytest.approx(468.2)
    assert sum(b.capacity_kwh for b in scenario.batteries) == pytest.approx(311.5)
    assert [b.power_kw / b.capacity_kwh for b in scenario.batteries] == pytest.approx(
        [0.5] * 4, abs=0.002
    )
    assert all(own.critical == (own.rating_kw <= 3) for own in scenario.loads)
    assert len(scenario.switchable()) == 8


def test_loads_drop_at_the_blackout_and_then_follow_their_switch():
    scenario = island([load(1, 0.5)], steps=7, minutes=1, blackout=2)
    trace, report = play(scenario, [-1], [-1], [0.3], [0.4], [-0.3], [-0.4], [0])
    assert trace["power_kw"][:, 1] == pytest.approx([-1, -1, 0, -1, -1, 0, 0])
    assert trace["grid_kw"] == pytest.approx([1, 1, 0, 0, 0, 0, 0])
    assert report["cost"] == pytest.approx(3 * 0.5 / 60 + 2 * 0.01)


def test_energy_pays_for_its_reserve_and_for_its_use_after_the_blackout_alone():
    store = battery(10, 40, 0, efficiency=0.8, reserve_usd_per_kwh=0.1, use_usd_per_kwh=0.01)
    trace, report = play(island([critical(4)], [], [store], 3, blackout=120), [-1], [-1], [0.4])
    assert trace["cost"].sum(axis=1) == pytest.approx([0, 0, 16 * 0.1 + 5 * 0.01])
    assert report["reserved_kwh"] == 16


@pytest.mark.parametrize(
    ("pv_kw", "expected", "critical_kw"),
    [(30, [-8, -6, -10], 0), (24, [-8, -6, -5], 0), (15, [0, -6, 0], 0), (2, [0, 0, 0], 3)],
)
def test_in_a_deficit_protection_cuts_charging_then_loads_then_critical_load(
    pv_kw, expected, critical_kw
):
    loads, gfr = [load(8, 0.9), load(6, 0.1), critical(5)], {"power_kw": 100, "buffer_kwh": 1e-9}
    scenario = island(loads, [{"rating_kw": pv_kw}], [battery(10, 100)], 1, gfr=gfr)
    trace, _ = play(scenario, [1, 1, 1, -1])
    assert trace["power_kw"][0, [1, 2, 4]] == pytest.approx(expected, abs=1e-6)
    assert trace["critical_shed_kw"][0] == pytest.approx(critical_kw, abs=1e-6)


@pytest.mark.parametrize(("load_kw", "expected"), [(25, [5, 10, 10]), (4, [0, 0, 4])])
def test_in_a_surplus_it_cuts_pv_and_then_discharging_at_a_penalty(load_kw, expected):
    pv = [{"rating_kw": 10}, {"rating_kw": 20}]
    trace, report = play(
        island([critical(load_kw)], pv, [battery(10, 100)], 1, gfr=NO_BUFFER), [1, 1, 1]
    )
    assert trace["power_kw"][0, 1:] == pytest.approx(expected)
    assert report["cost"] == pytest.approx(0.2 * (40 - load_kw))


def test_the_buffer_carries_the_island_until_it_is_empty_and_the_frequency_shows_it():
    trace, report = play(island([critical(2)], steps=4), [])
    assert trace["power_kw"][:, 0] == pytest.approx([2, 2, 1, 0])
    assert trace["frequency_hz"] == pytest.approx([-0.2 - 0.02, -0.4 - 0.02, -0.5 - 0.01, -0.5])
    assert report["cost"] == pytest.approx(3 * 5.2)


def test_each_agent_reads_the_frequency_with_noise_of_its_own():
    batch = mgenvs.batch_env(CLEAN, 300)
    readings = batch.observation_table.decode(batch.reset(seed=0))["frequency_hz"]
    assert readings.std(axis=1).mean() == pytest.approx(0.01, rel=0.1)
    blackouts = batch.plant.world.islands["blackout_step"]
    assert (blackouts.min(), blackouts.max()) == (120, 180)


def test_losses_fall_on_the_gfr():
    """On a resistive line, V (1 - V) = P R."""
    trace, _ = play(island([critical(30, bus=1)], lines=[line(0, 1, 0.4)], minutes=1), [])
    voltage = (1 + np.sqrt(1 - 4 * 30 * 0.4 / 160)) / 2
    assert trace["voltage_pu"][0] == pytest.approx([1, voltage], abs=1e-7)
    assert trace["power_kw"][0, 0] == pytest.approx(30 / voltage, abs=1e-4)


def test_violations_are_counted():
    _, report = play(island([critical(70, bus=1)], lines=[line(0, 1, 0.3)], minutes=1), [])
    counts = [report[f"{kind}_steps"] for kind in ("voltage_violation", "overload", "diverged")]
    assert counts == [2, 2, 0]


@pytest.mark.parametrize("blackout", [0, 2])
def test_a_power_flow_without_a_solution_is_a_counted_and_penalised_step(blackout):
    """At most 20 kW can pass through 2 ohms."""
    loads = [critical(1), load(30, 0.5, bus=1)]
    scenario = island(loads, lines=[line(0, 1, 2)], steps=3, minutes=1, blackout=blackout)
    trace, report = play(scenario, [1], [1], [-1])
    assert trace["diverged"].tolist() == [1, 1, 0] and report["diverged_steps"] == 2
    assert trace["cost"][0].sum() > (5.2 + 30 * 0.7) / 60 and np.isfinite(trace["cost"]).all()


def test_ramps_hold_pv_and_batteries_back():
    ramp = {"ramp_per_minute": 0.4}
    scenario = island([], [{"rating_kw": 10, **ramp}], [battery(5, 9, **ramp)], 4, 1)
    trace, _ = play(scenario, [1, -1])
    np.testing.assert_allclose(trace["power_kw"][:, 1:].T, [[4, 8, 10, 10], [-2, -4, -5, -5]])


def test_a_fuel_tank_cannot_charge_and_a_heat_store_that_runs_dry_is_lost_load():
    tank, heat = battery(5, 10, charges=False), battery(5, 6, discharges=False, outflow_kw=2)
    trace, report = play(island([], [], [tank, heat]), [-1, 1])
    assert trace["energy_kwh"][:, 1:].T.tolist() == [[5, 5], [1, 0]]
    assert (report["energy_not_served_kwh"], report["cost"]) == (1, 5)


@given(scenario=islands, kind=st.sampled_from(["random", "extreme"]), seed=st.integers(0, 2**32))
def test_any_island_keeps_its_ledger_and_its_bound(scenario, kind, seed):
    env = recorded(scenario, seed, action_plan(scenario, seed, kind))
    check_ledger(env)
    cost = env.report()["cost"]
    env.reset(seed=seed)
    bound = Bound(env)
    replayed = recorded(scenario, seed, [list(bound.actions(step).values()) for step in range(6)])
    assert bound.cost <= min(cost, replayed.report()["cost"]) + 1e-6


def test_the_bound_reserves_for_dear_load_alone_and_spends_the_buffer():
    store = battery(50, 50, 0, reserve_usd_per_kwh=0.3)
    env = mgenvs.parallel_env(island([load(4, 0.1), load(6, 0.9)], [], [store], 4, blackout=60))
    env.reset(seed=0)
    assert Bound(env).cost == pytest.approx(12 * 0.1 + (18 - 5) * 0.3)


def test_messages_follow_the_feeder_and_bridge_empty_buses():
    lines = [line(0, 1), line(1, 2), line(1, 3), line(3, 4), line(4, 5), line(5, 6)]
    pv = [{"rating_kw": 1, "bus": bus} for bus in (2, 2, 4, 6)]
    links = {"-".join(sorted(link)) for link in island([], pv, lines=lines).links()}
    assert links == {"p0-p1", "gfr-p0", "gfr-p1", "gfr-p2", "p0-p2", "p1-p2", "p2-p3"}


def test_a_device_out_of_service_gives_nothing_but_still_talks():
    scenario = island([], [{"rating_kw": 9}], [battery(5, 9)], out_of_service=["p0", "b0"])
    trace, _ = play(scenario, [1, 1])
    assert not trace["power_kw"].any() and trace["status_directions"].tolist() == [[2] * 3] * 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lines": [line(0, 1), line(1, 0)]}, "form a loop"),
        ({"lines": [line(1, 2)]}, "no line leads from the root, bus 0, to bus 1"),
        ({"pv": [{"rating_kw": 1, "bus": 7}]}, "'p0' is at bus 7"),
        ({"loads": [critical(1, bus=7)]}, "'l0' is at bus 7"),
        ({"loads": [critical(1, shed_usd_per_kwh=1)]}, "has no effect"),
        ({"batteries": [battery(1, 1)], "out_of_service": ["b1"]}, "Choose from: b0"),
        ({"blackout": 120}, "after the episode's last step"),
        ({"forecast": {"horizon_steps": 4}}, "must be 1"),
        ({"pv": [{"rating_kw": 1}] * 300}, "over 20000 links"),
    ],
)
def test_a_scenario_that_makes_no_sense_names_its_fault(changes, message):
    with pytest.raises(ValidationError, match=message):
        island(**changes)
