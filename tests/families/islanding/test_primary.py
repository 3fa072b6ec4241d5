"""The plant of version 1: primary control, local controllers, and the weather forecast."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import mgenvs
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.baselines.islanding.view import change_for
from mgenvs.families.islanding.primary import change_share
from mgenvs.profiles.bundled import per_unit
from mgenvs.scenarios.catalogue import load_scenario
from mgenvs.wrappers.recording import RecordingEnv
from tests.families.islanding.feeders import battery, critical, island, islands, load
from tests.probes.islanding import check_ledger
from tests.support import action_plan, recorded, rollout

CLEAN = "islanding-clean-v1"
REST = 0, 0


def with_primary(scenario):
    changes = {"prices": {"balancing_usd_per_kwh": 0.1}, "gfr": {"noise_hz": 0}}
    return scenario.override({"primary_control": True, **changes})


def play(scenario, *steps):
    """Each step's `level` and `change` of the agents after the GFR. The last ones are kept."""
    env = RecordingEnv(with_primary(scenario))
    rows = [*steps, *[steps[-1]] * (scenario.time.steps - len(steps))]
    seen, _ = rollout(env, 0, [[[*pair, 0, 0] for pair in (REST, *row)] for row in rows])
    check_ledger(env)
    table = env.observation_table
    meters = {feature.name: seen[..., table[feature.name]] * feature.scale for feature in table}
    return env.trace(), env.report(), meters


def test_a_deficit_raises_pv_and_then_batteries_in_proportion_to_their_room():
    pv, stores = [{"rating_kw": 1}, {"rating_kw": 3}], [battery(10, 200), battery(30, 200)]
    for demand_kw, expected in ((2, [0, 0.5, 1.5, 0, 0]), (12, [0, 1, 3, 2, 6])):
        trace, report, _ = play(island([critical(demand_kw)], pv, stores), [REST] * 4)
        np.testing.assert_allclose(trace["power_kw"], [expected] * 2, atol=1e-6)
        # Devices hold their power, so only the first step's is paid for.
        assert report["cost"] == pytest.approx(0.1 * demand_kw)


def test_a_surplus_goes_to_batteries_and_then_curtails_pv():
    scenario = island([critical(1)], [{"rating_kw": 10}], [battery(4, 200)], steps=1)
    trace, report, _ = play(scenario, [(0, 1), REST])
    assert trace["power_kw"][0] == pytest.approx([0, 5, -4], abs=1e-6)
    assert report["cost"] == pytest.approx(0.1 * (5 + 4)) and report["protection_kwh"] == 0


def test_the_gfr_and_then_protection_come_after_primary_control():
    trace, report, _ = play(island([critical(10)], [], [battery(3, 200)], steps=1), [REST])
    assert trace["power_kw"][0] == pytest.approx([5, 3])
    assert report["cost"] == pytest.approx(0.1 * (5 + 3) + 2 * (5 + 0.2))


def test_a_team_that_sets_the_right_power_pays_nothing_for_balancing():
    scenario = island([critical(6)], [], [battery(10, 200)])
    _, report, meters = play(scenario, [(0, change_for(6, 20))], [REST])
    assert report["cost"] == pytest.approx(0, abs=1e-6)
    assert meters["imbalance_kw"][:2].tolist() == [pytest.approx([6, 0]), [pytest.approx(0)] * 2]


@given(st.floats(-1, 1))
def test_the_curve_of_change_has_its_inverse(change):
    assert change_for(7 * change_share(change), 7) == pytest.approx(change, abs=1e-9)


def test_the_frequency_tells_the_batteries_charge_and_what_primary_control_moved():
    stores = [battery(20, 60, share=1), battery(20, 40, share=0.5)]
    frequency_hz = play(island([critical(10)], [], stores, steps=3), [REST] * 2)[2]["frequency_hz"]
    expected = [0.5 * (2 * 0.8 - 1), 0.5 * (2 * 0.7 - 1) - 10 / 100, 0.5 * (2 * 0.6 - 1)]
    np.testing.assert_allclose(frequency_hz[:3], np.transpose([expected] * 3), atol=1e-6)


