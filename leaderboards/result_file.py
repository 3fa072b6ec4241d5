"""The result of an evaluation: a plain dictionary, and the same as a JSON file."""

import json
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, NotRequired

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from mgenvs.baselines.anchors import OFFICIAL_EPISODES, SPLIT, Anchor, points
from mgenvs.catalogue import Task, load_scenario, tasks
from mgenvs.compiled import Floats
from mgenvs.driver import Episode
from mgenvs.errors import InputError
from mgenvs.files import check_format, read_text, write_atomically
from mgenvs.leaderboards.scoring import interval, worst_tenth
from mgenvs.policy import Policy, Track
from mgenvs.schema import describe
from mgenvs.version import __version__

FORMAT: Literal[1] = 1
MAX_FILE_MB = 200

_Interval = Annotated[list[float], Field(min_length=2, max_length=2)] | None
_CONFIG = ConfigDict(extra="allow", allow_inf_nan=False)


class Scores(TypedDict):
    score: float
    score_interval: _Interval
    difference_to_reference: float
    difference_interval: _Interval


@with_config(_CONFIG)
class TaskResult(Scores):
    mean_cost: float
    mean_energy_not_served_kwh: float
    worst_tenth_energy_not_served_kwh: float
    mean_messages: float
    mean_bytes: float
    decision_ms: float
    counters: dict[str, int]
    ranked: NotRequired[bool]  # a registered task, on its official episodes
    task_hash: str
    split: str
    episode_seeds: list[int]
    costs: Annotated[list[list[float]], Field(min_length=1)]
    energy_not_served_kwh: list[list[float]]
    floor: list[float]
    bound: list[float]
    reference: list[float]


@with_config(_CONFIG)
class Result(TypedDict):
    format: Literal[1]
    mgenvs_version: str
    policy: str
    runs: list[str]
    track: Track
    tasks: dict[str, TaskResult]


def scores(costs: Floats, anchors: Sequence[Anchor]) -> Scores:
    floor, bound, reference = np.array(anchors).T
    return {
        "score": points(floor - costs, floor - bound),
        "score_interval": interval(floor - costs, floor - bound),
        "difference_to_reference": points(reference - costs, floor - bound),
        "difference_interval": interval(reference - costs, floor - bound),
    }


def task_result(
    task: Task,
    split: str,
    seeds: Sequence[int],
    runs: Sequence[Sequence[Episode]],
    anchors: Sequence[Anchor],
) -> TaskResult:
    scenario = load_scenario(task)
    costs, not_served, messages, sent_bytes = (
        np.array([[episode.report[name] for episode in run] for run in runs])
        for name in ("cost", "energy_not_served_kwh", "messages", "bytes")
    )
    floor, bound, reference = np.array(anchors).T
    episodes = [episode for run in runs for episode in run]
    counters: Counter[str] = Counter()
    for episode in episodes:
        counters.update(episode.counters)
    decisions = len(episodes) * scenario.time.steps * len(scenario.agents())
    return {
        **scores(costs, anchors),
        "mean_cost": float(costs.mean()),
        "mean_energy_not_served_kwh": float(not_served.mean()),
        "worst_tenth_energy_not_served_kwh": worst_tenth(not_served),
        "mean_messages": float(messages.mean()),
        "mean_bytes": float(sent_bytes.mean()),
        "decision_ms": 1000 * sum(episode.decision_s for episode in episodes) / decisions,
        "counters": dict(counters),
        "ranked": task in tasks() and _are_official(split, seeds),
        "task_hash": scenario.digest(),
        "split": split,
        "episode_seeds": list(seeds),
        "costs": costs.tolist(),
        "energy_not_served_kwh": not_served.tolist(),
        "floor": floor.tolist(),
        "bound": bound.tolist(),
        "reference": reference.tolist(),
    }


def on_official_episodes(result: TaskResult) -> bool:
    return _are_official(result["split"], result["episode_seeds"])


def _are_official(split: str, seeds: Sequence[int]) -> bool:
    return split == SPLIT and list(seeds) == list(range(OFFICIAL_EPISODES))


def new_result(name: str, runs: Sequence[Policy], tasks: dict[str, TaskResult]) -> Result:
    return {
        "format": FORMAT,
        "mgenvs_version": __version__,
        "policy": name,
        "runs": [run.name for run in runs],
        "track": runs[0].track,
        "tasks": tasks,
    }


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write the file whole or not at all."""
    write_atomically(Path(path), json.dumps(result, allow_nan=False) + "\n")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file and check its form. Its figures are taken as they stand."""
    text = read_text(Path(path), MAX_FILE_MB)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"{path} is not a result. Make one with `mgenvs evaluate --out`.")
    check_format(Path(path), content["format"], FORMAT)
    try:
        result = TypeAdapter(Result).validate_python(content)
    except ValidationError as error:
        raise InputError(f"{path} is not a valid result:\n{describe(error)}") from None
    for name, task in result["tasks"].items():
        rows = [*task["costs"], task["floor"], task["bound"], task["reference"]]
        if any(len(row) != len(task["episode_seeds"]) for row in rows):
            raise InputError(f"{path}: {name!r} does not have one cost for each of its episodes.")
    return result
