"""Keep a small file of every stored format, and the names that the user docs show.

    python scripts/pin_release.py

Run it once, on the release's own commit. It writes tests/release/VERSION, which never changes, and
on which every later release is tested.
"""

import contextlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import torch
import typer

import mgenvs
from mgenvs.baselines import built_in_policies, export_policy, train
from mgenvs.baselines.learning import checkpoint
from mgenvs.cli.app import app
from mgenvs.families.registry import STANDARD
from mgenvs.leaderboards import attack, evaluate
from mgenvs.scenarios.catalogue import expand
from mgenvs.scenarios.suites import SUITES
from mgenvs.scenarios.template import template

ROOT = Path(__file__).parents[1]
TASK, SIEGE = "tieline-lossy-v0", "tieline-siege-v0"
MORNING = """\
format = 1
base = "islanding-dos-v1"
time = { steps = 24, step_minutes = 5, start_hour = 8 }
blackout = { earliest_minute = 5, latest_minute = 10 }
"""
# A file that leaves these out depends on what its format takes them for.
OPTIONAL_KEYS = r"\w+_error|forecast_from|primary_control|zero_price_kw"
OPTIONAL_KEYS += r"|(stored_energy|imbalance|discomfort|fuel|reserve|protection)_usd_per_kwh"
UNFINISHED: dict[str, dict[str, Any]] = {
    "tieline": {"task": TASK, "steps": 30_000, "episodes": 2},
    "islanding": {"task": "morning.toml", "steps": 500_000, "episodes": 2, "score": False},
}
SEARCH: dict[str, Any] = {"steps": 1, "seed": 1}


def command(line: str) -> None:
    subprocess.run([sys.executable, "-m", "mgenvs.cli", *line.split()], check=True)


@contextlib.contextmanager
def stopped_at_the_first_checkpoint() -> Iterator[None]:
    pack = checkpoint.pack

    def pack_and_stop(*arguments: Any) -> None:
        pack(*arguments)
        raise KeyboardInterrupt

    with (
        mock.patch.object(checkpoint, "pack", pack_and_stop),
        contextlib.suppress(KeyboardInterrupt),
    ):
        yield


def write_scenarios() -> None:
    for family in STANDARD:
        (storm,) = (task for task in expand(family) if "-storm-" in task)
        command(f"new {storm} --out {family}.toml")
        sparse = re.sub(
            rf"(?m)^({OPTIONAL_KEYS}) = .*\n", "", template(storm.replace("storm", "clean"))
        )
        Path(f"{family}-sparse.toml").write_text(re.sub(r"(?m)(^|  )# .*\n", "\n", sparse))
    Path("morning.toml").write_text(MORNING)
    Path("no-format.toml").write_text(MORNING.removeprefix("format = 1\n"))
    shutil.copytree(ROOT / "examples" / "site", ".", dirs_exist_ok=True)


def write_board() -> None:
    command(f"train {TASK} --steps 200000 --episodes 2 --out run")
    command(f"evaluate {TASK} --policy run --out result.json")
    command("submit result.json --name network --board board")
    command("evaluate community-lossy-v0 --policy naive --workers 2 --out naive.json")
    command("submit naive.json --name community-naive --board board")
    command("verify board --workers 2 --record records")
    Path("naive.json").unlink()


def write_attacks() -> None:
    """A finished search with both kinds of attacker, an entry of it, and an unfinished search."""
    attack("run", SIEGE, "search", steps=600_000, seed=SEARCH["seed"])
    with (
        mock.patch("mgenvs.leaderboards.scores.attacking.SAVE_EVERY_S", 0),
        stopped_at_the_first_checkpoint(),
    ):
        attack("rule", SIEGE, "unfinished/search", **SEARCH)
    Path("script.json").write_text('{"format": 1, "script": {"jams": "split", "lies": "scale"}}\n')
    command(f"evaluate {SIEGE} --policy rule --attacker script.json --out attacked.json")
    command("submit attacked.json --name attack-on-rule --board attacks")


class Talker(torch.nn.Module):
    """It remembers and talks, which needs format 2 of a saved policy."""

    def __init__(self, features: int, actions: int) -> None:
        super().__init__()
        self.say = torch.nn.Linear(features, 2)
        self.decide = torch.nn.Linear(features + 4, actions)

    def forward(self, observation: Any, memory: Any, heard: Any) -> Any:
        inputs = torch.cat([observation, memory, heard.sum(1)], -1)
        return self.decide(inputs).tanh(), self.say(observation).tanh(), self.say(observation)


