"""A picture of one step: power on the left, messages on the right."""

import functools
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import networkx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Wedge
from numpy.typing import NDArray
from PIL import Image

from mgenvs.core.compiled import Floats
from mgenvs.drawing.content import Scene
from mgenvs.drawing.look import BLUE, GREEN, GREY, ORANGE, PINK, RED, styled

MAX_NAMED_NODES = 60  # more stand in a ring, without names
MAX_LABELLED_FLOWS = 14
NEGLIGIBLE = 0.005  # of a large flow

_LETTER = np.array([0.005, 0.01])  # its width and height on the axes, per point of its size
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0)])
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9, "pad": 0.3}
_PALE = "#dddddd"
_LINKS: dict[str, dict[str, Any]] = {
    "delivers": {"color": GREY, "linewidth": 1.2},
    "lost one way": {"color": ORANGE, "linewidth": 1.8, "linestyle": "--"},
    "lost both ways": {"color": "black", "linewidth": 1.8, "linestyle": ":"},
    "denial of service": {"color": RED, "linewidth": 2.6, "linestyle": ":"},
    "false data": {"color": PINK, "linewidth": 3.2},
}
_CUT: dict[str, Any] = {"color": RED, "linewidth": 1.8, "linestyle": ":"}

Edge = tuple[str, str]
Places = Mapping[str, Floats]


@styled
def draw_scene(
    heading: str,
    scene: Scene,
    agents: tuple[str, ...],
    edges: Sequence[Edge],
    links: Mapping[str, Floats],
) -> NDArray[np.uint8]:
    """`links` are the conditions that the step met on the `edges`."""
    figure = Figure(figsize=(9.6, 5.12), dpi=100)
    power, messages = (figure.add_axes((left, 0.1, 0.5, 0.77)) for left in (0.0, 0.5))
    places = _layout(agents, tuple(scene.flows_kw))
    radius = min(1.7 / len(places), 0.12)
    _draw_flows(power, places, scene)
    _draw_links(messages, places, edges, links)
    _draw_agents(power, places, agents, radius)
    _draw_agents(messages, places, agents, radius)
    _draw_stores(power, places, scene, radius)
    if scene.voltages_pu:
        _draw_voltages(power, places, scene)

    figure.text(0.02, 0.95, heading, fontsize=12)
    figure.text(0.02, 0.89, f"Power: {scene.note}".removesuffix(": "), fontsize=10)
    figure.text(0.52, 0.89, "Status messages", fontsize=10)
    keys = [
        Line2D([], [], color=BLUE, linewidth=3, marker=">", label="flow, kW"),
        Patch(color=GREEN, label="charge"),
        Patch(facecolor="white", edgecolor=RED, linewidth=2, label="load not served"),
        Line2D([], [], label="line out", **_CUT),
    ]
    figure.legend(handles=keys, loc="lower left", ncols=2)
    keys = [Line2D([], [], label=state, **style) for state, style in _LINKS.items()]
    figure.legend(handles=keys, loc="lower right", ncols=3)
    for axes in (power, messages):
        axes.set(xlim=(-1.3, 1.3), ylim=(-1.2, 1.15), aspect="equal")
        axes.set_axis_off()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]


def animation(frames: Sequence[NDArray[np.uint8]], per_second: float, comment: str = "") -> bytes:
    """The content of a GIF file that loops."""
    first, *rest = (Image.fromarray(frame) for frame in frames)
    buffer = io.BytesIO()
    timing = {"duration": 1000 / per_second, "loop": 0}
    first.save(buffer, "gif", save_all=True, append_images=rest, comment=comment, **timing)
    return buffer.getvalue()


@functools.lru_cache(maxsize=8)
def _layout(agents: tuple[str, ...], lines: tuple[Edge, ...]) -> Places:
    """From about -1 to 1. A chain bends into a ring, and so do the ends of a star."""
    network = networkx.Graph()
    network.add_nodes_from(agents)
    network.add_edges_from(lines)
    hub, degree = max(network.degree, key=lambda pair: pair[1])
    if degree == len(network) - 1 > 2:
        return {hub: np.zeros(2), **networkx.circular_layout([n for n in network if n != hub])}
    if degree <= 2 or len(network) > MAX_NAMED_NODES or not networkx.is_connected(network):
        return dict(networkx.circular_layout(network))
    distances = {  # agents, which have names to show, keep further apart than buses
        one: {other: n + 1.5 * (n > 0 and {one, other} <= set(agents)) for other, n in hops.items()}
        for one, hops in networkx.shortest_path_length(network)
    }
    points = np.array(list(networkx.kamada_kawai_layout(network, distances).values()))
    stretched = 2 * (points - points.min(axis=0)) / np.ptp(points, axis=0) - 1
    return dict(zip(network, stretched * (1.15, 1.05), strict=True))


