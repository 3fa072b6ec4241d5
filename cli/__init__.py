"""The `mgenvs` command: argument parsing and printing, and nothing else."""

import io
import sys

from mgenvs.cli.commands import app
from mgenvs.errors import MgenvsError

__all__ = ["main"]


def main() -> None:
    """A user's mistake gets one message and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name need not fit the terminal's encoding
    try:
        app(prog_name="mgenvs")
    except MgenvsError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
