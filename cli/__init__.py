"""The `mgenvs` command: argument parsing and printing, and nothing else."""

import io
import os
import sys
import warnings
from typing import Any

from mgenvs.cli import commands, board  # noqa: F401  (each adds its commands)  # isort: skip
from mgenvs.cli.app import app
from mgenvs.cli.printing import printable
from mgenvs.errors import DataWarning, MgenvsError

__all__ = ["main"]


def main() -> None:
    """A user's mistake gets one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name need not fit the terminal's encoding
    # Commands draw into files alone. A notebook hands down a backend that may be missing here.
    os.environ.pop("MPLBACKEND", None)
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is DataWarning:
            print(f"Note: {printable(str(message))}", file=sys.stderr)
        else:
            show(message, category, *rest, **more)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = note
            app(prog_name="mgenvs")
    except MgenvsError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
