"""Finding an attacker for each run of a policy, in a folder that lets the search resume."""

import contextlib
import json
import math
import numbers
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from typing_extensions import TypedDict

from mgenvs.baselines.anchors import points, shipped_anchors
from mgenvs.baselines.attacking.arena import Arena
from mgenvs.baselines.attacking.search import LEARNED, OWN, Progress, Search
from mgenvs.baselines.cache import versions
from mgenvs.baselines.learning import checkpoint
from mgenvs.baselines.loading import attackers
from mgenvs.baselines.loading.attackers import FILE_NAMES, Network
from mgenvs.comms.siege.settings import Script
from mgenvs.core.files import check_writable, write_atomically
from mgenvs.core.forms import read_form
from mgenvs.driver import LoadedTask, check_timeout, run_episode
from mgenvs.envs.core import require_seat
from mgenvs.errors import InputError, MissingExtraError, needs_extra, warn, whole_number
from mgenvs.jobs.runner import Runner, progress_bar
from mgenvs.leaderboards.scores.evaluation import compile_for, load_all_runs
from mgenvs.leaderboards.scores.journal import fingerprint
from mgenvs.policy import Policy
from mgenvs.scenarios.catalogue import TIMEOUT_S, Task
from mgenvs.wrappers.recording import RecordingEnv, episode_figure

if TYPE_CHECKING:
    from mgenvs.baselines.attacking.attack_ppo import AttackPpo

FORMAT: Literal[1] = 1
MINUTES, STEPS = 20.0, 60_000_000
SUMMARY, PICTURE, NETWORK, UNFINISHED = "search.json", "episode.png", "learned.onnx", "search.npz"
SAVE_EVERY_S = 10
ENDING_S, ENDING_SHARE = 40, 0.15  # the lesser is left for starting, exporting and drawing


class Found(TypedDict):
    """What `search.json` holds. Costs are means over the first `episodes` of `validation`."""

    format: Literal[1]
    identity: dict[str, str | int]
    policy: str
    attacker: str  # in words
    episodes: int
    cost: float
    own_cost: float  # under the task's own attackers
    score: float | None  # where the anchors ship
    own_score: float | None
    seconds: float
    steps: int
    scripts_tried: int
    finalists: dict[str, list[float]]  # their costs by episode


def attack(
    policy: object,
    task: Task,
    out: str | os.PathLike[str],
    *,
    minutes: float = MINUTES,
    steps: int = STEPS,
    seed: int = 0,
    workers: int = 1,
    timeout: float = TIMEOUT_S,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Found]:
    """Find the attacker that hurts a policy most, on `train`, and choose it on `validation`.

    Against an ONNX file, scripts are varied and a network is learned. Against any other policy,
    scripts are varied and the shipped networks are tried. The same call resumes an interrupted one.

    Args:
        policy: One that `evaluate` takes. Each of its runs gets an attacker of its own.
        task: A `siege` task, or a scenario file with a seat for an attacker.
        out: The folder that `evaluate` then takes as `attacker`.
        minutes: The search ends within these, for all runs together.
        steps: It also ends after so many agent-steps for each run.
        seed: That of the search.
        workers: How many processes play a Python policy's episodes.
        timeout: The seconds that an episode may take.
        overwrite: Whether to replace another search in that folder.
        progress: Whether to show progress in the terminal.

    Returns:
        For each run, what its `search.json` holds.

    Raises:
        InputError: The task has no seat, the folder holds another search, or an argument is wrong.
        PolicyError: The policy raised an exception, broke the protocol or took too long.
    """
    if not isinstance(minutes, numbers.Real) or not 0 < minutes < math.inf:
        raise InputError(f"minutes must be a number above 0, not {minutes!r}.")
    steps, seed = whole_number("steps", steps, 1, 10**12), whole_number("seed", seed, 0, 2**32 - 1)
    check_timeout(timeout)
    loaded, folder = LoadedTask.of(task, "validation"), Path(out)
    require_seat(loaded.scenario, loaded.name)
    runs = load_all_runs(policy, loaded.scenario, timeout)
    folders = attackers.run_folders(folder, len(runs))
    check_writable(folder / SUMMARY)
    with checkpoint.locked(folder), Runner(workers, False, None, versions) as runner:
        jobs = [_Job(loaded, run, own, seed) for run, own in zip(runs, folders, strict=True)]
        _clear(folder, jobs, overwrite)
        compile_for(loaded)
        limit_s = 60 * minutes / len(runs)
        return [
            job.finished() or job.run(runner, timeout, limit_s, steps, progress) for job in jobs
        ]


