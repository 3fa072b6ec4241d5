"""Turbines, lists of shiftable loads, own prices and grid faults."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import mgenvs
from mgenvs.baselines.tieline import Rdmpc
from mgenvs.leaderboards import play
from mgenvs.scenarios.catalogue import load_scenario
from tests.families.tieline.networks import network, site, sites
from tests.probes.tieline import check_ledger
from tests.support import CAMPUS, CLEAN, action_plan, recorded

SETTLED = partial(Rdmpc, max_iterations=3000, tolerance_kw=1e-4)
PLANNERS = pytest.mark.parametrize("policy", ["bound", "central-mpc", SETTLED])


def cost(policy, scenario, seed=0):
    return play(policy, scenario, seed).report["cost"]


def test_a_turbine_ramps_up_to_cover_what_the_grid_cannot():
    turbine = {"power_kw": 50, "ramp_kw_per_hour": 20, "fuel_usd_per_kwh": 0.3}
    agents = play("rule", network([site(load=70, buy=10, turbine=turbine)])).agents
    assert agents.generator_kw.tolist() == pytest.approx([20, 40, 50, 50])
    assert agents.not_served_kw.tolist() == pytest.approx([40, 20, 10, 10])
    assert agents.cost_usd.sum() == pytest.approx(40 * 0.2 + 160 * 0.3 + 80 * 5)


@pytest.mark.parametrize(("fuel", "output_kw"), [(0.3, 0), (0.1, 30), (0.01, 50)])
def test_the_rule_runs_a_turbine_when_it_pays(fuel, output_kw):
    turbine = {"power_kw": 50, "fuel_usd_per_kwh": fuel}
    agents = play("rule", network([site(load=30, buy=99, sell=99, turbine=turbine)])).agents
    assert agents.generator_kw.tolist() == pytest.approx([output_kw] * 4, abs=1e-4)


@pytest.mark.parametrize("policy", ["rule", "silent", "bound", "central-mpc", "rdmpc"])
def test_each_car_charges_in_the_cheapest_hour_of_its_own_window(policy):
    cars = [
        {"energy_kwh": 10, "power_kw": 10, "start_hour": 0, "deadline_hour": 2},
        {"energy_kwh": 7, "power_kw": 7, "start_hour": 2, "deadline_hour": 4},
    ]
    tariff = {"buy_usd_per_kwh": [0.9, 0.1, 0.2, 0.9] + [1] * 20, "sell_usd_per_kwh": 0}
    scenario = network([site(load=1, buy=99, shiftable=cars), site(buy=9)], tariff=tariff)
    agents = play(policy, scenario).agents.query("agent == 'a'")
    expected = [[0, 0], [10, 0], [0, 7], [0, 0]]
    if policy == "silent":  # it may charge early, but within each window
        assert agents.shifted_0_kw[:2].sum() + agents.shifted_1_kw[2:].sum() == pytest.approx(17)
    else:
        np.testing.assert_allclose(agents[["shifted_0_kw", "shifted_1_kw"]], expected, atol=1e-3)


@PLANNERS
def test_power_is_bought_where_the_tariff_is_lowest(policy):
    cheap = site(buy=30, tariff={"buy_usd_per_kwh": 0.08})
    scenario = network([site(load=50, buy=99), cheap], ["ab"])
    assert cost(policy, scenario) == pytest.approx(4 * (30 * 0.08 + 20 * 0.2), abs=0.02)


@PLANNERS
def test_a_cheap_load_is_shed_to_keep_its_battery_for_a_dear_one(policy):
    battery = {"power_kw": 99, "capacity_kwh": 40, "efficiency": 1}
    late = {"energy_kwh": 30, "power_kw": 30, "start_hour": 3, "deadline_hour": 4}
    dorm, ward = site(load=5, battery=battery, lost_load_usd_per_kwh=1), site(shiftable=late)
    assert cost(policy, network([dorm, ward], ["ab"])) == pytest.approx(20 * 1 + 10 * 5, abs=0.05)


def test_a_grid_fault_cuts_both_ways_unannounced_and_the_deeper_of_two_holds():
    faults = [
        {"microgrid": "a", "start_hour": 1, "hours": 1},
        {"microgrid": "a", "start_hour": 1, "hours": 2, "share": 0.5},
        {"microgrid": "b", "start_hour": 2, "hours": 9},
    ]
    scenario = network([site(load=40, buy=40), site(pv=30, sell=30)], grid_faults=faults)
    grid_kw = play("rule", scenario).agents.pivot(index="step", columns="agent").grid_kw
    assert grid_kw.to_numpy().T.tolist() == [[40, 0, 20, 40], [-30, -30, 0, 0]]
    firsts = [
        mgenvs.parallel_env(s).reset(seed=0)[0]
        for s in (scenario, scenario.override({"grid_faults": []}))
    ]
    np.testing.assert_equal(*firsts)
    assert cost("bound", scenario) == pytest.approx(cost("rule", scenario))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_with_perfect_links_admm_reaches_the_central_optimum(seed):
    """An outage is a surprise, so here it lasts all day, and the forecast is the truth."""
    tables = load_scenario(CAMPUS).with_perfect_links().model_dump()
    tables["forecast"], tables["comms"]["airtime_s"] = {"horizon_steps": 24}, 1e4
    tables["grid_faults"] = [own | {"start_hour": 0, "hours": 24} for own in tables["grid_faults"]]
    scenario = load_scenario(CAMPUS).model_validate(tables)
    optimum = play("bound", scenario, seed).bound_usd
    assert cost(
        partial(Rdmpc, max_iterations=2000, tolerance_kw=1e-3), scenario, seed
    ) == pytest.approx(optimum, rel=1e-4)
    assert cost("central-mpc", scenario, seed) == pytest.approx(optimum, rel=1e-5)
    assert cost("local-mpc", scenario, seed) > 1.1 * optimum


_kw = st.integers(0, 8).map(lambda tens: 10 * tens)
_loads = st.builds(
    lambda start, kwh: {
        "energy_kwh": kwh,
        "power_kw": 20,
        "start_hour": start,
        "deadline_hour": start + 2,
    },
    st.integers(0, 2),
    st.integers(0, 40),
)
_extras = st.fixed_dictionaries(
    {},
    optional={
        "turbine": st.fixed_dictionaries(
            {
                "power_kw": _kw,
                "ramp_kw_per_hour": st.sampled_from([15, 1e9]),
                "fuel_usd_per_kwh": st.sampled_from([0.1, 0.4]),
            }
        ),
        "shiftable": st.lists(_loads, max_size=3),
        "tariff": st.just({"buy_usd_per_kwh": 0.3, "sell_usd_per_kwh": 0.25}),
        "lost_load_usd_per_kwh": st.sampled_from([1, 20]),
    },
)


@given(st.lists(st.tuples(sites, _extras), min_size=3, max_size=3), st.integers(0, 99))
def test_any_campus_balances_and_costs_no_less_than_its_bound(grids, seed):
    fault = {"microgrid": "b", "start_hour": seed % 4, "hours": 2, "share": seed % 3 / 2}
    scenario = network([own | extras for own, extras in grids], ["ab", "bc"], grid_faults=[fault])
    best = play("bound", scenario, seed, "train")
    assert best.report["cost"] >= best.bound_usd - 1e-6
    for kind in ("random", "extreme"):
        env = recorded(scenario, seed, action_plan(scenario, seed, kind))
        check_ledger(env)
        assert env.report()["cost"] >= best.bound_usd - 1e-6
        assert env.episode().costs().sum().sum() == pytest.approx(env.report()["cost"], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tariff": {"sell_usd_per_kwh": 0.15}}, "microgrids.1.tariff\n.*above the buy price"),
        ({"lost_load_usd_per_kwh": 0.1}, "lost_load_usd_per_kwh of 'mg2' is below"),
        ({"turbine": {"power_kw": 1, "fuel_usd_per_kwh": 9}}, "below the price of energy"),
        ({"tariff": {"sell_usd_per_kwh": -1}}, "dump_usd_per_kwh must be at least"),
        ({"turbine": {"min_kw": 1}}, "Unknown key 'min_kw'"),
        (
            {"shiftable": [{}, {"energy_kwh": 1, "power_kw": 1, "deadline_hour": 30}]},
            "shiftable.1\n.*leaves the episode",
        ),
        ({"shiftable": [{}] * 201}, "at most 200"),
    ],
)
def test_what_the_plant_cannot_honour_is_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        load_scenario(CLEAN).override({"microgrids": {"mg2": changes}})


@pytest.mark.parametrize(
    ("fault", "words"), [({"microgrid": "mg9"}, "Unknown agent"), ({"start_hour": 24}, "after")]
)
def test_a_fault_must_meet_a_microgrid_and_the_episode(fault, words):
    with pytest.raises(ValidationError, match=words):
        load_scenario(CLEAN).override(
            {"grid_faults": [{"microgrid": "mg1", "start_hour": 1, "hours": 1} | fault]}
        )


def test_an_own_tariff_may_be_a_file(tmp_path):
    rows = (
        f"2024-05-{day:02} {hour:02}:00,{0.3 + hour / 100}"
        for day in range(1, 8)
        for hour in range(24)
    )
    (tmp_path / "own.csv").write_text("\n".join(["time,price ($/kWh)", *rows]))
    text = f'format = 1\nbase = "{CLEAN}"\ntimezone = "UTC"\n[microgrids.mg2.tariff]\n'
    (tmp_path / "own.toml").write_text(text + 'buy_usd_per_kwh = { file = "own.csv" }')
    prices = (
        play("rule", tmp_path / "own.toml")
        .agents.pivot(index="step", columns="agent")
        .buy_usd_per_kwh
    )
    np.testing.assert_allclose(prices.mg2, 0.3 + np.arange(24) / 100)
    assert prices.mg1.max() == pytest.approx(0.2)
