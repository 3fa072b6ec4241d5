"""The user's own modules: those that are loaded, and are neither installed nor ours."""

import hashlib
import inspect
import sys
import sysconfig
from pathlib import Path
from types import ModuleType


def own_modules() -> dict[str, ModuleType]:
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "scripts"))
    found = {}
    for name, module in list(sys.modules.items()):
        file = inspect.getattr_static(module, "__file__", None)
        if not isinstance(file, str) or name.split(".")[0] == "mgenvs":
            continue
        is_installed = file.startswith(installed) or "-packages" in file
        if not is_installed and isinstance(module, ModuleType) and Path(file).is_file():
            found[name] = module
    return found


def file_digest(module: ModuleType) -> str:
    return hashlib.sha256(Path(str(module.__file__)).read_bytes()).hexdigest()
