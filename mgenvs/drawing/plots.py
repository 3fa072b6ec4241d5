"""Figures, for all families. Nothing here needs a screen or touches pyplot's state."""

import io
import itertools
import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from mgenvs.core.compiled import Floats
from mgenvs.core.outputs import Output, picture_mark, picture_of
from mgenvs.drawing.content import Panel, Trace
from mgenvs.drawing.look import BLUE, COLOURS, GREY, ORANGE, PINK, RED, styled
from mgenvs.errors import InputError

FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 15
PANELS_OF_MANY = 7
MAX_LINKS = 40
MAX_NAMED = 10  # series in a legend
MAX_NAMED_ROWS = 20

_OVER_BARS = ("black", BLUE)
_LINK_STATES = {"status lost both ways": "#444444", "lost one way": "#b4b4b4", "": "#f6f6f6"}
_MARKS = {
    "commit failed": ("x", ORANGE, -0.22),
    "denial of service": ("v", RED, 0.22),
    "false data": ("o", PINK, 0.0),
}


def picture_output(path: Path, kind: str, formats: Sequence[str] = FORMATS) -> Output:
    """A single picture, once it is known that it can be written."""
    if _format(path.name) not in formats:
        raise InputError(f"Cannot draw to {path}. End the name in .{', .'.join(formats)}.")
    output = Output.file(f"a picture of {kind}", path, picture_of(kind))
    output.check(path.name)
    return output


def picture(figure: Figure, name: str, kind: str) -> bytes:
    """The content of a file with that name, marked as a picture of that kind."""
    key = "Software" if _format(name) == "png" else "Creator"
    return png(figure, _format(name), {key: picture_mark(kind)})


def _format(name: str) -> str:
    return Path(name).suffix.lower().removeprefix(".")


@styled
def png(figure: Figure, form: str = "png", metadata: dict[str, str] | None = None) -> bytes:
    """The figure as the content of a file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=110, metadata=metadata)
    return buffer.getvalue()


@styled
def panels_figure(
    title: str,
    every: Sequence[Panel],
    hours: Floats,
    links: Sequence[tuple[str, str]],
    trace: Trace,
) -> Figure:
    """An episode's panels, and the state of the links. Of many panels, the last ones are kept."""
    panels = every if len(every) <= MAX_PANELS else every[-PANELS_OF_MANY:]
    part = f"; the last {len(panels)} of {len(every):,} panels" if len(panels) < len(every) else ""
    rows = math.ceil((len(panels) + 1) / 2)
    figure = Figure(figsize=(13, 2.3 * rows + 0.6), layout="constrained")
    figure.suptitle(title + part, fontsize=12)
    grid = figure.subplots(rows, 2, sharex=True, squeeze=False)
    places = list(grid.T.flat)
    explained: set[tuple[str, ...]] = set()
    for axes, panel in zip(places, panels, strict=False):
        names = *panel.bars, *panel.lines
        if len(panel.lines) > MAX_NAMED_ROWS and not panel.bars:
            draw_heat_map(axes, replace(panel, rows=panel.lines), hours)
        elif panel.rows:
            draw_heat_map(axes, panel, hours)
        else:
            draw_panel(axes, panel, hours, legend=names not in explained)
        explained.add(names)
    _draw_links(places[len(panels)], links, trace, hours)
    for axes in places[len(panels) + 1 :]:
        axes.set_axis_off()
    for axes in (places[rows - 1], places[len(panels)]):
        label_hours(axes, hours)
    return figure


