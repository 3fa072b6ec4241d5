"""Running a policy on a task's test episodes."""

import contextlib
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from mgenvs.baselines.anchors import (
    episode_seeds,
    get_anchors,
    get_planner_costs,
    shipped_planner_costs,
)
from mgenvs.baselines.cache import learning_libraries, versions
from mgenvs.baselines.loading.attackers import load_attackers
from mgenvs.baselines.loading.opened import opened_beside
from mgenvs.baselines.loading.origin import Origin, origin
from mgenvs.baselines.loading.registry import REFERENCE, built_in_policies, load_policy, load_runs
from mgenvs.core.files import check_writable
from mgenvs.driver import Episode, LoadedTask, check_timeout, loading_within
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.errors import InputError, PolicyError, warn
from mgenvs.families.common.scenario import Scenario
from mgenvs.jobs.runner import Job, Runner
from mgenvs.leaderboards.scores.journal import Journal, Turn, fingerprint
from mgenvs.leaderboards.scores.result_file import Result, new_result, save_result, task_result
from mgenvs.leaderboards.scores.summary import SAME_USD
from mgenvs.policy import Policy
from mgenvs.profiles.splits import check_split
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    SPLIT,
    TIMEOUT_S,
    Overrides,
    Task,
    each_task,
    registry,
    variant,
)

if TYPE_CHECKING:
    from mgenvs.baselines.loading.onnx_policy import OnnxFactory


