"""Compute the shipped anchors, and the built-in policies' results on the leaderboard.

    python scripts/build_board.py [TARGET]

Run it after any change to a scenario, the physics or a built-in policy.
"""

import os
import sys
from functools import partial

from mgenvs.baselines.registry import REFERENCE, built_in_policies
from mgenvs.catalogue import expand, load_scenario, tasks
from mgenvs.jobs import Runner
from mgenvs.leaderboards import evaluate, save_result
from mgenvs.leaderboards.anchors import OFFICIAL_EPISODES, SHIPPED, compute_anchor, write_anchors
from mgenvs.leaderboards.site import BOARD


def main(target: str = "all") -> None:
    runner = Runner(os.cpu_count() or 1, show_progress=True)
    for task in expand(target):
        jobs = [partial(compute_anchor, task, seed) for seed in range(OFFICIAL_EPISODES)]
        anchors = dict(enumerate(runner.run(f"anchors of {task}", jobs)))
        write_anchors(SHIPPED / f"{load_scenario(task).digest()}.json", task, anchors)
    current = {load_scenario(task).digest() for task in tasks()}
    for path in SHIPPED.glob("*.json"):
        if path.stem not in current:
            path.unlink()

    for family in dict.fromkeys(load_scenario(task).family for task in expand(target)):
        for name in built_in_policies(family).keys() - {REFERENCE}:
            # One worker, since the results hold decision times.
            save_result(evaluate(name, family, progress=True), BOARD / f"{family}-{name}.json")


if __name__ == "__main__":
    main(*sys.argv[1:])
