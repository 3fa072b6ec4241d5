"""Turning results into an entry."""

import datetime
import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from pydantic import TypeAdapter, ValidationError

from mgenvs.baselines import trained
from mgenvs.baselines.origin import Origin
from mgenvs.catalogue import tasks
from mgenvs.errors import InputError
from mgenvs.files import check_writable, read_bytes, write_atomically
from mgenvs.leaderboards import entry as form
from mgenvs.leaderboards.checks import model_fault, task_faults
from mgenvs.leaderboards.entry import Entry, files_folder, slug
from mgenvs.leaderboards.result_file import Result, TaskResult, load_result, to_json
from mgenvs.schema import describe

ABOUT = "author", "link", "description"


def submit(
    results: Sequence[Path],
    name: str,
    board: Path,
    *,
    about: Mapping[str, str | None] = {},
    training_steps: int | None = None,
    training_seeds: Sequence[int] = (),
    moved: Sequence[Path] = (),
    include: Sequence[Path] = (),
    overwrite: bool = False,
) -> tuple[Path, Entry]:
    """Write one entry from results on different tasks. One of them may be an entry itself.

    `about` has the keys of `ABOUT`. `moved` are policies' files that are no longer where they were
    evaluated, and `include` are further files that Python code needs.
    """
    path = board / f"{slug(name)}.json"
    if path.name.startswith(form.BUILT_IN):
        raise InputError(f"Names that start with {form.BUILT_IN!r} are the project's own.")
    if (path.exists() or path.is_symlink()) and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or use --overwrite.")
    loaded = {source: cast(Entry, load_result(source)) for source in results}
    files = _Files(moved)
    known: dict[str, object] = {}
    for source, given in loaded.items():
        files.take(source, given)
        known |= {key: value for key, value in given.items() if key in ABOUT}
    for extra in include:
        files.add(extra.name, read_bytes(extra, form.MAX_FILE_MB))
    known |= {key: value.strip() for key, value in about.items() if value is not None}
    result = merged({str(source): result for source, result in loaded.items()})
    for task, figures in result["tasks"].items():
        _state_training(task, figures["policies"], training_steps, training_seeds)
    return path, write_entry(path, result, name.strip(), known, files.contents)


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
    order = [task for task in tasks() if task in owners] + list(owners)
    packages = dict.fromkeys(name for result in every for name in result["versions"])
    return {
        **max(every, key=lambda result: len(result["runs"])),
        "mgenvs_version": _each(result["mgenvs_version"] for result in every),
        "versions": {p: _each(r["versions"].get(p, "") for r in every) for p in packages},
        "tasks": {task: results[owners[task]]["tasks"][task] for task in order},
    }


def _each(versions: Iterable[str]) -> str:
    return ", ".join(sorted({one for text in versions for one in text.split(", ") if one}))


def write_entry(
    path: Path, result: Result, name: str, about: Mapping[str, object], files: Mapping[str, bytes]
) -> Entry:
    """The files come first, into a folder of their own, and the JSON then makes them count."""
    hashes = {own: hashlib.sha256(content).hexdigest() for own, content in sorted(files.items())}
    content: dict[str, Any] = {"format": result["format"], "policy": name, **about}
    content |= {"date": datetime.date.today().isoformat(), "files": hashes}
    content |= {key: own for key, own in _only(result, Result).items() if key not in content}
    content["tasks"] = {task: _only(own, TaskResult) for task, own in content.pop("tasks").items()}
    try:
        entry = TypeAdapter(Entry).validate_python(content)
    except ValidationError as error:
        faults = re.sub(r"(?m)^  policy:", "  name:", describe(error))
        raise InputError(f"This cannot be an entry:\n{faults}") from None
    for task in entry["tasks"]:
        for fault in task_faults(entry, task)[:1]:
            raise InputError(f"The result on {task[:80]!r} cannot be submitted. {fault}")
    if len(text := to_json(content)) > form.MAX_ENTRY_MB * 2**20:
        raise InputError(f"The entry would be larger than the limit of {form.MAX_ENTRY_MB} MB.")
    check_writable(path)
    folder, earlier = files_folder(path, hashes), _folder_of(path)
    is_new = not folder.exists()
    try:
        for own, data in files.items():
            write_atomically(folder / own, data)
        write_atomically(path, text)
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
    try:
        return files_folder(path, json.loads(path.read_bytes())["files"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _state_training(
    task: str, origins: Sequence[Origin], steps: int | None, seeds: Sequence[int]
) -> None:
    if seeds and len(seeds) != len(origins):
        raise InputError(
            f"Give --training-seed once for each run: {task!r} has {len(origins)}, not "
            f"{len(seeds)}."
        )
    for run, origin in enumerate(origins):
        if steps is not None:
            origin["training_steps"] = steps
        if seeds:
            origin["training_seed"] = seeds[run]


class _Files:
    """Gathers an entry's files. A policy's is known by its hash, wherever it now lies."""

    def __init__(self, moved: Sequence[Path]) -> None:
        self.contents: dict[str, bytes] = {}
        self._known: dict[str, bytes] = {}
        for path in moved:
            self._learn(path / trained.FILE_NAME if path.is_dir() else path)

    def add(self, name: str, content: bytes) -> None:
        if not re.fullmatch(form.FILE_NAME, name):
            raise InputError(
                f"Rename {name!r}: an entry's files have up to 100 letters, digits, '_', '-' and "
                f"'.' in their names."
            )
        if self.contents.get(name) == content:
            return
        if name.lower() in map(str.lower, self.contents):
            raise InputError(f"Two different files are named {name!r}. Rename one.")
        if name.lower().endswith(".onnx") and (fault := model_fault(content)):
            raise InputError(f"{name} {fault}.")
        self.contents[name] = content
        form.check_total_size(self.contents)

    def take(self, source: Path, result: Entry) -> None:
        """Add the files of a result's policies, and name them in it as the entry does."""
        if "files" in result:
            for name, content in form.read_files(source, form.load_entry(source)).items():
                self.add(name, content)
            return
        for figures in result["tasks"].values():
            for origin in figures["policies"]:
                if origin["kind"] in ("onnx", "python"):
                    origin["file"] = self._take_policy(source, origin)

    def _take_policy(self, source: Path, origin: Origin) -> str:
        path, digest = Path(origin.get("file", "")), origin.get("sha256", "")
        for place in (path, source.parent / path.name):
            if digest not in self._known and place.is_file():
                self._learn(place)
        if digest not in self._known:
            raise InputError(
                f"{source} was made with {path}, which is gone or has changed. Name that file's "
                f"new place with --policy, or evaluate again."
            )
        if origin["kind"] == "onnx":
            name = f"policy-{digest[:12]}.onnx"
        else:
            name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)[:90] + ".py"
        self.add(name, self._known[digest])
        return name

    def _learn(self, path: Path) -> None:
        content = read_bytes(path, form.MAX_FILE_MB)
        self._known[hashlib.sha256(content).hexdigest()] = content