def _draw_flows(axes: Axes, places: Places, scene: Scene) -> None:
    ends = np.array([[places[end] for end in line] for line in scene.flows_kw]).reshape(-1, 2, 2)
    flows_kw = np.array(list(scene.flows_kw.values()), np.float64)
    cut, shares = np.isnan(flows_kw), np.abs(flows_kw) / scene.scale_kw
    live = shares > NEGLIGIBLE
    axes.add_collection(LineCollection(list(ends[~cut & ~live]), color=_PALE, zorder=1))
    axes.add_collection(LineCollection(list(ends[cut]), zorder=1, **_CUT))
    widths = 0.8 + 4 * np.sqrt(np.minimum(shares[live], 2))
    axes.add_collection(LineCollection(list(ends[live]), color=BLUE, linewidths=widths, zorder=1))
    if len(places) > MAX_NAMED_NODES:
        return
    for (start, end), flow_kw, width in zip(ends[live], flows_kw[live], widths, strict=True):
        east, north = (end - start) * np.sign(flow_kw)
        arrow = 3, 0, math.degrees(math.atan2(north, east)) - 90
        axes.plot(*(start + end) / 2, marker=arrow, markersize=6 + 1.8 * width, color=BLUE)
        if len(ends) <= MAX_LABELLED_FLOWS:
            beside = np.array([-north, east]) * np.sign(flow_kw) / np.hypot(east, north)
            x, y = (start + end) / 2 + 0.11 * beside
            if len(ends) > 8:  # beside its line, a figure could be taken for the next one's
                inner, outer = sorted((start, end), key=lambda point: point @ point)
                x, y = 0.3 * inner + 0.7 * outer
            figure = f"{abs(flow_kw):,.0f}"
            axes.text(x, y, figure, color=BLUE, size=7, ha="center", va="center", bbox=_BACKING)


def _draw_voltages(axes: Axes, places: Places, scene: Scene) -> None:
    """A bus outside the band has a black rim."""
    xs, ys = np.array([places[bus] for bus in scene.voltages_pu]).T
    voltages, band = np.array(list(scene.voltages_pu.values())), scene.band_pu
    is_named = len(places) <= MAX_NAMED_NODES
    dots = axes.scatter(
        xs,
        ys,
        s=130 if is_named else 20,
        c=voltages,
        cmap="PuOr_r",
        vmin=1 - 2 * band,
        vmax=1 + 2 * band,
        edgecolors=np.where(abs(voltages - 1) > band + 1e-4, "black", _PALE).tolist(),
        zorder=2,
    )
    for x, y, (bus, voltage) in (
        zip(xs, ys, scene.voltages_pu.items(), strict=True) if is_named else ()
    ):
        colour = "white" if abs(voltage - 1) > band else "black"
        axes.text(x, y, bus.split()[-1], size=6, color=colour, ha="center", va="center")
    bar = axes.inset_axes((0.62, -0.03, 0.36, 0.02))
    axes.figure.colorbar(dots, bar, orientation="horizontal", ticks=[1 - band, 1, 1 + band])
    bar.set_xlabel("voltage, p.u.", labelpad=1)


def _draw_links(
    axes: Axes, places: Places, edges: Sequence[Edge], links: Mapping[str, Floats]
) -> None:
    directions = links["status_directions"]
    cases = {
        "denial of service": (links["denied"] > 0) & (directions < 2),
        "lost both ways": directions == 0,
        "lost one way": directions == 1,
        "false data": links["forged"] > 0,
    }
    states = np.select(list(cases.values()), list(cases), "delivers")
    for state, style in _LINKS.items():
        chosen = [
            [places[end] for end in edges[e]] for e in np.flatnonzero(states == state).tolist()
        ]
        axes.add_collection(LineCollection(chosen, zorder=1, **style))


def _draw_agents(axes: Axes, places: Places, agents: Sequence[str], radius: float) -> None:
    discs = [Circle(tuple(places[agent]), radius) for agent in agents]
    axes.add_collection(PatchCollection(discs, facecolor="white", edgecolor="#444444", zorder=3))
    if len(places) <= MAX_NAMED_NODES:
        size = 9 if len(agents) < 20 else 7
        for name, (x, y) in _name_places(places, agents, radius, size):
            axes.text(x, y, name, size=size, ha="center", va="center", bbox=_BACKING)


def _name_places(
    places: Places, agents: Sequence[str], radius: float, size: int
) -> Iterator[tuple[str, Floats]]:
    """A name stands below its disc, unless it would cover less on another side."""
    boxes = [(places[agent], np.full(2, radius)) for agent in agents]  # centres and half sizes
    for agent in agents:
        name = agent[:16]
        half = size * _LETTER * (len(name), 1) / 2
        centres = places[agent] + _SIDES * (radius + 0.02 + half)
        covered = sum(
            (half + other_half - abs(centres - at)).clip(0).prod(axis=1) for at, other_half in boxes
        )
        boxes.append((centres[np.argmin(covered)], half))
        yield name, boxes[-1][0]


def _draw_stores(axes: Axes, places: Places, scene: Scene, radius: float) -> None:
    """A disc fills clockwise with its charge, and has a red rim while load is not served."""
    wedges = [
        Wedge(tuple(places[agent]), radius, 90 - 360 * energy_kwh / capacity_kwh, 90)
        for agent, (energy_kwh, capacity_kwh) in scene.stores_kwh.items()
        if energy_kwh > 1e-3 * capacity_kwh > 0
    ]
    axes.add_collection(PatchCollection(wedges, color=GREEN, linewidth=0, zorder=4))
    rims = [
        Circle(tuple(places[agent]), radius)
        for agent, lack_kw in scene.not_served_kw.items()
        if lack_kw > 1e-6 * scene.scale_kw
    ]
    axes.add_collection(
        PatchCollection(rims, facecolor="none", edgecolor=RED, linewidth=2.5, zorder=5)
    )
