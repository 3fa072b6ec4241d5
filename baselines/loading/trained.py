"""The trained agents that ship with the package. scripts/train_agents.py makes them."""

from pathlib import Path

from mgenvs.errors import InputError
from mgenvs.scenarios.catalogue import Task, expand, load_scenario, task_digest, tasks

FOLDER = Path(__file__).resolve().parents[1] / "agents"
FILE_NAME = "policy.onnx"  # in the folder of a user's run
SEEDS = range(3)
# By name, the algorithm and whether it sees its neighbours' messages.
METHODS = {
    "ppo": ("ppo", True),
    "ppo-no-messages": ("ppo", False),
    "mappo": ("mappo", True),
    "sac": ("sac", True),
}


def planned_tasks(method: str) -> list[str]:
    """`ppo` has every task. The others are compared with it on each family's `clean`."""
    return [task for task in tasks() if method == "ppo" or "-clean-" in task]


def agent_path(method: str, task: str, seed: int) -> Path:
    return FOLDER / method / f"{task}-seed{seed}.onnx"


def methods(task: Task) -> list[str]:
    """Those that have been trained on this very scenario."""
    return [method for method in METHODS if _runs(method, task)]


def find(name: str, task: Task) -> list[Path]:
    """The files of a method's runs, or with `method@seed` of one. Any other name has none."""
    method, _, seed = name.partition("@")
    if method not in METHODS or seed not in ("", *map(str, SEEDS)):
        return []
    if not (paths := _runs(method, task)):
        raise InputError(
            f"{method!r} has not been trained on this scenario. `mgenvs list` names those on which "
            f"it has. Run `mgenvs train`, or to try one from another task, name its file in "
            f"{FOLDER / method}."
        )
    return [paths[int(seed)]] if seed else paths


def name_of(path: Path, task: Task) -> str | None:
    """The `method@seed` of a file, if it is one that ships for this scenario."""
    method = path.parent.name
    if path.parent.parent == FOLDER and path in (paths := _runs(method, task)):
        return f"{method}@{paths.index(path)}"
    return None


def _runs(method: str, task: Task) -> list[Path]:
    digest = task_digest(task)
    for name in expand(load_scenario(task).family):
        paths = [agent_path(method, name, seed) for seed in SEEDS]
        if all(map(Path.is_file, paths)) and task_digest(name) == digest:
            return paths
    return []
