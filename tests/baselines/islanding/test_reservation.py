import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mgenvs
from mgenvs.baselines.islanding.reservation import FLOW_USD_PER_KW, GAP, Forecasts, reserve
from mgenvs.baselines.islanding.view import cautious_forecast_kw
from tests.families.islanding.feeders import battery, critical, island, line

NO_PV = Forecasts([], np.zeros((0, 3)), np.zeros(0))


def plan(batteries, critical_kw, loads, pv=NO_PV, lines=()):
    scenario = island([critical(1)], [], batteries, lines=lines)
    env = mgenvs.parallel_env(scenario)
    env.reset(seed=0)
    return reserve(
        env.brief("gfr").ratings, scenario.prices, 1.0, np.array([critical_kw]), loads, pv
    )


@settings(max_examples=15)
@given(seed=st.integers(0, 999))
def test_the_plan_is_the_best_of_every_way_to_switch(seed):
    generator = np.random.default_rng(seed)
    load_kw, prices = generator.uniform(1, 6, (2, 3)), generator.uniform(0, 1, 2)
    capacity_kwh, costs = generator.uniform(4, 20), []
    for on in itertools.product([0, 1], repeat=6):
        on = np.reshape(on, (2, 3))
        needed_kwh = 3 + (load_kw * on).sum()
        lost_kwh = max(needed_kwh - capacity_kwh, 0)
        shedding = prices @ (load_kw * (1 - on)).sum(axis=1) + 0.01 * np.abs(np.diff(on)).sum()
        costs.append(
            shedding + 0.31 * (needed_kwh - lost_kwh) + 5.2 * lost_kwh if lost_kwh <= 3 else np.inf
        )
    store = battery(50, capacity_kwh, reserve_usd_per_kwh=0.3, use_usd_per_kwh=0.01)
    found = plan([store], [1, 1, 1], Forecasts([0, 0], load_kw, prices))
    assert min(costs) - 1e-6 <= found.cost <= min(costs) * (1 + GAP)
    assert np.isclose(found.shed_kw * (load_kw - found.shed_kw), 0, atol=1e-4).all()


def test_it_reserves_until_the_sun_rises_in_the_cheapest_battery_that_the_lines_allow():
    """100 A carry 69.3 kW."""
    far, near = (
        battery(99, 99, reserve_usd_per_kwh=0.1, bus=1),
        battery(99, 99, reserve_usd_per_kwh=0.2),
    )
    sun = Forecasts([0], np.array([[0, 99, 0]]), np.zeros(1))
    found = plan([far, near], [80, 10, 20], NO_PV, sun, [line(0, 1)])
    limit_kw = np.sqrt(3) * 40
    expected_kwh = [[limit_kw, 0, 0, 0], [80 - limit_kw, 0, 20, 0]]
    np.testing.assert_allclose(found.energy_kwh, expected_kwh, atol=1e-6)
    assert found.cost == pytest.approx((0.1 + FLOW_USD_PER_KW) * limit_kw + 0.2 * (80 - limit_kw))


@pytest.mark.parametrize("name", ["load1", "pv1"])
def test_a_cautious_forecast_holds_about_as_often_as_its_confidence(name):
    env, held = mgenvs.parallel_env("islanding-clean-v0"), []
    for seed in range(100):
        env.reset(seed=seed)
        cautious_kw = cautious_forecast_kw(env.brief(name), 0.9, is_pv=name == "pv1")
        true_kw = (
            env.plant.foresight(0)["profile_kw"][:, env.agents.index(name)].reshape(-1, 15).mean(1)
        )
        held.append((true_kw - cautious_kw)[48:64] * (1 if name == "pv1" else -1) >= 0)
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)  # the errors are only nearly normal
