"""The entries of a board, ranked on every task and group of tasks that they have in full."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mgenvs.baselines.loading.built_in import REFERENCE
from mgenvs.baselines.loading.origin import replayed_by
from mgenvs.errors import InputError
from mgenvs.leaderboards.entries import records
from mgenvs.leaderboards.entries.attacks import hits, is_attack
from mgenvs.leaderboards.entries.built_in import built_in_path
from mgenvs.leaderboards.entries.checks import entry_faults, task_faults
from mgenvs.leaderboards.entries.entry import (
    BUILT_IN,
    SHIPPED,
    Entry,
    entry_paths,
    files_folder,
    holds_policies,
    load_entry,
    read_files,
    slug,
)
from mgenvs.leaderboards.entries.records import Record
from mgenvs.leaderboards.scores.result_file import TaskResult, load_result, policy_kinds
from mgenvs.leaderboards.scores.summary import (
    Summary,
    against_present_reference,
    groups,
    scored_against,
    summarise,
)
from mgenvs.leaderboards.scores.table import with_own_messages
from mgenvs.scenarios.catalogue import load_scenario, standard_tasks
from mgenvs.scenarios.suites import SHOWN

RANKED_TRACKS = {"decentralised": "", "central": "C"}  # with what stands before a rank


@dataclass(frozen=True)
class Listed:
    """An entry. Its `tasks` are those without faults, against today's reference and planner."""

    slug: str
    entry: Entry
    tasks: dict[str, TaskResult]
    records: dict[str, Record]
    has_files: bool  # all that it lists, unchanged
    path: Path | None = None

    @property
    def is_built_in(self) -> bool:
        kinds = policy_kinds(*self.tasks.values())
        return self.slug.startswith(BUILT_IN) and kinds == {"built-in"}

    @property
    def measured_again(self) -> list[str]:
        """The tasks whose reference has been corrected since the entry was made."""
        stated = self.entry["tasks"]
        return [
            t
            for t, figures in self.tasks.items()
            if scored_against(figures) > scored_against(stated[t])
        ]

    @property
    def is_reference(self) -> bool:
        return self.is_built_in and self.slug == BUILT_IN + REFERENCE


@dataclass(frozen=True)
class Attack:
    """An attack's entry, on one task."""

    listed: Listed
    figures: TaskResult
    is_reproduced: bool

    @property
    def author(self) -> str:
        return self.listed.entry.get("author", self.listed.entry["policy"])


@dataclass
class Row:
    """An entry on a task or a group."""

    listed: Listed
    tasks: list[TaskResult]
    summary: Summary
    is_reproduced: bool
    caution: str  # what a reader should know of a submitted entry, in a few words
    rank: int | None = None  # on its track
    attacks: list[Attack] | None = None  # on a task with a seat; the most harmful first
    leads_under_attack: bool = False  # of the decentralised entries
    task: str | None = None  # of a row on a single one

    @property
    def figures(self) -> Mapping[str, Any]:
        """Its summary, and on a task the messages of its own."""
        if (plant := plant_messages().get(self.task or "")) is None:
            return self.summary
        return with_own_messages(self.summary, plant)

    @property
    def is_learner(self) -> bool:
        """Whether each of its runs is a saved network, or states its training."""
        origins = [one for task in self.tasks for one in task["policies"]]
        return all(one["kind"] == "onnx" or one.get("training_steps") for one in origins)

    @property
    def teachers(self) -> list[str]:
        """The policies that its runs state they imitated."""
        origins = (one for task in self.tasks for one in task["policies"])
        return sorted({one["teacher"] for one in origins if "teacher" in one})

    @property
    def worst(self) -> Summary | None:
        """Its lowest figures, if anyone has attacked it. The task's own attackers count too."""
        if not self.attacks:
            return None
        return min(self.summary, self.attacks[0].figures, key=lambda figures: figures["score"])

    @property
    def worst_attack(self) -> Attack | None:
        """None if no attack has done more harm than the task's own."""
        return self.attacks[0] if self.attacks and self.worst is not self.summary else None

    @property
    def worst_author(self) -> str:
        if self.worst is None:
            return "not attacked"
        return self.worst_attack.author if self.worst_attack else "the task's own attackers"

    @property
    def name(self) -> str:
        """Within a family, the reference goes by its own name."""
        names = {task["policies"][0].get("name", "") for task in self.tasks}
        is_named = self.listed.is_reference and len(names) == 1
        return names.pop() if is_named else self.listed.entry["policy"]

    @property
    def runs(self) -> int:
        return min(len(task["costs"]) for task in self.tasks)

    @property
    def track(self) -> str:
        return self.listed.entry["track"]

    @property
    def place(self) -> str:
        return "" if self.rank is None else f"{RANKED_TRACKS[self.track]}{self.rank}"


@dataclass
class Standings:
    entries: list[Listed] = field(default_factory=list)
    attacks: list[Listed] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)  # by group or task; best first
    left_out: list[tuple[str, str]] = field(default_factory=list)  # what, and why

    def built_in(self, table: str) -> dict[str, Row]:
        return {row.name: row for row in self.tables[table] if row.listed.is_built_in}

    def best_learner(self, table: str) -> Row | None:
        return next((r for r in _on("decentralised", self.tables[table]) if r.is_learner), None)


