"""The commands that take a result on to the leaderboard."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from mgenvs.cli.app import Timeout, Workers, app
from mgenvs.cli.printing import figures, note_suite, say, table
from mgenvs.errors import InputError, listing, unknown_name
from mgenvs.scenarios.catalogue import OFFICIAL_EPISODES, TIMEOUT_S, expand, registry
from mgenvs.scenarios.suites import SUITES

if TYPE_CHECKING:
    from collections.abc import Mapping

    from mgenvs.leaderboards.entries.verification import Verdict
    from mgenvs.leaderboards.scores.result_file import Result
    from mgenvs.leaderboards.scores.summary import Comparison

_BOARD = Path("leaderboards/results")
_RESULT = "A result, an entry, or the name of a built-in policy."


@app.command()
def compare(
    first: Annotated[str, Argument(metavar="A", help=_RESULT)],
    second: Annotated[str, Argument(metavar="B", help=_RESULT)],
    tasks: Annotated[
        tuple[str, str] | None,
        Option(metavar="OF_A OF_B", help="Pair these two, such as a `clean` and its `dos`."),
    ] = None,
) -> None:
    """Print the paired differences between two results."""
    from mgenvs import leaderboards
    from mgenvs.baselines.loading.origin import is_superseded
    from mgenvs.baselines.loading.registry import reference_revision
    from mgenvs.leaderboards.scores.summary import (
        against_present_reference,
        paired_tasks,
        scored_against,
    )
    from mgenvs.leaderboards.scores.table import SCORE, TAIL, Column

    results = {"A": _result(first), "B": _result(second)}
    for (letter, result), task in zip(results.items(), tasks or (), strict=False):
        if task not in result["tasks"]:
            raise unknown_name(f"task of {letter}:", task, result["tasks"])
        result["tasks"] = {task: result["tasks"][task]}
    sides = [result["tasks"] for result in results.values()]
    found, pairs = leaderboards.compare(*sides), paired_tasks(*sides)
    for letter, result in results.items():
        say(f"{letter}: {result['policy']!r} ({result['track']} track)")
    paired = (
        Column("A minus B [95%]", "difference", "+z.1f", "difference_interval"),
        Column("A beats B", "probability_of_beating", ".0%"),
    )
    score = SCORE._replace(interval="")
    rows = [
        [
            *(name, str(own["episodes"]), score.cell(own["first"]), score.cell(own["second"])),
            *(column.cell(own) for column in paired),
            *(TAIL.cell(own["first"]), TAIL.cell(own["second"])),
        ]
        for name, own in found.items()
    ]
    tails = [f"{letter}'s {TAIL.title[0].lower()}{TAIL.title[1:]}" for letter in results]
    figures(["Task", "Episodes", "A", "B", *(column.title for column in paired), *tails], rows)
    say("In points of score, on the episodes that both have. Intervals cover episodes and runs.")
    _print_yardsticks(found)
    _print_traffic(found)
    for name, (one, other) in pairs.items():
        if one == other and sides[0][one]["task_hash"] != sides[1][other]["task_hash"]:
            say(f"The two scenarios named {name} differ, but not in their floors and bounds.")
    for side, (letter, result) in enumerate(results.items()):
        used = [pair[side] for pair in pairs.values()]
        if alone := [task for task in result["tasks"] if task not in used]:
            say(f"Only {letter} has {alone[0] if len(alone) == 1 else f'{len(alone)} more tasks'}.")
        if attacked := [task for task in used if "attackers" in result["tasks"][task]]:
            say(
                f"On {listing(attacked)}, {letter} met an attacker of its own. The reference there "
                f"met the task's own."
            )
        for task in (task for task in result["tasks"] if task in used and task in registry()):
            own = result["tasks"][task]
            if any(is_superseded(origin, task) for origin in own["policies"]):
                say(f"On {task}, {letter} ran a built-in policy that has been corrected since.")
            if scored_against(own) < reference_revision(task):
                is_renewed = scored_against(against_present_reference(task, own)) > scored_against(
                    own
                )
                used_one = "corrected one" if is_renewed else "earlier one, for lack of anchors"
                say(
                    f"On {task}, the reference has been corrected since {letter} was scored. "
                    f"The difference above is to the {used_one}."
                )


def _print_yardsticks(found: "Mapping[str, Comparison]") -> None:
    from mgenvs.leaderboards.scores.table import DIFFERENCE, TO_PLANNER

    columns = DIFFERENCE, TO_PLANNER
    titles = [f"{letter} {column.title.lower()}" for letter in "AB" for column in columns]
    rows = [
        [name, *(column.cell(side) for side in (own["first"], own["second"]) for column in columns)]
        for name, own in found.items()
    ]
    figures(["Task", *titles], rows)


def _print_traffic(found: "Mapping[str, Comparison]") -> None:
    from mgenvs.leaderboards.scores.summary import TRAFFIC
    from mgenvs.leaderboards.scores.table import Column

    columns = (
        Column("A", "first", ",.0f"),
        Column("B", "second", ",.0f"),
        Column("A minus B [95%]", "difference", "+z,.0f", "difference_interval"),
    )
    for key in TRAFFIC:
        rows = [[n, *(c.cell(own[key]) for c in columns)] for n, own in found.items() if key in own]
        if rows:
            figures([f"{key.capitalize()} per episode", *(c.title for c in columns)], rows)


def _result(given: str) -> "Result":
    from mgenvs.leaderboards import load_result
    from mgenvs.leaderboards.entries.built_in import DESCRIPTIONS, built_in_path

    is_built_in = given in DESCRIPTIONS and not Path(given).is_file()
    if not is_built_in and given.partition("@")[0] in DESCRIPTIONS and not Path(given).exists():
        raise InputError(f"No result ships for {given!r} alone. Make one with `mgenvs evaluate`.")
    return load_result(built_in_path(given) if is_built_in else given)


@app.command()
def submit(
    results: Annotated[
        list[Path],
        Argument(metavar="RESULT...", help="Results on different tasks. One may be an entry."),
    ],
    name: Annotated[str, Option(help="The entry's name on the leaderboard.")],
    author: Annotated[str | None, Option(help="You, or your group.")] = None,
    link: Annotated[str | None, Option(help="The http(s) address of a paper or of code.")] = None,
    description: Annotated[str | None, Option(help="The method, in a sentence or two.")] = None,
    training_steps: Annotated[
        int | None, Option(min=0, help="Agent-steps of each run. `train` records them itself.")
    ] = None,
    training_seed: Annotated[
        list[int] | None, Option(min=0, help="Likewise its seed. Repeat it for each run.")
    ] = None,
    policy: Annotated[
        list[Path] | None, Option(help="A policy's or an attacker's file, if it has moved.")
    ] = None,
    include: Annotated[
        list[Path] | None, Option(help="A further file that a Python policy imports or reads.")
    ] = None,
    board: Annotated[Path, Option(help="The folder of entries.")] = _BOARD,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace an entry of that name.")
    ] = False,
) -> None:
    """Turn results into an entry, or an attack on one, and print the steps for a pull request."""
    from mgenvs.leaderboards.entries import submission
    from mgenvs.leaderboards.entries.attacks import first_target, is_attack
    from mgenvs.leaderboards.entries.entry import entry_at, entry_path, files_folder
    from mgenvs.leaderboards.scores.result_file import policy_kinds

    earlier = entry_at(entry_path(board, name))
    path, entry = submission.submit(
        results,
        name,
        board,
        about={"author": author, "link": link, "description": description},
        training_steps=training_steps,
        training_seeds=training_seed or (),
        moved=policy or (),
        include=include or (),
        overwrite=overwrite,
    )
    written = [path, files_folder(path, entry["files"])] if entry["files"] else [path]
    origins = [origin for own in entry["tasks"].values() for origin in own["policies"]]
    kinds = policy_kinds(*entry["tasks"].values())
    say(f"Wrote {' and '.join(map(str, written))}")
    shares = [
        f"{len(entry['tasks'].keys() & own)} of {n}'s {len(own)}" for n, own in SUITES.items()
    ]
    if is_attack(entry):
        for task, own in entry["tasks"].items():
            target = first_target(entry, task, board)[1]
            say(
                f"On {task}, it takes {target['policy']!r} from "
                f"{target['tasks'][task]['score']:z.1f} to {own['score']:z.1f}."
            )
    else:
        say(f"It is on the {entry['track']} track, with {' and '.join(reversed(shares))} tasks.")
    if earlier:
        lost = [task for task in earlier["tasks"] if task not in entry["tasks"]]
        rest = f" These tasks are no longer in it: {listing(lost)}." if lost else ""
        say(f"It replaces the entry {earlier['policy']!r}.{rest}")
    if "author" not in entry:
        say("It names no author. To add one, repeat this with --author and --overwrite.")
    lacks_steps = any(own["kind"] == "onnx" and "training_steps" not in own for own in origins)
    if lacks_steps and not is_attack(entry):
        say("It states no training steps. Give --training-steps and --training-seed.")
    if "other" in kinds:
        say("Its policy was no .onnx or .py file, so nobody can reproduce this entry.")
    code = " --allow-code" * ("python" in kinds)
    elsewhere = f" --board {shlex.quote(str(board))}" * (board != _BOARD)
    say(
        f"\nCheck it, and see it beside the reference:\n"
        f"  mgenvs verify {shlex.quote(str(path))}{code}\n"
        f"  mgenvs leaderboard --out site{elsewhere}\n"
        f"\nTo publish it, have {'both' if entry['files'] else 'it'} in {_BOARD.as_posix()}/ of "
        f"your fork of mgenvs, and there run:\n"
        f"  git switch -c entry-{path.stem}\n"
        f"  git add {_BOARD.as_posix()}\n"
        f'  git commit -m "Add the entry {path.stem}"\n'
        f"  git push -u origin entry-{path.stem}\n"
        f"Then open a pull request. Nothing has been sent."
    )


@app.command()
def verify(
    paths: Annotated[
        list[Path], Argument(metavar="PATH...", help="An entry, or a folder of entries.")
    ],
    rerun: Annotated[bool, Option(help="Run the policies again, and compare the costs.")] = True,
    only: Annotated[
        list[str] | None,
        Option(metavar="TARGET", help="Run again on this task, suite or family alone."),
    ] = None,
    allow_code: Annotated[
        bool, Option("--allow-code", help="Run submitted Python, with your rights. Read it first.")
    ] = False,
    seed: Annotated[int | None, Option(help="Also run on fresh episodes, drawn by this.")] = None,
    episodes: Annotated[int, Option(help="How many fresh ones.")] = OFFICIAL_EPISODES,
    tolerance: Annotated[
        float | None, Option(help="Points by which the costs may differ when run again.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="DIR", help="For maintainers: record what was reproduced.")
    ] = None,
    workers: Workers = 1,
    timeout: Timeout = TIMEOUT_S,
) -> None:
    """Check entries, and run their policies again. A refusal exits with 1."""
    from mgenvs.leaderboards.entries import verification
    from mgenvs.leaderboards.entries.entry import entry_at

    for target in only or ():
        note_suite(target)
    chosen = None if only is None else [task for target in only for task in expand(target)]
    if unknown := set(chosen or ()) - set(registry()):
        raise unknown_name("task", min(unknown), registry())
    options = verification.Options(
        rerun, chosen, allow_code, seed, episodes, tolerance, record, workers, timeout, True
    )
    entries = [entry for path in paths for entry in verification.entries_at(path)]
    held = {task for entry in map(entry_at, entries) if entry for task in entry["tasks"]}
    if held and chosen and held.isdisjoint(chosen):
        raise InputError(f"--only names none of the tasks here: {listing(sorted(held))}.")
    refused, has_matched = 0, False
    for path in entries:
        verdict = verification.verify(path, options)
        refused += not verdict.holds
        has_matched |= any(own.matches for own in verdict.tasks.values())
        _print_verdict(verdict, in_full=rerun)
    if len(entries) > 1:
        say(f"{refused} of {len(entries)} entries were refused.")
    if record is not None and has_matched:
        say(f"`mgenvs leaderboard --records {shlex.quote(str(record))}` marks what has matched.")
    elif record is not None:
        say("No record was written.")
    if refused:
        raise typer.Exit(1)


def _print_verdict(verdict: "Verdict", in_full: bool) -> None:
    from mgenvs.leaderboards.scores.table import SCORE

    found = verdict.tasks
    if in_full and any(own.skipped is None for own in found.values()):
        rows = []
        for task, own in found.items():
            again = (
                "REFUSED"
                if own.faults and not own.fresh
                else f"no: {own.skipped}"
                if own.skipped
                else "matches"
            )
            row = [
                task,
                f"{own.score:z.1f}",
                again,
                "" if own.drift is None else f"{own.drift:.4f}",
            ]
            fresh = own.fresh and {"score": own.fresh.value, SCORE.interval: own.fresh.interval()}
            rows.append([*row, SCORE.cell(fresh) + " REFUSED" * bool(own.faults) if fresh else ""])
        count = 4 + any(row[4] for row in rows)
        headers = ["Task", "Score", "Run again", "Drift", "Fresh episodes [95%]"]
        table(headers[:count], [row[:count] for row in rows])
    if not verdict.holds:
        say(f"REFUSED {verdict.path}")
        for fault in verdict.faults:
            say(f"  {fault}")
        for task, own in found.items():
            for fault in own.faults:
                say(f"  On {task[:80]!r}: {fault}")
        return
    reasons = ", ".join(dict.fromkeys(own.skipped for own in found.values() if own.skipped))
    rest = f" The other costs are the submitter's word: {reasons}." * bool(reasons)
    count = sum(own.drift is not None for own in found.values())
    say(
        f"OK {verdict.path}: its scores follow from its costs, and {count} of {len(found)} tasks "
        f"were run again.{rest if in_full else ''}"
    )


@app.command()
def leaderboard(
    out: Annotated[Path, Option(help="Folder for the site.")] = Path("site"),
    board: Annotated[
        Path | None,
        Option(help=f"Entries to show beside the shipped ones; by default {_BOARD}, if it exists."),
    ] = None,
    records: Annotated[
        Path | None,
        Option(metavar="DIR", help="What `verify --record` wrote, besides the shipped records."),
    ] = None,
) -> None:
    """Build the leaderboard's site."""
    from mgenvs.leaderboards.web.site import build_site
    from mgenvs.leaderboards.web.standings import load_standings

    if records is not None and not records.is_dir():
        raise InputError(f"{records} is not a folder of records.")
    if board is None and any(_BOARD.glob("*.json")):
        board = _BOARD
    standings = load_standings(board, records)
    for what, why in standings.left_out:
        say(f"Left out {what!r}: {why}")
    say(f"Wrote {build_site(out, standings)}, with {len(standings.entries)} entries.")
