"""What decides an episode's result, besides its task and seed."""

import functools
import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from types import CodeType

import platformdirs

import mgenvs.baselines
from mgenvs.policy import Policy

_PACKAGES = ("clarabel", "cvxpy", "highspy", "numpy", "onnxruntime", "scipy")
# They lie inside the package in a wheel, and beside it in a checkout.
_SIBLINGS = ("baselines", "cli", "leaderboards", "wrappers")


@functools.cache
def versions() -> Mapping[str, str]:
    """Those of the simulator's and the controllers' code, and of what they compute with."""
    code = hashlib.sha256()
    for folder in _own_folders():
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            if path.relative_to(folder).parts[0] not in _SIBLINGS:
                code.update(path.read_bytes().replace(b"\r", b""))
    return {"mgenvs source": code.hexdigest()[:12]} | {p: metadata.version(p) for p in _PACKAGES}


def cache_folder(kind: str) -> Path:
    """One for each state of the code, since a corrected controller costs something else."""
    root = os.environ.get("MGENVS_CACHE_DIR") or platformdirs.user_cache_dir("mgenvs")
    return Path(root) / kind / digest(versions())


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def fingerprint(policies: Sequence[Policy]) -> str:
    """It changes with a model, or with any of the user's own modules that are loaded."""
    parts: list[object] = []
    for policy in policies:
        factory = getattr(policy.factory, "function", policy.factory)
        parts += [
            policy.name,
            policy.track,
            getattr(factory, "digest", ""),
            *_instructions(factory),
        ]
    return digest([parts, sorted(_users_sources())])


def _instructions(thing: object) -> Iterator[object]:
    """Those of a function or of a class, which in a notebook have no file."""
    if isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        for constant in thing.co_consts:
            if isinstance(constant, CodeType):
                yield from _instructions(constant)
            else:
                yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    elif inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _instructions(thing.__code__)
    else:
        for kind in inspect.getmro(thing if inspect.isclass(thing) else type(thing)):
            for member in filter(inspect.isfunction, vars(kind).values()):
                yield from _instructions(member)


def _users_sources() -> set[str]:
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "scripts")]
    hashes = set()
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)
        if not isinstance(file, str) or name.split(".")[0] == "mgenvs" or "site-packages" in file:
            continue
        if not any(map(Path(file).is_relative_to, installed)) and Path(file).is_file():
            hashes.add(hashlib.sha256(Path(file).read_bytes()).hexdigest())
    return hashes


def _own_folders() -> list[Path]:
    return [Path(str(package.__file__)).parent for package in (mgenvs, mgenvs.baselines)]