def test_a_battery_makes_for_its_level_while_the_grid_is_up():
    scenario = island([], [], [battery(30, 100, share=0, efficiency=0.8)], steps=5, blackout=240)
    trace = play(scenario, [(0.2, 1)], [(0.2, 1)], [(0.2, 1)], [(-0.2, 1)], [REST])[0]
    assert trace["energy_kwh"][:4, 1] == pytest.approx([24, 48, 60, 40])


@pytest.mark.parametrize(("level", "steps_on"), [(-1, 0), (-0.3, 6), (-0.1, 8), (0.2, 9), (1, 9)])
def test_a_relay_drops_its_load_at_the_frequency_that_its_level_sets(level, steps_on):
    """The charge falls from full by a tenth in each step. It drops below 20% - 75% x level."""
    scenario = island([load(1, 0.5)], [], [battery(5, 10, share=1)], steps=9)
    on = play(scenario, [(level, 0), REST])[0]["power_kw"][:, 1] < 0
    assert on.tolist() == [step < steps_on for step in range(9)]


@given(islands, st.integers(0, 99), st.sampled_from(["random", "extreme"]))
def test_any_island_keeps_its_ledger_and_its_bound(scenario, seed, kind):
    scenario = with_primary(scenario)
    env = recorded(scenario, seed, action_plan(scenario, seed, kind))
    check_ledger(env)
    fresh = mgenvs.parallel_env(scenario)
    fresh.reset(seed=seed)
    assert env.report()["cost"] >= Bound(fresh).cost - 1e-6


def test_the_forecast_is_the_truth_with_errors_of_the_stated_size_and_memory():
    env, errors = mgenvs.parallel_env(CLEAN), {"load1": [], "pv1": []}
    for seed in range(150):
        env.reset(seed=seed)
        truth_kw = env.plant.foresight(0)["profile_kw"]
        for name, own in errors.items():
            true_kw = truth_kw[:, env.possible_agents.index(name)]
            told_kw = env.plant.brief(0, name).day_ahead["forecast_kw"]
            own.append(told_kw / np.where(true_kw > 0, true_kw, np.nan) - 1)
    load_errors, pv_errors = map(np.array, errors.values())
    assert np.nanmean(pv_errors) == pytest.approx(0, abs=0.02)
    assert np.nanstd(pv_errors) == pytest.approx(0.15, rel=0.1)
    assert load_errors.std() == pytest.approx(0.05, rel=0.1)
    an_hour_apart = load_errors[:, 4:].ravel(), load_errors[:, :-4].ravel()
    assert np.corrcoef(*an_hour_apart)[0, 1] == pytest.approx(0.8, abs=0.04)


def test_an_agent_observes_the_forecast_of_its_brief_and_no_better_one():
    env = mgenvs.parallel_env(CLEAN)
    seen, table = rollout(env, 3, action_plan(CLEAN)[:60])[0], env.observation_table
    scales = {feature.name: feature.scale for feature in table}
    for name, sign in (("load1", -1), ("pv1", 1)):
        told_kw = sign * env.plant.brief(0, name).day_ahead["forecast_kw"]
        own = seen[:, env.possible_agents.index(name)]
        outlook_kwh, hour_kw = (
            own[:, table[n]] * scales[n] for n in ("outlook_kwh", "next_hour_kw")
        )
        rest_kwh = np.cumsum(told_kw[::-1])[::-1] / 4
        np.testing.assert_allclose(outlook_kwh, rest_kwh[:61], atol=1e-3)
        np.testing.assert_allclose(hour_kw, rest_kwh[:61] - rest_kwh[4:65], atol=1e-3)


def test_dark_days_are_left_out_but_for_storm():
    scenario, storm = load_scenario(CLEAN), load_scenario("islanding-storm-v1")
    pv_kw = sum(pv.rating_kw * per_unit(pv.profile) for pv in scenario.pv)
    for split, left_out in (("validation", 2), ("test", 14)):
        days = storm.days(split)
        pv_kwh = np.array([pv_kw[96 * day + 88 :][:104].sum() / 4 for day in days])
        assert scenario.days(split).tolist() == days[pv_kwh >= 130].tolist()
        assert len(days) - len(scenario.days(split)) == left_out


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"primary_control": False}, "needs primary_control"),
        ({"least_pv_kwh": 1e6}, "no day of train has so much PV"),
    ],
)
def test_settings_that_do_not_fit_are_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        load_scenario(CLEAN).override(changes)
