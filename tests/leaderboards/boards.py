"""Entries for tests, and the ways to tamper with them."""

import contextlib
import hashlib
import json
from pathlib import Path

from mgenvs.leaderboards import load_result, save_result, summarise
from mgenvs.leaderboards.entries.built_in import built_in_path
from mgenvs.leaderboards.entries.entry import files_folder
from mgenvs.leaderboards.entries.submission import submit
from tests.support import CLEAN


def shipped_result(policy, *tasks):
    """What `evaluate` would give, without the wait."""
    entry = load_result(built_in_path(policy))
    result = {k: v for k, v in entry.items() if k not in ("author", "description", "date", "files")}
    return result | {"tasks": {task: entry["tasks"][task] for task in tasks or [CLEAN]}}


def enter(result, name="mine", board="board", **about):
    save_result(result, "result.json")
    return submit([Path("result.json")], name, Path(board), about=about)[0]


@contextlib.contextmanager
def editing(path, rescore=False):
    """Yields the entry. With `rescore`, its scores then follow from its edited figures."""
    entry = json.loads(path.read_text())
    yield entry
    for figures in entry["tasks"].values() if rescore else ():
        figures |= summarise([figures])
    path.write_text(json.dumps(entry))


def held_file(path):
    files = json.loads(path.read_text())["files"]
    (name,) = files
    return files_folder(path, files) / name


def swap_file(path, content):
    """Replace the entry's one file, and its hash wherever that stands."""
    file, digest = held_file(path), hashlib.sha256(content).hexdigest()
    file.write_bytes(content)
    with editing(path) as entry:
        entry["files"] = {file.name: digest}
        entry["tasks"][CLEAN]["policies"][0]["sha256"] = digest
    file.parent.rename(files_folder(path, entry["files"]))
