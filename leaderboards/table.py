"""A task's figures as the cells of a table, the same in the terminal and on a page."""

from mgenvs.leaderboards.result_file import TaskResult

COLUMNS = (
    "Score [95%]",
    "Minus reference [95%]",
    "Cost $",
    "Not served kWh",
    "Worst tenth kWh",
    "Messages",
    "Decision ms",
)
LEGEND = (
    "Score: 0 is rule with perfect links, 100 is perfect foresight. "
    "Figures are means per episode; decision time is per agent and step."
)


def cells(result: TaskResult) -> list[str]:
    return [
        _estimate(result["score"], result["score_interval"], "z.1f"),
        _estimate(result["difference_to_reference"], result["difference_interval"], "+z.1f"),
        f"{result['mean_cost']:,.0f}",
        f"{result['mean_energy_not_served_kwh']:,.0f}",
        f"{result['worst_tenth_energy_not_served_kwh']:,.0f}",
        f"{result['mean_messages']:,.0f}",
        f"{result['decision_ms']:.2f}",
    ]


def _estimate(value: float, interval: list[float] | None, form: str) -> str:
    if interval is None:
        return format(value, form)
    return f"{value:{form}} [{interval[0]:{form}}, {interval[1]:{form}}]"
