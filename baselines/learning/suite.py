"""Training several runs for every family of a suite, here or on workers."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mgenvs.baselines.cache import cache_folder, digest, versions
from mgenvs.baselines.learning import checkpoint
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.run_files import RESULTS, check_run_folder, remove_run, run_output
from mgenvs.baselines.learning.training import (
    check_sources,
    follow,
    is_finished,
    make_recipe,
    validation_anchors,
)
from mgenvs.baselines.loading.run_folders import run_folder, seed_folders
from mgenvs.baselines.loading.trained import FILE_NAME, SEEDS
from mgenvs.envs.mixture import check_mixable
from mgenvs.errors import InputError, needs_extra, whole_number
from mgenvs.jobs.runner import Job, Runner
from mgenvs.scenarios.catalogue import (
    USUAL_EPISODES,
    Overrides,
    Task,
    each_task,
    load_scenario,
    task_name,
    variants,
)

MAX_SEEDS = 100


def train_suite(
    target: Task,
    out: str | os.PathLike[str],
    *,
    seeds: int = len(SEEDS),
    seed: int = 0,
    per_task: bool = False,
    workers: int = 1,
    cluster: str | None = None,
    algo: str = "ppo",
    steps: int | None = None,
    settings: Mapping[str, float] | None = None,
    teacher: object = None,
    init: str | os.PathLike[str] | None = None,
    device: str = "cpu",
    messages: bool = True,
    episodes: int = USUAL_EPISODES,
    score: bool = True,
    wandb: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    overrides: Overrides = None,
) -> dict[str, list[Path]]:
    """Train several runs for each family of a suite. A run plays all of its family's tasks.

    The same call keeps finished runs, and resumes the others.

    Args:
        target: One that `evaluate` takes, such as `suite-1`.
        out: A run goes to `out/FAMILY/seed-N`, or if it has one task to `out/TASK/seed-N`.
            `evaluate` takes `out` as the policy.
        seeds: How many runs each gets.
        seed: That of the first.
        per_task: Whether each task gets runs of its own.
        workers: How many local processes share the runs, or a single run's teacher.
        cluster: The address of a Dask scheduler, in place of those.
        algo: As in `train`.
        steps: As in `train`.
        settings: As in `train`.
        teacher: As in `train`.
        init: As in `train`. It may be the folder that this function wrote.
        device: As in `train`.
        messages: As in `train`.
        episodes: As in `train`.
        score: As in `train`.
        wandb: As in `train`.
        overwrite: Whether to replace these tasks' runs in that folder, those of other seeds too.
        progress: As in `train`.
        overrides: As in `train`.

    Returns:
        By task, the paths of its runs' policies.

    Raises:
        InputError: The folder holds another run or is in use, or an argument is wrong.
        MissingExtraError: The `train` extra is not installed.
    """
    out, runner = Path(out).absolute(), Runner(workers, progress, cluster, versions)
    count = whole_number("seeds", seeds, 1, MAX_SEEDS)
    first = whole_number("seed", seed, 0, 2**32 - count)
    groups = _groups(each_task(target), per_task)
    _refuse_other_grouping(out, groups)
    folders = {
        name: {
            run_folder(out, name, number): make_recipe(
                variants(tasks, overrides),
                algo,
                steps,
                number,
                messages,
                episodes,
                settings=settings,
                teacher=teacher,
                init=init,
                device=device,
            )
            for number in range(first, first + count)
        }
        for name, tasks in groups.items()
    }
    runs = {
        folder: recipe for by_folder in folders.values() for folder, recipe in by_folder.items()
    }
    with needs_extra("train", "Training"):
        import mgenvs.baselines.learning.run  # noqa: F401
        from mgenvs.baselines.learning.learners import check_device
    if cluster is None:
        check_device(device)
    stale = _stale_runs(out, runs, overwrite)
    check_sources(runs.values(), [*runs, *stale])
    left = {f: recipe for f, recipe in runs.items() if overwrite or not is_finished(recipe, f)}
    for folder in left:  # which tells `evaluate` of a run that has not begun
        check_run_folder(folder)
    if done := len(runs) - len(left):
        print(f"mgenvs: {done} of {len(runs)} runs have finished already.", file=sys.stderr)

    def keep(number: int, files: Mapping[str, bytes]) -> None:
        if files:
            run_output(list(left)[number]).replace(files)

    with runner, checkpoint.locked(out), _mark_in(out) as mark:
        for recipe in {r.task: r for r in left.values() if score}.values():
            validation_anchors(recipe, runner)  # once, and not in each of its runs
        for folder in left if overwrite else ():
            with checkpoint.locked(folder):
                remove_run(folder)
        for folder in stale:
            remove_run(folder)
            with contextlib.suppress(OSError):  # it holds more
                folder.rmdir()
        folder, recipe = next(iter((left or runs).items()))
        if len(left) == 1 and recipe.teacher is not None:
            follow(recipe, folder, runner, score, wandb)
        else:
            run = partial(_run, mark=Path(mark.name), score=score, wandb=wandb)
            jobs = [Job(f"{r.title}, seed {r.seed}", partial(run, r, f)) for f, r in left.items()]
            runner.run(f"runs of {recipe.algo}", jobs, keep)
    return {
        task_name(task): [folder / FILE_NAME for folder in folders[name]]
        for name, tasks in groups.items()
        for task in tasks
    }


def _groups(tasks: Sequence[Task], per_task: bool) -> dict[str, list[Task]]:
    """By the name of their folder, the tasks that share a network."""
    groups: dict[str, list[Task]] = {}
    for task in tasks:
        key = task_name(task) if per_task else load_scenario(task).family
        groups.setdefault(key, []).append(task)
    for first, *others in groups.values():
        for other in others:
            try:
                check_mixable(first, other)
            except InputError as error:
                raise InputError(f"{error} Add --per-task (per_task=True).") from None
    return {task_name(one[0]) if len(one) == 1 else key: one for key, one in groups.items()}


def _refuse_other_grouping(out: Path, groups: Mapping[str, list[Task]]) -> None:
    """`evaluate` could not tell which is meant. Neither may be replaced, since each serves more."""
    for name, tasks in groups.items():
        for other in {load_scenario(tasks[0]).family, *map(task_name, tasks)} - {name}:
            if seed_folders(out / other):
                way = ", or add --per-task (per_task=True)" if len(tasks) > 1 else ""
                raise InputError(f"{out / other} holds runs already. Choose another folder{way}.")


def _stale_runs(out: Path, runs: Mapping[Path, Recipe], overwrite: bool) -> list[Path]:
    """The folders that `evaluate` would mix with these runs. Without `overwrite`, they are refused.

    More seeds of the same training are no mix.
    """
    recipes = {folder.parent: recipe for folder, recipe in runs.items()}
    other_seeds = [run for task in recipes for run in seed_folders(task) if run not in runs]
    other_layout = [
        *(folder for folder in (out, *recipes) if (folder / FILE_NAME).exists()),
        *seed_folders(out),
    ]
    if overwrite:
        for folder in (*other_seeds, *other_layout):
            check_run_folder(folder)
        return [*other_seeds, *other_layout]
    for folder in other_layout:
        raise InputError(f"{folder} holds another run. Choose another folder, or use --overwrite.")
    for folder in other_seeds:
        seed = int(folder.name.removeprefix("seed-"))
        is_finished(replace(recipes[folder.parent], seed=seed), folder)  # or it refuses
    return []


def _mark_in(folder: Path) -> Any:
    """A file that a worker finds only if it shares this folder."""
    return tempfile.NamedTemporaryFile(dir=folder, prefix=".", suffix=".partial")


def _run(recipe: Recipe, folder: Path, mark: Path, score: bool, wandb: bool) -> dict[str, bytes]:
    """A worker that does not share the folder trains in its cache, and returns the files."""
    is_shared = mark.exists()
    workplace = (
        folder if is_shared else cache_folder("runs") / digest([mark.parent, recipe.config()])
    )
    follow(recipe, workplace, Runner(), score, wandb)
    if is_shared:
        return {}
    files = {name: (workplace / name).read_bytes() for name in RESULTS}
    remove_run(workplace)
    return files
