"""Measure the seven conditions that a task family must meet.

    python benchmarks/conditions.py [FAMILY ...] [--workers N] [--keep]

The tasks are those of suite-2. The policies' costs are the shipped ones, on the official episodes,
so run scripts/build_board.py first. The tricks play on `validation`, and on suite-1 too, for
comparison. The exit status is 1 if a condition is not met.
"""

import os
import sys
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import tricks
from keeping import parser_of, report

import mgenvs
from mgenvs.baselines.anchors import points, shipped_anchors
from mgenvs.cli.printing import say
from mgenvs.comms.settings import Comms
from mgenvs.core.compiled import Floats
from mgenvs.envs.batch import BatchEnv
from mgenvs.envs.rollout import episode_costs
from mgenvs.families.registry import STANDARD, family_named
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.scores.scoring import Estimate
from mgenvs.leaderboards.scores.table import DIFFERENCE
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import SPLIT, USUAL_EPISODES, expand, load_scenario
from mgenvs.scenarios.suites import CURRENT, NEXT, families_of, group_name

SEEDS = range(USUAL_EPISODES)  # of the search for a constant action
MOST_REACH, MOST_GAIN = {"islanding": 5}, 2
GENERATIONS, POPULATION, ELITE = 80, 200, 25
MAX_AGENT_STEPS = 2e8  # of one search; with long episodes, those three shrink to fit


def constant_costs(env: BatchEnv, action: Floats) -> Floats:
    actions = np.tile(action, (len(SEEDS), 1, 1))
    return episode_costs(env, lambda _: lambda _: actions)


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


Condition = tuple[str, str, bool]
"""What is asked, what was measured, and whether it is met."""


def listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{value:z.1f} on {condition}" for condition, value in values.items())


def tasks_of(name: str, suite: str) -> dict[str, str]:
    """By condition, with the control that has no faults."""
    task = {one.split("-")[1]: one for one in expand(group_name(suite, name))}
    return {"clean": task["lossy"].replace("lossy", "clean")} | task


def from_scores(name: str) -> list[Condition]:
    board, family, task = load_standings(), family_named(name), tasks_of(name, NEXT)
    without_messages = family.resolved(f"mgenvs.baselines.{name}:WITHOUT_MESSAGES")
    rows = {condition: board.built_in(task[condition]) for condition in task}
    if not all({"silent", "naive", "planner"} <= by_name.keys() for by_name in rows.values()):
        sys.exit(f"The shipped results on {name} are not complete. See this file's first lines.")
    scores = {c: {n: row.summary["score"] for n, row in rows[c].items()} for c in task}
    rules = [by_name["rule"].tasks[0] for by_name in rows.values()]
    rooms = [(np.subtract(one["floor"], one["bound"]), sum(one["floor"])) for one in rules]

    def best(condition: str, names: Iterable[str]) -> tuple[float, str]:
        return max((scores[condition][name], name) for name in names)

    headroom = min(room.sum() / abs(floor) for room, floor in rooms)
    largest = max(room.max() / room.sum() for room, _ in rooms)
    central, silent = scores["clean"]["central-mpc"], best("clean", without_messages)
    deaf = f"; deaf {scores['clean']['deaf']:z.1f}" if "deaf" in scores["clean"] else ""
    naive = {condition: scores[condition]["naive"] for condition in task}
    leaders = {
        c: best(c, (n for n, row in rows[c].items() if row.track == "decentralised"))
        for c in ("storm", "siege")
    }
    planner = board.built_in(group_name(NEXT, name))["planner"].summary
    reach, most = float(np.ptp(planner["difference_interval"] or ())) / 2, MOST_REACH.get(name, 3)
    return [
        (
            "1. Foresight saves at least 10% of the rule's cost, and no episode holds 10% of that",
            f"at least {headroom:.1%}; at most {largest:.1%}",
            headroom >= 0.1 and largest <= 0.1,
        ),
        (
            "2. On clean, central-mpc beats the best controller without messages by 20 points",
            f"{central:.1f} against {silent[0]:z.1f} for {silent[1]}{deaf}",
            central - silent[0] >= 20,
        ),
        (
            "3. Each ranked condition costs naive 10 points",
            listed(naive),
            all(naive["clean"] - naive[c] >= 10 for c in task if c != "clean"),
        ),
        (
            "5. The best decentralised policy scores under 90 on storm and on siege",
            ", ".join(f"{score:.1f} for {who} on {c}" for c, (score, who) in leaders.items()),
            max(leaders.values())[0] < 90,
        ),
        (
            f"6. The planner's lead over the reference is known to {most} points either way",
            f"{planner['difference_to_reference']:+z.1f}, to {reach:.1f} points",
            reach <= most,
        ),
    ]