@functools.cache
def plant_messages() -> dict[str, float]:
    """By task, those of the status and commit rounds in an episode. `rule` adds none to them."""
    tasks = load_result(built_in_path("rule"))["tasks"]
    return {task: figures["mean_messages"] for task, figures in tasks.items()}


def load_standings(board: Path | None = None, recorded: Path | None = None) -> Standings:
    """The shipped entries, and the board's, which replace those with the same file name.

    The records in `recorded` count beside the shipped ones.
    """
    paths = {path.name: path for path in entry_paths(SHIPPED)}
    paths |= {path.name: path for path in entry_paths(board)} if board else {}
    standings = Standings(tables={name: [] for name in _tables(standard_tasks())})
    for path in paths.values():
        _add(standings, path, [records.SHIPPED, *filter(None, [recorded])])
    for rows in standings.tables.values():
        _rank(rows)
    for task in standard_tasks():
        if load_scenario(task).comms.siege.has_seat:
            _aim_attacks(standings, task)
    return standings


def _tables(tasks: Sequence[str]) -> dict[str, list[str]]:
    """Those that these tasks are enough for, the current suite's first."""
    together = {name: ids for suite in SHOWN for name, ids in groups(tasks, suite).items()}
    return together | {task: [task] for task in tasks}


def _add(standings: Standings, path: Path, recorded: Sequence[Path]) -> None:
    try:
        entry = load_entry(path)
    except InputError as error:
        standings.left_out.append((path.name, str(error).replace(str(path), "It")))
        return
    if faults := entry_faults(entry):
        standings.left_out.append((path.name, faults[0]))
        return
    sound = {}
    for task, figures in entry["tasks"].items():
        if faults := task_faults(entry, task) or _not_ranked(task):
            standings.left_out.append((f"{path.name} on {task[:80]}", faults[0]))
        else:
            sound[task] = against_present_reference(task, figures)
    if not sound:
        return
    name = slug(path.stem)
    while any(other.slug == name for other in (*standings.entries, *standings.attacks)):
        name += "-2"
    if fault := _files_fault(path, entry):
        standings.left_out.append((f"The files of {path.name}", fault))
    listed = Listed(name, entry, sound, {}, has_files=not fault, path=path)
    for folder in recorded if listed.has_files else ():
        try:
            listed.records.update(records.load_records(folder, path, entry))
        except InputError as error:
            why = str(error).replace(str(folder / path.name), "It")
            standings.left_out.append((f"The record of {path.name}", why))
    if is_attack(entry):
        if "files" not in entry:
            standings.left_out.append(
                (path.name, "An attack counts once `mgenvs submit` has made it an entry.")
            )
        elif listed.has_files:
            standings.attacks.append(listed)
        return
    standings.entries.append(listed)
    for table, ids in _tables(list(sound)).items():
        results = [sound[task] for task in ids]
        summary = results[0] if len(ids) == 1 else summarise(results)
        is_reproduced = all(task in listed.records for task in ids)
        row = Row(listed, results, summary, is_reproduced, _caution(listed, ids))
        row.task = table if table in sound else None
        standings.tables[table].append(row)


def _not_ranked(task: str) -> list[str]:
    return [] if task in standard_tasks() else ["The board ranks the standard families alone."]


def _aim_attacks(standings: Standings, task: str) -> None:
    rows = standings.tables[task]
    every = [
        Attack(a, a.tasks[task], task in a.records) for a in standings.attacks if task in a.tasks
    ]
    every.sort(key=lambda attack: attack.figures["score"])
    for row in rows:
        row.attacks = [
            attack for attack in every if hits(attack.listed.entry, row.listed.entry, task)
        ]
    for attack in every:
        if not any(aimed is attack for row in rows for aimed in row.attacks or ()):
            why = "No entry holds the policy that it attacks."
            standings.left_out.append((f"{attack.listed.slug}.json on {task}", why))
    scores = [(row, row.worst["score"]) for row in _on("decentralised", rows) if row.worst]
    for row, score in scores:
        row.leads_under_attack = score == max(other for _, other in scores)


def _files_fault(path: Path, entry: Entry) -> str | None:
    """A wheel has the shipped entries without their files, which were checked on the way in."""
    if path.parent != SHIPPED:
        try:
            read_files(path, entry)
        except InputError as error:
            folder = files_folder(path, entry["files"])
            return str(error).replace(str(folder), folder.name)
    return None


def _caution(listed: Listed, names: Sequence[str]) -> str:
    if not (listed.has_files and all(holds_policies(listed.entry, task) for task in names)):
        return "cannot be checked"
    for task in names:
        for origin in listed.tasks[task]["policies"]:
            if release := replayed_by(origin, task):
                return f"uses an earlier revision of a built-in policy, which {release} replays"
    kinds = policy_kinds(*(listed.tasks[task] for task in names))
    return "uses a built-in policy" if "built-in" in kinds and not listed.is_built_in else ""


def _rank(rows: list[Row]) -> None:
    """Equal scores share a rank."""
    rows.sort(key=lambda row: (-_score(row), not row.listed.is_reference, row.name))
    for row in rows:
        if row.track in RANKED_TRACKS:
            row.rank = 1 + sum(_score(other) > _score(row) for other in _on(row.track, rows))


def _on(track: str, rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.track == track]


def _score(row: Row) -> float:
    return round(row.summary["score"], 6)
