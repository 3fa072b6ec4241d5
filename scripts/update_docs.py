"""Rewrite the generated tables in the README and in docs/.

    python scripts/update_docs.py

A table stands between `<!-- KIND FAMILY -->` and `<!-- end -->`. KIND is `observations`, `actions`,
`state`, `scores`, `leads`, `trained`, `choices`, `attacks`, `claims`, `day`, `commands`,
`settings`, `splits` or `measured`. Scores take a suite or its family, as in `suite-1/p2p`, and
`measured` a table that a benchmark has kept. A test fails while any is out of date.
"""

import functools
import itertools
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path

import command_pages
import numpy as np

import mgenvs
from mgenvs.baselines.learning.settings import HARDENED, TEAM_ALGORITHMS, described
from mgenvs.baselines.loading.built_in import PLANNER, REFERENCE
from mgenvs.baselines.loading.trained import METHODS
from mgenvs.core.features import COLUMNS
from mgenvs.families.registry import STANDARD, family_named
from mgenvs.leaderboards.entries.entry import BUILT_IN
from mgenvs.leaderboards.scores import verdict
from mgenvs.leaderboards.scores.result_file import TaskResult
from mgenvs.leaderboards.scores.summary import compare, summarise
from mgenvs.leaderboards.scores.table import DIFFERENCE, SCORE, TO_PLANNER, Column, cells, titles
from mgenvs.leaderboards.web.downloads import markdown_table
from mgenvs.leaderboards.web.standings import Row, load_standings
from mgenvs.profiles.splits import SPLITS, split_days
from mgenvs.scenarios.catalogue import expand, load_scenario, standard_tasks
from mgenvs.scenarios.suites import (
    CURRENT,
    FIRST,
    NEXT,
    SIEGES,
    SUITES,
    families_of,
    family_of,
    group_name,
    groups_of,
)
from mgenvs.wrappers import AttackEnv

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- (\w+) ([\w/-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
HEADLINE = {
    PLANNER: "our best design without learning",
    "ppo-talk": "PPO that learns what to send",
    "ppo": "plain PPO",
    "silent": "our best without messages",
    REFERENCE: "the published controller",
}

RIVALS = {
    PLANNER: (REFERENCE, "silent", "ppo", "ppo-talk"),
    "ppo-talk": ("ppo", "silent", REFERENCE),
}

ATTACKED = PLANNER, REFERENCE, HARDENED, "ppo-talk", "ppo", "silent"

board = functools.cache(load_standings)


def scores(family: str) -> str:
    rows = []
    for name, row in board().built_in(family).items():
        note = REFERENCE if row.listed.is_reference else row.track.removeprefix("decentralised")
        figures = [f"{task['score']:z.1f}" for task in row.tasks]
        rows.append([f"`{name}` ({note})" if note else f"`{name}`", *figures])
    return markdown_table(["Policy", *(task.split("-")[1] for task in expand(family))], rows)


def headline(suite: str) -> str:
    rows, (whole, *families) = [], groups_of(suite)
    for name, row in board().built_in(whole).items():
        if name in HEADLINE:
            of_families = [r for f in families for r in board().tables[f] if r.listed is row.listed]
            figures = [f"{one.summary['score']:z.1f}" for one in of_families]
            rows.append([f"`{name}`: {HEADLINE[name]}", *figures, SCORE.cell(row.summary)])
    names = (family.rpartition("/")[2] for family in families)
    return markdown_table(["Policy", *names, "Overall [95%]"], rows)


def trained_scores(which: str) -> str:
    """Those of `ppo`, the `others`, the talkers' `controls`, or `unhearing`."""
    tables = {task: board().built_in(task) for task in standard_tasks()}
    tables |= {suite: board().built_in(group_name(suite)) for suite in SUITES}
    if which == "ppo":
        columns, shown = (SCORE, DIFFERENCE, TO_PLANNER), (*SUITES[CURRENT], CURRENT)
        rows = [[f"`{task}`", *cells(tables[task]["ppo"].summary, columns)] for task in shown]
        return markdown_table(["Task", *titles(columns)], rows)
    if which == "unhearing":
        return leads_on_islanding()
    first, *others = ("ppo", *(name for name in METHODS if name not in ("ppo", *TEAM_ALGORITHMS)))
    if which == "controls":
        first, *others = "ppo-plain", "ppo-gru", "ppo-talk"
    rows = []
    for task, by_name in tables.items():
        if {first, *others} <= by_name.keys():
            rows.append([f"`{task}`", f"`{first}`", SCORE.cell(by_name[first].summary), ""])
            for name in others:
                rows.append(
                    ["", f"`{name}`", SCORE.cell(by_name[name].summary), lead(name, first, task)]
                )
    return markdown_table(["Task", "Method", SCORE.title, f"Minus `{first}` [95%]"], rows)


def row_of(name: str, task: str) -> Row:
    return next(row for row in board().tables[task] if row.listed.slug == BUILT_IN + name)


def difference(first: TaskResult, second: TaskResult) -> str:
    """Paired by episode."""
    pair = compare({"": first}, {"": second}, ("", ""))[""]
    return Column("", "difference", "+z.1f", "difference_interval").cell(pair)


def lead(name: str, over: str, task: str) -> str:
    return difference(row_of(name, task).tasks[0], row_of(over, task).tasks[0])


def leads(name: str) -> str:
    """On each task of the current suite, and over the reference on all that have faults."""
    rivals, rows, faulty = RIVALS[name], [], []
    for task in SUITES[CURRENT]:
        row = board().built_in(task)[name]
        faulty += row.tasks * ("clean" not in task)
        rows.append([f"`{task}`", SCORE.cell(row.summary), *(lead(name, r, task) for r in rivals)])
    mean = summarise(faulty)
    over = [DIFFERENCE.cell(mean) * (rival == REFERENCE) for rival in rivals]
    rows.append([f"The {len(faulty)} with faults", SCORE.cell(mean), *over])
    return markdown_table(["Task", SCORE.title, *(f"Minus `{r}`" for r in rivals)], rows)


def leads_on_islanding() -> str:
    names, rows = ("rule", "ppo-no-messages"), []
    for task in expand(f"{CURRENT}/islanding"):
        have = board().built_in(task)
        rows.append([f"`{task}`", *(lead("ppo-talk", n, task) if n in have else "" for n in names)])
    return markdown_table(["Task", *(f"Minus `{name}`" for name in names)], rows)


def choices(suite: str) -> str:
    """A task of the first suite has a row only if its actions differ."""
    rows: dict[tuple[str, str], str] = {}
    for task in (task for task in (*SUITES[suite], *SUITES[FIRST]) if "-clean-" in task):
        env = mgenvs.parallel_env(task)
        table, levels = env.action_choices, []
        for feature in env.action_table:
            if (taken := table[:, env.action_table[feature.name]]).any():
                levels.append(f"`{feature.name}`: {', '.join(f'{v:g}' for v in np.unique(taken))}")
        rows.setdefault((str(len(table)), "; ".join(levels)), task.replace("clean", "*"))
    lines = [[f"`{tasks}`", *cells] for cells, tasks in rows.items()]
    return markdown_table(["Tasks", "Rows", "Levels"], lines)


def budgets() -> str:
    rows = []
    for task in SIEGES:
        plant = mgenvs.parallel_env(task).plant
        siege, steps = plant.scenario.comms.siege, plant.scenario.time.steps
        sizes = len(plant.graph.edges), steps, siege.jam_link_steps, siege.lie_steps
        rows.append([f"`{task}`", *map(str, sizes)])
    return markdown_table(
        ["Task", "Links", "Steps", "Link-steps of jamming", "Steps of lying"], rows
    )


def refills() -> str:
    rows = []
    for task in (task for task in SUITES[NEXT] if "-siege-" in task):
        siege = load_scenario(task).comms.siege
        jams = f"{siege.jam_link_steps}, and {siege.jam_refill:g} a step"
        lies = f"{siege.lie_steps}, and {siege.lie_refill:g} a step"
        rows.append([f"`{task}`", jams, lies, f"{siege.magnitude:.0%}"])
    return markdown_table(
        ["Task", "Link-steps of jamming", "Steps of lying", "A meter is off by up to"], rows
    )


def price_of_aim() -> str:
    rows = []
    for task, name in itertools.product(SIEGES, (REFERENCE, "ppo")):
        dos, siege = (
            row_of(name, task_id).tasks[0] for task_id in (task.replace("siege", "dos"), task)
        )
        scores = (f"{figures['score']:z.1f}" for figures in (dos, siege))
        rows.append([f"`{family_of(task)}`", f"`{name}`", *scores, difference(siege, dos)])
    return markdown_table(["Family", "Policy", "`dos`", "`siege`", "Difference [95%]"], rows)


def worst_attacks() -> str:
    rows = []
    for name in ATTACKED:
        on_sieges = [row_of(name, task) for task in SIEGES]
        texts = (
            f"{row.summary['score']:z.1f} → {SCORE.cell(row.worst or {})}" for row in on_sieges
        )
        rows.append([f"`{name}`", *texts])
    return markdown_table(["Policy", *(f"`{task}`" for task in SIEGES)], rows)


def hardening() -> str:
    """Each run meets the attacker that was found against it."""
    rows = []
    for task in SIEGES:
        pair = [row_of(name, task) for name in (HARDENED, "ppo-talk")]
        worst = [row.attacks[0].figures for row in pair if row.attacks]
        rows.append([f"`{task}`", lead(HARDENED, "ppo-talk", task), difference(*worst)])
    return markdown_table(
        ["Task", "Under the task's own attackers", "Under a fresh attacker"], rows
    )


def script_keys() -> str:
    meanings = tomllib.loads((ROOT / "mgenvs/families/glossary.toml").read_text("utf-8"))["Script"]
    return markdown_table(
        ["Key", "Meaning"], [[f"`{key}`", meaning] for key, meaning in meanings.items()]
    )


OF_ATTACKS: dict[str, Callable[[], str]] = {
    "budgets": budgets,
    "refills": refills,
    "aim": price_of_aim,
    "worst": worst_attacks,
    "hardening": hardening,
    "script": script_keys,
    "view": lambda: markdown_table(COLUMNS, AttackEnv(SIEGES[0], "idle").seat_table.rows()),
    "move": lambda: markdown_table(COLUMNS, AttackEnv(SIEGES[0], "idle").action_table.rows()),
}


def best_learner(family: str = "") -> Row:
    row = board().best_learner(group_name(CURRENT, family))
    assert row is not None
    return row


def who_beats_whom() -> str:
    def listed(names: list[str]) -> str:
        return " and ".join(", ".join(f"`{name}`" for name in names).rsplit(", ", 1))

    sentences = []
    for rival, column in verdict.RIVALS.items():
        sides = {
            f: verdict.lead(best_learner(f).summary, column).side for f in families_of(CURRENT)
        }
        parts = [
            f"{verb} {rival} on {listed([f for f in sides if sides[f] == side])}"
            for side, verb in verdict.VERBS.items()
            if side in sides.values()
        ]
        later = (part.replace(rival, "it") for part in parts[1:])
        sentences.append(", and ".join([parts[0], *later]))
    return "By the paired 95% intervals, our best learner {}. It {}.\n".format(*sentences)


def open_problems() -> str:
    rows = []
    for family in families_of(CURRENT):
        row = best_learner(family)
        (siege,) = (task for task in SIEGES if family_of(task) == family)
        worst = {name: r.worst for name, r in board().built_in(siege).items() if r.worst}
        hardest = max(worst.keys() & set(METHODS), key=lambda name: worst[name]["score"])
        kept = f"`{hardest}`: {SCORE.cell(worst[hardest])}"
        silent = f"{worst['silent']['score']:z.1f}"
        leads = cells(row.summary, (DIFFERENCE, TO_PLANNER))
        rows.append([f"`{family}`", f"`{row.name}`", *leads, kept, silent])
    header = ["Family", "Best learner", DIFFERENCE.title, TO_PLANNER.title]
    return markdown_table([*header, "Best learner under its worst attack", "`silent`"], rows)


def papers() -> str:
    rows = []
    for family in (name for name in STANDARD if family_named(name).paper):
        holds = re.findall(r"\| (yes|no) \|$", measured(f"findings-{family}"), re.M)
        count = f"[{holds.count('yes')} of {len(holds)}]({family}.md#the-papers-findings)"
        rows.append([f"`{family}`", family_named(family).paper, count])
    return markdown_table(["Family", "Paper", "Its findings that hold here"], rows)


CLAIMS = {"verdict": who_beats_whom, "problems": open_problems, "papers": papers}


def measured(name: str) -> str:
    return (ROOT / "benchmarks" / "results" / f"{name}.md").read_text("utf-8")


def day_captions(family: str) -> str:
    captions = json.loads((ROOT / "docs/pictures/captions.json").read_text("utf-8"))[family]
    return "".join(
        f"- **{title.partition(';')[0]}.** {caption}\n" for title, caption in captions.items()
    )


def settings() -> str:
    rows = [[f"`{key}`", meaning, algos.replace("*", r"\*")] for key, meaning, algos in described()]
    return markdown_table(["Key", "Meaning", "For"], rows)


def splits() -> str:
    rows = []
    for split in reversed(SPLITS):
        days = split_days(split)
        weeks = np.unique(days // 7 + 1)
        named = f"The other {len(weeks)}" if split == "train" else ", ".join(map(str, weeks))
        rows.append([f"`{split}`", named, str(len(days))])
    return markdown_table(["Split", "Weeks, counted from 1 January", "Days"], rows)


def table(kind: str, family: str) -> str:
    if kind == "measured":
        return measured(family)
    if kind == "claims":
        return CLAIMS[family]()
    if kind == "day":
        return day_captions(family)
    if kind == "commands":
        return command_pages.reference()
    if kind == "settings":
        return settings()
    if kind == "splits":
        return splits()
    if kind == "scores":
        return headline(family) if family in SUITES else scores(family)
    if kind == "leads":
        return leads(family)
    if kind == "attacks":
        return OF_ATTACKS[family]()
    if kind == "choices":
        return choices(family)
    if kind == "trained":
        return trained_scores(family)
    plant = mgenvs.parallel_env(expand(family)[0]).plant
    tables = {"observations": plant.observations, "actions": plant.actions, "state": plant.states}
    return markdown_table(COLUMNS, tables[kind].rows()).replace("$", r"\$")


def updated_pages() -> dict[Path, str]:
    return {
        path: BLOCK.sub(lambda m: m[1] + table(m[2], m[3]) + m[4], path.read_text("utf-8"))
        for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    }


if __name__ == "__main__":
    for page, text in updated_pages().items():
        page.write_text(text, "utf-8")
