"""Turning results into an entry."""

import datetime
import hashlib
import itertools
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from mgenvs.baselines.loading.origin import Origin
from mgenvs.core.files import write_atomically
from mgenvs.core.schema import describe
from mgenvs.errors import InputError, listing, warn
from mgenvs.leaderboards.entries import entry as form
from mgenvs.leaderboards.entries.attacks import first_target, is_attack
from mgenvs.leaderboards.entries.checks import entry_faults, task_faults
from mgenvs.leaderboards.entries.entry import Entry, entry_at, files_folder
from mgenvs.leaderboards.entries.gathering import Gathering
from mgenvs.leaderboards.scores.result_file import (
    DETAILS,
    Result,
    TaskResult,
    all_versions,
    load_result,
    to_json,
)
from mgenvs.scenarios.catalogue import registry

ABOUT = "author", "link", "description"


def submit(
    results: Sequence[Path],
    name: str,
    board: Path,
    *,
    about: Mapping[str, str | None] = {},
    training_steps: int | None = None,
    training_seeds: Sequence[int] = (),
    teacher: str | None = None,
    moved: Sequence[Path] = (),
    include: Sequence[Path] = (),
    overwrite: bool = False,
) -> tuple[Path, Entry]:
    """Write one entry from results on different tasks. One of them may be an entry itself,
    whose tasks give way to new ones. Results under an attacker make an attack on the entries that
    hold their policies.

    `about` has the keys of `ABOUT`. `moved` are policies' files that are no longer where they were
    evaluated, and `include` are further files that Python code needs.
    """
    path = form.entry_path(board, name)
    if path.name.startswith(form.BUILT_IN):
        raise InputError(f"Names that start with {form.BUILT_IN!r} are the project's own.")
    if (path.exists() or path.is_symlink()) and not overwrite:
        held = f", and holds {earlier['policy']!r}" if (earlier := entry_at(path)) else ""
        raise InputError(f"{path} exists already{held}. Choose another name, or use --overwrite.")
    result, known, files = gathered(results, board, moved, include)
    known |= {key: value.strip() for key, value in about.items() if value is not None}
    if is_attack(result) and (training_steps is not None or training_seeds or teacher):
        raise InputError(
            "The steps, seeds and teacher of a training are a policy's, not an attack's."
        )
    _state_training(result, training_steps, training_seeds, teacher)
    return path, write_entry(path, result, name.strip(), known, files)


def gathered(
    results: Sequence[Path], board: Path, moved: Sequence[Path] = (), include: Sequence[Path] = ()
) -> tuple[Result, dict[str, object], dict[str, bytes]]:
    """One result, what an entry among them says about itself, and the files by name."""
    for source in results:
        if source.is_dir() or source.suffix in (".onnx", ".py"):
            raise InputError(f"{source} is no result. Make one with `mgenvs evaluate --out`.")
    loaded = {source: cast(Entry, load_result(source)) for source in results}
    new = {task for given in loaded.values() if "files" not in given for task in given["tasks"]}
    files = Gathering(moved, include)
    known: dict[str, object] = {}
    for source, given in loaded.items():
        if "files" in given:
            files.take_entry(source, given, new)
        else:
            for task in (
                task for task, figures in given["tasks"].items() if "attackers" in figures
            ):
                files.take_target(*first_target(given, task, board), given, task)
            files.take_result(source, given)
        known |= {key: value for key, value in given.items() if key in ABOUT}
    files.check_imports()
    files.check_reads()
    return merged({str(source): result for source, result in loaded.items()}), known, files.contents


def merged(results: Mapping[str, Result]) -> Result:
    """One result with the tasks of all. The keys name them in errors."""
    owners: dict[str, str] = {}
    for source, result in results.items():
        for task in result["tasks"]:
            if owners.setdefault(task, source) != source:
                raise InputError(
                    f"{owners[task]} and {source} both hold {task!r}. To count them as runs of "
                    f"one method, repeat --policy in one `mgenvs evaluate`."
                )
    every = list(results.values())
    if len({result["track"] for result in every}) > 1:
        raise InputError("These results are on different tracks. Submit an entry for each.")
    if not owners:
        raise InputError("These results hold no task.")
    order = [task for task in registry() if task in owners] + list(owners)
    ours = all_versions({"mgenvs": result["mgenvs_version"]} for result in every)
    return {
        **max(every, key=lambda result: len(result["runs"])),
        "format": max(every, key=lambda result: result["format"])["format"],
        "mgenvs_version": ours["mgenvs"],
        "versions": all_versions(result["versions"] for result in every),
        "tasks": {task: results[owners[task]]["tasks"][task] for task in order},
    }


