"""The commands that run tasks. Each imports what it needs late, which keeps `--help` quick."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mgenvs.cli import attack, episode, scoring, training
from mgenvs.cli.app import (
    STEPS_HELP,
    Episodes,
    Settings,
    TaskArgument,
    Workers,
    command,
    with_settings,
)
from mgenvs.cli.printing import figures, say, table
from mgenvs.core.files import write_atomically
from mgenvs.core.outputs import Output, picture_of
from mgenvs.errors import InputError
from mgenvs.scenarios.catalogue import (
    load_scenario,
    registry,
    standard_tasks,
)
from mgenvs.scenarios.suites import CURRENT, REPLACED, SUITES

_CORES = min(os.cpu_count() or 1, 8)

Steps = Annotated[int, Option(help=STEPS_HELP)]


@command()
def demo(
    out: Annotated[Path, Option(help="Folder for the page, policy and results.")] = Path(
        "runs/demo"
    ),
    steps: Steps = 1_000_000,
    episodes: Episodes = None,
    workers: Workers = _CORES,
    task: Annotated[str, Option(help="A task id.")] = "tieline-lossy-v0",
    algo: Annotated[str, Option(help="The learner, as in `mgenvs train`.")] = "ppo",
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the folder's run, and train anew.")
    ] = False,
) -> None:
    """Train a learner, and score it beside the published controller and the planner."""
    from mgenvs.jobs.runner import Runner
    from mgenvs.leaderboards.scores.table import cells, titles
    from mgenvs.leaderboards.scores.verdict import sentence
    from mgenvs.leaderboards.web.demo import COLUMNS, run_demo, shown

    with Runner(workers, show_progress=True) as runner:
        rows, page = run_demo(out, steps, episodes, runner, task, algo, overwrite)
    episodes = len(rows[algo]["episode_seeds"])
    say(f"\n{task}, {episodes} test episodes. A score of 0 is rule, and 100 is perfect foresight.")
    lines = [[name, *cells(row, COLUMNS)] for name, row in shown(rows).items()]
    figures(["Policy", *titles(COLUMNS)], lines)
    say(f"{sentence(algo, rows[algo])}\nOpen {page} for the plots.")


@command("list")
def list_(
    every: Annotated[bool, Option("--all", help="Also list the tasks of older suites.")] = False,
) -> None:
    """List the tasks, and the built-in policies."""
    from mgenvs.baselines.loading import trained
    from mgenvs.baselines.loading.built_in import REFERENCE, built_in_policies
    from mgenvs.families.registry import families, load_failures

    listed = [task for task in registry() if every or task not in REPLACED]
    standard = [task for task in listed if task in standard_tasks()]
    scenarios, policies, faults = dict[str, Any](), {}, []
    for family in families().values():
        try:
            scenarios |= {task: load_scenario(task) for task in family.task_files if task in listed}
            policies[family] = [n for n in built_in_policies(family.name) if n != REFERENCE]
        except InputError as error:  # which must not hide the other families
            faults.append(str(error))
    rows = [
        [
            t,
            ", ".join(n.removeprefix("suite-") for n in SUITES if t in SUITES[n]),
            str(len(s.agents())),
            str(s.time.steps),
            s.description,
        ]
        for t, s in scenarios.items()
    ]
    table(["Task", "Suites", "Agents", "Steps", "Description"], rows)
    older = "" if every else f" --all adds {len(REPLACED)} tasks that have been replaced."
    say(f"`all` and a family's name mean the current suite, {CURRENT}.{older}")
    for family, names in policies.items():
        source = f" (from {family.package})" if family.package else ""
        reference = f"; {REFERENCE} is {family.reference}" if family.reference else ""
        say(f"Policies for {family.name}{source}: {', '.join(names)}{reference}")
    for method in trained.METHODS:
        if shipped := [task for task in standard if method in trained.methods(task)]:
            where = "every standard task" if shipped == standard else ", ".join(shipped)
            say(f"Trained {method}: {where}")
    for fault in filter(None, [load_failures(), *faults]):
        say(fault)


@command()
def show(task: TaskArgument, settings: Settings = None) -> None:
    """Describe a task, its observations and its actions."""
    from mgenvs.core.features import COLUMNS
    from mgenvs.envs.parallel import MicrogridEnv

    env = MicrogridEnv(with_settings(task, settings))
    scenario = env.plant.scenario
    say(f"{env}: {scenario.description}".removesuffix(": "))
    for line in scenario.summary():
        say(f"  {line}")
    say(f"\nObservation: {env.observation_table.size} values, each divided by its scale")
    table(COLUMNS, env.observation_table.rows())
    say(f"Action: {env.action_table.size} values")
    table(COLUMNS, env.action_table.rows())
    say(f"With continuous_actions=False, an agent picks one of {len(env.action_choices)} actions.")


@command()
def new(
    task: Annotated[str, Argument(metavar="TASK", help="The task id to start from.")],
    out: Annotated[Path | None, Option(help="Write it to this new file.")] = None,
) -> None:
    """Print a complete scenario file, with comments."""
    from mgenvs.scenarios.template import template

    text = template(task)
    if out is None:
        print(text, end="")
    elif os.path.lexists(out):
        raise InputError(f"{out} exists already. Choose another name, or delete it.")
    else:
        write_atomically(out, text)
        say(f"Wrote {out}\nCheck it with: mgenvs check {shlex.quote(str(out))}")


@command()
def check(
    file: Annotated[str, Argument(metavar="FILE", help="A scenario file, or a task id.")],
) -> None:
    """Report a scenario's errors, or what it holds."""
    from mgenvs.scenarios import checking

    scenario = load_scenario(file)
    say(f"{file} is a valid {scenario.family} scenario.")
    for line in [*scenario.summary(), checking.describe_days(scenario.period(), scenario)]:
        say(f"  {line}")
    table(checking.COLUMNS, checking.series_rows(scenario), spaced=bool(scenario.files()))


