"""Statistics of scores. Intervals keep each episode's costs paired."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mgenvs.baselines.anchors import points

CONFIDENCE = 0.95


def interval(saving_usd: ArrayLike, headroom_usd: ArrayLike) -> list[float] | None:
    """A 95% interval for `points`, over the choice of episodes and runs. One episode gives none.

    It is Student's interval for a ratio, with Welch's degrees of freedom for the two sources of
    variance. A percentile bootstrap is far too narrow with the two or three runs that are usual.
    """
    saving, headroom = np.atleast_2d(saving_usd), np.asarray(headroom_usd)
    if saving.shape[1] < 2:
        return None
    estimate = points(saving, headroom)
    residuals = (100 * saving - estimate * headroom) / headroom.mean()
    sources = [
        means for means in (residuals.mean(axis=0), residuals.mean(axis=1)) if len(means) > 1
    ]
    variances = np.array([means.var(ddof=1) / len(means) for means in sources])
    if variances.sum() == 0:
        return [estimate, estimate]
    shares = variances / variances.sum()
    freedom = 1 / np.sum(shares**2 / [len(means) - 1 for means in sources])
    half = float(special.stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variances.sum()))
    return [estimate - half, estimate + half]


def worst_tenth(values: ArrayLike) -> float:
    """The mean over each run's worst tenth of episodes, rounded up to a whole episode."""
    ordered = np.sort(np.atleast_2d(values), axis=1)
    return float(ordered[:, -math.ceil(ordered.shape[1] / 10) :].mean())
