import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs.profiles.bundled import _bundle, episode_shares
from mgenvs.profiles.splits import SPLITS, split_days
from mgenvs.reader.recording import resample
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import CLEAN


def month(day):
    return (datetime.date(2016, 1, 1) + datetime.timedelta(int(day))).month


def test_the_splits_are_whole_weeks_that_do_not_overlap_and_span_the_seasons():
    days = [split_days(split) for split in SPLITS]
    assert sorted(np.concatenate(days)) == list(range(364))
    for own in days:
        assert set(np.unique_counts(own // 7).counts) == {7}
        assert {month(day) % 12 // 3 for day in own} == {0, 1, 2, 3}


@pytest.mark.parametrize("length", [2, 7])
def test_an_episode_of_several_days_stays_in_its_split(length):
    scenario = load_scenario(CLEAN).override({"time": {"steps": 24 * length}})
    for split in SPLITS:
        starts = split_days(split, length)
        assert set((starts[:, None] + np.arange(length)).flat) == set(split_days(split))
        assert len(mgenvs.parallel_env(scenario, split).plant.world.days.profiles) == len(starts)


def test_the_official_episodes_are_different_days_from_every_test_week():
    official = split_days("test")[:32]
    assert len(set(official)) == 32
    assert set(official // 7) == set(split_days("test") // 7)


def test_days_start_at_local_midnight_through_both_summer_time_changes():
    rows = np.diff(_bundle()["midnights"])
    odd = {(month(day), int(rows[day])) for day in np.flatnonzero(rows != 96)}
    assert odd == {(3, 92), (10, 100)}


def test_the_sun_shines_by_day():
    pv = episode_shares("PV1", np.arange(364), np.arange(25) * 60).mean(axis=0)
    assert not pv[:3].any() and not pv[22:].any() and 9 <= pv.argmax() <= 14


@given(
    values=st.lists(st.floats(0, 1000), min_size=8, max_size=8),
    minutes=st.sampled_from([1, 5, 10, 20, 60]),
)
def test_resampling_keeps_energy(values, minutes):
    means = resample(np.array(values), 15, np.arange(0, 121, minutes))
    expected = np.repeat(values, 15).reshape(-1, minutes).mean(axis=1)
    np.testing.assert_allclose(means, expected, atol=1e-8)


def test_forecasts_are_exact_now_and_their_error_grows_as_an_ar1_predictor_would():
    batch = mgenvs.batch_env(CLEAN, 2000)
    forecast = batch.observation_table.decode(batch.reset(seed=0))["load_kw"]
    truth = batch.plant.world.conditions["load_kw"][:, :12].transpose(0, 2, 1)
    errors = (forecast / truth - 1).reshape(-1, 12)
    expected = 0.05 * np.sqrt(1 - 0.8 ** (2 * np.arange(12)))
    assert errors.std(axis=0) == pytest.approx(expected, abs=0.002)
    assert np.abs(errors.mean(axis=0)).max() < 0.002


def test_splits_share_no_events_at_equal_seeds():
    surges = []
    for split in SPLITS:
        batch = mgenvs.batch_env(CLEAN, 1, split)
        batch.reset(seed=0)
        surges.append(batch.plant.world.conditions["surge_kw"].tobytes())
    assert len(set(surges)) == 3