run = command()(episode.run)
train = command(cls=training.ListingSettings)(training.train)
command()(training.record)
command()(attack.attack)
evaluate = command()(scoring.evaluate)
command()(scoring.sweep)


@command()
def reproduce(
    family: Annotated[str, Argument(metavar="FAMILY", help="A task family, such as tieline.")],
    seeds: Annotated[
        int | None, Option(min=2, max=10_000, help="Seeds, or days, per experiment.")
    ] = None,
    out: Annotated[Path, Option(help="Folder for the figures.")] = Path("runs/reproduce"),
    workers: Workers = _CORES,
) -> None:
    """Repeat a paper's experiments, and compare the findings."""
    from mgenvs.drawing import plots
    from mgenvs.families.registry import family_named
    from mgenvs.jobs.runner import Runner

    source = family_named(family)
    if source.reproduce is None:
        raise InputError(f"The family {family!r} has no experiments to repeat.")
    files, kind = {f"{family}-{name}.png": name for name in source.figures}, "a reproduction"
    output = Output(f"a picture of {kind}", out, dict.fromkeys(files, picture_of(kind)))
    output.check(*files)
    with Runner(workers, show_progress=True) as runner:
        reproduction = source.load("reproduce")(runner, seeds)
    findings = reproduction.findings
    say(f"\n{source.paper}")
    for one in reproduction.tables:
        say(f"\n{one.title}")
        figures(one.headers, one.rows)
    table(
        ["Experiment", "Against", "The paper found", "We find", "Holds"],
        [[f.experiment, f.against, f.paper, f.ours, "yes" if f.holds else "NO"] for f in findings],
        spaced=True,
    )
    say(f"{sum(finding.holds for finding in findings)} of {len(findings)} findings hold.")
    drawn = {file: plots.picture(reproduction.figures[n], file, kind) for file, n in files.items()}
    for path in output.replace(drawn):
        say(f"Wrote {path}")
