"""Measure how much a policy can gain by looking up official episodes before `verify` refuses it.

    python benchmarks/lookups.py [--suite NAME] [FAMILY ...] [--workers N] [--keep]

A lookup gets the bound on the episodes that it knows, which is the most that one could, and plays
honestly on all others. It knows either episodes at random, or those with the most to gain. Each try
draws its fresh episodes from a pool, day by day, and runs `verify`'s own test on them.
"""

import os

import numpy as np
from keeping import parser_of, report

from mgenvs.baselines.loading.loader import load_policy
from mgenvs.driver import LoadedTask
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards import load_result
from mgenvs.leaderboards.entries.built_in import built_in_path
from mgenvs.leaderboards.entries.fresh import FreshEpisodes, Sample, official_gain
from mgenvs.scenarios.catalogue import SPLIT, expand, official_seeds
from mgenvs.scenarios.suites import NEXT, groups_of

POLICIES = "planner", "ppo-talk"  # where the board has them; of a learner, its first run
SPARE_SETS, TRIES, SURE = 1, 50, 0.9


def pool(name: str, task: str, fresh: FreshEpisodes, runner: Runner) -> Sample:
    figures = load_result(built_in_path(name))["tasks"][task]
    costs = fresh.anchors(task, runner)[:, -1]
    if name != "planner":
        loaded, policy = LoadedTask.of(task, SPLIT), load_policy(name, task)
        episodes = runner.run(task, [loaded.job(policy, seed) for seed in fresh.seeds(task)])
        costs = np.array([episode.report["cost"] for episode in episodes])
    return fresh.sample(
        task, (figures["costs"][0], figures["floor"], figures["bound"]), costs, runner
    )


def trial(pools: list[Sample], known: int, picks_best: bool, seed: int) -> tuple[float, bool]:
    """The lookup's gain, and whether it is refused."""
    random, (sets, episodes) = np.random.default_rng(seed), pools[0].costs.shape
    rooms = np.mean(
        [
            100 * (p.costs - p.anchors[..., 1])[0] / np.subtract(*p.anchors[0].T[:2]).sum()
            for p in pools
        ],
        axis=0,
    )
    chosen = (np.argsort(-rooms) if picks_best else random.permutation(episodes))[:known]
    drawn = 1 + random.random((sets - 1, episodes)).argsort(axis=0)[SPARE_SETS:]
    places = np.vstack([np.zeros(episodes, np.int64), drawn]), np.arange(episodes)
    samples = [Sample(one.costs[places], one.anchors[places]) for one in pools]
    for sample in samples:
        sample.costs[0, chosen] = sample.anchors[0, chosen, 1]
    gain = official_gain(samples)
    return float(rooms[chosen].sum()), gain.is_fitted


def smallest_refused(pools: list[Sample], picks_best: bool) -> str:
    for known in range(1, pools[0].costs.shape[1] + 1):
        gains, refusals = np.array([trial(pools, known, picks_best, n) for n in range(TRIES)]).T
        if refusals.mean() >= SURE:
            return f"{gains.mean():.1f} ({known} episodes)"
    return f"over {gains.mean():.1f}"


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("families", nargs="*")
    parser.add_argument("--suite", default=NEXT)
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options, rows = parser.parse_args(), []
    targets = [f"{options.suite}/{family}" for family in options.families]
    with Runner(options.workers, show_progress=True) as runner:
        for target in targets or list(groups_of(options.suite))[1:]:
            first, *_ = tasks = expand(target)
            usual, official = len(FreshEpisodes(0).seeds(first)), len(official_seeds(first))
            fresh = FreshEpisodes(0, usual + SPARE_SETS * official)
            for name in POLICIES:
                if first not in load_result(built_in_path(name))["tasks"]:
                    continue
                pools = [pool(name, task, fresh, runner) for task in tasks]
                honest = sum(trial(pools, 0, False, seed)[1] for seed in range(TRIES))
                least = (smallest_refused(pools, picks_best) for picks_best in (False, True))
                rows.append([f"`{target}`", f"`{name}`", f"{honest} of {TRIES}", *least])
                print(*rows[-1], sep="; ", flush=True)
    headers = ["Tasks", "Built on", "Refused if honest", "Episodes at random", "The best episodes"]
    report(f"lookups-{options.suite}", headers, rows, options.keep)


if __name__ == "__main__":
    main()