def from_search(name: str, runner: Runner) -> Condition:
    task = tasks_of(name, NEXT)
    prints = {condition: fingerprint(one) for condition, one in task.items()}
    jobs = {prints[c]: partial(best_constant_costs, task[c]) for c in task}
    costs = dict(zip(jobs, runner.run("best constant action", list(jobs.values())), strict=True))
    constant = {}
    for condition, one in task.items():
        floor, bound, _ = np.array([shipped_anchors(one)[seed] for seed in SEEDS]).T
        constant[condition] = points(floor - costs[prints[condition]], floor - bound)
    title = "4. The best constant action scores under 50"
    return title, listed(constant), max(constant.values()) < 50


def from_tricks(name: str, runner: Runner) -> tuple[Condition, list[list[str]]]:
    """Bits in place of values can gain nothing where no lie changes a message."""
    new, is_old = tasks_of(name, NEXT), name in families_of(CURRENT)
    tried = {
        "Baiting the attacker": ("siege", tricks.baits(name)),
        "Looking up the day": ("storm", tricks.lookups(name)),
    }
    rows, gains = [], [0.0]
    for title, (condition, settings) in tried.items():
        before, now = "", tricks.best_gain(new[condition], settings, runner)
        if is_old:
            before = cell(tricks.best_gain(tasks_of(name, CURRENT)[condition], settings, runner))
        rows.append([title, f"`{condition}`", before, cell(now)])
        gains += [now.value] if now else []
    limit = tricks.best_gain(new["siege"], [tricks.without_lies], runner)
    rows.append(["At most, undoing every lie", "`siege`", "", cell(limit)])
    forges = any(forges_messages(load_scenario(task).comms) for task in new.values())
    title = (
        f"7. Baiting, looking up the day or sending bits gains planner at most {MOST_GAIN} points"
    )
    measured = (
        f"at most {max(gains):z.1f}; {'lies change' if forges else 'no lie changes'} messages"
    )
    return (title, measured, max(gains) <= MOST_GAIN and not forges), rows


def cell(gain: Estimate | None) -> str:
    if gain is None:
        return "not possible"
    return DIFFERENCE.cell({DIFFERENCE.key: gain.value, DIFFERENCE.interval: gain.interval()})


def forges_messages(comms: Comms) -> bool:
    is_aimed = comms.siege.lie_steps > 0 and comms.siege.lies_at == "wire"
    return is_aimed or any(attack.kind == "false-data" for attack in comms.attacks)


def main() -> bool:
    parser = parser_of(__doc__)
    parser.add_argument("families", nargs="*", default=list(STANDARD), metavar="FAMILY")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options, all_met = parser.parse_args(), True
    if not set(STANDARD) >= set(options.families):
        parser.error(f"Choose from: {', '.join(STANDARD)}")
    for name in options.families:
        with Runner(options.workers, show_progress=True) as runner:
            rows = [*from_scores(name), from_search(name, runner)]
            seventh, gains = from_tricks(name, runner)
        say(name)
        lines = [[c, m, "yes" if met else "no"] for c, m, met in sorted([*rows, seventh])]
        report(f"conditions-{name}", ["Condition", "Measured", "Met"], lines, options.keep)
        headers = ["Trick", "Task", *(f"Gain on {suite} [95%]" for suite in (CURRENT, NEXT))]
        report(f"tricks-{name}", headers, gains, options.keep)
        all_met &= all(line[-1] == "yes" for line in lines)
    return all_met


if __name__ == "__main__":
    sys.exit(not main())
