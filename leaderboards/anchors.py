"""The costs that a score is measured against: floor, bound and reference, per episode.

Those of the official episodes ship with the package. Others are computed on demand and cached.
Both are filed under the scenario's hash, so a changed scenario never meets old anchors.
"""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs

import mgenvs.baselines
from mgenvs.baselines.registry import REFERENCE, built_in_policies, family_baselines
from mgenvs.catalogue import Task, load_scenario, task_name
from mgenvs.compiled import source_digest
from mgenvs.driver import Episode, play, run_episode
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.errors import InputError, whole_number
from mgenvs.files import write_atomically
from mgenvs.jobs import Runner

FORMAT = 1
SPLIT = "test"
OFFICIAL_EPISODES = 32
MAX_EPISODES = 100_000
SHIPPED = Path(__file__).parent / "anchors"


class Anchor(NamedTuple):
    floor: float
    bound: float
    reference: float


def episode_seeds(episodes: int, seed: int | None) -> list[int]:
    """The official episodes are seeds 0 to 31. Each `seed` draws a run of others."""
    episodes = whole_number("episodes", episodes, 1, MAX_EPISODES)
    if seed is None:
        return list(range(episodes))
    entropy = np.random.SeedSequence(whole_number("seed", seed, 0, 2**63 - 1))
    first = MAX_EPISODES + int(entropy.generate_state(1, np.uint64)[0] >> np.uint64(12))
    return list(range(first, first + episodes))


def floor_and_bound(task: Task, seed: int, split: str = SPLIT) -> tuple[float, float]:
    perfect = load_scenario(task).with_perfect_links()
    baselines, env = family_baselines(perfect.family), MicrogridEnv(perfect, split)
    floor = run_episode(env, baselines.policies["rule"], seed).report["cost"]
    env.reset(seed=seed)
    return floor, baselines.bound(env).cost


def compute_anchor(
    task: Task, seed: int, split: str = SPLIT, reference: Episode | None = None
) -> Anchor:
    if reference is None:
        policy = built_in_policies(load_scenario(task).family)[REFERENCE]
        reference = play(task, split, policy, seed)
    return Anchor(*floor_and_bound(task, seed, split), reference.report["cost"])


def anchors_beside(
    task: Task, seeds: Sequence[int], reference: Sequence[Episode], runner: Runner
) -> list[Anchor]:
    """Fresh anchors for `test` episodes that the reference has just played."""
    pairs = zip(seeds, reference, strict=True)
    jobs = [partial(compute_anchor, task, seed, SPLIT, episode) for seed, episode in pairs]
    return runner.run("floor and bound", jobs)


def shipped_anchors(task: Task) -> dict[int, Anchor]:
    return _read(SHIPPED / f"{load_scenario(task).digest()}.json")


def get_anchors(
    task: Task, seeds: Sequence[int], split: str, runner: Runner, reference: Sequence[Episode] = ()
) -> list[Anchor]:
    """`reference` holds the reference's episodes, if it has just played them."""
    path = _cache_folder() / split / f"{load_scenario(task).digest()}.json"
    cached, shipped = _read(path), shipped_anchors(task) if split == SPLIT else {}
    missing = [seed for seed in seeds if seed not in cached and seed not in shipped]
    if missing:
        played = dict(zip(seeds, reference, strict=False))
        jobs = [partial(compute_anchor, task, seed, split, played.get(seed)) for seed in missing]
        computed = runner.run(f"floor, bound and reference on {task_name(task)}", jobs)
        cached |= dict(zip(missing, computed, strict=True))
        with contextlib.suppress(InputError):  # a cache that cannot be written costs only time
            write_anchors(path, task, cached)
    known = cached | shipped
    return [known[seed] for seed in seeds]


def write_anchors(path: Path, task: Task, anchors: Mapping[int, Anchor]) -> None:
    episodes = {seed: anchor._asdict() for seed, anchor in sorted(anchors.items())}
    content = {"format": FORMAT, "task": task_name(task), "episodes": episodes}
    write_atomically(path, json.dumps(content, indent=1) + "\n")


def _read(path: Path) -> dict[int, Anchor]:
    """A file that is missing or damaged holds nothing, and its episodes are computed again."""
    try:
        episodes = json.loads(path.read_bytes())["episodes"]
        return {int(s): Anchor(*(float(e[n]) for n in Anchor._fields)) for s, e in episodes.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _cache_folder() -> Path:
    """One folder per state of the code, since a corrected controller costs something else."""
    root = os.environ.get("MGENVS_CACHE_DIR") or platformdirs.user_cache_dir("mgenvs")
    digests = [source_digest(Path(str(p.__file__)).parent) for p in (mgenvs, mgenvs.baselines)]
    return Path(root) / "anchors" / "-".join(digests)
