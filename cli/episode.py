"""The command that plays one episode, and shows what happened in it."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from mgenvs.cli.app import POLICY_HELP, Settings, TaskArgument, with_settings
from mgenvs.cli.printing import figures, say
from mgenvs.core.files import check_writable, write_atomically
from mgenvs.errors import InputError, warn
from mgenvs.scenarios.catalogue import load_scenario

if TYPE_CHECKING:
    from mgenvs.wrappers.tables import EpisodeTables

DIFFERENCE_PLOT = Path("runs/against.png")
MAX_ROWS = 30
CENT = 0.005


def run(
    task: TaskArgument,
    policy: Annotated[str, Option(help=f"{POLICY_HELP} Or `bound`.")] = "reference",
    seed: Annotated[int, Option(help="The episode. On `test`, 0 to 31 are the official ones.")] = 0,
    split: Annotated[
        str | None, Option(help="train, validation or test; by default test, or the date's.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Draw the episode, or the difference, to a .png, .svg or .pdf.")
    ] = None,
    gif: Annotated[Path | None, Option(help="Animate the network in a .gif.")] = None,
    date: Annotated[
        str | None, Option(help="The day, as 2016-08-02. --seed then counts its episodes.")
    ] = None,
    against: Annotated[
        str | None,
        Option(metavar="POLICY", help="Show the difference in cost to this one, or to `bound`."),
    ] = None,
    tables: Annotated[
        Path | None, Option(metavar="DIR", help="Write the episode's tables here, as CSV.")
    ] = None,
    messages: Annotated[bool, Option("--messages", help="Add a table of every message.")] = False,
    message_steps: Annotated[
        str | None, Option(metavar="STEPS", help="Likewise, for some steps: 3 or 10-12,20.")
    ] = None,
    attacker: Annotated[
        Path | None, Option(help="On a siege task, a saved attacker in place of the task's own.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Run one episode and print its report."""
    from mgenvs.drawing import plots
    from mgenvs.leaderboards.scores import difference
    from mgenvs.leaderboards.scores.playing import Playing, find_episode
    from mgenvs.wrappers.recording import episode_figure

    logged = messages if message_steps is None else _steps(message_steps)
    if logged and tables is None:
        raise InputError("The messages are written with the tables. Add --tables DIR.")
    scenario = load_scenario(changed := with_settings(task, settings))
    split, seed = find_episode(scenario, seed, split, date)
    playing = Playing(policy, changed, split, logged, gif is not None, attacker)
    rival = None if against is None else Playing(against, changed, split, attacker=attacker)
    if (plot := plot or (DIFFERENCE_PLOT if rival else None)) is not None:
        plots.check_picture_path(plot)
    if gif is not None:
        plots.check_picture_path(gif, ["gif"])
    if tables is not None:
        check_writable(tables / "agents.csv")

    episode, env = playing.play(seed), playing.env
    other = None if rival is None else rival.play(seed)
    _print_reports([episode] if other is None else [episode, other])
    if other is not None:
        _print_differences(episode, other)
    if tables is not None:
        _save(episode, tables)
        if other is not None:
            _save(other, tables / "against")
    if plot is not None:
        if other is None:
            plots.save(episode_figure(env, env.trace(), episode.policy, seed), plot)
        else:
            plots.save(difference.figure(episode, other, scenario.time.edges_minutes() / 60), plot)
        say(f"Wrote {plot}")
    if gif is not None:
        from mgenvs.drawing.rendering import animation

        write_atomically(gif, animation(env.frames, env.metadata["render_fps"]))
        say(f"Wrote {gif}")


def _steps(text: str) -> list[int]:
    spans = [
        re.fullmatch(r"\s*(\d{1,4})(?:\s*-\s*(\d{1,4}))?\s*", part) for part in text.split(",")
    ]
    steps = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else () for span in spans]
    if not all(steps):
        raise InputError(
            f"--message-steps takes steps from 0, as in 3 or 10-12,20, not {text!r:.80}."
        )
    return sorted(set().union(*steps))


def _print_reports(episodes: list["EpisodeTables"]) -> None:
    first, names = episodes[0], [episode.policy for episode in episodes]
    say(
        f"{' against '.join(names)} on {first.task}, "
        f"{first.split} episode {first.seed}, {first.date}"
    )
    # A counter does not hide a figure of the same name.
    reports = [
        one.report | {n + " (counter)" * (n in one.report): v for n, v in one.counters.items()}
        for one in episodes
    ]
    rows = [
        [name, *(_figure(report.get(name)) for report in reports)]
        for name in dict.fromkeys(name for report in reports for name in report)
    ]
    figures(["Figure", *(names if len(names) > 1 else ["Value"])], rows)
    for episode in episodes:
        if episode.bound_usd is not None:
            gap_usd = episode.report["cost"] - episode.bound_usd
            rest = f" It costs ${gap_usd:,.2f} more, since the bound relaxes the plant." * (
                gap_usd > CENT
            )
            say(
                f"The bound is ${episode.bound_usd:z,.2f}. "
                f"Shown is its plan, carried out with perfect links.{rest}"
            )


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:z,.2f}"


def _print_differences(first: "EpisodeTables", second: "EpisodeTables") -> None:
    from mgenvs.leaderboards.scores.difference import side_by_side

    extra_usd = first.report["cost"] - second.report["cost"]
    more = "less" if extra_usd < -CENT else "more"
    say(f"\n{first.policy} costs ${abs(extra_usd):,.2f} {more} than {second.policy}. In dollars:")
    for by, table in side_by_side(first, second).items():
        shown = table[table.index.isin(table["difference"].abs().nlargest(MAX_ROWS).index)]
        rows = [
            [name, f"{own:z,.2f}", f"{theirs:z,.2f}", f"{own - theirs:+z,.2f}"]
            for name, own, theirs, _ in shown.itertuples()
        ]
        figures([by, first.policy, second.policy, "Difference"], rows)
        if len(shown) < len(table):
            say(f"Those are the largest {len(shown)} differences of {len(table):,}.")


def _save(episode: "EpisodeTables", folder: Path) -> None:
    say(f"Wrote {', '.join(path.name for path in episode.save(folder))} in {folder}")
    if episode.messages is None and (folder / "messages.csv").exists():
        warn(f"{folder / 'messages.csv'} is from an earlier run, and was left as it is.")
