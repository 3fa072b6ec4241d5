"""Where a policy came from, so that an entry can hold it and a verification can run it again."""

import sys
from pathlib import Path
from typing import Annotated, Literal, NotRequired

from pydantic import ConfigDict, Field, JsonValue, with_config
from typing_extensions import TypedDict

from mgenvs.baselines.cache import digest
from mgenvs.baselines.loading import trained
from mgenvs.baselines.loading.attackers import AttackerOrigin
from mgenvs.baselines.loading.built_in import built_in_policies, earlier_releases, present_revision
from mgenvs.baselines.loading.imported import Imported, file_digest
from mgenvs.baselines.loading.onnx_policy import OnnxFactory
from mgenvs.errors import InputError
from mgenvs.families.registry import family_named
from mgenvs.policy import Policy, Track, keywords_of
from mgenvs.scenarios.catalogue import Task, load_scenario

Count = Annotated[int, Field(ge=0, lt=2**63)]
Revision = Annotated[int, Field(ge=1, le=10**6)]


@with_config(ConfigDict(extra="forbid"))
class Origin(TypedDict):
    kind: Literal["built-in", "onnx", "python", "other"]
    name: NotRequired[str]  # the built-in policy's, or the factory's in a Python file
    revision: NotRequired[Revision]  # the built-in policy's; if none is stated, the first
    file: NotRequired[str]  # in a result its relative path, and in an entry its name
    sha256: NotRequired[str]
    opens: NotRequired[list[str]]  # in a result, the files that it read, from its own folder
    keywords: NotRequired[dict[str, JsonValue]]  # of a `functools.partial`
    training_steps: NotRequired[Count]
    training_seed: NotRequired[Count]
    teacher: NotRequired[Annotated[str, Field(max_length=80)]]  # the policy that it imitated
    unfinished: NotRequired[str]  # how far its training had come


def origin(policy: Policy, task: Task) -> Origin:
    """`other` is an object of the caller's own, or a part of a package."""
    factory, family = policy.factory, load_scenario(task).family
    if policy in built_in_policies(family).values():
        revision = present_revision(policy.name, task)
        return {"kind": "built-in", "name": policy.name, "revision": revision}
    if isinstance(factory, Imported):
        return _with_keywords(_python_origin(factory), factory.load().factory)
    if not isinstance(factory, OnnxFactory):
        return _with_keywords({"kind": "other"}, factory)
    source: Origin = {"kind": "onnx", "file": str(factory.path), "sha256": factory.digest}
    if name := trained.name_of(factory.path, task):
        source = {"kind": "built-in", "name": name, "revision": 1}
    if training := factory.training():
        source["training_steps"], source["training_seed"] = training
    if isinstance(teacher := factory.config().get("teacher"), str):
        source["teacher"] = teacher[:80]
    if progress := factory.unfinished():
        source["unfinished"] = progress
    return source


def is_code(origin: Origin | AttackerOrigin) -> bool:
    """Whether it is the user's Python."""
    return origin["kind"] in ("python", "other")


def may_have_changed(policy: Policy, task: Task) -> bool:
    """Whether it runs on a user's Python, of which nobody can tell that it is unchanged."""
    is_standard = family_named(load_scenario(task).family).is_standard
    return is_code(origin(policy, task)) or not is_standard


def identity(policy: Policy, task: Task) -> str:
    """A hash that changes with a built-in or saved policy, and with a Python policy's own file."""
    known = {key: value for key, value in origin(policy, task).items() if key != "file"}
    name = policy.name if known["kind"] == "other" else getattr(policy.factory, "digest", "")
    return digest([known, name, policy.track])


def _with_keywords(source: Origin, factory: object) -> Origin:
    return {**source, "keywords": keywords} if (keywords := keywords_of(factory)) else source


def _python_origin(factory: Imported) -> Origin:
    file = factory.source
    if not factory.digest:  # a module, which counts as a file unless it is part of a package
        module = sys.modules[factory.source]
        file = getattr(module, "__file__", None) or ""
        if module.__package__ or not file.endswith(".py"):
            return {"kind": "other"}
    path, sha256 = Path(file).resolve(), factory.digest or file_digest(file)
    return {"kind": "python", "name": factory.attribute, "file": str(path), "sha256": sha256}


def built_in_track(origin: Origin, task: Task) -> Track:
    """It refuses a `built-in` origin that names none of ours, so no name is taken for a path."""
    name, revision = origin.get("name", ""), revision_of(origin)
    controllers = built_in_policies(load_scenario(task).family)
    if name not in controllers and not ("@" in name and trained.files(name, task)):
        raise InputError(f"{name[:80]!r} is not one of its built-in policies.")
    if revision > (present := present_revision(name, task)):
        raise InputError(
            f"{name!r} has no revision {revision}: the present one is {present}. Upgrade mgenvs "
            f"for a later one."
        )
    return controllers[name].track if name in controllers else "decentralised"


def revision_of(origin: Origin) -> int:
    return origin.get("revision", 1)


def replayed_by(origin: Origin, task: Task) -> str | None:
    """If it is a built-in policy that has been corrected since, the last release that runs it."""
    releases = (
        earlier_releases(origin.get("name", ""), task) if origin["kind"] == "built-in" else []
    )
    return releases[revision_of(origin) - 1] if revision_of(origin) <= len(releases) else None
