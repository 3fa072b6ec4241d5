"""The folders of several training runs: TASK/seed-N or FAMILY/seed-N, each with its policy."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mgenvs.baselines.loading.onnx_policy import TRAINING_KEY, read_json
from mgenvs.baselines.loading.trained import FILE_NAME
from mgenvs.errors import InputError, listing
from mgenvs.families.common.scenario import Scenario
from mgenvs.scenarios.catalogue import VARIANT_OF, registered_as

RESUME = "repeat its command to resume it."
_OF_ONE_RUN = "seed", "init_hash"


def run_folder(root: Path, task: str, seed: int) -> Path:
    return root / task / f"seed-{seed}"


def find_runs(folder: Path, scenario: Scenario) -> list[Path]:
    """The policies in a suite's folder or in one task's. Any other path has none."""
    runs = seed_folders(folder)
    tasks = {task.name: seeds for task in folder.glob("*/") if (seeds := seed_folders(task))}
    if sum(map(bool, (tasks, runs, (folder / FILE_NAME).is_file()))) > 1:
        one, other = [*folder.glob(FILE_NAME), *runs[:1], *(folder / task for task in tasks)][:2]
        raise InputError(
            f"{folder} holds the runs of more than one training, such as {one} and {other}. Name "
            f"the one that you mean, or move the other away."
        )
    runs = tasks[_chosen(folder, tasks, scenario)] if tasks else runs
    if unfinished := [run.name for run in runs if not _is_finished(run)]:
        raise InputError(
            f"In {runs[0].parent}, training has not finished for {listing(unfinished)}: {RESUME}"
        )
    _require_one_method(runs)
    return [run / FILE_NAME for run in runs]


def seed_folders(folder: Path) -> list[Path]:
    runs = [run for run in folder.glob("seed-*/") if re.fullmatch(r"seed-\d{1,10}", run.name)]
    return sorted(runs, key=lambda run: int(run.name.removeprefix("seed-")))


def differences(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    """The settings in which two trainings differ, of those that both state.

    A scenario may be renamed, since its hash is a setting too.
    """
    return [key for key in other if key != "task" and key in one and one[key] != other[key]]


def _require_one_method(runs: list[Path]) -> None:
    settings = [_training(run) or {"algo": "of another exporter"} for run in runs]
    for run, other in zip(runs[1:], settings[1:], strict=True):
        for key in (key for key in differences(settings[0], other) if key not in _OF_ONE_RUN):
            raise InputError(
                f"{runs[0]} has {key} {settings[0][key]!r:.80}, and {run} has {other[key]!r:.80}, "
                f"so they are not runs of one method. Move one away, or give each as a policy."
            )


def _training(run: Path) -> dict[str, Any]:
    training = read_json(run / FILE_NAME, TRAINING_KEY)
    return training if isinstance(training, dict) else {}


def _is_finished(run: Path) -> bool:
    return (run / FILE_NAME).is_file() and not (run / "checkpoint.npz").exists()


def _chosen(folder: Path, tasks: dict[str, list[Path]], scenario: Scenario) -> str:
    """By the task's id, or a variant's own task, or the hash that its runs state; or its family."""
    name = scenario.variant_name().partition(VARIANT_OF)[0] or registered_as(scenario)
    digest = scenario.digest()
    by_hash = (
        t for t, runs in sorted(tasks.items()) if _training(runs[0]).get("task_hash") == digest
    )
    own = name if name in tasks else next(by_hash, None)
    if own and own != scenario.family and scenario.family in tasks:
        raise InputError(
            f"Both {folder / own} and {folder / scenario.family} hold runs for {name or own}. Name "
            f"the one that you mean."
        )
    if own or scenario.family in tasks:
        return own or scenario.family
    raise InputError(
        f"{folder} holds no finished runs for {name or 'this scenario'}, only for "
        f"{listing(sorted(tasks))}. Train it, or name another task's folder: {folder / min(tasks)}."
    )
