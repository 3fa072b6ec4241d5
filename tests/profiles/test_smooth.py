import numpy as np
import pytest

import mgenvs
from mgenvs.profiles import smooth
from mgenvs.profiles.bundled import midnight_rows, per_unit
from mgenvs.profiles.period import Year2016
from mgenvs.profiles.splits import split_days
from mgenvs.scenarios.catalogue import load_scenario

TASK = "islanding-clean-v0"


def on(day, **changes):
    env = mgenvs.parallel_env(load_scenario(TASK).override({"day": day} | changes))
    observations, _ = env.reset(seed=0)
    return env, observations, midnight_rows()[day - 1] + 88


def test_minutes_are_smooth_and_keep_each_quarter_hours_mean():
    env, _, first = on(100)
    minutes_kw = env.plant.foresight(0)["profile_kw"][:, 1]
    quarters_kw = 13.9 * per_unit("L2-A")[first : first + 104]
    np.testing.assert_allclose(minutes_kw.reshape(-1, 15).mean(axis=1), quarters_kw, rtol=1e-3)
    # At its steepest, such a spline is three times as steep as the line between two means.
    assert np.abs(np.diff(minutes_kw)).max() < np.abs(np.diff(quarters_kw)).max() / 5


@pytest.mark.parametrize("day", [1, 100, 366])
def test_the_forecast_repeats_the_day_before_the_episode(day):
    env, observations, first = on(day)
    expected_kw = 117.2 * np.resize(
        per_unit("PV8").take(range(first - 96, first), mode="wrap"), 104
    )
    np.testing.assert_allclose(
        env.brief("pv1").day_ahead["forecast_kw"][::15], expected_kw, atol=1e-6
    )
    for _ in range(12 * 60 + 1):
        observations = env.step(dict.fromkeys(env.agents, np.zeros(3)))[0]
    seen = env.observation_table.decode(observations["pv1"])
    assert seen["next_hour_kw"] == pytest.approx(expected_kw[48:52].mean(), rel=1e-5)
    assert seen["outlook_kwh"] == pytest.approx(expected_kw[48:].sum() / 4, rel=1e-5)


def test_a_forecast_error_changes_the_brief_and_the_observation_alike_and_not_the_truth():
    (plain, before, _), (worse, after, _) = on(100), on(100, forecast={"renewable_error": 0.3})
    ratio = (
        worse.brief("pv1").day_ahead["forecast_kw"].sum()
        / plain.brief("pv1").day_ahead["forecast_kw"].sum()
    )
    at = plain.observation_table["outlook_kwh"]
    assert (
        after["pv1"][at] / before["pv1"][at] == pytest.approx(ratio) != pytest.approx(1, abs=0.01)
    )
    np.testing.assert_equal(worse.plant.foresight(0), plain.plant.foresight(0))


def test_fitted_errors_and_seasons_read_the_training_days_alone(monkeypatch):
    year, values, midnights = Year2016(length_days=2), per_unit("PV8"), midnight_rows()
    expected = smooth.fitted_errors(year, "PV8", "train"), smooth.seasonal_mean(year, "PV8", 91)
    noon = values[midnights[1:] + 48] - values[midnights[:-1] + 48]
    assert smooth.fitted_errors(year, "PV8", "year")[1][48] == pytest.approx(noon.std())

    for day in (*split_days("test"), *split_days("validation")):
        values[midnights[day] + 4 : midnights[day + 1]] = np.nan  # summer time shifts an hour
    monkeypatch.setattr(year, "quarter_hours", lambda name: values)
    found = (
        smooth.fitted_errors.__wrapped__(year, "PV8", "train"),
        smooth.seasonal_mean(year, "PV8", 91),
    )
    np.testing.assert_equal(found, expected)
    values[midnights[91] : midnights[93]] = np.nan  # the episode's own training days
    np.testing.assert_equal(smooth.seasonal_mean(year, "PV8", 91), expected[1])
