"""The commands that run tasks. Each imports what it needs late, which keeps `--help` quick."""

import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mgenvs.cli import attack, episode
from mgenvs.cli.app import POLICY_HELP, TaskArgument, Timeout, Workers, app
from mgenvs.cli.printing import figures, note_suite, say, table
from mgenvs.core.files import check_writable, write_atomically
from mgenvs.errors import InputError, warn
from mgenvs.scenarios.catalogue import (
    OFFICIAL_EPISODES,
    SPLIT,
    TIMEOUT_S,
    load_scenario,
    registry,
)
from mgenvs.scenarios.suites import CURRENT, FIRST, SUITES

if TYPE_CHECKING:
    from mgenvs.leaderboards.scores.result_file import Result

_TARGET = "A task, a file, suite-1 or suite-1/FAMILY. `all` and a bare family mean suite-0."
_STEPS = "Agent-steps of training, rounded up to whole rollouts."
_CORES = min(os.cpu_count() or 1, 8)

Steps = Annotated[int, Option(help=_STEPS)]
Episodes = Annotated[int, Option(help="How many. The first 32 of `test` are the official ones.")]
Split = Annotated[str, Option(help="train, validation or test. Tune on validation.")]


@app.command()
def demo(
    out: Annotated[Path, Option(help="Folder for the page, policy and results.")] = Path(
        "runs/demo"
    ),
    steps: Steps = 1_000_000,
    episodes: Episodes = OFFICIAL_EPISODES,
    workers: Workers = _CORES,
) -> None:
    """Train PPO and score it beside the published controller."""
    from mgenvs.jobs.runner import Runner
    from mgenvs.leaderboards.scores.table import LEGEND, cells, filled, titles
    from mgenvs.leaderboards.web.demo import TASK, run_demo

    with Runner(workers, show_progress=True) as runner:
        rows, page = run_demo(out, steps, episodes, runner)
    say(f"\n{TASK}, {episodes} test episodes")
    columns = filled(rows.values())
    figures(["Policy", *titles(columns)], [[n, *cells(own, columns)] for n, own in rows.items()])
    say(f"{LEGEND}\nOpen {page} for the plots.")


@app.command("list")
def list_() -> None:
    """List the tasks and the built-in policies."""
    from mgenvs.baselines.loading import trained
    from mgenvs.baselines.loading.registry import REFERENCE, built_in_policies, family_baselines
    from mgenvs.families import FAMILIES

    scenarios = {task: load_scenario(task) for task in registry()}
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
    say(f"The current suite is {CURRENT}. `all` and a family's name mean {FIRST}.")
    for family in FAMILIES:
        names = [name for name in built_in_policies(family) if name != REFERENCE]
        reference = family_baselines(family).reference
        say(f"Policies for {family}: {', '.join(names)}; {REFERENCE} is {reference}")
    for method in trained.METHODS:
        if own := [task for task in registry() if method in trained.methods(task)]:
            where = "every task" if tuple(own) == registry() else ", ".join(own)
            say(f"Trained {method}: {where}")


@app.command()
def show(task: TaskArgument) -> None:
    """Describe a task, its observations and its actions."""
    from mgenvs.core.features import COLUMNS
    from mgenvs.envs.parallel import MicrogridEnv

    env = MicrogridEnv(task)
    scenario = env.plant.scenario
    say(f"{env}: {scenario.description}".removesuffix(": "))
    for line in scenario.summary():
        say(f"  {line}")
    say(f"\nObservation: {env.observation_table.size} values, each divided by its scale")
    table(COLUMNS, env.observation_table.rows())
    say(f"Action: {env.action_table.size} values")
    table(COLUMNS, env.action_table.rows())


