"""Print pip constraints for the lowest versions that pyproject.toml allows, or for the newest.

    python scripts/version_constraints.py {lowest,newest}

torch stays as in constraints.txt, since on Linux any other would bring gigabytes of CUDA.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def lowest() -> dict[str, str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    needs = project["dependencies"] + [n for name in extras if name != "dev" for n in extras[name]]
    return dict(re.findall(r"(?m)^([\w-]+)>=([\d.]+)", "\n".join(needs)))


def pinned() -> dict[str, str]:
    return dict(re.findall(r"(?m)^([\w-]+)==(\S+)", (ROOT / "constraints.txt").read_text("utf-8")))


if __name__ == "__main__":
    if sys.argv[1:] not in (["lowest"], ["newest"]):
        sys.exit(__doc__)
    versions = (lowest() if sys.argv[1] == "lowest" else {}) | {"torch": pinned()["torch"]}
    print("\n".join(f"{name}=={version}" for name, version in versions.items()))
