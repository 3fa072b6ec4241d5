"""Training, without importing torch until it is needed."""

import os
from pathlib import Path

from mgenvs.baselines.registry import family_baselines
from mgenvs.catalogue import Task, load_scenario
from mgenvs.errors import needs_extra, unknown_name, whole_number
from mgenvs.files import check_writable

ALGORITHMS = ("ppo",)
CURVE_FILE = "curve.csv"


def train(
    task: Task,
    out: str | os.PathLike[str],
    *,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Path:
    """Train one network for all agents on the `train` split, for `steps` agent-steps.

    Each family has a default for that.
    Writes `policy.onnx` and `curve.csv` to the folder `out`, and returns the first one's path.
    """
    from mgenvs.baselines.onnx_policy import FILE_NAME

    family = load_scenario(task).family
    if algo not in ALGORITHMS:
        raise unknown_name("algorithm", algo, ALGORITHMS)
    if steps is None:
        steps = family_baselines(family).ppo.steps
    steps = whole_number("steps", steps, 1, 10**12)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    with needs_extra("train", "Training"):
        from mgenvs.baselines.ppo import train_ppo

    path = Path(out) / FILE_NAME
    check_writable(path)
    train_ppo(task, path, steps, seed, progress)
    return path
