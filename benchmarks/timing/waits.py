"""Processor time in a new process, of programs that an earlier release can run too."""

import json
import os
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mgenvs.baselines.anchors import shipped_anchors
from timing.processes import FIRST_STEP

EPISODES = 128

# Only 32 anchors ship. The stand-in takes the place of a cache that holds the others.
_SCORING = f"""
import json, sys, time
from mgenvs.baselines import anchors, load_policy
from mgenvs.leaderboards import evaluate
task = sys.argv[1]
anchors.compute_anchor = lambda *_: anchors.Anchor(1e9, -1e9, 0.0)
policy = load_policy("ppo-talk", task)
evaluate(policy, task, 8)
start = time.process_time()
costs = evaluate(policy, task, {EPISODES})["tasks"][task]["costs"][0]
print(json.dumps([time.process_time() - start, costs]))
"""
_STEPPING = """
import sys
sys.path.append(sys.argv[2])
from timing.rates import batched, per_second
print(1e6 / max(per_second([batched(sys.argv[1])])[0] for _ in range(3)))
"""


class Wait(NamedTuple):
    seconds: float
    scores: tuple[float, ...] = ()


def _run(python: str, *arguments: str, **variables: str) -> tuple[float, str]:
    """In an empty folder, so that each Python finds its own mgenvs."""
    with tempfile.TemporaryDirectory() as folder:
        variables = {**os.environ, "MGENVS_CACHE_DIR": folder, **variables}
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        out = subprocess.check_output(
            [Path(python).absolute(), *arguments],
            env=variables,
            cwd=folder,
            stderr=subprocess.DEVNULL,
        )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, out.decode()


def version(python: str) -> str:
    return _run(python, "-c", "import mgenvs; print(mgenvs.__version__)")[1].strip()


def first_step(python: str, task: str) -> Wait:
    with tempfile.TemporaryDirectory() as empty:
        return Wait(_run(python, "-c", FIRST_STEP, task, NUMBA_CACHE_DIR=empty)[0])


def scoring(python: str, task: str) -> Wait:
    """The score is only for differences: it has the official episodes' headroom, and no floor."""
    seconds, costs = json.loads(_run(python, "-c", _SCORING, task)[1])
    headroom_usd = np.mean([one.floor - one.bound for one in shipped_anchors(task).values()])
    return Wait(seconds, (float(-100 * np.mean(costs) / headroom_usd),))


def stepping(python: str, task: str) -> Wait:
    return Wait(float(_run(python, "-c", _STEPPING, task, str(Path(__file__).parents[1]))[1]))
