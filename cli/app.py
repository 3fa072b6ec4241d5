"""The program, and the options that its commands share."""

import shlex
import signal
from typing import Annotated

import typer
from typer import Argument, Option

from mgenvs.cli.printing import say
from mgenvs.core.dotted import read_settings
from mgenvs.scenarios.catalogue import Task, variant
from mgenvs.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

POLICY_HELP = "A built-in name, a .onnx file, a folder of runs, module:factory or file.py:factory."
STEPS_HELP = "Agent-steps of training, rounded up to whole rollouts."
TaskArgument = Annotated[str, Argument(metavar="TASK", help="A task id or a scenario file.")]
Workers = Annotated[int, Option(help="Processes that share the episodes.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Target = Annotated[
    str,
    Argument(
        metavar="TARGET",
        help="A task, a file, suite-1 or suite-1/FAMILY. `all` and a bare family mean suite-0.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario. May be repeated."),
]
Episodes = Annotated[int, Option(help="How many. The first 32 of `test` are the official ones.")]
Split = Annotated[str, Option(help="train, validation or test. Tune on validation.")]
Wandb = Annotated[bool, Option("--wandb", help="Log to Weights & Biases.")]
Timeout = Annotated[float, Option(help="Seconds after which an episode counts as hung.")]


def with_settings(task: str, settings: list[str] | None) -> Task:
    return variant(task, read_settings(settings or ()))


def options(name: str, values: list[str] | None) -> str:
    """As they are typed, each with a space before it."""
    return "".join(f" {name} {shlex.quote(value)}" for value in values or ())


def stop_in_order() -> None:
    """A scheduler's SIGTERM is then a Ctrl-C: work is saved, and workers are stopped."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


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
