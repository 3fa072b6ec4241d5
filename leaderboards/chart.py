"""A family's scores by condition. Names stay out of the picture: the page has the legend."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mgenvs.catalogue import CONDITIONS
from mgenvs.leaderboards.standings import Row, Standings
from mgenvs.look import BLUE, GREEN, GREY, ORANGE, PINK, RED, styled
from mgenvs.plots import png

LEADERS = {"decentralised": (BLUE, ORANGE, GREEN, PINK, RED), "central": (GREY,)}
LOWEST = -60.0


class Chart(NamedTuple):
    picture: bytes
    legend: list[tuple[Row, str]]  # with its colour


def family_chart(standings: Standings, family: str) -> Chart:
    """The reference, and the leaders among the entries that have all four conditions."""
    rows = standings.tables[family]
    legend = [(row, "#000000") for row in rows if row.listed.is_reference]
    for track, colours in LEADERS.items():
        others = [row for row in rows if row.track == track and not row.listed.is_reference]
        legend += zip([r for r in others if r.summary["score"] > LOWEST], colours, strict=False)
    return Chart(_draw(legend), legend)


@styled
def _draw(lines: list[tuple[Row, str]]) -> bytes:
    figure = Figure(figsize=(3.6, 2.7), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(CONDITIONS))
    for number, (row, colour) in enumerate(lines):
        beside = places + 0.05 * (number - (len(lines) - 1) / 2)
        low, high = np.transpose([own["score_interval"] or () for own in row.tasks])
        axes.vlines(beside, low, high, colour, linewidth=1, alpha=0.6)
        axes.plot(
            beside,
            [own["score"] for own in row.tasks],
            "o--" if row.track == "central" else "o-",
            color=colour,
            markersize=3.5,
            linewidth=2.4 if row.listed.is_reference else 1.3,
        )
    axes.set_xticks(places, CONDITIONS)
    axes.set(ylabel="score", ylim=(LOWEST, 105))
    axes.grid(axis="y", color="#dde2ea")
    axes.set_axisbelow(True)
    return png(figure, "svg")