@styled
def day_figure(columns: Mapping[str, Sequence[Panel]], hours: Floats) -> Figure:
    """The same panels under several policies, side by side. Each row shares its axes."""
    rows = len(next(iter(columns.values())))
    figure = Figure(figsize=(3.7 * len(columns) + 3.3, 2.2 * rows + 0.4), layout="constrained")
    grid = figure.subplots(rows, len(columns), sharex=True, sharey="row", squeeze=False)
    for places, (policy, panels) in zip(grid.T, columns.items(), strict=True):
        is_last = places[0] is grid[0, -1]
        for axes, panel in zip(places, panels, strict=True):
            if panel.rows:
                draw_heat_map(axes, panel, hours)
            else:
                draw_panel(axes, panel, hours, legend=is_last)
            if len(columns) > 1:
                axes.set_title(policy)
            axes.label_outer()
        label_hours(places[-1], hours)
    return figure


def label_hours(axes: Axes, hours: Floats) -> None:
    axes.tick_params(labelbottom=True)
    axes.set(xlabel="hour of the day", xlim=(hours[0], hours[-1]))
    if hours[-1] > 24:
        axes.xaxis.set_major_formatter(lambda hour, _: f"{hour % 24:g}")
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10]))


def draw_panel(axes: Axes, panel: Panel, hours: Floats, legend: bool) -> None:
    axes.use_sticky_edges = False
    above, below = np.zeros((2, len(hours) - 1))
    for number, (name, values) in enumerate(panel.bars.items()):
        colour, base = COLOURS[number % len(COLOURS)], np.where(values >= 0, above, below)
        axes.stairs(base + values, hours, baseline=base, fill=True, color=colour, label=name)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    for number, (name, values) in enumerate(panel.lines.items()):
        colour = COLOURS[number % len(COLOURS)]
        if panel.bars:
            colour = _OVER_BARS[number % len(_OVER_BARS)]
        if panel.at_step_end:
            axes.plot(hours[1:], values, color=colour, label=name)
        else:
            axes.stairs(values, hours, baseline=None, color=colour, linewidth=1.4, label=name)
    axes.axhline(0, color="#888888", linewidth=0.5)
    for level in panel.limits:
        axes.axhline(level, color="black", linewidth=0.8, linestyle="--")
    axes.set(title=panel.title, ylabel=panel.unit)
    if legend and 0 < len(panel.bars) + len(panel.lines) <= MAX_NAMED:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_heat_map(axes: Axes, panel: Panel, hours: Floats, signed: str = "RdBu") -> None:
    values = np.array(list(panel.rows.values()))
    most = 100 if panel.unit == "%" else max(np.abs(np.nan_to_num(values)).max(), 1)
    colours, least = ("Purples", 0) if panel.unit == "%" else (signed, -most)
    mesh = axes.pcolormesh(hours, _row_borders(values), values, cmap=colours, vmin=least, vmax=most)
    _name_rows(axes, list(panel.rows))
    axes.set_title(panel.title)
    axes.figure.colorbar(mesh, axes.inset_axes((1.02, 0, 0.025, 1)), label=panel.unit)


def _row_borders(rows: Sized) -> Floats:
    return np.arange(len(rows) + 1, dtype=np.float64) - 0.5


def _name_rows(axes: Axes, names: Sequence[str]) -> None:
    axes.yaxis.set_inverted(True)
    if len(names) <= MAX_NAMED_ROWS:
        axes.set_yticks(range(len(names)), names, fontsize=9 if len(names) <= MAX_NAMED else 7)
    else:
        axes.set_ylabel("number")