def write_entry(
    path: Path, result: Result, name: str, about: Mapping[str, object], files: Mapping[str, bytes]
) -> Entry:
    """The files come first, into a folder of their own, and the JSON then makes them count."""
    hashes = {file: hashlib.sha256(content).hexdigest() for file, content in sorted(files.items())}
    content: dict[str, Any] = {"format": result["format"], "policy": name, **about}
    content |= {"date": datetime.date.today().isoformat(), "files": hashes}
    content |= {key: value for key, value in _only(result, Result).items() if key not in content}
    content["tasks"] = {
        task: _only(figures, TaskResult) for task, figures in content.pop("tasks").items()
    }
    try:
        entry = TypeAdapter(Entry).validate_python(content)
    except ValidationError as error:
        faults = re.sub(r"(?m)^  policy:", "  name:", describe(error))
        raise InputError(f"This cannot be an entry:\n{faults}") from None
    for fault in entry_faults(entry)[:1]:
        raise InputError(f"This cannot be an entry. {fault}")
    for task in entry["tasks"]:
        for fault in task_faults(entry, task)[:1]:
            raise InputError(f"The result on {task[:80]!r} cannot be submitted. {fault}")
    if len(text := to_json(content)) > form.MAX_ENTRY_MB * 2**20:
        for figures, key in itertools.product(content["tasks"].values(), DETAILS):
            figures.pop(key, None)
        entry, text = TypeAdapter(Entry).validate_python(content), to_json(content)
        warn(f"To fit in {form.MAX_ENTRY_MB} MB, the entry leaves out {listing(DETAILS)}.")
    if len(text) > form.MAX_ENTRY_MB * 2**20:
        raise InputError(f"The entry would be larger than the limit of {form.MAX_ENTRY_MB} MB.")
    form.entry_output(path).check(path.name)
    folder, earlier = files_folder(path, hashes), _folder_of(path)
    is_new = not folder.exists()
    try:
        for file_name, data in files.items():
            write_atomically(folder / file_name, data)
        form.entry_output(path).update({path.name: text})
    except BaseException:
        if is_new and _folder_of(path) != folder:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if earlier not in (None, folder):
        shutil.rmtree(str(earlier), ignore_errors=True)
    return entry


def _only(content: Mapping[str, Any], typed: type) -> dict[str, Any]:
    return {key: value for key, value in content.items() if key in typed.__annotations__}


def _folder_of(path: Path) -> Path | None:
    entry = entry_at(path)
    return files_folder(path, entry["files"]) if entry and "files" in entry else None


def _state_training(
    result: Result, steps: int | None, seeds: Sequence[int], teacher: str | None
) -> None:
    """Fill in the tasks that state none. If all do, it is a correction of them all."""

    def chosen(key: str) -> dict[str, list[Origin]]:
        every = {task: figures["policies"] for task, figures in result["tasks"].items()}
        return {task: origins for task, origins in every.items() if key not in origins[0]} or every

    for origins in chosen("training_steps").values() if steps is not None else ():
        for origin in origins:
            origin["training_steps"] = steps or 0
    if teacher is not None and not (0 < len(teacher) <= 80 and teacher.isprintable()):
        raise InputError("--teacher takes a name of up to 80 letters.")
    for origins in chosen("teacher").values() if teacher else ():
        for origin in origins:
            origin["teacher"] = teacher or ""
    for task, origins in chosen("training_seed").items() if seeds else ():
        if not len(seeds) == len(set(seeds)) == len(origins):
            raise InputError(
                f"Give --training-seed once for each run, each different: {task!r} has "
                f"{len(origins)}."
            )
        for origin, seed in zip(origins, seeds, strict=True):
            origin["training_seed"] = seed
