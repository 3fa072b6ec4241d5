"""Compute the shipped anchors, and the built-in policies' results on the leaderboard.

    python scripts/build_board.py [FAMILY ...]

Run it after any change to a scenario, the physics or a built-in policy.
"""

import os
import sys

from mgenvs.baselines.registry import REFERENCE, built_in_policies
from mgenvs.catalogue import expand, load_scenario, tasks
from mgenvs.driver import play_all
from mgenvs.families import FAMILIES
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards import anchors, save_result
from mgenvs.leaderboards.anchors import OFFICIAL_EPISODES, SHIPPED, SPLIT
from mgenvs.leaderboards.result_file import TaskResult, new_result, task_result
from mgenvs.leaderboards.site import BOARD
from mgenvs.policy import Policy
from mgenvs.scenario import Scenario

SEEDS = range(OFFICIAL_EPISODES)


def build(family: str, runner: Runner) -> None:
    policies = built_in_policies(family)
    results: dict[Policy, dict[str, TaskResult]] = {policy: {} for policy in policies.values()}
    shared: dict[Scenario, list[anchors.Anchor]] = {}  # tasks that differ in their links alone
    for task in expand(family):
        played = {policy: play_all(task, SPLIT, policy, SEEDS, runner) for policy in results}
        reference, physics = played[policies[REFERENCE]], load_scenario(task).with_perfect_links()
        if physics not in shared:
            shared[physics] = anchors.anchors_beside(task, SEEDS, reference, runner)
        pairs = zip(shared[physics], reference, strict=True)
        own = [anchor._replace(reference=episode.report["cost"]) for anchor, episode in pairs]
        path = SHIPPED / f"{load_scenario(task).digest()}.json"
        anchors.write_anchors(path, task, dict(enumerate(own)))
        for policy, episodes in played.items():
            results[policy][task] = task_result(task, SPLIT, SEEDS, [episodes], own)
    for policy, by_task in results.items():
        save_result(
            new_result(policy.name, [policy], by_task), BOARD / f"{family}-{policy.name}.json"
        )


def main(*families: str) -> None:
    for family in families or FAMILIES:
        with Runner(os.cpu_count() or 1, show_progress=True) as runner:
            build(family, runner)
    current = {load_scenario(task).digest() for task in tasks()}
    for path in SHIPPED.glob("*.json"):
        if path.stem not in current:
            path.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
