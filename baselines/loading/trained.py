"""The trained agents that ship with the package. scripts/train_agents.py makes them.

A released file never changes, since entries name it.
"""

from pathlib import Path
from typing import NamedTuple

from mgenvs.baselines.loading.units import has_same_tables
from mgenvs.errors import InputError
from mgenvs.scenarios.catalogue import Task, load_scenario, registered_as
from mgenvs.scenarios.suites import family_of

FOLDER = Path(__file__).resolve().parents[1] / "agents"
FILE_NAME = "policy.onnx"  # in the folder of a user's run
SEEDS, MOST_SEEDS = range(3), range(5)


class Method(NamedTuple):
    algo: str
    init: str | None = None  # the method whose runs it goes on from
    runs: int = len(SEEDS)


# Those of version 2, on which one network serves all of a family's tasks.
PLANNED = {
    "ppo": Method("ppo"),
    "mappo": Method("mappo"),
    "ppo-talk": Method("ppo-talk"),
    "dagger": Method("dagger"),
}
# The agents of older tasks are one for each task, and were trained by mgenvs 0.2.0.
METHODS = (*PLANNED, "ppo-no-messages", "sac", "ppo-gru", "ppo-plain", "ppo-hardened")


def agent_path(method: str, task: str, seed: int) -> Path:
    stem = f"{family_of(task)}-v2" if task.endswith("-v2") else task
    return FOLDER / method / f"{stem}-seed{seed}.onnx"


def trained_on(task: Task) -> str | None:
    """The task whose agents run on it: itself, or its base if they see and do the same there.

    Overrides keep their base's agents even where they lead to another task, or a sweep would jump.
    """
    scenario, same = load_scenario(task), registered_as(task)
    if scenario.base is None or (same and not scenario.variant_name()):
        return same
    return scenario.base if has_same_tables(scenario, load_scenario(scenario.base)) else same


def methods(task: Task) -> list[str]:
    """Those that run on this scenario."""
    return [method for method in METHODS if files(method, task)]


def files(name: str, task: Task) -> list[Path]:
    """Those of a method's runs, or with `method@seed` of one, if they ship."""
    if not is_name(name) or (base := trained_on(task)) is None:
        return []
    method, _, seed = name.partition("@")
    paths = [agent_path(method, base, n) for n in ([int(seed)] if seed else MOST_SEEDS)]
    return list(filter(Path.is_file, paths))


def is_name(name: str) -> bool:
    method, _, seed = name.partition("@")
    return method in METHODS and seed in ("", *map(str, MOST_SEEDS))


def find(name: str, task: Task) -> list[Path]:
    """As `files`, which must ship."""
    if not (paths := files(name, task)):
        if runs := len(files(method := name.partition("@")[0], task)):
            raise InputError(f"{method!r} has {runs} runs here: {method}@0 to {method}@{runs - 1}.")
        raise InputError(
            f"{method!r} has not been trained on this scenario, nor on a base with the same "
            f"observations. `mgenvs list` names its tasks. Run `mgenvs train`, or to try one from "
            f"another task, name its file in {FOLDER / method}."
        )
    return paths


def name_of(path: Path, task: Task) -> str | None:
    """The `method@seed` of a file, if it is one that ships for this scenario."""
    if path.is_relative_to(FOLDER):
        for name in (f"{path.relative_to(FOLDER).parts[0]}@{seed}" for seed in MOST_SEEDS):
            if [path] == files(name, task):
                return name
    return None
