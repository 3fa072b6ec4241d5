"""The scales of a network's inputs."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from mgenvs.comms.plant_rounds import is_from_messages
from mgenvs.core.compiled import Floats
from mgenvs.core.features import Table

LEAST_SPREAD = 0.05
LIMIT = 8.0


class Moments:
    """The mean and the spread of each entry, and whether it ever differs between twins."""

    def __init__(self, twins: int = 1) -> None:
        self._twins, self._count, self._sums = twins, 0, np.zeros((2, 1))
        self.differs = np.zeros(1, np.bool_)

    def add(self, values: NDArray[Any]) -> None:
        rows = values.reshape(-1, values.shape[-1]).astype(np.float64)
        by_twin = rows.reshape(self._twins, -1, rows.shape[-1])
        self.differs = self.differs | (by_twin != by_twin[0]).any(axis=(0, 1))
        self._count += len(rows)
        self._sums = self._sums + np.array([rows.sum(axis=0), (rows * rows).sum(axis=0)])

    def mean(self) -> Floats:
        return np.asarray(self._sums[0] / self._count)

    def spread(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self._sums[1] / self._count - self.mean() ** 2, 0)))


def allowed_entries(table: Table, messages: bool) -> NDArray[np.bool_]:
    allowed = np.ones(table.size, np.bool_)
    for feature in table:
        allowed[table[feature.name]] = messages or not is_from_messages(feature)
    return allowed


class Standardise(nn.Module):
    """Keeps the entries that are allowed and that vary, at a mean of 0 and a spread of about 1."""

    places: torch.Tensor
    mean: torch.Tensor
    factor: torch.Tensor

    def __init__(self, moments: Moments, allowed: NDArray[np.bool_] | bool = True) -> None:
        super().__init__()
        mean, spread = moments.mean(), moments.spread()
        places = np.flatnonzero(allowed & (spread > 1e-4))
        self.size, self.differs = len(places), moments.differs[places]
        self.register_buffer("places", torch.from_numpy(places.astype(np.int64)))
        self.register_buffer("mean", torch.from_numpy(mean[places]).float())
        self.register_buffer("factor", 1 / torch.from_numpy(spread[places] + LEAST_SPREAD).float())

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        kept = values.index_select(1, self.places)
        return ((kept - self.mean) * self.factor).clamp(-LIMIT, LIMIT)
