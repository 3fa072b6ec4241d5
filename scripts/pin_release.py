"""Keep small files that a release wrote, and its names, for every later release to be tested on.

    python scripts/pin_release.py

Run it once, on the release's own commit. It writes tests/release/VERSION, which never changes.
"""

import ast
import contextlib
import importlib
import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest import mock

import typer

import mgenvs
from mgenvs.baselines import built_in_policies, train
from mgenvs.baselines.learning.checkpoint import Checkpoint
from mgenvs.cli.app import app
from mgenvs.families import FAMILIES
from mgenvs.leaderboards import evaluate
from mgenvs.scenarios.suites import SUITES

TASK = "tieline-lossy-v0"
PACKAGES = "", ".wrappers", ".baselines", ".leaderboards", ".cli"
# The public functions return these.
RETURNED = "mgenvs.envs.parallel:MicrogridEnv", "mgenvs.envs.batch:BatchEnv"
MORNING = """\
format = 1
base = "islanding-dos-v0"
time = { steps = 24, step_minutes = 5, start_hour = 8 }
blackout = { earliest_minute = 5, latest_minute = 10 }
"""
UNFINISHED: dict[str, dict[str, Any]] = {
    "tieline": {"task": TASK, "steps": 30_000, "episodes": 2},
    "islanding": {"task": "morning.toml", "steps": 500_000, "episodes": 2, "score": False},
}


def command(line: str) -> None:
    subprocess.run([sys.executable, "-m", "mgenvs.cli", *line.split()], check=True)


def write_files() -> None:
    """Into the working folder."""
    for family in FAMILIES:
        command(f"new {family}-storm-v0 --out {family}.toml")
    Path("morning.toml").write_text(MORNING)
    command(f"train {TASK} --steps 200000 --episodes 2 --out run")
    command(f"evaluate {TASK} --policy run --out result.json")
    command("submit result.json --name network --board board")
    command("evaluate community-lossy-v0 --policy naive --workers 2 --out naive.json")
    command("submit naive.json --name community-naive --board board")
    command("verify board --workers 2 --record records")
    shutil.rmtree("run")
    Path("naive.json").unlink()
    # A result names its policy by the whole path, which would only be true of this machine.
    result = Path("result.json")
    result.write_text(result.read_text().replace(f"{Path.cwd().as_posix()}/", ""))

    save = Checkpoint.save

    def save_and_stop(checkpoint: Checkpoint, folder: Path) -> None:
        save(checkpoint, folder)
        raise KeyboardInterrupt

    for name, options in UNFINISHED.items():
        with (
            mock.patch.object(Checkpoint, "save", save_and_stop),
            contextlib.suppress(KeyboardInterrupt),
        ):
            train(out=f"unfinished/{name}", **options)


def outcomes() -> dict[str, Any]:
    """Each scenario's hash, and what the rule costs in its first episode of `validation`."""
    found = {}
    for path in sorted(Path().glob("*.toml")):
        (own,) = evaluate("rule", path, 1, split="validation")["tasks"].values()
        found[path.name] = {"hash": own["task_hash"], "rule_cost": own["costs"][0][0]}
    return {"scenarios": found, "unfinished": UNFINISHED}


def parameters(function: Any) -> list[str]:
    """Such as `seed=0`. A `*` stands before those that take a keyword alone."""
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        {"VAR_POSITIONAL": "...", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "*"}.get(p.kind.name, "")
        + p.name
        + f"={p.default!r}" * (p.default is not p.empty)
        for p in given
    ]


def public_names(modules: list[ModuleType]) -> dict[str, list[str]]:
    """Those in an `__all__`, and the methods of their classes."""
    names = [f"{m.__name__}:{name}" for m in modules for name in getattr(m, "__all__", ())]
    found = {}
    for name in [*names, *RETURNED]:
        found[name] = parameters(thing := pkgutil.resolve_name(name))
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(value) and not member.startswith("_"):
                found[f"{name}.{member}"] = parameters(value)
    return found


def defined_in(module: ModuleType) -> list[str]:
    """Its own functions, classes and constants."""
    names = []
    for node in ast.parse(Path(str(module.__file__)).read_bytes()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            parts = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
            names += [part.id for part in parts if isinstance(part.ctx, ast.Store)]
    return [name for name in names if not name.startswith("_") and hasattr(module, name)]


def flags() -> dict[str, list[str]]:
    group: Any = typer.main.get_command(app)
    return {
        name: [flag for p in own.params for flag in (*p.opts, *p.secondary_opts)]
        for name, own in {"": group, **group.commands}.items()
    }


def interface() -> dict[str, Any]:
    packages = [importlib.import_module(f"mgenvs{name}") for name in PACKAGES]
    found = {
        own.name for p in packages for own in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")
    }
    modules = [importlib.import_module(n) for n in sorted(found | {p.__name__ for p in packages})]
    return {
        "tasks": {"": mgenvs.tasks()} | {suite: mgenvs.tasks(suite) for suite in SUITES},
        "policies": {family: list(built_in_policies(family)) for family in FAMILIES},
        "commands": flags(),
        "public": public_names(modules),
        "modules": {module.__name__: defined_in(module) for module in modules},
    }


def write_json(name: str, content: dict[str, Any]) -> None:
    """With a line for each entry of each part."""
    parts = []
    for part, entries in content.items():
        lines = ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(own)}" for key, own in entries.items()
        )
        parts.append(f' "{part}": {{\n{lines}\n }}')
    Path(name).write_text("{\n" + ",\n".join(parts) + "\n}\n")


def main() -> None:
    folder = Path(__file__).parents[1] / "tests" / "release" / mgenvs.__version__
    if folder.exists():
        sys.exit(f"{folder} exists. What a release wrote is never made again.")
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        write_json("interface.json", interface())
        write_files()
        write_json("expected.json", outcomes())
        shutil.copytree(work, folder)


if __name__ == "__main__":
    main()
