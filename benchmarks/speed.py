"""Measure speed, start-up time, memory and scale. docs/performance.md gives the method.

python benchmarks/speed.py [TARGET] [--only PART ...] [--peers PYTHON ...] [--earlier PYTHON]
"""

import os
import platform
import shutil
import statistics
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from keeping import parser_of, report
from timing import peers, processes, rates, references, step_parts, waits
from timing.rates import BATCH, batched, cartpole, on_cores, per_second, pettingzoo

from mgenvs import MgenvsError
from mgenvs.baselines.loading import trained
from mgenvs.cli.printing import say
from mgenvs.scenarios.catalogue import expand, load_scenario
from mgenvs.scenarios.suites import CURRENT, NEXT, family_of, group_name

REFERENCE_SEEDS = range(3)
SCALE = Path(__file__).parents[1] / "examples" / "scale"
SIZES = 140, 1000

Rows = Iterator[list[str]]  # the headers first


def hardest(tasks: list[str]) -> list[str]:
    """Each family's `storm`, or else its last."""
    in_order = sorted(tasks, key=lambda task: "-storm-" in task)
    return list({load_scenario(task).family: task for task in in_order}.values())


def environments(tasks: list[str]) -> Rows:
    yield [
        "Task",
        "CartPole",
        "PettingZoo",
        "Over CartPole",
        f"Batch of {BATCH:,}",
        "Over CartPole",
    ]
    for task in tasks:
        with on_cores(1):
            pole, single, batch = per_second([cartpole(), pettingzoo(task), batched(task)])
        cells = f"{single:,.0f}", f"{single / pole:.1f}", f"{batch:,.0f}", f"{batch / pole:.1f}"
        yield [task, f"{pole:,.0f}", *cells]


def mixed(tasks: list[str]) -> Rows:
    """A plain batch plays the same tasks in turn. They are those of the next suite."""
    yield ["Family", "Mixed, agent-steps a second", "Over plain", "Time of siege over storm"]
    for family in dict.fromkeys(map(family_of, tasks)):
        own = expand(group_name(NEXT, family))
        with on_cores(1):
            together, *alone = per_second([batched(own), *map(batched, own)], 2)
        *_, storm, siege = alone
        plain = statistics.harmonic_mean(alone)
        yield [family, f"{together:,.0f}", f"{together / plain:.2f}", f"{storm / siege:.2f}"]


def talking(tasks: list[str]) -> Rows:
    yield ["Task", "A step, ns per agent", "A round of 8 values", "Share of a step"]
    for task in hardest(tasks):
        with on_cores(1):
            step, round_ = per_second([batched(task), rates.rounds(task)])
        yield [task, f"{1e9 / step:.0f}", f"{1e9 / round_:.0f}", f"{step / round_:.0%}"]


def parts(tasks: list[str]) -> Rows:
    yield ["Task", "A step, ns per agent", *step_parts.NAMES]
    for task in hardest(tasks):
        with on_cores(1):
            whole, *shares = step_parts.nanoseconds(task)
        yield [task, f"{whole:.0f}", *(f"{share / whole:.0%}" for share in shares)]


def beside(earlier: str, tasks: list[str]) -> Rows:
    yield ["Seconds for", "Task", waits.version(earlier), "Now", "Ratio", "Scores differ by"]
    talkers = [task for task in hardest(tasks) if "ppo-talk" in trained.methods(task)]
    for what, wait, subjects in (
        ("The first step", waits.first_step, hardest(tasks)),
        (f"{waits.EPISODES} episodes of ppo-talk", waits.scoring, talkers),
        ("A million agent-steps", waits.stepping, hardest(tasks)),
    ):
        for task in subjects:
            with on_cores(1):
                old, new = (wait(python, task) for python in (earlier, sys.executable))
            gaps = [abs(a - b) for a, b in zip(old.scores, new.scores, strict=True)]
            seconds = f"{old.seconds:.3g}", f"{new.seconds:.3g}", f"{new.seconds / old.seconds:.2f}"
            yield [what, task, *seconds, f"{max(gaps):.3f}" if gaps else ""]


def learners(tasks: list[str]) -> Rows:
    import torch

    torch.set_num_threads(1)
    yield ["Task", "ppo, agent-steps a second", "ppo-plain", "Ratio"]
    for task in hardest(tasks):
        with on_cores(1):
            old, new = per_second([rates.training(task, algo) for algo in ("ppo", "ppo-plain")], 10)
        yield [task, f"{old:,.0f}", f"{new:,.0f}", f"{new / old:.2f}"]


def threads(tasks: list[str]) -> Rows:
    yield ["Task", "One thread", "Two threads", "Ratio"]
    for task in hardest(tasks):
        with on_cores(2):
            one, two = per_second([batched(task), batched(task, threads=2)])
        yield [task, f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}"]


