"""Logging a run to Weights & Biases, for those who ask."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from mgenvs.baselines.learning.curve import Log, Point, best
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.errors import InputError, needs_extra

PROJECT = "mgenvs"


@contextlib.contextmanager
def wandb_log(folder: Path, recipe: Recipe) -> Iterator[Log]:
    """wandb's own variables apply."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # it would go to a third party
    with needs_extra("wandb", "Logging to Weights & Biases"):
        import wandb
    try:
        run = wandb.init(
            project=os.environ.get("WANDB_PROJECT", PROJECT),
            name=os.environ.get("WANDB_NAME", recipe.title),
            config=recipe.config(),
            dir=os.environ.get("WANDB_DIR", folder),
            reinit="create_new",
        )
    except (wandb.Error, ValueError) as error:
        raise InputError(
            f"Weights & Biases did not start: {str(error).rstrip('.')}. Run `wandb login`, or set "
            f"WANDB_MODE=offline."
        ) from None
    logged = 0

    def log(curve: Sequence[Point]) -> None:
        nonlocal logged
        for point in curve[logged:]:
            run.log(_known(point), step=point.agent_steps, commit=True)
        logged = len(curve)
        run.summary.update({f"saved/{key}": value for key, value in _known(best(curve)).items()})

    with run:
        yield log


def _known(point: Point) -> dict[str, float]:
    return {key: value for key, value in point._asdict().items() if value is not None}
