"""Where a policy came from, so that an entry can hold it and a verification can run it again."""

import sys
from pathlib import Path
from typing import Annotated, Literal, NotRequired

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from mgenvs.baselines.loading import trained
from mgenvs.baselines.loading.registry import Imported, built_in_policies, file_digest
from mgenvs.errors import InputError
from mgenvs.policy import Policy, Track
from mgenvs.scenarios.catalogue import Task, load_scenario

Count = Annotated[int, Field(ge=0, lt=2**63)]


@with_config(ConfigDict(extra="forbid"))
class Origin(TypedDict):
    kind: Literal["built-in", "onnx", "python", "other"]
    name: NotRequired[str]  # the built-in policy's, or the factory's in a Python file
    file: NotRequired[str]  # in a result its path, and in an entry its name
    sha256: NotRequired[str]
    training_steps: NotRequired[Count]
    training_seed: NotRequired[Count]


def origin(policy: Policy, task: Task) -> Origin:
    """`other` is an object of the caller's own, or a part of a package."""
    factory = policy.factory
    if policy in built_in_policies(load_scenario(task).family).values():
        return {"kind": "built-in", "name": policy.name}
    if isinstance(factory, Imported):
        return _python_origin(factory)
    from mgenvs.baselines.loading.onnx_policy import OnnxFactory

    if not isinstance(factory, OnnxFactory):
        return {"kind": "other"}
    found: Origin = {"kind": "onnx", "file": str(factory.path), "sha256": factory.digest}
    if name := trained.name_of(factory.path, task):
        found = {"kind": "built-in", "name": name}
    if training := factory.training():
        found["training_steps"], found["training_seed"] = training
    return found


def _python_origin(factory: Imported) -> Origin:
    file = factory.source
    if not factory.digest:  # a module, which counts as a file unless it is part of a package
        module = sys.modules[factory.source]
        file = getattr(module, "__file__", None) or ""
        if module.__package__ or not file.endswith(".py"):
            return {"kind": "other"}
    return {
        "kind": "python",
        "name": factory.attribute,
        "file": str(Path(file).resolve()),
        "sha256": factory.digest or file_digest(file),
    }


def built_in(name: str, task: Task) -> Policy:
    """The policy of a `built-in` origin. Unlike `load_policy`, it never takes a name for a path."""
    if isinstance(found := _find(name, task), Policy):
        return found
    from mgenvs.baselines.loading.onnx_policy import load_onnx

    return load_onnx(found, load_scenario(task).family)


def built_in_track(name: str, task: Task) -> Track:
    return found.track if isinstance(found := _find(name, task), Policy) else "decentralised"


def _find(name: str, task: Task) -> Policy | Path:
    if name in (policies := built_in_policies(load_scenario(task).family)):
        return policies[name]
    if "@" in name and (paths := trained.find(name, task)):
        return paths[0]
    raise InputError(f"There is no built-in policy {name[:80]!r}.")
