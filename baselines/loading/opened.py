"""The files beside a Python policy that it reads, which an entry must hold too."""

import ast
import contextlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MAX_NOTED = 100

_opened: dict[str, set[str]] = {}  # by a policy's file


def watch(source: Path) -> None:
    """From now on, note what this process opens while that file's code is running."""
    if not _opened:
        sys.addaudithook(_note)
    _opened.setdefault(str(source), set())


def opened_beside(source: Path) -> list[str]:
    """As paths from its folder. Modules are left to the check of its imports."""
    paths = (Path(name).resolve() for name in _opened.get(str(source), ()))
    near = [p for p in paths if p.is_relative_to(source.parent) and p.suffix not in (".py", ".pyc")]
    own = [path for path in near if path.is_file() and "site-packages" not in path.parts]
    return sorted(path.relative_to(source.parent).as_posix() for path in own)[:MAX_NOTED]


def named_beside(source: Path, code: bytes) -> Iterator[str]:
    """Those that its code names. A compiled library opens them without Python's knowing."""
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(code)):
            name = node.value if isinstance(node, ast.Constant) else None
            if isinstance(name, str) and name != source.name and not Path(name).is_absolute():
                with contextlib.suppress(OSError, ValueError):
                    yield from [Path(name).as_posix()] * (source.parent / name).is_file()


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open":
        with contextlib.suppress(Exception):  # an error here would be the opener's
            name, _, flags = arguments
            for frame, _ in traceback.walk_stack(inspect.currentframe()):
                found = _opened.get(frame.f_code.co_filename)
                if found is not None and not flags & (os.O_WRONLY | os.O_CREAT):
                    found.add(str(Path(os.fsdecode(name)).absolute()))