class NotSaved(InputError):
    """The evaluation has finished, and its file could not be written."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def evaluate(
    policy: object,
    task: Task,
    episodes: int = OFFICIAL_EPISODES,
    *,
    split: str = SPLIT,
    seed: int | None = None,
    workers: int = 1,
    cluster: str | None = None,
    timeout: float = TIMEOUT_S,
    resume: bool | None = None,
    name: str | None = None,
    progress: bool = False,
    out: str | os.PathLike[str] | None = None,
    planner: bool = False,
    attacker: object = None,
    overrides: Overrides = None,
) -> Result:
    """Score a policy.

    Args:
        policy: A built-in name, a `.onnx` file, `module:factory`, `file.py:factory`, a factory, or
            a function from observation to action. A list of them stands for several training runs
            of one method, and so does the folder that `train_suite` wrote.
        task: An id, a scenario file, a suite such as `suite-1` or `suite-1/p2p`, or of `suite-0` a
            family or `all`.
        episodes: How many of each task.
        split: Tune on `validation`, and report `test`.
        seed: Draws other episodes than the official ones.
        workers: How many local processes share the work.
        cluster: The address of a Dask scheduler, in place of those.
        timeout: The seconds that an episode may take.
        resume: Episodes that an interrupted call finished are used again if the policy proves to be
            the same. True says so, and False denies it, without proof.
        name: What the result calls the policy.
        progress: Whether to show progress in the terminal.
        out: A file for the result. Finished episodes are kept until it is written.
        planner: Whether to play `planner` where its costs do not ship, for the difference to it.
        attacker: On a `siege` task, it takes the seat of the task's own: a file, the folder that
            `attack` wrote, a function from views to moves, or a list with one for each run. The
            result is then unranked, and its figures of the reference are still those under the
            task's own attackers.
        overrides: Values by dotted key, such as `{"comms.bursts.probability": 0.3}`. They make an
            unranked variant of the task.

    Returns:
        What a result file holds, such as `result["tasks"][id]["score"]`.

    Raises:
        InputError: The policy, the task or an argument is wrong.
        PolicyError: The policy raised an exception, broke the protocol or took too long.
    """
    targets = [variant(own, overrides) for own in each_task(task)]
    if out is not None:
        check_writable(Path(out))
    check_split(split)
    check_timeout(timeout)
    if resume not in (None, True, False):
        raise InputError(f"resume must be True, False or None, not {resume!r}.")
    if planner and attacker is not None:
        raise InputError("To compare with planner under an attack, find an attacker for it too.")
    seeds, runner = episode_seeds(episodes, seed), Runner(workers, progress, cluster, versions)
    # Load everything first, so that a mistake shows before the long work and not after it.
    loaded_tasks = [LoadedTask.of(target, split) for target in targets]
    runs_by_task = [load_all_runs(policy, loaded.scenario, timeout) for loaded in loaded_tasks]
    if (
        len(counts := {len(own): t.name for own, t in zip(runs_by_task, loaded_tasks, strict=True)})
        > 1
    ):
        have = " and ".join(f"{count} on {name}" for count, name in counts.items())
        raise InputError(f"Every task needs the same number of runs, but there are {have}.")
    seated = [
        [] if attacker is None else load_attackers(attacker, target, len(own))
        for target, own in zip(targets, runs_by_task, strict=True)
    ]
    for loaded in loaded_tasks:
        _note_repeated_days(loaded, episodes)
    # One name can stand for several policies: each family has a reference of its own.
    runs = [
        same[0] if len({run.name for run in same}) == 1 else replace(same[0], name=REFERENCE)
        for same in zip(*runs_by_task, strict=True)
    ]
    origins = [
        [origin(run, loaded.scenario) for run in own]
        for loaded, own in zip(loaded_tasks, runs_by_task, strict=True)
    ]
    title = name or " + ".join(dict.fromkeys(run.name for run in runs))

    jobs = {
        Turn(place, number, seed): replace(
            loaded, attacker=seated[place][number].attacker if seated[place] else None
        ).job(run, seed, float(timeout))
        for place, loaded in enumerate(loaded_tasks)
        for number, run in enumerate(runs_by_task[place])
        for seed in seeds
    }
    policies = [run for own in runs_by_task for run in own]
    identity = [split, seeds, [loaded.digest for loaded in loaded_tasks], fingerprint(policies)]
    journal = Journal([*identity, *(one.origin for own in seated for one in own)])
    results = {}
    if workers > 1:
        for loaded in {loaded.scenario.family: loaded for loaded in loaded_tasks}.values():
            compile_for(loaded)
    with runner, journal:
        if resume is not False:
            journal.add(_usable(journal.newest(), jobs, bool(resume), runner))
        description = f"{title} on {loaded_tasks[0].name if len(loaded_tasks) == 1 else task}"
        _play(description, jobs, journal, runner)
        # One task stands for its family. Built-in policies and ONNX files are sent as data.
        places = {loaded.scenario.family: n for n, loaded in enumerate(loaded_tasks)}.values()
        samples = [
            Turn(place, number, seeds[0])
            for place in places
            for number, own in enumerate(origins[place])
            if own["kind"] in ("python", "other")
        ]
        if not runner.runs_here and not all(
            _holds_here(jobs[t], journal.episodes[t]) for t in samples
        ):
            journal.clear()
            _play(description, jobs, journal, Runner(1, progress))
        for place, (target, loaded) in enumerate(zip(targets, loaded_tasks, strict=True)):
            played = [
                [journal.episodes[Turn(place, n, s)] for s in seeds] for n in range(len(runs))
            ]
            is_reference = runs_by_task[place][0] is load_policy(REFERENCE, loaded.scenario)
            is_anchor = is_reference and attacker is None
            anchors = get_anchors(loaded, seeds, runner, played[0] if is_anchor else ())
            for own in origins[place]:
                if own["kind"] == "python" and (names := opened_beside(Path(own["file"]))):
                    own["opens"] = names
            source = target if target in registry() else loaded.scenario
            planner_usd = (
                get_planner_costs(loaded, seeds, runner)
                if planner
                else shipped_planner_costs(loaded.scenario, split, seeds)
            )
            results[loaded.name] = task_result(
                source,
                split,
                seeds,
                played,
                anchors,
                origins[place],
                planner_usd if attacker is None else None,
                [one.origin for one in seated[place]],
            )
        result = new_result(title, runs, results, _libraries(policies, origins))
        if out is not None:
            try:
                save_result(result, out)
            except InputError as error:
                raise NotSaved(str(error), result) from None
    return result


def _note_repeated_days(loaded: LoadedTask, episodes: int) -> None:
    """The intervals take episodes for independent, and a site's own data is often short."""
    if loaded.scenario.files() and episodes > (days := len(loaded.scenario.days(loaded.split))):
        warn(
            f"{episodes} episodes repeat the days of {loaded.name}, whose {loaded.split} split has "
            f"{days}. The intervals are then too narrow for other days: play at most that many."
        )