@app.command()
def new(
    task: Annotated[str, Argument(metavar="TASK", help="The task id to start from.")],
    out: Annotated[Path | None, Option(help="Write it to this new file.")] = None,
) -> None:
    """Print a complete scenario file, with comments."""
    from mgenvs.scenarios.template import template

    text = template(task)
    if out is None:
        print(text, end="")
    elif out.exists():
        raise InputError(f"{out} exists already. Choose another name, or delete it.")
    else:
        write_atomically(out, text)
        say(f"Wrote {out}\nCheck it with: mgenvs check {out}")


@app.command()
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
    for sentence in scenario.omissions():
        warn(sentence)


run = app.command()(episode.run)


@app.command()
def train(
    task: TaskArgument,
    out: Annotated[Path, Option(help="Folder for policy.onnx and the learning curve.")],
    algo: Annotated[
        str, Option(help="ppo, mappo, sac, ppo-talk, ppo-hardened, ppo-gru or ppo-plain.")
    ] = "ppo",
    steps: Annotated[int | None, Option(help=f"{_STEPS} Each family has a default.")] = None,
    seed: Annotated[int, Option(help="Seeds the network and the training episodes.")] = 0,
    messages: Annotated[bool, Option(help="Show the network its neighbours' messages.")] = True,
    episodes: Annotated[
        int, Option(help="Validation episodes that pick the checkpoint.")
    ] = OFFICIAL_EPISODES,
    score: Annotated[
        bool, Option(help="Draw scores. On a scenario of your own, the reference must run first.")
    ] = True,
    wandb: Annotated[bool, Option("--wandb", help="Log to Weights & Biases.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's run.")] = False,
) -> None:
    """Train one network for all agents, and save it as ONNX. Repeat it to resume."""
    from mgenvs import baselines
    from mgenvs.baselines.learning import curve
    from mgenvs.baselines.loading.onnx_policy import CHECKPOINT_KEY, read_json

    path = baselines.train(
        task,
        out,
        algo=algo,
        steps=steps,
        seed=seed,
        messages=messages,
        episodes=episodes,
        score=score,
        wandb=wandb,
        overwrite=overwrite,
        progress=True,
    )
    say(curve.describe(curve.Point(**read_json(path, CHECKPOINT_KEY))))
    say(f"{out} holds {path.name}, {curve.CSV_FILE} and {curve.PNG_FILE}.")
    say(f"Score it with: mgenvs evaluate {task} --policy {path}")


app.command()(attack.attack)


@app.command()
def evaluate(
    target: Annotated[str, Argument(metavar="TARGET", help=_TARGET)],
    policy: Annotated[list[str], Option(help=f"{POLICY_HELP} Repeat it to average training runs.")],
    episodes: Episodes = OFFICIAL_EPISODES,
    seed: Annotated[int | None, Option(help="Draw other test episodes than the official.")] = None,
    split: Split = SPLIT,
    workers: Workers = 1,
    cluster: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    resume: Annotated[
        bool | None,
        Option(help="Resume with no test that the policy is unchanged, or never resume."),
    ] = None,
    name: Annotated[str | None, Option(help="The policy's name in the result.")] = None,
    out: Annotated[Path | None, Option(help="Write the result to this JSON file.")] = None,
    planner: Annotated[
        bool, Option(help="Also play `planner` where its costs do not ship, as on your scenario.")
    ] = False,
    attacker: Annotated[
        list[Path] | None,
        Option(help="On a siege task, the folder of `mgenvs attack`, or a file for each run."),
    ] = None,
) -> None:
    """Score a policy, and compare it with the reference and the planner."""
    from mgenvs import leaderboards
    from mgenvs.leaderboards.entries.attacks import runs_named
    from mgenvs.leaderboards.entries.entry import entry_at
    from mgenvs.leaderboards.scores.evaluation import NotSaved

    if out is not None:
        check_writable(out)
        if "files" in (entry_at(out) or {}):
            raise InputError(
                f"{out} is an entry of the leaderboard. Write the result elsewhere, and give both "
                f"to `mgenvs submit`."
            )
    note_suite(target)
    if workers > 1 or cluster:  # a scheduler's SIGTERM then stops them in good order
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result = leaderboards.evaluate(
            runs_named(policy, target),
            target,
            episodes,
            split=split,
            seed=seed,
            workers=workers,
            cluster=cluster,
            timeout=timeout,
            resume=resume,
            name=name,
            progress=True,
            out=out,
            planner=planner,
            attacker=attacker or None,
        )
    except NotSaved as error:
        _print_scores(error.result, f"{episodes} {split} episodes", target)
        raise
    _print_scores(result, f"{episodes} {split} episodes", target)
    if out is not None:
        say(f"Wrote {out}")


