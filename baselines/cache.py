"""The state of the code, and the folder for what was computed with it."""

import functools
import hashlib
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import platformdirs

import mgenvs

_PACKAGES = ("clarabel", "cvxpy", "highspy", "numba", "numpy", "onnxruntime", "scipy")
# They lie inside the package in a wheel, and beside it in a checkout.
_SIBLINGS = ("baselines", "cli", "leaderboards", "wrappers")


@functools.cache
def versions() -> Mapping[str, str]:
    """Those of the simulator's and the controllers' code, and of what they compute with."""
    code = hashlib.sha256()
    for folder in (Path(mgenvs.__file__).parent, Path(__file__).parent):
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")], key=Path.as_posix):
            if path.relative_to(folder).parts[0] not in _SIBLINGS:
                code.update(path.read_bytes().replace(b"\r", b""))
    return {"mgenvs source": code.hexdigest()[:12]} | package_versions()


@functools.cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


def cache_folder(kind: str) -> Path:
    """One for each state of the code, since a corrected controller costs something else."""
    root = os.environ.get("MGENVS_CACHE_DIR") or platformdirs.user_cache_dir("mgenvs")
    return Path(root) / kind / digest(versions())


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
