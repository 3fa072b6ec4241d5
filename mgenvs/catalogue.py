"""Task ids and scenario files."""

import functools
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mgenvs.errors import InputError, unknown_name
from mgenvs.families import FAMILIES, plant_type
from mgenvs.files import check_format, read_text

if TYPE_CHECKING:
    from mgenvs.scenario import Scenario

Task: TypeAlias = "str | os.PathLike[str] | Scenario"

CONDITIONS = ("clean", "lossy", "dos", "storm")
FORMAT = 1
MAX_FILE_MB = 10

_FOLDER = Path(__file__).parent / "scenarios"


def tasks() -> list[str]:
    """The ids of the registered tasks."""

    def place(task: str) -> tuple[int, int, str]:
        family, condition, version = task.split("-")
        return FAMILIES.index(family), CONDITIONS.index(condition), version

    return sorted((path.stem for path in _FOLDER.glob("*.toml")), key=place)


def expand(target: str) -> list[str]:
    """The tasks that a task id, a scenario file, a family or `all` stands for."""
    if target == "all":
        return tasks()
    if target in FAMILIES:
        return [task for task in tasks() if task.startswith(f"{target}-")]
    if target not in tasks() and not _is_path(target):
        choices = [*tasks(), *FAMILIES, "all"]
        raise unknown_name("task", target, choices, "Or give the path of a .toml file.")
    return [target]


def task_name(task: Task) -> str:
    """A task's id, or a name for one that is not registered."""
    if isinstance(task, str | os.PathLike):
        return Path(task).name
    return f"{task.family} (custom)"


def load_scenario(task: Task) -> "Scenario":
    """The scenario of a task id or of a TOML file."""
    from mgenvs.scenario import Scenario

    if isinstance(task, Scenario):
        return task
    if not isinstance(task, str | os.PathLike):
        raise InputError(f"A task is an id or a path, not {task!r}. See mgenvs.tasks().")
    if task in tasks():
        return _registered(str(task))
    if not _is_path(task):
        raise unknown_name("task", task, tasks(), "Or give the path of a .toml file.")
    return read_scenario(Path(task))


def read_scenario(path: Path) -> "Scenario":
    from pydantic import ValidationError

    from mgenvs.schema import describe

    table = _read_table(path)
    if "family" not in table:
        raise InputError(f'{path} needs a `family`, or a line such as: base = "{tasks()[0]}"')
    try:
        return plant_type(table["family"]).scenario_type.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{path} is not a valid scenario:\n{describe(error)}") from None


@functools.cache
def _registered(task: str) -> "Scenario":
    return read_scenario(_FOLDER / f"{task}.toml")


def _is_path(task: str | os.PathLike[str]) -> bool:
    return not isinstance(task, str) or task.lower().endswith(".toml") or os.path.isfile(task)  # noqa: PTH113


def _read_table(path: Path) -> dict[str, Any]:
    """The file's tables, laid over those of its `base`."""
    from mgenvs.schema import merge

    try:
        table = tomllib.loads(read_text(path, MAX_FILE_MB))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    check_format(path, table.get("format", FORMAT), FORMAT)
    if "base" not in table:
        return table
    base = table.pop("base")
    if base not in tasks():
        raise unknown_name(f"base in {path}:", base, tasks())
    return merge(_read_table(_FOLDER / f"{base}.toml") | {"description": ""}, table)