def _print_scores(result: "Result", episodes: str, target: str) -> None:
    from mgenvs.leaderboards.scores.summary import groups, summarise
    from mgenvs.leaderboards.scores.table import (
        LEGEND,
        OF_ATTACK,
        OF_GROUP,
        OF_TASK,
        cells,
        filled,
        titles,
    )

    count = len(result["runs"])
    runs = f", averaged as {count} runs of one method" if count > 1 else ""
    is_attacked = any("attackers" in row for row in result["tasks"].values())
    under = ", under the given attacker" * is_attacked
    say(f"\n{result['policy']}{runs} ({result['track']} track), {episodes}{under}")
    columns = filled(result["tasks"].values(), OF_ATTACK if is_attacked else OF_TASK)
    rows = [[task, *cells(row, columns)] for task, row in result["tasks"].items()]
    figures(["Task", *titles(columns)], rows)
    suite = target.partition("/")[0]
    if together := groups(result["tasks"], suite if suite in SUITES else None):
        sums = {n: summarise(result["tasks"][task] for task in own) for n, own in together.items()}
        columns = filled(sums.values(), OF_GROUP)
        figures(["Tasks", *titles(columns)], [[n, *cells(s, columns)] for n, s in sums.items()])
    say(LEGEND)
    if is_attacked:
        say("Unranked. If the policy is on the leaderboard, `mgenvs submit` enters this attack.")
    elif not all("planner" in row for row in result["tasks"].values()):
        say("The planner's costs do not ship for these episodes. --planner plays them.")
    if not is_attacked and not all(row["ranked"] for row in result["tasks"].values()):
        say("Unranked: the leaderboard ranks the official episodes of registered tasks alone.")
    for task, row in result["tasks"].items():
        if failures := row["counters"].get("solver_failures"):
            say(f"On {task}, the solver failed {failures} times and a fallback acted.")


@app.command()
def reproduce(
    family: Annotated[str, Argument(metavar="FAMILY", help="A task family, such as tieline.")],
    seeds: Annotated[
        int | None, Option(min=2, max=10_000, help="Seeds, or days, per experiment.")
    ] = None,
    out: Annotated[Path, Option(help="Folder for the figures.")] = Path("runs/reproduce"),
    workers: Workers = _CORES,
) -> None:
    """Repeat a paper's experiments, and compare the findings."""
    from mgenvs.baselines.loading.registry import family_baselines
    from mgenvs.drawing import plots
    from mgenvs.jobs.runner import Runner

    baselines = family_baselines(family)
    paths = {name: out / f"{family}-{name}.png" for name in baselines.figures}
    for path in paths.values():
        check_writable(path)
    with Runner(workers, show_progress=True) as runner:
        reproduction = baselines.reproduce(runner, seeds)
    findings = reproduction.findings
    say(f"\n{baselines.paper}")
    for one in reproduction.tables:
        say(f"\n{one.title}")
        figures(one.headers, one.rows)
    table(
        ["Experiment", "Against", "The paper found", "We find", "Holds"],
        [[f.experiment, f.against, f.paper, f.ours, "yes" if f.holds else "NO"] for f in findings],
        spaced=True,
    )
    say(f"{sum(finding.holds for finding in findings)} of {len(findings)} findings hold.")
    for name, path in paths.items():
        plots.save(reproduction.figures[name], path)
        say(f"Wrote {path}")
