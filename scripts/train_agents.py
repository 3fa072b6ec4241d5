"""Train the shipped agents of suite-2, and put their results on the leaderboard.

    python scripts/train_agents.py [FAMILY ...] [--methods ppo ...] [--workers N]

An agent that today's settings have already made is kept, and an interrupted run resumes. After a
change to the trainer, delete runs/agents and the agents concerned first. Those of a release stay.
"""

import argparse
import os
from functools import partial
from pathlib import Path

from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.training import follow, has_made, make_recipe
from mgenvs.baselines.loading.trained import PLANNED, agent_path
from mgenvs.core.files import write_atomically
from mgenvs.jobs.runner import Job, Runner
from mgenvs.leaderboards import evaluate
from mgenvs.leaderboards.entries.built_in import put_on_board
from mgenvs.scenarios.suites import NEXT, families_of, group_name

RUNS = Path("runs") / "agents"


def missing(method: str, family: str) -> list[tuple[Recipe, Path]]:
    (algo, init, runs), task, wanted = PLANNED[method], f"{family}-clean-v2", []
    for seed in range(runs):
        start = init and agent_path(init, task, seed)
        recipe = make_recipe(group_name(NEXT, family), algo, seed=seed, init=start)
        wanted.append((recipe, agent_path(method, task, seed)))
    return [pair for pair in wanted if not has_made(*pair)]


def make_agent(recipe: Recipe, path: Path) -> None:
    made = follow(recipe, RUNS / path.parent.name / path.stem, Runner(), score=True, wandb=False)
    write_atomically(path, made.read_bytes())
    made.unlink()  # the curve stays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", default=families_of(NEXT), metavar="FAMILY")
    parser.add_argument("--methods", nargs="+", choices=PLANNED, default=list(PLANNED))
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    for method in options.methods:
        runs = [run for family in options.families for run in missing(method, family)]
        jobs = [Job(f"{r.title}, seed {r.seed}", partial(make_agent, r, path)) for r, path in runs]
        with Runner(options.workers, show_progress=True) as runner:
            runner.run(f"runs of {method}", jobs)
        for family in options.families:
            for tasks in (group_name(NEXT, family), f"{family}-clean-v2"):
                put_on_board(
                    method, evaluate(method, tasks, workers=options.workers, progress=True)
                )


if __name__ == "__main__":
    main()
