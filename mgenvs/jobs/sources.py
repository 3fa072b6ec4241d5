"""The user's own modules: those that are loaded, and are neither installed nor ours.

That is a guess, so no result may rest on it alone.
"""

import functools
import hashlib
import inspect
import os
import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType


def own_modules() -> dict[str, ModuleType]:
    # Where Python says that its library is, and where it has really loaded it from.
    folders = (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "scripts")),
        str(Path(os.__file__).parent),
    )
    installed = *folders, *site.getsitepackages(), site.getusersitepackages()
    found = {}
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)
        if not isinstance(file, str) or name.split(".")[0] == "mgenvs":
            continue
        if (
            not _is_installed(file, installed)
            and isinstance(module, ModuleType)
            and Path(file).is_file()
        ):
            found[name] = module
    return found


@functools.cache
def _is_installed(file: str, folders: tuple[str, ...]) -> bool:
    return any(
        not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or any(path.is_relative_to(own) for folder in folders for own in _spellings(folder))
        for path in _spellings(file)
    )


@functools.cache
def _spellings(path: str) -> tuple[Path, Path]:
    return Path(path), Path(os.path.realpath(path))


def file_digest(module: ModuleType) -> str:
    return hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest()
