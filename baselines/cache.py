"""The state of the code, and the folder for what was computed with it."""

import functools
import hashlib
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import platformdirs

from mgenvs.version import package_digest

_PACKAGES = ("clarabel", "cvxpy", "highspy", "numba", "numpy", "onnxruntime", "scipy")


@functools.cache
def versions() -> Mapping[str, str]:
    """Those of the simulator's and the controllers' code, and of what they compute with."""
    return {"mgenvs source": package_digest("baselines")} | package_versions()


@functools.cache
def package_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _PACKAGES}


def cache_folder(kind: str) -> Path:
    """One for each state of the code, since a corrected controller costs something else."""
    root = os.environ.get("MGENVS_CACHE_DIR") or platformdirs.user_cache_dir("mgenvs")
    return Path(root) / kind / digest(versions())


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
