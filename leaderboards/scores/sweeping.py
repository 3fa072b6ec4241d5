"""Scores against one value of a scenario: a robustness curve."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mgenvs.baselines.anchors import episode_seeds
from mgenvs.baselines.cache import digest, versions
from mgenvs.baselines.loading.origin import origin
from mgenvs.baselines.loading.registry import REFERENCE, load_policy
from mgenvs.core.dotted import plain, spelt
from mgenvs.core.files import check_writable, no_formula, write_atomically
from mgenvs.driver import check_timeout
from mgenvs.errors import InputError
from mgenvs.leaderboards.scores.evaluation import evaluate, load_all_runs
from mgenvs.leaderboards.scores.result_file import load_result
from mgenvs.leaderboards.scores.table import csv_text, distinct, numbers
from mgenvs.profiles.splits import check_split
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    SPLIT,
    TIMEOUT_S,
    VARIANT_OF,
    Overrides,
    Task,
    load_scenario,
    task_name,
    variant,
)

TABLE, PICTURES, RESULTS = "sweep.csv", ("sweep.png", "sweep.pdf"), "results"
MAX_VALUES, MAX_POLICIES = 200, 20


def sweep(
    policies: Sequence[object],
    task: Task,
    key: str,
    values: Sequence[Any],
    out: str | os.PathLike[str],
    episodes: int = OFFICIAL_EPISODES,
    *,
    split: str = SPLIT,
    overrides: Overrides = None,
    workers: int = 1,
    cluster: str | None = None,
    timeout: float = TIMEOUT_S,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Score policies against one value of a scenario.

    A repeated call uses each point's result again, unless the policy is Python code, which may have
    read other weights since.

    Args:
        policies: Each is one that `evaluate` takes, and gets a curve.
        task: An id from `mgenvs.tasks`, or the path of a scenario file.
        key: The dotted key to vary.
        values: Its values.
        out: The folder for `sweep.csv`, the plot, and each point's result.
        episodes: How many at each point.
        split: The days to play: `train`, `validation` or `test`.
        overrides: Other values by key, which hold at every point.
        workers: How many local processes share the work.
        cluster: The address of a Dask scheduler, in place of those.
        timeout: The seconds that an episode may take.
        progress: Whether to show progress in the terminal.

    Returns:
        The rows of `sweep.csv`.

    Raises:
        InputError: The key, a value or an argument is wrong.
        PolicyError: The policy raised an exception, broke the protocol or took too long.
    """
    out, values = Path(out), plain({"": values})[""]
    _check_lists(policies, values)
    if key in (overrides or {}):
        raise InputError(f"{key!r:.80} is both set and varied.")
    check_split(split)
    check_timeout(timeout)
    seeds = episode_seeds(episodes, None)
    variants = [load_scenario(variant(task, {**(overrides or {}), key: v})) for v in values]
    if len({scenario.digest() for scenario in variants}) < len(values):
        raise InputError(f"Two of the values of {key!r:.80} give the same scenario.")
    runs = [[load_all_runs(policy, own, timeout) for policy in policies] for own in variants]
    check_writable(out / TABLE)

    names = distinct([" + ".join(dict.fromkeys(run.name for run in own)) for own in runs[0]])
    reference, rows = load_policy(REFERENCE, variants[0]), {}
    is_reference = [own[0] is reference for own in runs[0]]
    labels = distinct([REFERENCE if own else n for own, n in zip(is_reference, names, strict=True)])
    for place, (value, scenario) in enumerate(zip(values, variants, strict=True)):
        # The reference goes first, since the anchors would play it once more.
        for number in sorted(range(len(names)), key=lambda n: not is_reference[n]):
            origins = [origin(run, scenario) for run in runs[place][number]]
            identity = [versions(), scenario.digest(), split, seeds, origins, names[number]]
            path = out / RESULTS / f"{digest(identity)}.json"
            if not path.exists() or any(own["kind"] in ("python", "other") for own in origins):
                evaluate(
                    policies[number],
                    scenario,
                    episodes,
                    split=split,
                    workers=workers,
                    cluster=cluster,
                    timeout=timeout,
                    name=names[number],
                    progress=progress,
                    out=path,
                )
            (found,) = load_result(path)["tasks"].values()
            rows[number, place] = {
                "policy": labels[number],
                "key": key,
                "value": value if type(value) in (int, float) else str(value),
                **{name: own for name, own in numbers(found).items() if "planner" not in name},
                "runs": len(origins),
                "episodes": len(seeds),
                "task_hash": found["task_hash"],
                "result": f"{RESULTS}/{path.name}",
            }
    table = [rows[place] for place in sorted(rows)]
    title = VARIANT_OF.join(filter(None, [task_name(task), spelt(overrides or {})]))
    _write(out, f"{title}, {len(seeds)} {split} episodes", table)
    return table


def interval(row: dict[str, Any]) -> list[float] | None:
    return None if row["score_low"] is None else [row["score_low"], row["score_high"]]


def _check_lists(policies: object, values: object) -> None:
    for name, own, most in (("policies", policies, MAX_POLICIES), ("values", values, MAX_VALUES)):
        if not isinstance(own, list | tuple) or not 1 <= len(own) <= most:
            raise InputError(f"A sweep takes a list of 1 to {most} {name}, not {own!r:.80}.")


def _write(out: Path, title: str, rows: Sequence[dict[str, Any]]) -> None:
    from mgenvs.drawing import plots
    from mgenvs.drawing.scores import Bar, sweep_figure

    lines = [{k: no_formula(v) if isinstance(v, str) else v for k, v in r.items()} for r in rows]
    write_atomically(out / TABLE, csv_text(lines))
    curves: dict[str, list[Bar]] = {}
    for row in rows:
        curves.setdefault(row["policy"], []).append(Bar.of(row["score"], interval(row)))
    values = [row["value"] for row in rows[: len(rows) // len(curves)]]
    for name in PICTURES:
        plots.save(sweep_figure(title, rows[0]["key"], values, curves), out / name)
