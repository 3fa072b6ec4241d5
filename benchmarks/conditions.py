"""Measure the five conditions that a task family must meet, on its official episodes.

    python benchmarks/conditions.py [FAMILY ...]

The policies' costs are the shipped ones, so run scripts/build_board.py and scripts/train_agents.py
first. The exit status is 1 if a condition is not met.
"""

import os
import sys
from functools import partial

import numpy as np

import mgenvs
from mgenvs.baselines.anchors import points
from mgenvs.baselines.learning.playing import episode_costs
from mgenvs.baselines.loading.registry import family_baselines
from mgenvs.cli.printing import say, table
from mgenvs.core.compiled import Floats
from mgenvs.envs.batch import BatchEnv
from mgenvs.families import FAMILIES
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import OFFICIAL_EPISODES, SPLIT, expand
from mgenvs.scenarios.suites import CONDITIONS

SEEDS = range(OFFICIAL_EPISODES)
GENERATIONS, POPULATION, ELITE = 80, 200, 25
MAX_AGENT_STEPS = 7e8  # of one search; with long episodes, those three shrink to fit


def constant_costs(env: BatchEnv, action: Floats) -> Floats:
    actions = np.tile(action, (len(SEEDS), 1))
    return episode_costs(env, lambda _: actions)


def fingerprint(task: str) -> bytes:
    """Tasks in which constant actions cost the same share one search."""
    env = mgenvs.batch_env(task, len(SEEDS), SPLIT)
    action = np.random.default_rng(0).uniform(-1, 1, (len(env.agents), env.action_table.size))
    return constant_costs(env, action).tobytes()


def best_constant_costs(task: str) -> Floats:
    """Search for one fixed action per agent by the cross-entropy method.

    It is fitted to the very episodes that it is scored on, which favours it.
    """
    env = mgenvs.batch_env(task, len(SEEDS), SPLIT)
    shape, costs_of = (len(env.agents), env.action_table.size), partial(constant_costs, env)
    generator = np.random.default_rng(0)
    best, mean, spread = np.zeros(shape), np.zeros(shape), np.ones(shape)
    work = GENERATIONS * POPULATION * len(SEEDS) * shape[0] * env.plant.scenario.time.steps
    size = min(MAX_AGENT_STEPS / work, 1) ** 0.5
    generations, population, kept = (round(size * n) for n in (GENERATIONS, POPULATION, ELITE))
    for _ in range(generations):
        candidates = np.clip(generator.normal(mean, spread, (population, *shape)), -1, 1)
        candidates[0] = best
        elite = candidates[np.argsort([costs_of(one).sum() for one in candidates])[:kept]]
        best, mean = elite[0], elite.mean(axis=0)
        spread = 0.7 * spread + 0.3 * elite.std(axis=0)
    return costs_of(best)


def measure(family: str, runner: Runner) -> list[tuple[str, str, bool]]:
    """Each condition, what was measured, and whether it is met."""
    task = dict(zip(CONDITIONS, expand(family), strict=True))
    board = load_standings()
    results = {c: {n: row.tasks[0] for n, row in board.built_in(task[c]).items()} for c in task}
    if not all(results.values()):
        sys.exit(
            f"The shipped results are out of date. Run: python scripts/build_board.py {family}"
        )
    floor, bound = ({c: np.array(results[c]["rule"][n]) for c in task} for n in ("floor", "bound"))

    def score(policy: str, condition: str) -> float:
        return results[condition][policy]["score"]

    headroom = min((floor[c] - bound[c]).sum() / abs(floor[c].sum()) for c in task)
    largest = max((floor[c] - bound[c]).max() / (floor[c] - bound[c]).sum() for c in task)
    prints = {c: fingerprint(task[c]) for c in task}
    jobs = {prints[c]: partial(best_constant_costs, task[c]) for c in task}
    costs = dict(zip(jobs, runner.run("best constant action", list(jobs.values())), strict=True))
    constant = {c: points(floor[c] - costs[prints[c]], floor[c] - bound[c]) for c in task}
    deaf = "idle", "ppo-no-messages", *family_baselines(family).without_messages
    silent = {name: score(name, "clean") for name in deaf}
    silent["the best constant action"] = constant["clean"]
    best_silent = max(silent, key=silent.__getitem__)
    central, storm = (
        score("central-mpc", "clean"),
        score(family_baselines(family).reference, "storm"),
    )
    naive = {condition: score("naive", condition) for condition in ("clean", "lossy", "dos")}

    def listed(scores: dict[str, float]) -> str:
        return ", ".join(f"{value:.1f} on {condition}" for condition, value in scores.items())

    return [
        (
            "1. Headroom is 10% of the rule's cost, and no episode holds 25% of it",
            f"at least {headroom:.1%}; at most {largest:.1%}",
            headroom >= 0.1 and largest <= 0.25,
        ),
        (
            "2. central-mpc beats the best controller without messages by 20",
            f"{central:.1f} against {silent[best_silent]:.1f} for {best_silent}",
            central - silent[best_silent] >= 20,
        ),
        (
            "3. lossy and dos each cost naive 10",
            listed(naive),
            naive["clean"] - max(naive["lossy"], naive["dos"]) >= 10,
        ),
        (
            "4. The best constant action scores under 50",
            listed(constant),
            max(constant.values()) < 50,
        ),
        ("5. reference scores under 90 on storm", f"{storm:.1f}", storm < 90),
    ]


def main(families: list[str]) -> bool:
    all_met = True
    for family in families:
        with Runner(os.cpu_count() or 1, show_progress=True) as runner:
            rows = measure(family, runner)
        say(family)
        table(
            ["Condition", "Measured", "Met"], [[c, m, "yes" if met else "NO"] for c, m, met in rows]
        )
        all_met &= all(met for _, _, met in rows)
    return all_met


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or list(FAMILIES)))