def reference(tasks: list[str]) -> Rows:
    yield ["Task", "Seconds per episode", "Outside the solver", "planner's", "ppo-talk's"]
    for task in tasks:
        with on_cores(1):
            references.play(task, [len(REFERENCE_SEEDS)])  # compiles its problems
            seconds, outside, _ = references.play(task, REFERENCE_SEEDS)
            references.play(task, [len(REFERENCE_SEEDS)], "planner")
            planner, talker = references.play(task, REFERENCE_SEEDS, "planner")[0], ""
            if "ppo-talk" in trained.methods(task):
                talker = f"{references.play(task, REFERENCE_SEEDS, 'ppo-talk')[0]:.2f}"
        yield [task, f"{seconds:.1f}", f"{outside:.0%}", f"{planner:.1f}", talker]


def start(tasks: list[str]) -> Rows:
    yield ["Start of", "Cold s", "Warm s", f"{BATCH:,} environments, cold MB", "Warm MB"]
    for task in hardest(tasks):
        up = processes.start_up(task)
        yield [
            task,
            f"{up.cold_s:.0f}",
            f"{up.warm_s:.2f}",
            f"{up.cold_mb:.0f}",
            f"{up.warm_mb:.0f}",
        ]
    yield ["mgenvs --help", "", f"{processes.help_s():.2f}", "", ""]


def scale(tasks: list[str]) -> Rows:
    """Each batch holds about as many agents as that of the standard size."""
    yield [
        "Scenario",
        "PettingZoo cost ratio",
        "Batch cost ratio",
        "Reference s",
        "Its $",
        "Rule's $",
    ]
    for task in hardest(tasks):
        scenario = load_scenario(task)
        for size in SIZES:
            if not (path := SCALE / f"{scenario.family}-{size}.toml").exists():
                continue
            large, envs = str(path), round(BATCH * len(scenario.agents()) / size)
            with on_cores(1):
                single = per_second([pettingzoo(task), pettingzoo(large)])
                batch = per_second([batched(task), batched(large, envs)])
                played = ["", "", ""]
                if size == min(SIZES):
                    seconds, _, cost = references.play(large, [0])
                    played = [
                        f"{n:,.0f}" for n in (seconds, cost, references.play(large, [0], "rule")[2])
                    ]
            yield [path.stem, *(f"{small / big:.2f}" for small, big in (single, batch)), *played]


def others(pythons: list[str]) -> Rows:
    yield ["Peer", "CartPole", "Agent-steps per second", "Ratio"]
    available = {peer: python for python in pythons for peer in peers.installed(python).items()}
    for (name, version), python in available.items():
        with on_cores(1):
            pole, peer = per_second([cartpole(), peers.remote(python, name, rates.TURN_S)])
        yield [f"{name} {version}", f"{pole:,.0f}", f"{peer:,.0f}", f"{peer / pole:.3f}"]


PARTS: dict[str, Callable[[list[str]], Rows]] = {
    "environments": environments,
    "parts": parts,
    "mixed": mixed,
    "rounds": talking,
    "learners": learners,
    "peers": others,
    "threads": threads,
    "start": start,
    "references": reference,
    "scale": scale,
}


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("target", nargs="?", default=CURRENT, help="a task, a family or a suite")
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "waits"], default=list(PARTS))
    parser.add_argument(
        "--peers", nargs="+", default=[], metavar="PYTHON", help="side environments' interpreters"
    )
    parser.add_argument(
        "--earlier", metavar="PYTHON", help="one with an earlier release, for waits"
    )
    options = parser.parse_args()
    if options.earlier:
        PARTS["waits"], options.only = partial(beside, options.earlier), {*options.only, "waits"}
    elif "waits" in options.only:
        parser.error("The waits are measured beside an earlier release. Give --earlier.")
    for python in [*options.peers, *filter(None, [options.earlier])]:
        if not shutil.which(python):
            parser.error(f"{python} is not a program. Name a side environment's bin/python.")
    try:
        tasks = expand(options.target)
    except MgenvsError as error:
        parser.error(str(error))
    say(f"Python {platform.python_version()} on {os.cpu_count()} {platform.machine()} cores")
    for part in filter(options.only.__contains__, PARTS):
        headers, *rows = measure(
            part, [sys.executable, *options.peers] if part == "peers" else tasks
        )
        if rows:
            report(f"speed-{part}", headers, rows, options.keep)


def measure(part: str, subjects: list[str]) -> Rows:
    """A progress bar would draw from a thread of its own, on the core that is being timed."""
    for number, row in enumerate(PARTS[part](subjects)):
        print(f"{part}: {', '.join(row) if number else 'starting'}", file=sys.stderr)
        yield row


if __name__ == "__main__":
    main()
