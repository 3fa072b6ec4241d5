"""What the shipped PPO agents save against `rule`, on many more episodes than the official 32.

    python benchmarks/many_episodes.py TARGET [--episodes N]

Episodes repeat a split's days with other events, so the intervals hold for those days alone. The
saving is a share of the rule's cost and no score, since the bounds would take too long.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import numpy as np

import mgenvs
from mgenvs.baselines.learning.playing import episode_costs
from mgenvs.baselines.loading import trained
from mgenvs.baselines.loading.onnx_policy import OnnxFactory, load_onnx
from mgenvs.baselines.loading.registry import built_in_policies
from mgenvs.cli.printing import table
from mgenvs.core.compiled import Floats
from mgenvs.driver import play_all
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.scores import scoring
from mgenvs.leaderboards.scores.table import Column
from mgenvs.profiles.splits import SPLITS
from mgenvs.scenarios.catalogue import expand, load_scenario

SAVING = Column("Saving, % of the rule's cost [95%]", "saving", "z.1f", "interval")


def network_costs(path: Path, task: str, split: str, episodes: int) -> Floats:
    factory = load_onnx(path, load_scenario(task).family).factory
    assert isinstance(factory, OnnxFactory)
    return episode_costs(mgenvs.batch_env(task, episodes, split), factory.act_for_many)


def saving(
    task: str, split: str, episodes: int, runner: Runner, floors: dict[tuple[str, str], Floats]
) -> str:
    """`floors` keeps the rule's costs, which tasks that differ only in their links share."""
    perfect = load_scenario(task).with_perfect_links()
    if (key := (perfect.digest(), split)) not in floors:
        rule = built_in_policies(perfect.family)["rule"]
        played = play_all(perfect, split, rule, range(episodes), runner)
        floors[key] = np.array([episode.report["cost"] for episode in played])
    paths = trained.find("ppo", task)
    costs = runner.run("ppo", [partial(network_costs, p, task, split, episodes) for p in paths])
    found = scoring.estimate(scoring.mean, [scoring.Runs.of(costs, floors[key], 0.0)])
    return SAVING.cell({"saving": found.value, "interval": found.interval()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("target")
    parser.add_argument("--episodes", type=int, default=252)
    options = parser.parse_args()
    floors: dict[tuple[str, str], Floats] = {}
    with Runner(os.cpu_count() or 1, show_progress=True) as runner:
        rows = [
            [task, *(saving(task, split, options.episodes, runner, floors) for split in SPLITS)]
            for task in expand(options.target)
        ]
    print(SAVING.title)
    table(["Task", *SPLITS], rows)


if __name__ == "__main__":
    main()
