"""The score, and intervals that keep each episode's costs paired."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mgenvs.errors import InputError

RESAMPLES = 10_000
CONFIDENCE = 0.95
MIN_HEADROOM_USD = 1e-6


def points(saving_usd: ArrayLike, headroom_usd: ArrayLike) -> float:
    """A saving, shaped [run, episode] or [episode], as a percentage of floor less bound."""
    total = float(np.sum(headroom_usd))
    if total < MIN_HEADROOM_USD:
        raise InputError(
            "These episodes have no score: `rule` already costs as little as the bound. Give the "
            "scenario something to decide, such as a battery or a tie-line."
        )
    return 100 * float(np.atleast_2d(saving_usd).mean(axis=0).sum()) / total


def interval(saving_usd: ArrayLike, headroom_usd: ArrayLike) -> list[float] | None:
    """A 95% interval for `points`, from resampling runs and episodes. One episode gives none."""
    saving, headroom = np.atleast_2d(saving_usd), np.asarray(headroom_usd)
    runs, episodes = saving.shape
    if episodes < 2:
        return None
    generator = np.random.default_rng(0)
    estimates = []
    for size in np.diff(np.linspace(0, RESAMPLES, 1 + math.ceil(episodes / 100), dtype=int)):
        run_weights = generator.multinomial(runs, np.full(runs, 1 / runs), size) / runs
        weights = generator.multinomial(episodes, np.full(episodes, 1 / episodes), size)
        total = np.maximum(weights @ headroom, MIN_HEADROOM_USD)
        estimates.append(100 * ((run_weights @ saving) * weights).sum(axis=1) / total)
    # Plain percentiles are too narrow for few episodes. Widen them as Student's t would.
    widened = math.sqrt(episodes / (episodes - 1)) * stats.t.ppf((1 - CONFIDENCE) / 2, episodes - 1)
    tail = stats.norm.cdf(widened)
    return [float(end) for end in np.quantile(np.concatenate(estimates), [tail, 1 - tail])]


def worst_tenth(values: ArrayLike) -> float:
    """The mean over each run's worst tenth of episodes, rounded up to a whole episode."""
    ordered = np.sort(np.atleast_2d(values), axis=1)
    return float(ordered[:, -math.ceil(ordered.shape[1] / 10) :].mean())
