"""The commands that take a result on to the leaderboard."""

import secrets
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from mgenvs.cli import comparing
from mgenvs.cli.app import Timeout, Workers, command
from mgenvs.cli.printing import say, table
from mgenvs.errors import InputError, listing, unknown_name
from mgenvs.scenarios.catalogue import (
    TIMEOUT_S,
    expand,
    registry,
    standard_tasks,
)
from mgenvs.scenarios.suites import SUITES

if TYPE_CHECKING:
    from mgenvs.leaderboards.entries.verification import Verdict

_BOARD = Path("leaderboards/results")

compare = command()(comparing.compare)


@command()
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
    teacher: Annotated[str | None, Option(help="Likewise the policy that it imitated.")] = None,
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
        teacher=teacher,
        moved=policy or (),
        include=include or (),
        overwrite=overwrite,
    )
    written = [path, files_folder(path, entry["files"])] if entry["files"] else [path]
    origins = [origin for task in entry["tasks"].values() for origin in task["policies"]]
    kinds = policy_kinds(*entry["tasks"].values())
    say(f"Wrote {' and '.join(map(str, written))}")
    is_standard = entry["tasks"].keys() <= set(standard_tasks())
    shares = [
        f"{len(entry['tasks'].keys() & ids)} of {n}'s {len(ids)}" for n, ids in SUITES.items()
    ]
    if is_attack(entry):
        for task, figures in entry["tasks"].items():
            target = first_target(entry, task, board)[1]
            say(
                f"On {task}, it takes {target['policy']!r} from "
                f"{target['tasks'][task]['score']:z.1f} to {figures['score']:z.1f}."
            )
    elif is_standard:
        say(f"It is on the {entry['track']} track, with {' and '.join(reversed(shares))} tasks.")
    if earlier:
        lost = [task for task in earlier["tasks"] if task not in entry["tasks"]]
        rest = f" These tasks are no longer in it: {listing(lost)}." if lost else ""
        say(f"It replaces the entry {earlier['policy']!r}.{rest}")
    if "author" not in entry:
        say("It names no author. To add one, repeat this with --author and --overwrite.")
    lacks_steps = any(
        origin["kind"] == "onnx" and "training_steps" not in origin for origin in origins
    )
    if lacks_steps and not is_attack(entry):
        say("It states no training steps. Give --training-steps and --training-seed.")
    if "other" in kinds:
        say("Its policy was no .onnx or .py file, so nobody can reproduce this entry.")
    code = " --allow-code" if "python" in kinds else ""
    if not is_standard:
        say(
            f"The shared board ranks the standard families alone. Anyone who has this family can "
            f"check the entry:\n  mgenvs verify {shlex.quote(str(path))}{code}"
        )
        return
    elsewhere = f" --board {shlex.quote(str(board))}" if board != _BOARD else ""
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


@command()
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
    fresh: Annotated[
        bool, Option(help="Also play fresh episodes, which expose a policy that is fitted.")
    ] = True,
    seed: Annotated[int | None, Option(help="Draws them. By default, one at random.")] = None,
    episodes: Annotated[
        int | None, Option(help="At least so many, by default 64, in sets like the official one.")
    ] = None,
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
    from mgenvs.leaderboards.entries.fresh import FreshEpisodes

    chosen = None if only is None else [task for target in only for task in expand(target)]
    if unknown := set(chosen or ()) - set(registry()):
        raise unknown_name("task", min(unknown), registry())
    is_asked, drawn = (seed, episodes) != (None, None), None
    if is_asked and not fresh:
        raise InputError("--seed and --episodes do not go with --no-fresh.")
    if is_asked or (fresh and rerun):
        drawn = FreshEpisodes(secrets.randbits(52) if seed is None else seed, episodes)
    options = verification.Options(
        rerun, chosen, allow_code, drawn, tolerance, record, workers, timeout, True
    )
    entries = [entry for path in paths for entry in verification.entries_at(path)]
    held = {task for entry in map(entry_at, entries) if entry for task in entry["tasks"]}
    if held and chosen and held.isdisjoint(chosen):
        raise InputError(f"--only names none of the tasks here: {listing(sorted(held))}.")
    refused, has_matched, has_drawn = 0, False, False
    for path in entries:
        verdict = verification.verify(path, options)
        refused += not verdict.holds
        has_matched |= any(task.matches for task in verdict.tasks.values())
        has_drawn |= any(task.fresh for task in verdict.tasks.values())
        _print_verdict(verdict, in_full=rerun)
    if drawn and has_drawn:
        say(f"--seed {drawn.seed} repeats the fresh episodes.")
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

    tasks = verdict.tasks
    if in_full and any(checked.skipped is None for checked in tasks.values()):
        rows = []
        for task, outcome in tasks.items():
            again = (
                "REFUSED"
                if outcome.faults and not outcome.fresh
                else f"no: {outcome.skipped}"
                if outcome.skipped
                else "matches"
            )
            row = [
                task,
                f"{outcome.score:z.1f}",
                again,
                "" if outcome.drift is None else f"{outcome.drift:.4f}",
            ]
            fresh = outcome.fresh and {
                "score": outcome.fresh.value,
                SCORE.interval: outcome.fresh.interval(),
            }
            rows.append(
                [*row, SCORE.cell(fresh) + (" REFUSED" if outcome.faults else "") if fresh else ""]
            )
        count = 4 + any(row[4] for row in rows)
        headers = ["Task", "Score", "Run again", "Drift", "Fresh episodes [95%]"]
        table(headers[:count], [row[:count] for row in rows])
    if not verdict.holds:
        say(f"REFUSED {verdict.path}")
        for fault in verdict.faults:
            say(f"  {fault}")
        for fault in dict.fromkeys(f for outcome in tasks.values() for f in outcome.faults):
            say(f"  On {listing([t[:80] for t in tasks if fault in tasks[t].faults])}: {fault}")
        return
    reasons = ", ".join(
        dict.fromkeys(checked.skipped for checked in tasks.values() if checked.skipped)
    )
    rest = f" The other costs are the submitter's word: {reasons}." if reasons else ""
    count = sum(checked.drift is not None for checked in tasks.values())
    say(
        f"OK {verdict.path}: its scores follow from its costs, and {count} of {len(tasks)} tasks "
        f"were run again.{rest if in_full else ''}"
    )


@command()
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
    manuals = Path("build/site/glossary.html"), Path("docs/glossary.md")  # in a clone
    docs = next((page.parent for page in manuals if page.exists()), None)
    say(f"Wrote {build_site(out, standings, docs)}, with {len(standings.entries)} entries.")
