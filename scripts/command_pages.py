"""The command reference as Markdown, from the commands' own help."""

import re
from typing import Any

import typer

from mgenvs.cli.app import app
from mgenvs.leaderboards.web.downloads import markdown_table

BY_MACHINE = {("demo", "workers"), ("reproduce", "workers")}


def reference() -> str:
    group: Any = typer.main.get_command(app)
    summary = [[f"[`{n}`](#mgenvs-{n})", _text(own.help)] for n, own in group.commands.items()]
    pages = [_page(name, command) for name, command in group.commands.items()]
    return "\n".join([markdown_table(["Command", "Does"], summary), *pages])


def _page(name: str, command: Any) -> str:
    arguments = [own for own in command.params if own.param_type_name == "argument"]
    usage = " ".join(["mgenvs", name, *map(_name, arguments)])
    rows = [
        [f"`{_name(own)}`", _text(own.help), _default(name, own)]
        for own in command.params
        if not getattr(own, "hidden", False)
    ]
    table = "\n" + markdown_table(["Takes", "Meaning", "Default"], rows) if rows else ""
    return f"## mgenvs {name}\n\n`{usage}`: {_text(command.help)}\n{table}"


def _name(own: Any) -> str:
    if own.param_type_name == "argument":
        return str(own.metavar or own.name.upper())
    return " ".join([", ".join([*own.opts, *own.secondary_opts]), own.metavar or ""]).strip()


def _default(command: str, own: Any) -> str:
    if own.required:
        return "Required"
    if (command, own.name) in BY_MACHINE:
        return "The cores, up to 8"
    if isinstance(own.default, bool):
        return "On" if own.default else "Off"
    return "" if own.default is None else f"`{own.default}`".replace("\\", "/")


def _text(words: str | None) -> str:
    return re.sub(r"([|$<])", r"\\\1", " ".join((words or "").replace("\\", "/").split()))