def write_talker() -> None:
    torch.manual_seed(0)
    batch = mgenvs.batch_env(TASK, 1)
    module = Talker(batch.observation_table.size, batch.action_table.size)
    export_policy(module, TASK, "talker.onnx", memory_size=2, rounds=1, message_size=2)


def write_files() -> None:
    """Into the working folder."""
    write_scenarios()
    write_board()
    write_attacks()
    write_talker()
    with mock.patch.dict(os.environ, MINARI_DATASETS_PATH=str(Path("datasets").resolve())):
        command(f"record {TASK} --policy rule --episodes 2 --dataset rule-v0")
    for name, options in UNFINISHED.items():
        with stopped_at_the_first_checkpoint():
            train(out=f"unfinished/{name}", **options)
    for path in Path().rglob("*.json"):  # a whole path would only be true of this machine
        path.write_text(path.read_text().replace(f"{Path.cwd().as_posix()}/", ""))


def first_cost(policy: str, task: str, attacker: str | None = None) -> dict[str, Any]:
    (row,) = evaluate(policy, task, 1, split="validation", attacker=attacker)["tasks"].values()
    return {"hash": row["task_hash"], "cost": row["costs"][0][0]}


def outcomes() -> dict[str, Any]:
    """Each cost is that of the first episode of `validation`."""
    scenarios = {path.name: first_cost("rule", path.name) for path in sorted(Path().glob("*.toml"))}
    attackers = "script.json", "search", "search/learned.onnx"
    return {
        "scenarios": {n: {"hash": s["hash"], "rule_cost": s["cost"]} for n, s in scenarios.items()},
        "policies": {name: first_cost(name, TASK)["cost"] for name in ("run", "talker.onnx")},
        "attackers": {name: first_cost("run", SIEGE, name)["cost"] for name in attackers},
        "unfinished": UNFINISHED,
        "search": SEARCH,
    }


def parameters(function: Any) -> list[str]:
    """Such as `seed=0`. A `*` stands before those that take a keyword alone."""
    try:
        given = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        {"VAR_POSITIONAL": "...", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "*"}.get(p.kind.name, "")
        + p.name
        + (f"={p.default!r}" if p.default is not p.empty else "")
        for p in given
    ]


def documented_names() -> dict[str, list[str]]:
    """Those of docs/api.md. A class that is listed with `()` is made by mgenvs, not by a user."""
    page, names = (ROOT / "docs" / "api.md").read_text("utf-8"), {}
    listed = re.findall(r"auto\w+:: ([\w.]+)(\(\))?\n(?:   :members: (.*))?", page)
    for name, is_made_for_users, members in listed:
        names[name] = [] if is_made_for_users else parameters(pkgutil.resolve_name(name))
        for member in re.findall(r"\w+", members):
            names[f"{name}.{member}"] = parameters(pkgutil.resolve_name(f"{name}.{member}"))
    return names


def flags() -> dict[str, list[str]]:
    group: Any = typer.main.get_command(app)
    return {
        name: [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
        for name, command in {"": group, **group.commands}.items()
    }


def interface() -> dict[str, Any]:
    return {
        "tasks": {suite: mgenvs.tasks(suite) for suite in SUITES},
        "policies": {family: list(built_in_policies(family)) for family in STANDARD},
        "commands": flags(),
        "public": documented_names(),
    }


def write_json(name: str, content: dict[str, Any]) -> None:
    """With a line for each entry of each part."""
    parts = []
    for part, entries in content.items():
        lines = ",\n".join(
            f"  {json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items()
        )
        parts.append(f' "{part}": {{\n{lines}\n }}')
    Path(name).write_text("{\n" + ",\n".join(parts) + "\n}\n")


def main() -> None:
    folder = ROOT / "tests" / "release" / mgenvs.__version__
    if folder.exists():
        sys.exit(f"{folder} exists. What a release wrote is never made again.")
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        write_json("interface.json", interface())
        write_files()
        write_json("expected.json", outcomes())
        shutil.copytree(work, folder)


if __name__ == "__main__":
    main()
