"""Training, without importing torch until it is needed."""

import contextlib
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mgenvs.baselines import anchors
from mgenvs.baselines.cache import versions
from mgenvs.baselines.learning import checkpoint
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.run_files import check_run_folder, remove_run
from mgenvs.baselines.learning.settings import (
    ALGORITHMS,
    DAGGER,
    HARDENED,
    TALK,
    TEAM_ALGORITHMS,
    settings_of,
)
from mgenvs.baselines.learning.start import load_start
from mgenvs.baselines.learning.tracking import wandb_log
from mgenvs.baselines.loading.built_in import PLANNER, built_in_policies
from mgenvs.baselines.loading.loader import load_policy
from mgenvs.baselines.loading.onnx_policy import TRAINING_KEY, OnnxFactory, read_json
from mgenvs.baselines.loading.run_folders import differences, seed_folders
from mgenvs.baselines.loading.trained import FILE_NAME
from mgenvs.driver import LoadedTask
from mgenvs.envs.core import require_seat
from mgenvs.envs.mixture import check_mixable
from mgenvs.errors import InputError, needs_extra, unknown_name, whole_number
from mgenvs.families.common.scenario import Scenario
from mgenvs.families.registry import family_named
from mgenvs.jobs.runner import Runner
from mgenvs.policy import Policy
from mgenvs.scenarios.catalogue import (
    USUAL_EPISODES,
    Overrides,
    Tasks,
    each_task,
    load_scenario,
    task_name,
    variants,
)
from mgenvs.scenarios.suites import targets

MAX_EPISODES = 1000


def train(
    task: Tasks,
    out: str | os.PathLike[str],
    *,
    algo: str = "ppo",
    steps: int | None = None,
    settings: Mapping[str, float] | None = None,
    teacher: object = None,
    init: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    workers: int = 1,
    seed: int = 0,
    messages: bool = True,
    episodes: int = USUAL_EPISODES,
    score: bool = True,
    wandb: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    overrides: Overrides = None,
) -> Path:
    """Train one network for all agents on the `train` split.

    The same call resumes an interrupted one.

    Args:
        task: An id from `mgenvs.tasks`, or the path of a scenario file. Or several that it plays in
            equal shares, as `batch_env` takes them.
        out: The folder for the learning curve and for `policy.onnx`, the best checkpoint.
        algo: Stable-Baselines3's `ppo`, `mappo` or `sac`. Or one of ours: `ppo-talk` learns
            messages, `ppo-gru` has a memory, `ppo-plain` has neither, `ppo-hardened` trains against
            attackers that learn, and `dagger` imitates a teacher.
        steps: Agent-steps to train for. Each family has a default.
        settings: Any of the algorithm's, such as `{"learning_rate": 3e-4}`.
        teacher: For `dagger`, a policy that `evaluate` takes. By default `planner`.
        init: For one of our own algorithms, a finished run of one, whose network it starts from. Of
            several runs, it takes that of its own seed.
        device: Where torch computes, such as `cuda`. The simulator stays on the CPU.
        workers: How many local processes share the teacher's episodes, and the anchors.
        seed: That of the training.
        messages: If false, the network is blind to the status round.
        episodes: How many of each task's `validation` choose the checkpoint.
        score: If false, the curve shows costs, and the reference need not run.
        wandb: Whether to log to Weights & Biases.
        overwrite: Whether to replace another run in that folder.
        progress: Whether to show progress in the terminal.
        overrides: Values by dotted key, such as `{"comms.bursts.probability": 0.3}`. They make an
            unranked variant of the task.

    Returns:
        The path of `policy.onnx`.

    Raises:
        InputError: The folder holds another run or is in use, or an argument is wrong.
        MissingExtraError: The `train` extra is not installed.
    """
    recipe = make_recipe(
        variants(task, overrides),
        algo,
        steps,
        seed,
        messages,
        episodes,
        settings=settings,
        teacher=teacher,
        init=init,
        device=device,
    )
    with Runner(workers, progress, versions=versions) as runner:
        return follow(recipe, Path(out), runner, score, wandb, overwrite)


def follow(
    recipe: Recipe, folder: Path, runner: Runner, score: bool, wandb: bool, overwrite: bool = False
) -> Path:
    with needs_extra("train", "Training"):
        from mgenvs.baselines.learning.learners import check_device
        from mgenvs.baselines.learning.run import run_training

    check_device(recipe.device)
    for run in (run for task in (folder, *folder.glob("*/")) for run in seed_folders(task)):
        raise InputError(f"{folder} holds runs by seed, such as {run}. Choose another folder.")
    check_sources([recipe], [folder])
    check_run_folder(folder)
    with checkpoint.locked(folder), contextlib.ExitStack() as stack:
        kept = None if overwrite else checkpoint.load_checkpoint(folder, recipe.config())
        if not (kept or overwrite) and is_finished(recipe, folder):
            print("mgenvs: this run has finished already. --overwrite repeats it.", file=sys.stderr)
            return folder / FILE_NAME
        logs = [stack.enter_context(wandb_log(folder, recipe))] if wandb else []
        known = []
        if score:
            known = validation_anchors(recipe, runner)
            anchors.points(0, [anchor.floor - anchor.bound for anchor in known])  # or it refuses
        if overwrite:
            remove_run(folder)
        run_training(recipe, folder, kept, known, logs, runner)
    return folder / FILE_NAME


