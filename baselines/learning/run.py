"""A training run: learn, validate, keep the best network, and save a checkpoint, in turn."""

import contextlib
import itertools
import json
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch

from mgenvs.baselines.anchors import Anchor, points
from mgenvs.baselines.learning import checkpoint
from mgenvs.baselines.learning.checkpoint import Checkpoint
from mgenvs.baselines.learning.curve import CSV_FILE, PNG_FILE, Log, Point, best, picture, table
from mgenvs.baselines.learning.learner import Learner
from mgenvs.baselines.learning.learners import make_learner
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.run_files import run_output
from mgenvs.baselines.loading import onnx_policy
from mgenvs.baselines.loading.trained import FILE_NAME
from mgenvs.baselines.loading.units import saved_tables
from mgenvs.envs.batch import BatchEnv
from mgenvs.errors import InputError, warn
from mgenvs.jobs.runner import Runner, progress_bar

WRITE_EVERY_S = 60  # the exporter takes a second or two


def run_training(
    recipe: Recipe,
    folder: Path,
    kept: Checkpoint | None,
    anchors: Sequence[Anchor],
    logs: Sequence[Log],
    runner: Runner,
) -> None:
    """Without `anchors`, the curve has costs and no scores. Several tasks' episodes are pooled."""
    ends = recipe.checkpoints()
    with one_thread():
        learner = make_learner(recipe, runner)
        episodes = recipe.validation_episodes * len(recipe.scenarios)
        validation = BatchEnv(recipe.scenarios, episodes, "validation", threads=recipe.threads)
        curve = [_scored(p, anchors) for p in _resume(learner, kept, folder, ends)] if kept else []
        written_s = time.monotonic()
        with progress_bar(recipe.title, ends[-1], runner.show_progress) as advance:
            advance(curve[-1].agent_steps if curve else 0)
            for start, end in list(itertools.pairwise([0, *ends]))[len(curve) :]:
                costs = learner.learn(start, end, advance)
                trained = float(np.mean(costs)) if costs else None
                cost = learner.validate(validation)
                curve.append(_scored(Point(end, trained, cost, None, None), anchors))
                if best(curve) is curve[-1]:
                    learner.keep()
                Checkpoint(recipe.config(), curve, learner.arrays()).save(folder)
                for log in logs:
                    log(curve)
                if end < ends[-1] and time.monotonic() - written_s > WRITE_EVERY_S:
                    try:
                        _write(folder, learner, recipe, curve)
                    except InputError as error:
                        warn(f"{error} The run goes on.")
                    written_s = time.monotonic()
        _write(folder, learner, recipe, curve)
    (folder / checkpoint.FILE_NAME).unlink()


def _scored(point: Point, anchors: Sequence[Anchor]) -> Point:
    if not anchors:
        return point._replace(validation_score=None, reference_score=None)
    floor, bound, reference = np.mean(anchors, axis=0)
    return point._replace(
        validation_score=points(floor - point.validation_cost_usd, floor - bound),
        reference_score=None if np.isnan(reference) else points(floor - reference, floor - bound),
    )


def _resume(learner: Learner, kept: Checkpoint, folder: Path, ends: list[int]) -> list[Point]:
    try:
        if not kept.curve or [point.agent_steps for point in kept.curve] != ends[: len(kept.curve)]:
            raise ValueError("its curve is not this run's")
        learner.restore(kept.arrays)
    except (RuntimeError, ValueError, LookupError, TypeError) as error:
        raise checkpoint.damaged(folder, error) from None
    done = kept.curve[-1].agent_steps
    print(f"mgenvs: resuming after {done:,} of {ends[-1]:,} agent-steps.", file=sys.stderr)
    return kept.curve


def _write(folder: Path, learner: Learner, recipe: Recipe, curve: Sequence[Point]) -> None:
    """The best network so far, and the curve that led to it."""
    batch = learner.batch
    metadata = saved_tables(batch.observation_table, batch.action_table) | {
        onnx_policy.FAMILY_KEY: recipe.scenario.family,
        onnx_policy.TRAINING_KEY: json.dumps(recipe.config()),
        onnx_policy.CHECKPOINT_KEY: json.dumps(best(curve)._asdict()),
    }
    if (done := curve[-1].agent_steps) < (total := recipe.checkpoints()[-1]):
        metadata[onnx_policy.UNFINISHED_KEY] = f"{done:,} of {total:,} agent-steps"
    files: dict[str, bytes | str] = {CSV_FILE: table(curve), PNG_FILE: picture(recipe.title, curve)}
    run_output(folder).update({**files, FILE_NAME: learner.export(metadata)})


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A network this small gains nothing from more, and results then ignore the core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
