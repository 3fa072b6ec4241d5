"""Statistics of scores, with intervals from a bootstrap over episodes and training runs.

A run's episodes are averaged first, which gives one score for each run and task. A resample of the
episodes applies to every task and to both sides of a comparison, so pairs stay together.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mgenvs.baselines.anchors import MIN_HEADROOM_USD, points
from mgenvs.core.compiled import Floats

CONFIDENCE = 0.95
RESAMPLES = 4000
LEAST_RESAMPLES, MAX_DRAWS = 200, 4_000_000  # very many episodes get fewer resamples
TIE_POINTS = 1e-3


class Runs(NamedTuple):
    """One method on one task."""

    saving_usd: Floats  # floor less cost, shaped [run, episode]
    headroom_usd: Floats  # floor less bound, by episode

    @classmethod
    def of(cls, costs: ArrayLike, floor: ArrayLike, bound: ArrayLike) -> Self:
        saving, headroom = np.subtract(floor, np.atleast_2d(costs)), np.subtract(floor, bound)
        points(saving, headroom)  # or it refuses
        return cls(saving, headroom)

    @classmethod
    def of_amounts(cls, amounts: ArrayLike) -> Self:
        """Any figure by run and episode, so that a "score" is its mean."""
        values = np.atleast_2d(np.asarray(amounts, np.float64))
        return cls(values, np.full(values.shape[1], 100.0))

    def scores(self) -> Floats:
        """By run."""
        return np.asarray(100 * self.saving_usd.sum(axis=1) / self.headroom_usd.sum())


Method: TypeAlias = Sequence[Runs]
"""By task. All have the same episode seeds."""

Statistic: TypeAlias = Callable[[Floats, Floats], Floats]
"""Of scores, and weights that sum to 1. Both are shaped [resample, run of a task]."""


class Estimate(NamedTuple):
    value: float
    sources: tuple[tuple[float, int], ...]
    """The variance and the degrees of freedom of each independent one. One episode gives none."""

    @property
    def error(self) -> float:
        return math.sqrt(sum(variance for variance, _ in self.sources))

    def margin(self, probability: float) -> float:
        """How far it stays from the truth, on one side, with this probability.

        Student's quantiles are weighted after Cochran and Cox. Welch's pooled degrees of freedom
        would give too narrow an interval whenever two or three runs happen to agree.
        """
        weighted = sum(variance * special.stdtrit(n, probability) for variance, n in self.sources)
        return float(weighted) / (self.error or 1.0)

    def interval(self) -> list[float] | None:
        half = self.margin((1 + CONFIDENCE) / 2)
        return [self.value - half, self.value + half] if self.sources else None

    def less(self, other: "Estimate") -> "Estimate":
        """The difference to an estimate from other episodes."""
        return Estimate(self.value - other.value, self.sources + other.sources)


def mean(scores: Floats, weights: Floats) -> Floats:
    return np.asarray((scores * weights).sum(axis=1))


def interquartile_mean(scores: Floats, weights: Floats) -> Floats:
    """The mean of the middle half. A score that straddles a quartile counts in part."""
    scores, weights = np.broadcast_arrays(scores, weights)
    order = scores.argsort(axis=1)
    scores, weights = (np.take_along_axis(values, order, 1) for values in (scores, weights))
    above = weights.cumsum(axis=1)
    return mean(scores, 2 * (above.clip(0.25, 0.75) - (above - weights).clip(0.25, 0.75)))


def estimate(statistic: Statistic, method: Method, less: Method | None = None) -> Estimate:
    """The statistic of a method, less that of another. Each task weighs the same.

    The bootstrap gives the standard error, and Student's distribution the interval. Percentiles
    would be far too narrow with two or three runs, since no resample lies outside those runs.
    """
    sides = [(1, method)] + ([] if less is None else [(-1, less)])
    episodes = len(method[0].headroom_usd)

    def statistics(counts: Floats, side: Method, resampled_runs: int = 0) -> Floats:
        scores = np.hstack([_scores(runs, counts) for runs in side])
        return statistic(scores, _weights(side, resampled_runs))

    once = np.ones((1, episodes))
    value = sum(sign * statistics(once, side).item() for sign, side in sides)
    if episodes < 2:
        return Estimate(value, ())
    counts = _episode_counts(method)
    draws = [(episodes, sum(sign * statistics(counts, side) for sign, side in sides))]
    for _, side in sides:
        for count in sorted({len(runs.saving_usd) for runs in side} - {1}):
            draws.append((count, statistics(once, side, count)))
    return Estimate(value, tuple((float(np.var(own)) * n / (n - 1), n - 1) for n, own in draws))


def probability_of_beating(method: Method, other: Method) -> float:
    """That a run beats one of the other's, on one of the tasks and a resample of the episodes.

    A tie counts half.
    """
    counts, shares = _episode_counts(method), []
    for runs, others in zip(method, other, strict=True):
        theirs = _scores(others, counts)
        leads = (own[:, None] - theirs for own in _scores(runs, counts).T)
        shares.append(np.mean([np.mean(np.sign(d) * (np.abs(d) > TIE_POINTS)) for d in leads]))
    return (1 + float(np.mean(shares))) / 2


def worst_tenth(values: ArrayLike) -> float:
    """The mean over each run's worst tenth of episodes, rounded up to a whole episode."""
    ordered = np.sort(np.atleast_2d(values), axis=1)
    return float(ordered[:, -math.ceil(ordered.shape[1] / 10) :].mean())


def _scores(runs: Runs, counts: Floats) -> Floats:
    """Shaped [resample, run], given how often each resample holds each episode."""
    return np.asarray(100 * (counts @ runs.saving_usd.T) / (counts @ runs.headroom_usd)[:, None])


def _weights(method: Method, resampled_runs: int) -> Floats:
    """Tasks with that many runs share a resample of them, since one run may serve them all."""
    counts = _resamples(resampled_runs) if resampled_runs else np.ones((1, 0))
    sizes = [len(runs.saving_usd) for runs in method]
    parts = [(counts if n == resampled_runs else np.ones((len(counts), n))) / n for n in sizes]
    return np.hstack(parts) / len(method)


def _episode_counts(method: Method) -> Floats:
    """A resample that has no headroom has no score, and is left out."""
    counts = _resamples(len(method[0].headroom_usd))
    return counts[np.all([counts @ runs.headroom_usd >= MIN_HEADROOM_USD for runs in method], 0)]


@functools.lru_cache(maxsize=8)
def _resamples(size: int) -> Floats:
    """How often each is drawn. PCG64's raw stream, unlike a Generator's, never changes."""
    count = min(max(MAX_DRAWS // size, LEAST_RESAMPLES), RESAMPLES)
    drawn = (np.random.PCG64(size).random_raw((count, size)) % size).astype(np.int64)
    drawn += size * np.arange(count)[:, None]
    return np.bincount(drawn.ravel(), minlength=drawn.size).reshape(count, size).astype(float)
