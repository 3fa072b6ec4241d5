"""The commands that make what a learner needs: trained agents, and recorded episodes."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mgenvs.cli.app import (
    POLICY_HELP,
    STEPS_HELP,
    Cluster,
    EachOptionOnce,
    Resume,
    Settings,
    Split,
    Target,
    TaskArgument,
    Timeout,
    Wandb,
    Workers,
    options,
    stop_in_order,
)
from mgenvs.cli.printing import figures, say
from mgenvs.core.dotted import read_settings
from mgenvs.scenarios.catalogue import TIMEOUT_S, USUAL_EPISODES, expand


class ListingSettings(EachOptionOnce):
    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from mgenvs.baselines.learning.settings import described

        with formatter.section("Settings, for --hp"):
            formatter.write_dl(
                [(key, f"{meaning}. For {algos}.") for key, meaning, algos in described()]
            )


def train(
    task: Target,
    out: Annotated[Path, Option(help="Folder for policy.onnx and the learning curve.")],
    algo: Annotated[
        str | None,
        Option(
            help="ppo, mappo, sac, ppo-talk, ppo-hardened, ppo-gru, ppo-plain or dagger. "
            "By default ppo; with --teacher dagger, and with --init ppo-talk."
        ),
    ] = None,
    steps: Annotated[int | None, Option(help=f"{STEPS_HELP} Each family has a default.")] = None,
    hp: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Change a setting of the algorithm. May be repeated."),
    ] = None,
    teacher: Annotated[
        str | None, Option(metavar="POLICY", help="What dagger imitates. By default planner.")
    ] = None,
    init: Annotated[
        str | None, Option(metavar="RUN", help="Go on from this run's network, or these runs'.")
    ] = None,
    device: Annotated[str, Option(help="Where torch computes, such as cuda.")] = "cpu",
    seed: Annotated[int, Option(help="Seeds the network and the training episodes.")] = 0,
    messages: Annotated[bool, Option(help="Show the network its neighbours' messages.")] = True,
    episodes: Annotated[
        int, Option(help="Validation episodes that pick the checkpoint.")
    ] = USUAL_EPISODES,
    score: Annotated[
        bool, Option(help="Draw scores. On a scenario of your own, the reference must run first.")
    ] = True,
    wandb: Wandb = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the folder's runs.")] = False,
    seeds: Annotated[
        int | None, Option(help="How many runs, from --seed on, in OUT/FAMILY or OUT/TASK.")
    ] = None,
    per_task: Annotated[
        bool, Option("--per-task", help="Train each task apart, not a family's tasks together.")
    ] = False,
    workers: Annotated[
        int, Option(help="Processes that share the runs, or one run's teacher.")
    ] = 1,
    cluster: Cluster = None,
    settings: Settings = None,
) -> None:
    """Train one network for all agents, and save it as ONNX. Repeat it to resume."""
    from mgenvs import baselines
    from mgenvs.baselines.learning import curve
    from mgenvs.baselines.loading.onnx_policy import CHECKPOINT_KEY, read_json

    def saved(path: Path) -> curve.Point:
        return curve.Point(**read_json(path, CHECKPOINT_KEY))

    given: dict[str, Any] = {
        "algo": algo or ("dagger" if teacher else "ppo-talk" if init else "ppo"),
        "steps": steps,
        "settings": read_settings(hp or ()),
        "teacher": teacher,
        "init": init,
        "device": device,
        "seed": seed,
        "messages": messages,
        "episodes": episodes,
        "score": score,
        "wandb": wandb,
        "overwrite": overwrite,
        "overrides": read_settings(settings or ()),
        "progress": True,
    }
    if expand(task) == [task] and (seeds, workers, cluster) == (None, 1, None):
        policy = baselines.train(task, out, **given)
        say(curve.describe(saved(policy)))
        say(f"{out} holds {policy.name}, {curve.CSV_FILE} and {curve.PNG_FILE}.")
    else:
        stop_in_order()
        given |= {"seeds": 1 if seeds is None else seeds, "workers": workers, "cluster": cluster}
        runs, policy = baselines.train_suite(task, out, per_task=per_task, **given), out
        by_folder = {paths[0].parent.parent.name: paths for paths in runs.values()}
        rows = [[n, *(curve.figure(saved(p)) for p in paths)] for n, paths in by_folder.items()]
        say(f"\nEach run's best {'score' if score else 'mean cost'} on validation")
        figures(["Task", *(path.parent.name for path in next(iter(runs.values())))], rows)
    where = options("--policy", [str(policy)]) + options("--set", settings)
    say(f"Score it with: mgenvs evaluate {shlex.quote(task)}{where}")


def record(
    task: TaskArgument,
    policy: Annotated[str, Option(help=POLICY_HELP)],
    episodes: Annotated[int, Option(help="How many.")],
    dataset: Annotated[str, Option(metavar="ID", help="Such as tieline/reference-v0.")],
    split: Split = "train",
    seed: Annotated[int, Option(help="The first episode.")] = 0,
    settings: Settings = None,
    workers: Workers = 1,
    cluster: Cluster = None,
    timeout: Timeout = TIMEOUT_S,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that data set.")] = False,
    resume: Resume = False,
) -> None:
    """Write a policy's episodes as a Minari data set. Repeat it to resume."""
    from mgenvs import baselines

    stop_in_order()
    made = baselines.record(
        policy,
        task,
        episodes,
        dataset,
        split=split,
        seed=seed,
        overrides=read_settings(settings or ()),
        workers=workers,
        cluster=cluster,
        timeout=timeout,
        overwrite=overwrite,
        resume=resume,
        progress=True,
    )
    where = made.storage.data_path.parent
    say(f"Wrote {made.total_episodes:,} episodes, of {made.total_steps:,} steps in all, to {where}")
    say(f'Open it with: minari.load_dataset("{dataset}")')
