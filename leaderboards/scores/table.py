"""Figures as the cells of a table, the same in the terminal, in the docs and on a page."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Column(NamedTuple):
    title: str
    key: str
    form: str
    interval: str = ""  # its key

    def cell(self, figures: Mapping[str, Any]) -> str:
        if self.key not in figures:
            return "-"
        text = format(figures[self.key], self.form)
        if interval := self.interval and figures[self.interval]:
            return f"{text} [{interval[0]:{self.form}}, {interval[1]:{self.form}}]"
        return text


SCORE = Column("Score [95%]", "score", "z.1f", "score_interval")
MIDDLE = Column("IQM [95%]", "interquartile_mean", "z.1f", "interquartile_interval")
DIFFERENCE = Column(
    "Minus reference [95%]", "difference_to_reference", "+z.1f", "difference_interval"
)
TO_PLANNER = Column("Minus planner [95%]", "difference_to_planner", "+z.1f", "planner_interval")
BEATS = Column("Beats reference", "probability_of_beating_reference", ".0%")
TAIL = Column("Worst tenth kWh", "worst_tenth_energy_not_served_kwh", "z,.0f")

OF_GROUP = SCORE, MIDDLE, DIFFERENCE, TO_PLANNER, BEATS, TAIL
OF_TASK = (
    *(SCORE, DIFFERENCE, TO_PLANNER, BEATS),
    Column("Cost $", "mean_cost", "z,.0f"),
    Column("Not served kWh", "mean_energy_not_served_kwh", "z,.0f"),
    TAIL,
    Column("Messages", "mean_messages", ",.0f"),
    Column("Decision ms", "decision_ms", ".2f"),
)
# The reference and the planner have not met that attacker.
OF_ATTACK = tuple(column for column in OF_TASK if column not in (DIFFERENCE, TO_PLANNER, BEATS))
LEGEND = (
    "Score: 0 is rule with perfect links, 100 is perfect foresight. "
    "Figures are means per episode; decision time is per agent and step."
)


def filled(
    rows: Iterable[Mapping[str, Any]], columns: tuple[Column, ...] = OF_TASK
) -> tuple[Column, ...]:
    """Those for which some row has a figure."""
    keys = {key for row in rows for key in row}
    return tuple(column for column in columns if column.key in keys)


def titles(columns: tuple[Column, ...] = OF_TASK) -> list[str]:
    return [column.title for column in columns]


def cells(figures: Mapping[str, Any], columns: tuple[Column, ...] = OF_TASK) -> list[str]:
    return [column.cell(figures) for column in columns]
