"""Measure the five conditions that a task family must meet, on its official episodes.

    python benchmarks/conditions.py [FAMILY ...]

Every cost is computed afresh. The exit status is 1 if a condition is not met.
"""

import os
import sys
from functools import partial

import numpy as np

import mgenvs
from mgenvs.baselines.registry import built_in_policies, family_baselines
from mgenvs.catalogue import CONDITIONS, expand, load_scenario
from mgenvs.cli.printing import say, table
from mgenvs.compiled import Floats
from mgenvs.driver import play_all
from mgenvs.families import FAMILIES
from mgenvs.jobs import Runner, progress_bar
from mgenvs.leaderboards.anchors import OFFICIAL_EPISODES, SPLIT, floor_and_bound
from mgenvs.leaderboards.scoring import points

SEEDS = range(OFFICIAL_EPISODES)
GENERATIONS, POPULATION, ELITE = 80, 200, 25


def best_constant_costs(task: str) -> Floats:
    """Search for one fixed action per agent by the cross-entropy method.

    It is fitted to the very episodes that it is scored on, which favours it.
    """
    env = mgenvs.batch_env(task, len(SEEDS), SPLIT)
    shape = len(env.agents), env.action_table.size

    def costs_of(action: Floats) -> Floats:
        env.reset(seed=SEEDS[0])
        actions = np.tile(action, (len(SEEDS), 1, 1))
        while not env.step(actions)[2].all():
            pass
        return env.final_report()["cost"]

    generator = np.random.default_rng(0)
    best, mean, spread = np.zeros(shape), np.zeros(shape), np.ones(shape)
    with progress_bar(f"best constant action on {task}", GENERATIONS, show=True) as advance:
        for _ in range(GENERATIONS):
            candidates = np.clip(generator.normal(mean, spread, (POPULATION, *shape)), -1, 1)
            candidates[0] = best
            elite = candidates[np.argsort([costs_of(one).sum() for one in candidates])[:ELITE]]
            best, mean = elite[0], elite.mean(axis=0)
            spread = 0.7 * spread + 0.3 * elite.std(axis=0)
            advance(1)
    return costs_of(best)


def measure(family: str, runner: Runner) -> list[tuple[str, str, bool]]:
    """Each condition, what was measured, and whether it is met."""
    task = dict(zip(CONDITIONS, expand(family), strict=True))
    policies = built_in_policies(family)
    floor, bound = {}, {}
    for condition, name in task.items():
        jobs = [partial(floor_and_bound, load_scenario(name), seed) for seed in SEEDS]
        floor[condition], bound[condition] = np.array(runner.run(f"anchors of {name}", jobs)).T

    def score_of(costs: Floats, condition: str) -> float:
        return points(floor[condition] - costs, floor[condition] - bound[condition])

    def score(policy: str, condition: str) -> float:
        episodes = play_all(task[condition], SPLIT, policies[policy], SEEDS, runner)
        return score_of(np.array([episode.report["cost"] for episode in episodes]), condition)

    headroom = min((floor[c] - bound[c]).sum() / abs(floor[c].sum()) for c in task)
    largest = max((floor[c] - bound[c]).max() / (floor[c] - bound[c]).sum() for c in task)
    constant = {c: score_of(best_constant_costs(task[c]), c) for c in task}
    silent = {
        name: score(name, "clean") for name in ("idle", *family_baselines(family).without_messages)
    }
    silent["the best constant action"] = constant["clean"]
    best_silent = max(silent, key=silent.__getitem__)
    central, storm = score("central-mpc", "clean"), score("reference", "storm")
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
        rows = measure(family, Runner(os.cpu_count() or 1, show_progress=True))
        say(family)
        table(
            ["Condition", "Measured", "Met"], [[c, m, "yes" if met else "NO"] for c, m, met in rows]
        )
        all_met &= all(met for _, _, met in rows)
    return all_met


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or list(FAMILIES)))