def _libraries(policies: list[Policy], origins: list[list[Origin]]) -> list[dict[str, str]]:
    """An ONNX file states those that made it. Code runs on those that this process has loaded."""
    kinds = [own["kind"] for task in origins for own in task]
    found = [learning_libraries()] if {"python", "other"} & set(kinds) else []
    for policy, kind in zip(policies, kinds, strict=True):
        if kind == "onnx":
            found.append(cast("OnnxFactory", policy.factory).libraries())
    return found


def compile_for(loaded: LoadedTask) -> None:
    """Once and with a notice, rather than in silence in every worker."""
    env = MicrogridEnv(loaded.scenario, loaded.split)
    env.step(dict.fromkeys(env.reset(seed=0)[0], np.zeros(env.action_table.size)))


def _play(
    description: str, jobs: dict[Turn, Job[Episode]], journal: Journal, runner: Runner
) -> None:
    """Those that the journal lacks."""
    turns = [turn for turn in jobs if turn not in journal.episodes]
    runner.run(
        description,
        [jobs[turn] for turn in turns],
        lambda number, episode: journal.add({turns[number]: episode}),
    )


def _holds_here(job: Job[Episode], elsewhere: Episode) -> bool:
    """A policy's code may not reach a worker as it is here, so a worker's episode must repeat."""

    def agree(one: Episode, other: Episode) -> bool:
        return math.isclose(one.report["cost"], other.report["cost"], rel_tol=SAME_USD)

    try:
        if agree(here := job(), elsewhere):
            return True
        doubt = None if agree(here, job()) else "it acts at random, or remembers earlier episodes"
    except PolicyError as error:  # it may need what the workers alone have
        doubt = f"here it fails. {error}".rstrip(".")
    if doubt:
        warn(f"What the workers played could not be checked against {job.name} here: {doubt}.")
        return True
    print(
        f"mgenvs: {job.name} costs ${elsewhere.report['cost']:,.2f} in a worker and "
        f"${here.report['cost']:,.2f} here, so all episodes are played again here. To use workers, "
        f"let the policy's file set all that it needs, and name it as file.py:factory.",
        file=sys.stderr,
    )
    return False


def _usable(
    kept: dict[Turn, Episode], jobs: dict[Turn, Job[Episode]], trusted: bool, runner: Runner
) -> dict[Turn, Episode]:
    """A policy may have read new weights, so an episode of each task and run must repeat."""
    samples = [] if trusted else list({(turn.task, turn.run): turn for turn in kept}.values())
    replays = runner.run("checking the kept episodes", [jobs[turn] for turn in samples])
    if any(new.report != kept[turn].report for turn, new in zip(samples, replays, strict=True)):
        print(
            f"mgenvs: starting afresh, since the {len(kept)} kept episodes do not repeat. For a "
            f"policy that acts at random, resume with --resume (resume=True).",
            file=sys.stderr,
        )
        return {}
    if kept:
        caveat = ", with no test that the policy is unchanged" * trusted
        print(
            f"mgenvs: resuming after {len(kept)} of {len(jobs)} episodes{caveat}.", file=sys.stderr
        )
    return kept


def load_all_runs(given: object, scenario: Scenario, timeout_s: float) -> list[Policy]:
    """Of one policy, or of a list of them."""
    built_in_policies(scenario.family)  # whose import is not the policy's time
    runs = []
    for policy in given if isinstance(given, list | tuple) else [given]:
        is_code = isinstance(policy, str | os.PathLike) and ":" in Path(policy).name
        with loading_within(timeout_s, policy) if is_code else contextlib.nullcontext():
            runs += load_runs(policy, scenario)
    if not runs:
        raise InputError("The list of policies is empty. Give at least one.")
    models = [m for run in runs if type(m := getattr(run.factory, "model", None)) is bytes]
    if len(set(models)) < len(models):
        raise InputError("Two of the runs are the same ONNX file. Give each run once.")
    if len({run.track for run in runs}) > 1:
        raise InputError(
            "Several policies are averaged as runs of one method, but these are on different "
            "tracks. Evaluate each on its own."
        )
    return runs
