"""The program, and the options that its commands share."""

from typing import Annotated

import typer
from typer import Argument, Option

from mgenvs.cli.printing import say
from mgenvs.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

POLICY_HELP = "A built-in name, a .onnx file, module:factory or file.py:factory."
TaskArgument = Annotated[str, Argument(metavar="TASK", help="A task id or a scenario file.")]
Workers = Annotated[int, Option(help="Processes that share the episodes.")]
Timeout = Annotated[float, Option(help="Seconds after which an episode counts as hung.")]


def _print_version(asked: bool) -> None:
    if asked:
        say(f"mgenvs {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Multi-agent RL on networked microgrids, with lossy and attacked communication."""
