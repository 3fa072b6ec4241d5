"""How to run an entry again: its commands, its settings and its policies' files."""

import contextlib
import io
import json
import shlex
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import onnx

from mgenvs.baselines.learning.checkpoint import is_of_a_former_learner
from mgenvs.baselines.loading import trained
from mgenvs.baselines.loading.onnx_policy import TRAINING_KEY
from mgenvs.baselines.loading.origin import Origin, replayed_by
from mgenvs.errors import InputError
from mgenvs.leaderboards.entries.entry import holds_policies, read_files
from mgenvs.leaderboards.web.standings import Listed

MAX_SETTINGS, MAX_LETTERS = 80, 100
_SHOWN_ELSEWHERE = {"task", "task_hash", "seed", "init_hash", "teacher_hash"}


class Recipe(NamedTuple):
    """Of one task."""

    commands: list[str]
    settings: dict[str, str]  # of the first run


def policy_files(listed: Listed) -> dict[str, bytes]:
    """Those that it holds, and the shipped agents that it names."""
    files: dict[str, bytes] = {}
    if listed.path is not None and listed.has_files:
        with contextlib.suppress(InputError):  # a wheel has entries without their files
            files = read_files(listed.path, listed.entry)
    for task, figures in listed.tasks.items():
        for path in filter(None, (_agent(origin, task) for origin in figures["policies"])):
            files.setdefault(_name_of(path), path.read_bytes())
    return files


def archive(files: dict[str, bytes]) -> bytes:
    """In a zip, a submitted page or script is never served as part of the site."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
        for name, content in files.items():
            packed.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def recipes(listed: Listed, files: dict[str, bytes]) -> dict[str, Recipe]:
    by_task = {}
    for task, figures in listed.tasks.items():
        origins, commands = figures["policies"], []
        first, agent = origins[0], _agent(origins[0], task)
        model = files.get(_name_of(agent) if agent else first.get("file", ""))
        settings = _stated(model) if model and first["kind"] != "python" else {}
        if holds_policies(listed.entry, task) and not any(replayed_by(o, task) for o in origins):
            options = [word for origin in origins for word in ("--policy", _argument(origin))]
            training = _training(settings, len(origins)) if agent else []
            commands = [*training, ["mgenvs", "evaluate", task, *options]]
        shown = [
            (str(key)[:MAX_LETTERS], json.dumps(value)[:MAX_LETTERS])
            for key, value in (settings | first.get("keywords", {})).items()
            if key not in _SHOWN_ELSEWHERE and value is not None
        ]
        by_task[task] = Recipe(list(map(shlex.join, commands)), dict(shown[:MAX_SETTINGS]))
    return by_task


def _agent(origin: Origin, task: str) -> Path | None:
    paths = trained.files(origin.get("name", ""), task) if origin["kind"] == "built-in" else []
    return paths[0] if paths else None


def _name_of(agent: Path) -> str:
    return agent.relative_to(trained.FOLDER).as_posix()


def _argument(origin: Origin) -> str:
    name, file = origin.get("name", ""), origin.get("file", "")
    if origin["kind"] == "built-in":
        return name
    return f"{file}:{name}" if origin["kind"] == "python" else file


def _training(config: dict[str, Any], runs: int) -> list[list[str]]:
    """The shipped agents were trained with the defaults. Of others, we do not know the command."""
    if is_of_a_former_learner(config):
        return []
    commands, before = [], list[str]()
    for stage, algo in enumerate(filter(None, (config.get("init"), config["algo"]))):
        options = ["--algo", algo, *before, *([] if config["messages"] else ["--no-messages"])]
        out = "runs/tuned" if stage else f"runs/{algo}"
        commands.append(
            ["mgenvs", "train", config["task"], *options, "--seeds", str(runs), "--out", out]
        )
        before = ["--init", out]
    return commands


def _stated(model: bytes) -> dict[str, Any]:
    """What the file says of its training. It is parsed, and never opened in a runtime."""
    with contextlib.suppress(Exception):  # protobuf's errors share no base class with JSON's
        for prop in onnx.ModelProto.FromString(model).metadata_props:
            if prop.key == TRAINING_KEY and isinstance(config := json.loads(prop.value), dict):
                return config
    return {}