def check_sources(recipes: Iterable[Recipe], folders: Iterable[Path]) -> None:
    factories = [one.factory for recipe in recipes for one in (recipe.start, recipe.teacher) if one]
    sources = {one.path.parent for one in factories if isinstance(one, OnnxFactory)}
    for folder in (folder for folder in folders if folder.resolve() in sources):
        raise InputError(f"{folder} holds the policy that this run learns from. Choose another.")


def validation_anchors(recipe: Recipe, runner: Runner) -> list[anchors.Anchor]:
    seeds = range(recipe.validation_episodes)
    tasks = (LoadedTask.of(scenario, "validation") for scenario in recipe.scenarios)
    return [anchor for task in tasks for anchor in anchors.get_anchors(task, seeds, runner)]


def is_finished(recipe: Recipe, folder: Path) -> bool:
    """Another run in the folder is an error."""
    if checkpoint.load_checkpoint(folder, recipe.config()) or not (folder / FILE_NAME).exists():
        return False
    if not has_made(recipe, folder / FILE_NAME):
        raise InputError(
            f"{folder} holds the policy of another run. Choose another folder, or use --overwrite."
        )
    return True


def has_made(recipe: Recipe, path: Path) -> bool:
    """Whether the file is that of a finished run with these settings."""
    config = read_json(path, TRAINING_KEY)
    return (
        isinstance(config, dict)
        and "task_hash" in config
        and not checkpoint.is_of_a_former_learner(config)
        and not differences(config, recipe.config())
    )


def make_recipe(
    task: Tasks,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    messages: bool = True,
    episodes: int = USUAL_EPISODES,
    *,
    settings: Mapping[str, Any] | None = None,
    teacher: object = None,
    init: object = None,
    device: str = "cpu",
) -> Recipe:
    scenario, *others = scenarios = [
        load_scenario(one).as_variant(task_name(one)) for one in each_task(task)
    ]
    for other in others:
        check_mixable(scenario, other)
    names = [one.variant_name() for one in scenarios]
    name = next((n for n, ids in targets().items() if others and ids == names), " + ".join(names))
    if algo not in ALGORITHMS:
        raise unknown_name("algorithm", algo, ALGORITHMS)
    if algo == HARDENED:
        if others:
            raise InputError(f"{algo} trains on one `siege` task, and not on a mixture.")
        require_seat(scenario)
    if init is not None and algo not in (*TEAM_ALGORITHMS, DAGGER):
        raise InputError(f"{algo} cannot go on from a run. Choose the algorithm {TALK}.")
    seed, device = whole_number("seed", seed, 0, 2**32 - 1), str(device)
    start = None if init is None else load_start(init, scenario, seed)
    chosen = settings_of(
        algo,
        family_named(scenario.family).load("learning"),
        _with_steps(settings, steps),
        start.structure if start else None,
        on_gpu=device != "cpu",
    )
    if start is not None and not messages and start.config.get("messages"):
        raise InputError("The network that this run goes on from reads messages.")
    if not messages and chosen.model_dump().get("stages"):
        without = "set stages=0" if algo in (DAGGER, HARDENED) else "it is ppo-plain"
        raise InputError(f"{algo} learns to send messages. Without any, {without}.")
    return Recipe(
        f"{len(names)} tasks of {scenario.family}" if others and len(name) > 100 else name,
        tuple(scenarios),
        algo,
        chosen,
        seed,
        bool(messages if start is None else start.config.get("messages")),
        whole_number("episodes", episodes, 1, MAX_EPISODES),
        device,
        _teacher(algo, teacher, scenario),
        start,
    )


def _with_steps(settings: Mapping[str, Any] | None, steps: int | None) -> dict[str, Any]:
    if not isinstance(settings := {} if settings is None else settings, Mapping):
        raise InputError("settings is a dictionary, such as {'learning_rate': 3e-4}.")
    if steps is None:
        return dict(settings)
    if "steps" in settings:
        raise InputError("The steps are given twice: on their own, and as a setting.")
    return {**settings, "steps": whole_number("steps", steps, 1, 10**12)}


def _teacher(algo: str, given: object, scenario: Scenario) -> Policy | None:
    if algo != DAGGER:
        if given is not None:
            raise InputError(f"{algo} has no teacher. Choose the algorithm {DAGGER}.")
        return None
    if given is None and PLANNER not in built_in_policies(scenario.family):
        raise InputError(f"{scenario.family} has no {PLANNER}, so name a teacher for {DAGGER}.")
    return load_policy(PLANNER if given is None else given, scenario)