def _draw_links(axes: Axes, edges: Sequence[tuple[str, str]], trace: Trace, hours: Floats) -> None:
    part = f": the first {MAX_LINKS} of {len(edges):,}" if len(edges) > MAX_LINKS else ""
    axes.set_title(f"Communication links{part}")
    edges = edges[:MAX_LINKS]
    if not edges:
        return
    shades = ListedColormap(list(_LINK_STATES.values()))
    borders = _row_borders(edges)
    axes.pcolormesh(
        hours, borders, trace["status_directions"].T[:MAX_LINKS], cmap=shades, vmin=0, vmax=2
    )
    _name_rows(axes, [f"{one}\N{EN DASH}{other}" for one, other in edges])
    if len(edges) <= MAX_NAMED:
        axes.hlines(borders, hours[0], hours[-1], color="white", linewidth=2)
    handles: list[Patch | Line2D] = [Patch(color=c, label=n) for n, c in _LINK_STATES.items() if n]
    size = 5 if len(edges) <= MAX_NAMED else 2.5 if len(edges) <= MAX_NAMED_ROWS else 0.7
    committed = trace.get("commit_arrived", np.ones_like(trace["denied"]))
    flags = 1 - committed, trace["denied"], trace["forged"]
    for (name, (marker, colour, shift)), flagged in zip(_MARKS.items(), flags, strict=True):
        step, edge = np.nonzero(flagged[:, :MAX_LINKS])
        if len(step):
            middle = (hours[step] + hours[step + 1]) / 2
            handles += axes.plot(
                middle, edge + shift, marker, color=colour, markersize=size, label=name
            )
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), markerscale=5 / size)


@styled
def resilience_figure(
    title: str,
    charts: Mapping[str, Mapping[str, Floats]],
    spans: Mapping[str, tuple[float, float]],
) -> Figure:
    """Charts side by side of a share in each hour from midnight, over shaded spans of hours."""
    figure = Figure(figsize=(5.5 * len(charts), 3.8), layout="constrained")
    figure.suptitle(title, fontsize=12)
    places = figure.subplots(1, len(charts), squeeze=False)[0]
    for axes, (name, curves) in zip(places, charts.items(), strict=True):
        for number, (label, span) in enumerate(spans.items()):
            axes.axvspan(*span, color=str(0.95 - 0.08 * number), label=label)
        styles = itertools.cycle(["o-", "s-", "v--", "^:"])
        for (label, shares), style, colour in zip(curves.items(), styles, COLOURS, strict=False):
            middles = np.arange(len(shares)) + 0.5
            axes.plot(middles, 100 * shares, style, color=colour, markersize=4, label=label)
        axes.set(title=name, xlabel="hour of the day", ylabel="%", xmargin=0)
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 3, 6, 10]))
    handles, labels = places[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return figure


@styled
def iteration_figure(
    title: str, charts: Mapping[str, Mapping[str, Floats]], columns: int
) -> Figure:
    """Charts of values by iteration, in rows. The first one's legend serves them all."""
    rows = math.ceil(len(charts) / columns)
    figure = Figure(figsize=(4.2 * columns, 2.8 * rows + 0.8), layout="constrained")
    figure.suptitle(title, fontsize=12)
    places = figure.subplots(rows, columns, sharex=True, sharey="col", squeeze=False)
    for axes, (name, curves) in zip(places.flat, charts.items(), strict=False):
        for (label, values), colour in zip(curves.items(), itertools.cycle(COLOURS), strict=False):
            line = np.arange(1, len(values) + 1), values
            axes.plot(*line, color=colour if len(curves) > 1 else "black", label=label)
        axes.set(title=name, xmargin=0)
    for axes in places[-1]:
        axes.set_xlabel("iteration")
    handles, labels = places[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return figure


@styled
def curve_figure(
    title: str, values: Mapping[int, float], saved: int, is_scored: bool, reference: float | None
) -> Figure:
    """Scores by agent-steps, or else costs."""
    figure = Figure(figsize=(5.5, 3.1), layout="constrained")
    axes = figure.subplots()
    axes.plot(*zip(*values.items(), strict=True), ".-", color=BLUE, label="checkpoints")
    axes.plot(saved, values[saved], "o", color=BLUE, fillstyle="none", ms=9, label="saved")
    if reference is not None:
        axes.axhline(reference, color=RED, ls="--", label=f"reference: {reference:z.1f}")
    if is_scored:
        axes.axhline(0, color=GREY, linewidth=0.8, label="rule")
    axes.set(title=title, xlabel="agent-steps")
    axes.set_ylabel("validation score" if is_scored else "mean validation cost, $")
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    figure.legend(loc="outside lower center", ncols=4)
    return figure
