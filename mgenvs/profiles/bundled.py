"""The bundled SimBench series: 2016 in quarter-hours. See `data/NOTICE.txt`."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator

from mgenvs.compiled import Floats
from mgenvs.errors import unknown_name
from mgenvs.schema import NonNegative, Section

ROW_MINUTES = 15
ROWS_PER_DAY = 96
FLAT = "flat"
REACTIVE = " reactive"  # ends the name of a load profile's reactive power


def _known(name: str) -> str:
    if name not in _profiles():
        raise unknown_name("profile", name, _profiles())
    return name


ProfileName = Annotated[str, AfterValidator(_known)]


class Series(Section):
    """A bundled profile, scaled so that its highest quarter-hour of the year is `peak_kw`."""

    profile: ProfileName = FLAT
    peak_kw: NonNegative = 0.0

    def mean_kw(self) -> float:
        """Over the year."""
        counts = _profiles()[self.profile]
        return self.peak_kw * int(counts.sum(dtype=np.int64)) / (len(counts) * int(counts.max()))


@functools.cache
def _bundle() -> dict[str, NDArray[np.generic]]:
    with np.load(Path(__file__).parent / "data" / "simbench_2016.npz") as file:
        return dict(file)


@functools.cache
def _profiles() -> dict[str, NDArray[np.uint16]]:
    counts = _bundle()["counts"]
    return dict(zip(_bundle()["names"].tolist(), counts, strict=True)) | {
        FLAT: np.ones(counts.shape[1], np.uint16)
    }


@functools.cache
def _all_counts() -> dict[str, NDArray[np.integer]]:
    names = [name + REACTIVE for name in _bundle()["reactive_names"].tolist()]
    return {**_profiles(), **dict(zip(names, _bundle()["reactive_counts"], strict=True))}


def reactive_profile(name: str) -> str:
    """The profile of a load's reactive power. Without one, it keeps its power factor."""
    return name + REACTIVE if name + REACTIVE in _all_counts() else name


def per_unit(name: str) -> Floats:
    """A whole year, as a share of a device's rating, which PV does not reach."""
    counts = _all_counts()[name].astype(np.float64)
    return counts if name == FLAT else counts / float(_bundle()["counts_per_unit"])


def midnight_rows() -> NDArray[np.int64]:
    """By day of the year, the row of its local midnight."""
    return _bundle()["midnights"].astype(np.int64)


def resample(values: Floats, row_minutes: int, edges_minutes: NDArray[np.int64]) -> Floats:
    """The means of a stepwise series between consecutive edges, which keeps its energy."""
    area = np.concatenate([[0.0], np.cumsum(values)]) * row_minutes
    at_edges = np.interp(edges_minutes, np.arange(len(area)) * row_minutes, area)
    return np.asarray(np.diff(at_edges) / np.diff(edges_minutes))


def episode_profiles(
    names: Iterable[str], days: NDArray[np.int64], edges_minutes: NDArray[np.int64]
) -> Floats:
    """Profiles as shares of their peak, shaped [day, profile, step].

    `edges_minutes` are the steps' boundaries, in elapsed minutes from each day's local midnight.
    """
    midnights = midnight_rows()[days] * ROW_MINUTES
    edges = midnights[:, None] + edges_minutes
    rows = [_profiles()[name].astype(np.float64) for name in names]
    means = [resample(row, ROW_MINUTES, edges) / row.max() for row in rows]
    return np.stack(means, axis=1)


def data_digest(names: Iterable[str]) -> str:
    """A hash of these profiles alone, so that adding another changes no task's hash."""
    digest = hashlib.sha256(_bundle()["midnights"].astype("<i8").tobytes())
    for name in sorted(set(names)):
        digest.update(_all_counts()[name].astype("<u2").tobytes())
    return digest.hexdigest()