def _clear(folder: Path, jobs: list["_Job"], overwrite: bool) -> None:
    """Nothing of another search may stay, since `evaluate` reads every run's folder."""
    names = *FILE_NAMES.values(), SUMMARY, PICTURE, NETWORK, UNFINISHED
    ours = {job.folder for job in jobs if not overwrite and job.is_begun()}
    for own in sorted({folder, *folder.glob("run-*/")} - ours):
        for path in filter(Path.exists, (own / name for name in names)):
            if not overwrite:
                raise InputError(
                    f"{path} is not from a search with this task, policy and seed. Choose another "
                    f"folder, or use --overwrite."
                )
            path.unlink()
        with contextlib.suppress(OSError):
            own.rmdir()


class _Job:
    """The search against one run."""

    def __init__(self, task: LoadedTask, policy: Policy, folder: Path, seed: int) -> None:
        self._task, self._policy, self.folder, self._seed = task, policy, folder, seed
        self._identity: dict[str, str | int] = {
            "task_hash": task.digest,
            "policy": fingerprint([policy]),
            "seed": seed,
        }

    def is_begun(self) -> bool:
        if (self.folder / UNFINISHED).exists():
            with checkpoint.unpacked(self.folder / UNFINISHED, FORMAT) as (head, _):
                return bool(head["identity"] == self._identity)
        return (self.folder / SUMMARY).exists() and self._summary()["identity"] == self._identity

    def finished(self) -> Found | None:
        if (self.folder / UNFINISHED).exists() or not (self.folder / SUMMARY).exists():
            return None
        print(f"mgenvs: {self.folder} is finished. --overwrite repeats it.", file=sys.stderr)
        return self._summary()

    def _summary(self) -> Found:
        return read_form(self.folder / SUMMARY, Found, "search", 1, FORMAT)

    def run(
        self, runner: Runner, timeout_s: float, limit_s: float, steps: int, show: bool
    ) -> Found:
        start_s, arena = time.monotonic(), Arena(self._task, self._policy, runner, timeout_s)
        title = f"attacking {self._policy.name} on {self._task.name}"
        with contextlib.ExitStack() as stack:
            learner = self._learner(stack) if arena.defence else None
            progress = self._resumed(learner)
            start_s -= progress.spent_s
            progress.spent_s = time.monotonic() - start_s
            advance = stack.enter_context(progress_bar(title, 100, show))
            known = {} if learner else attackers.learned_attackers(self._task.scenario)
            limit_s -= min(ENDING_S, ENDING_SHARE * limit_s)
            tell = self._teller(progress, learner, advance)
            search = Search(arena, progress, learner, known, self._seed, limit_s, steps, tell)
            try:
                best, episodes = search.run()
            finally:
                self._save(progress, learner)
            found = self._write(search, learner, best, episodes, timeout_s, start_s)
            tell(math.inf)
        (self.folder / UNFINISHED).unlink()
        return found

    def _learner(self, stack: contextlib.ExitStack) -> "AttackPpo | None":
        try:
            with needs_extra("train", "Learning an attacker"):
                from mgenvs.baselines.attacking.attack_ppo import AttackPpo
                from mgenvs.baselines.learning.run import one_thread
        except MissingExtraError as error:
            warn(f"Only scripts and shipped attackers are tried. {error}")
            return None
        stack.enter_context(one_thread())
        return AttackPpo(self._task.scenario, self._seed)

    def _resumed(self, learner: "AttackPpo | None") -> Progress:
        if not (self.folder / UNFINISHED).exists():
            return Progress()
        with checkpoint.unpacked(self.folder / UNFINISHED, FORMAT) as (head, arrays):
            progress = Progress.model_validate(head["progress"])
            if progress.updates and learner is None:
                raise ValueError("its network needs the train extra")
            if progress.updates and learner:
                learner.restore(arrays)
        print(f"mgenvs: resuming after {progress.spent_s / 60:.1f} minutes.", file=sys.stderr)
        return progress

    def _teller(
        self, progress: Progress, learner: "AttackPpo | None", advance: Callable[[int], None]
    ) -> Callable[[float], None]:
        shown, saved_s = 0, progress.spent_s

        def tell(share: float) -> None:
            nonlocal shown, saved_s
            percent = 100 if share == math.inf else min(int(100 * share), 99)
            advance(percent - shown)
            shown = percent
            if progress.spent_s > saved_s + SAVE_EVERY_S:
                self._save(progress, learner)
                saved_s = progress.spent_s

        return tell

    def _save(self, progress: Progress, learner: "AttackPpo | None") -> None:
        head = {"format": FORMAT, "identity": self._identity, "progress": progress.model_dump()}
        checkpoint.pack(self.folder / UNFINISHED, head, learner.arrays() if learner else {})

    def _write(
        self,
        search: Search,
        learner: "AttackPpo | None",
        best: str,
        episodes: int,
        timeout_s: float,
        start_s: float,
    ) -> Found:
        progress, attacker = search.progress, search.attacker(best)
        costs = progress.costs["validation"]
        if learner and (raced := [name for name in LEARNED if name in costs]):
            name = best if best in raced else max(raced, key=lambda own: sum(costs[own]))
            network = Network(learner.network.export(LEARNED[name]))
            write_atomically(self.folder / NETWORK, network.model)
            attacker = network if name == best else attacker
        for name in FILE_NAMES.values():  # of a try that was stopped just here
            (self.folder / name).unlink(missing_ok=True)
        if isinstance(attacker, Script):
            write_atomically(self.folder / FILE_NAMES["script"], attackers.script_file(attacker))
        else:
            assert isinstance(attacker, Network)
            write_atomically(self.folder / FILE_NAMES["onnx"], attacker.model)
        usd, own_usd = (np.array(costs[name][:episodes]) for name in (best, OWN))
        self._draw(attacker, int(np.argsort(usd - own_usd)[episodes // 2]), timeout_s)
        found: Found = {
            "format": FORMAT,
            "identity": self._identity,
            "policy": self._policy.name,
            "attacker": f"the script {attacker.name}"
            if isinstance(attacker, Script)
            else f"the network {best}",
            "episodes": episodes,
            "cost": float(usd.mean()),
            "own_cost": float(own_usd.mean()),
            "score": self._score(usd.tolist()),
            "own_score": self._score(own_usd.tolist()),
            "seconds": round(time.monotonic() - start_s, 1),
            "steps": progress.steps,
            "scripts_tried": len(progress.scripts),
            "finalists": costs,
        }
        write_atomically(self.folder / SUMMARY, json.dumps(found, indent=1) + "\n")
        return found

    def _score(self, costs: list[float]) -> float | None:
        shipped = shipped_anchors(self._task.scenario, "validation")
        if not shipped:
            return None
        floor, bound, _ = np.array([shipped[seed] for seed in range(len(costs))]).T
        return points(floor - costs, floor - bound)

    def _draw(self, attacker: Script | Network, seed: int, timeout_s: float) -> None:
        from mgenvs.drawing import plots

        env = RecordingEnv(self._task.scenario, "validation")
        env.name = f"{self._task.name} (validation)"
        env.set_attacker(attacker)
        run_episode(env, self._policy, seed, timeout_s)
        figure = episode_figure(env, env.trace(), f"{self._policy.name}, attacked,", seed)
        plots.save(figure, self.folder / PICTURE)
