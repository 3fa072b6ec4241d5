"""The result of an evaluation: a plain dictionary, and the same as a JSON file."""

import json
import os
import platform
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NotRequired, TypeVar

import numpy as np
from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from mgenvs.baselines.anchors import Anchor
from mgenvs.baselines.cache import package_versions
from mgenvs.baselines.loading.attackers import AttackerOrigin
from mgenvs.baselines.loading.origin import Origin
from mgenvs.baselines.loading.registry import planner_revision, reference_revision
from mgenvs.core import forms
from mgenvs.core.files import write_atomically
from mgenvs.driver import Episode
from mgenvs.errors import InputError
from mgenvs.leaderboards.scores.summary import TRAFFIC, Episodes, Summary, summarise
from mgenvs.policy import Policy, Track
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    SPLIT,
    Task,
    load_scenario,
    registry,
)
from mgenvs.version import __version__

# Format 2 adds keys that are optional, so a file of format 1 is read as it stands.
FORMAT: Literal[2] = 2
MAX_FILE_MB = 200
MAX_FIGURE = 1e15  # sums and squares of these stay finite
MAX_COUNTERS = 200  # of more, only the sums are kept
DECIMALS = 6  # of the costs by kind
# What is kept by run and episode, and no score needs.
DETAILS = (*TRAFFIC, "costs_by_kind", "episode_counters")

CONFIG = ConfigDict(extra="allow", allow_inf_nan=False)

_Form = TypeVar("_Form")


@with_config(CONFIG)
class TaskResult(Summary, Episodes):
    mean_messages: float
    mean_bytes: float
    decision_ms: float
    counters: dict[str, int | float]  # summed over runs and episodes
    costs_by_kind: NotRequired[dict[str, list[list[float]]]]  # runs by episodes, like the next
    episode_counters: NotRequired[dict[str, list[list[int | float]]]]
    ranked: bool  # a registered task, on its official episodes, under its own attackers
    policies: list[Origin]  # by run
    attackers: NotRequired[list[AttackerOrigin]]  # by run, if they are not the task's own


@with_config(CONFIG)
class Result(TypedDict):
    format: Literal[1, 2]
    mgenvs_version: str
    versions: dict[str, str]
    policy: str
    runs: list[str]
    track: Track
    tasks: dict[str, TaskResult]


def task_result(
    task: Task,
    split: str,
    seeds: Sequence[int],
    runs: Sequence[Sequence[Episode]],
    anchors: Sequence[Anchor],
    policies: Sequence[Origin],
    planner: Sequence[float] | None = None,
    attackers: Sequence[AttackerOrigin] = (),
) -> TaskResult:
    scenario = load_scenario(task)
    costs, not_served, messages, sent_bytes = (
        np.array([[episode.report[name] for episode in run] for run in runs])
        for name in ("cost", "energy_not_served_kwh", "messages", "bytes")
    )
    floor, bound, reference = np.array(anchors).T
    episodes = [episode for run in runs for episode in run]
    counters = _by_name([[episode.counters for episode in run] for run in runs])
    decisions = len(episodes) * scenario.time.steps * len(scenario.agents())
    played: Episodes = {
        "task_hash": scenario.digest(),
        "split": split,
        "episode_seeds": list(seeds),
        "costs": costs.tolist(),
        "energy_not_served_kwh": not_served.tolist(),
        "floor": floor.tolist(),
        "bound": bound.tolist(),
        "reference": reference.tolist(),
        "reference_revision": reference_revision(scenario),
        "messages": messages.tolist(),
        "bytes": sent_bytes.tolist(),
    }
    if planner is not None:
        played["planner"], played["planner_revision"] = list(planner), planner_revision(scenario)
    result: TaskResult = {
        **summarise([played]),
        "mean_messages": float(messages.mean()),
        "mean_bytes": float(sent_bytes.mean()),
        "decision_ms": 1000 * sum(episode.decision_s for episode in episodes) / decisions,
        "counters": {name: sum(map(sum, own)) for name, own in counters.items()},
        "ranked": task in registry()
        and not attackers
        and (split, list(seeds)) == (SPLIT, list(range(OFFICIAL_EPISODES))),
        "policies": list(policies),
        **played,  # type: ignore[typeddict-item]
    }
    if attackers:
        result["attackers"] = [own.copy() for own in attackers]
    if all(episode.costs_by_kind for episode in episodes):  # one that was resumed may lack them
        kinds = _by_name([[episode.costs_by_kind for episode in run] for run in runs])
        result["costs_by_kind"] = {
            k: (np.round(usd, DECIMALS) + 0.0).tolist() for k, usd in kinds.items()
        }
    if len(counters) <= MAX_COUNTERS:
        result["episode_counters"] = counters
    return result


