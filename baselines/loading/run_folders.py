"""The folders of several training runs: TASK/seed-N, each with its policy."""

import re
from pathlib import Path

from mgenvs.baselines.loading.trained import FILE_NAME
from mgenvs.errors import InputError, listing
from mgenvs.families.common.scenario import Scenario
from mgenvs.scenarios.catalogue import VARIANT_OF, registered_as


def run_folder(root: Path, task: str, seed: int) -> Path:
    return root / task / f"seed-{seed}"


def find_runs(folder: Path, scenario: Scenario) -> list[Path]:
    """The policies in a suite's folder or in one task's. Any other path has none."""
    runs = _seeds(folder)
    if not runs and (tasks := {own.name: s for own in folder.glob("*/") if (s := _seeds(own))}):
        runs = tasks[_chosen(folder, tasks, scenario)]
    if unfinished := [run.name for run in runs if not _is_finished(run)]:
        raise InputError(
            f"In {runs[0].parent}, training has not finished for {listing(unfinished)}. Repeat its "
            f"command to resume it."
        )
    return [run / FILE_NAME for run in runs]


def _seeds(folder: Path) -> list[Path]:
    found = [own for own in folder.glob("seed-*/") if re.fullmatch(r"seed-\d{1,10}", own.name)]
    return sorted(found, key=lambda own: int(own.name.removeprefix("seed-")))


def _is_finished(run: Path) -> bool:
    return (run / FILE_NAME).is_file() and not (run / "checkpoint.npz").exists()


def _chosen(folder: Path, tasks: dict[str, list[Path]], scenario: Scenario) -> str:
    """By the task's id, or a variant's own task, or else by the hash that its runs state."""
    from mgenvs.baselines.loading.onnx_policy import TRAINING_KEY, read_json

    name = scenario.variant_name().partition(VARIANT_OF)[0] or registered_as(scenario)
    if name is not None and name in tasks:
        return name
    for task, runs in sorted(tasks.items()):
        training = read_json(runs[0] / FILE_NAME, TRAINING_KEY)
        if isinstance(training, dict) and training.get("task_hash") == scenario.digest():
            return task
    raise InputError(
        f"{folder} holds no finished runs for {name or 'this scenario'}, only for "
        f"{listing(sorted(tasks))}. Train it, or name another task's folder: {folder / min(tasks)}."
    )
