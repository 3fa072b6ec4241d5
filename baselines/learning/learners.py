"""From an algorithm's name to its learner."""

import torch

from mgenvs.baselines.attacking.hardening import HardenedPpo
from mgenvs.baselines.learning.dagger import Dagger
from mgenvs.baselines.learning.learner import Learner
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.settings import DAGGER, HARDENED, TEAM_ALGORITHMS
from mgenvs.baselines.learning.team_ppo import TeamPpo
from mgenvs.errors import InputError
from mgenvs.jobs.runner import Runner


def make_learner(recipe: Recipe, runner: Runner | None = None) -> Learner:
    """The runner plays a teacher's episodes."""
    if recipe.algo == DAGGER:
        return Dagger(recipe, runner or Runner())
    if recipe.algo in TEAM_ALGORITHMS:
        return HardenedPpo(recipe) if recipe.algo == HARDENED else TeamPpo(recipe)
    from mgenvs.baselines.learning.sb3_learners import Ppo, Sac

    return Sac(recipe) if recipe.algo == "sac" else Ppo(recipe)


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # each kind of device has its own
        cause = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"torch {torch.__version__} cannot use the device {device!r}: {cause:.200}."
        ) from None
