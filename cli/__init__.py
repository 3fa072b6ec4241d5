"""The `mgenvs` command: argument parsing and printing, and nothing else."""

import sys

from mgenvs.cli.commands import app
from mgenvs.errors import MgenvsError

__all__ = ["main"]


def main() -> None:
    """A user's mistake gets one message and exit status 2."""
    try:
        app(prog_name="mgenvs")
    except MgenvsError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
