"""Running a policy on a task's test episodes."""

import os
from dataclasses import replace

from mgenvs.baselines.registry import REFERENCE, load_policy
from mgenvs.catalogue import Task, expand, load_scenario, task_name
from mgenvs.driver import play_all
from mgenvs.errors import InputError
from mgenvs.jobs import Runner
from mgenvs.leaderboards.anchors import OFFICIAL_EPISODES, SPLIT, episode_seeds, get_anchors
from mgenvs.leaderboards.result_file import Result, new_result, task_result
from mgenvs.policy import Policy
from mgenvs.profiles.splits import check_split


def evaluate(
    policy: object,
    task: Task,
    episodes: int = OFFICIAL_EPISODES,
    *,
    split: str = SPLIT,
    seed: int | None = None,
    workers: int = 1,
    name: str | None = None,
    progress: bool = False,
) -> Result:
    """Score a policy. The result is what a result file holds: `result["tasks"][id]["score"]`.

    `policy` is a built-in name, a `.onnx` file, `module:factory`, `file.py:factory`, a factory, or
    a function from observation to action. A list of them stands for several training runs of one
    method. `task` is an id, a scenario file, a family or `all`. With `seed`, the episodes are other
    ones than the official. Tune with `split="validation"`.
    """
    tasks = expand(os.fspath(task)) if isinstance(task, str | os.PathLike) else [task]
    check_split(split)
    given = list(policy) if isinstance(policy, list | tuple) else [policy]
    seeds, runner = episode_seeds(episodes, seed), Runner(workers, progress)
    # Load everything first, so that a mistake shows before the long work and not after it.
    runs_by_task = [(one, _load_runs(given, load_scenario(one).family)) for one in tasks]

    results = {}
    for one, runs in runs_by_task:
        played = [play_all(one, split, run, seeds, runner) for run in runs]
        is_reference = runs[0] is load_policy(REFERENCE, load_scenario(one).family)
        anchors = get_anchors(one, seeds, split, runner, played[0] if is_reference else ())
        results[task_name(one)] = task_result(one, split, seeds, played, anchors)
    # One name can stand for several policies: each family has a reference of its own.
    runs = [
        same[0] if len({run.name for run in same}) == 1 else replace(same[0], name=REFERENCE)
        for same in zip(*(runs for _, runs in runs_by_task), strict=True)
    ]
    return new_result(name or " + ".join(dict.fromkeys(run.name for run in runs)), runs, results)


def _load_runs(given: list[object], family: str) -> list[Policy]:
    runs = [load_policy(policy, family) for policy in given]
    if not runs:
        raise InputError("The list of policies is empty. Give at least one.")
    if len({run.track for run in runs}) > 1:
        raise InputError(
            "Several policies are averaged as runs of one method, but these are on different "
            "tracks. Evaluate each on its own."
        )
    return runs