def _by_name(runs: Sequence[Sequence[Mapping[str, float]]]) -> dict[str, list[list[float]]]:
    names = dict.fromkeys(name for run in runs for episode in run for name in episode)
    return {name: [[episode.get(name, 0) for episode in run] for run in runs] for name in names}


def new_result(
    name: str,
    runs: Sequence[Policy],
    tasks: dict[str, TaskResult],
    libraries: Iterable[Mapping[str, str]] = (),
) -> Result:
    ours = current_versions()
    theirs = {name: own for name, own in all_versions(libraries).items() if name not in ours}
    return {
        "format": FORMAT,
        "mgenvs_version": __version__,
        "versions": ours | theirs,
        "policy": name,
        "runs": [run.name for run in runs],
        "track": runs[0].track,
        "tasks": tasks,
    }


def all_versions(several: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """By package, with commas between those that differ."""
    found: dict[str, set[str]] = {}
    for package, text in (pair for own in several for pair in own.items()):
        found.setdefault(package, set()).update(filter(None, text.split(", ")))
    return {package: ", ".join(sorted(own)) for package, own in found.items()}


def current_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **package_versions()}


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON, whole or not at all.

    Args:
        result: What `evaluate` returned.
        path: The file.

    Raises:
        InputError: It cannot be written.
    """
    write_atomically(Path(path), to_json(result))


def to_json(content: object) -> str:
    """Indented, with each row of numbers on one line, so that a person can review it."""

    def spell(value: object, margin: str) -> str:
        inner = margin + " "
        if isinstance(value, dict) and value:
            lines = [f"{json.dumps(str(key))}: {spell(own, inner)}" for key, own in value.items()]
            return "{" + ",".join(inner + line for line in lines) + margin + "}"
        if isinstance(value, list) and value and isinstance(value[0], list | dict):
            rows = (inner + json.dumps(row, allow_nan=False) for row in value)
            return "[" + ",".join(rows) + margin + "]"
        return json.dumps(value, allow_nan=False)

    return spell(content, "\n") + "\n"


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result or an entry, and check its form. Its figures are taken as they stand.

    Args:
        path: The JSON file.

    Returns:
        A dictionary, as `evaluate` returns it.

    Raises:
        InputError: The file is missing, too large, damaged or of a later format.
    """
    result = read_form(Path(path), Result, "result", MAX_FILE_MB)
    for name, task in result["tasks"].items():
        if fault := shape_fault(task) or details_fault(task):
            raise InputError(f"{path}: {name[:80]!r} {fault}.")
    return result


def policy_kinds(*task_results: TaskResult) -> set[str]:
    return {origin["kind"] for own in task_results for origin in own["policies"]}


def shape_fault(task: TaskResult) -> str | None:
    by_run = task["costs"], task["energy_not_served_kwh"]
    rows = [*by_run[0], *by_run[1], task["floor"], task["bound"], task["reference"]]
    rows += [task["planner"]] if "planner" in task else []
    if not task["episode_seeds"] or any(len(row) != len(task["episode_seeds"]) for row in rows):
        return "does not have one cost for each of its episodes"
    if not len(by_run[0]) == len(by_run[1]) == len(task["policies"]):
        return "does not have one policy, and one row of each figure, for each of its runs"
    if len(task.get("attackers", task["policies"])) != len(task["policies"]):
        return "does not have one attacker for each of its runs"
    if np.abs(rows).max() > MAX_FIGURE:
        return f"has a figure beyond {MAX_FIGURE:g}"
    return None


def details_fault(task: TaskResult) -> str | None:
    """Each of the `DETAILS` that it has must be shaped like its costs."""
    given: Mapping[str, Any] = task
    shape = [len(row) for row in task["costs"]]
    for key in (key for key in DETAILS if key in given):
        tables = given[key].values() if isinstance(given[key], dict) else [given[key]]
        if any([len(row) for row in table] != shape for table in tables):
            return f"does not have {key!r} for each of its runs and episodes"
    return None


def read_form(
    path: Path, form: type[_Form], kind: str, limit_mb: int, newest: int = FORMAT
) -> _Form:
    """By default, a file of a result's format."""
    return forms.read_form(path, form, kind, limit_mb, newest)
