import numpy as np
import pytest

import mgenvs
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import shared_file

TASK = "community-clean-v0"


def signals(days, **time):
    batch = mgenvs.batch_env(load_scenario(TASK).override({"time": time}), days)
    batch.reset(seed=10_000)  # not the days that it was fitted on
    return batch.plant.world.signals[:, :-1]


def correlation(days, lag):
    return np.corrcoef(days[:, lag:].ravel(), days[:, :-lag].ravel())[0, 1]


def test_the_signal_has_the_statistics_of_the_real_series():
    path = shared_file("energinet_dk1_afrr_15min_2025.csv")
    real = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)).sum(axis=1)[None] / 50
    ours = signals(1000)
    assert np.abs(ours).max() == 1
    for statistic, tolerance in [
        (np.mean, 0.01),
        (np.std, 0.01),
        (lambda days: np.abs(days).mean(), 0.01),
        (lambda days: np.mean(np.abs(days) < 0.05), 0.02),
        (lambda days: correlation(days, 1), 0.02),
        (lambda days: correlation(days, 4), 0.03),
        # The fit saw none of the rest.
        (lambda days: np.quantile(days, [0.05, 0.25, 0.5, 0.75, 0.95]), 0.05),
        (lambda days: np.abs(np.diff(days)).mean(), 0.02),
        (lambda days: correlation(days, 16), 0.03),
    ]:
        assert statistic(ours) == pytest.approx(statistic(real), abs=tolerance)


@pytest.mark.parametrize("minutes", [5, 10, 20, 60])
def test_other_step_lengths_see_the_means_of_the_same_quarter_hours(minutes):
    by_minute = np.repeat(signals(3), 15, axis=1)
    expected = by_minute.reshape(3, -1, minutes).mean(axis=2)
    ours = signals(3, step_minutes=minutes, steps=1440 // minutes)
    np.testing.assert_allclose(ours, expected, atol=1e-12)
