"""Compute the shipped anchors, and the built-in policies' results on the leaderboard.

    python scripts/build_board.py [FAMILY ...] [--splits test validation]

Run it after any change to a scenario, the physics or a built-in policy.
"""

import argparse
import os
from dataclasses import replace

from mgenvs.baselines import anchors
from mgenvs.baselines.anchors import SHIPPED
from mgenvs.baselines.loading.origin import origin
from mgenvs.baselines.loading.registry import REFERENCE, built_in_policies
from mgenvs.driver import play_all
from mgenvs.families import FAMILIES
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.entries.built_in import put_on_board
from mgenvs.leaderboards.scores.result_file import TaskResult, new_result, task_result
from mgenvs.policy import Policy
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    SPLIT,
    load_scenario,
    registered_in,
    registry,
    task_digest,
)

SEEDS = range(OFFICIAL_EPISODES)
SPLITS = SPLIT, "validation"


def build(family: str, split: str, runner: Runner) -> None:
    """Of `validation`, only the anchors are kept."""
    policies = built_in_policies(family)
    entries = policies.values() if split == SPLIT else [policies[REFERENCE]]
    results: dict[Policy, dict[str, TaskResult]] = {policy: {} for policy in entries}
    shared: dict[str, list[anchors.Anchor]] = {}  # tasks that differ in their links alone
    for task in registered_in(family):
        played = {policy: play_all(task, split, policy, SEEDS, runner) for policy in results}
        reference = played[policies[REFERENCE]]
        physics = load_scenario(task).with_perfect_links().digest()
        if physics not in shared:
            shared[physics] = anchors.anchors_beside(task, split, SEEDS, reference, runner)
        pairs = zip(shared[physics], reference, strict=True)
        own = [anchor._replace(reference=episode.report["cost"]) for anchor, episode in pairs]
        anchors.write_anchors(anchors.shipped_path(task, split), task, dict(enumerate(own)))
        for policy, episodes in played.items():
            origins = [origin(policy, task)]
            results[policy][task] = task_result(task, split, SEEDS, [episodes], own, origins)
    if split != SPLIT:
        return
    for policy, by_task in results.items():
        name = REFERENCE if policy is policies[REFERENCE] else policy.name
        put_on_board(name, new_result(name, [replace(policy, name=name)], by_task))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", default=FAMILIES, metavar="FAMILY")
    parser.add_argument("--splits", nargs="+", choices=SPLITS, default=SPLITS)
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    for family in options.families:
        with Runner(options.workers, show_progress=True) as runner:
            for split in options.splits:
                build(family, split, runner)
    current = {task_digest(task) for task in registry()}
    for path in SHIPPED.glob("*/*.json"):  # those of earlier revisions stay
        if path.stem.partition("-")[0] not in current:
            path.unlink()


if __name__ == "__main__":
    main()
