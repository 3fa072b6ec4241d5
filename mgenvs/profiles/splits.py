"""Which days of the year belong to `train`, `validation` and `test`."""

import math

import numpy as np
from numpy.typing import NDArray

from mgenvs.errors import unknown_name

SPLITS = ("train", "validation", "test")
WEEKS = 52
MAX_DAYS = 7  # the longest run of days that every split has
# Weeks count from 1 January and repeat this pattern, so every split sees every season.
_PATTERN = ("train", "train", "test", "train", "train", "validation")


def check_split(split: str) -> None:
    if split not in SPLITS:
        raise unknown_name("split", split, SPLITS)


def split_days(split: str, length_days: int = 1) -> NDArray[np.int64]:
    """The days of the year, from 0, on which an episode can start and stay within the split.

    An episode runs on day `seed % len(days)` of them. They are ordered by a golden-ratio stride,
    so that any run of seeds covers the year evenly.
    """
    check_split(split)
    own = {day for day in range(7 * WEEKS) if _PATTERN[day // 7 % len(_PATTERN)] == split}
    days = sorted(day for day in own if own.issuperset(range(day, day + length_days)))
    stride = round(len(days) * (3 - math.sqrt(5)) / 2)
    while math.gcd(stride, len(days)) > 1:
        stride += 1
    return np.array([days[turn * stride % len(days)] for turn in range(len(days))], np.int64)
