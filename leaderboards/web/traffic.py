"""What talk costs: a task's scores against the bytes sent, laid out for the page to draw."""

import math
from typing import NamedTuple

from mgenvs.leaderboards.web.chart import LOWEST
from mgenvs.leaderboards.web.standings import Row

WIDTH, HEIGHT = 440, 270
LEFT, RIGHT, TOP, BOTTOM = 42, 300, 14, 232  # of the axes; names stand to their right
LINE = 14  # the height of a name
MOST_ROWS = 12
UNITS = "B", "kB", "MB", "GB", "TB", "PB"


class Dot(NamedTuple):
    row: Row
    x: float
    y: float
    name_y: float


class Scatter(NamedTuple):
    dots: list[Dot]
    x_ticks: dict[str, float]
    y_ticks: dict[str, float]


def scatter(rows: list[Row]) -> Scatter | None:
    """Of the reference and the best decentralised entries. Other tracks get what they know free."""
    ranked = [row for row in rows if row.track == "decentralised" and _score(row) > LOWEST]
    shown = [row for n, row in enumerate(ranked) if n < MOST_ROWS or row.listed.is_reference]
    if not shown:
        return None
    decades = [math.log10(min(max(row.tasks[0]["mean_bytes"], 1), 1e15)) for row in shown]
    first, last = math.floor(min(decades) - 0.1), math.ceil(max(decades) + 0.1)
    lowest = 20 * math.floor(min(*map(_score, shown), 0) / 20)

    def x(decade: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (decade - first) / (last - first), 1)

    def y(score: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (min(score, 100) - lowest) / (100 - lowest), 1)

    dots, free_y = [], -math.inf
    for place, (row, decade) in enumerate(zip(shown, decades, strict=True)):
        name_y = min(max(y(_score(row)), free_y), BOTTOM - LINE * (len(shown) - place - 1))
        dots.append(Dot(row, x(decade), y(_score(row)), name_y))
        free_y = name_y + LINE
    marked = range(first, last + 1, 1 + (last - first) // 6)
    return Scatter(
        dots,
        {f"{10 ** (n % 3)} {UNITS[n // 3]}": x(n) for n in marked if n >= 0},
        {str(score): y(score) for score in range(lowest, 101, 20)},
    )


def _score(row: Row) -> float:
    return row.summary["score"]
