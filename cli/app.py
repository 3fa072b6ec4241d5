"""The program, and the options that its commands share."""

import shlex
import signal
from collections import Counter
from functools import partial
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

from mgenvs.cli.printing import say
from mgenvs.core.dotted import read_settings
from mgenvs.errors import InputError
from mgenvs.scenarios.catalogue import Task, variant
from mgenvs.version import __version__


class EachOptionOnce(TyperCommand):
    """Of an option that is given twice, the parser would silently keep the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        for option, count in Counter(self.make_parser(ctx).parse_args(list(args))[2]).items():
            if count > 1 and not option.multiple:
                names = " or ".join([*option.opts, *option.secondary_opts])
                raise InputError(f"{names} is given {count} times. Give it once.")
        return super().parse_args(ctx, args)


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
command = partial(app.command, cls=EachOptionOnce)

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
        help="A task, a file, a family, `all` for the current suite, or suite-0[/FAMILY].",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario. May be repeated."),
]
Episodes = Annotated[
    int | None,
    Option(help="How many. By default the task's official ones, or 32 of another split."),
]
Split = Annotated[str, Option(help="train, validation or test. Tune on validation.")]
Resume = Annotated[
    bool, Option("--resume", help="Vouch that a Python policy is unchanged, so that it resumes.")
]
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
