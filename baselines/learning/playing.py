"""Playing one episode in each environment of a batch."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.core.compiled import Floats, Observations
from mgenvs.envs.batch import BatchEnv


def episode_costs(batch: BatchEnv, act: Callable[[Observations], ArrayLike]) -> Floats:
    """Those of seeds 0, 1, 2 and so on. `act` takes and gives one row for each agent of each."""
    seen = batch.reset(0)
    for _ in range(batch.plant.scenario.time.steps):
        actions = act(seen.reshape(-1, seen.shape[-1]))
        seen = batch.step(np.reshape(actions, (*seen.shape[:2], -1)))[0]
    return batch.final_report()["cost"]
