"""Rewrite the generated tables in the README and in docs/.

    python scripts/update_docs.py

A table stands between `<!-- KIND FAMILY -->` and `<!-- end -->`. KIND is `observations`, `actions`,
`state`, `scores` or `trained`. A test fails while any is out of date.
"""

import functools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import mgenvs
from mgenvs.baselines.trained import METHODS
from mgenvs.catalogue import CONDITIONS, expand
from mgenvs.features import COLUMNS
from mgenvs.leaderboards import load_result
from mgenvs.leaderboards.site import BOARD, Row, standings
from mgenvs.leaderboards.table import COLUMNS as SCORE_COLUMNS
from mgenvs.leaderboards.table import cells

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- (\w+) (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


@functools.cache
def board() -> dict[str, list[Row]]:
    return standings([load_result(path) for path in BOARD.glob("*.json")]).tables


def scores(family: str) -> str:
    tables = board()
    by_task = [{row.name: row for row in tables[task]} for task in expand(family)]
    rows = []
    for name, row in by_task[0].items():
        note = "reference" if row.is_reference else "" if row.rank else row.track
        figures = [f"{rows_[name].result['score']:z.1f}" for rows_ in by_task if name in rows_]
        if len(figures) == len(by_task):
            rows.append([f"`{name}` ({note})" if note else f"`{name}`", *figures])
    return markdown(["Policy", *CONDITIONS], rows)


def trained_scores(which: str) -> str:
    """Those of `ppo` on every task, or those of all methods where `others` have been trained."""
    tables = board()
    found = {task: {row.name: cells(row.result) for row in rows} for task, rows in tables.items()}
    if which == "ppo":
        rows = [[f"`{task}`", *own["ppo"][:2]] for task, own in found.items() if "ppo" in own]
        return markdown(["Task", *SCORE_COLUMNS[:2]], rows)
    rows = [
        [f"`{task}`", *(own[method][0] if method in own else "" for method in METHODS)]
        for task, own in found.items()
        if len(own.keys() & METHODS) > 1
    ]
    return markdown(["Task", *(f"`{method}`" for method in METHODS)], rows)


def table(kind: str, family: str) -> str:
    if kind == "scores":
        return scores(family)
    if kind == "trained":
        return trained_scores(family)
    plant = mgenvs.parallel_env(expand(family)[0]).plant
    tables = {"observations": plant.observations, "actions": plant.actions, "state": plant.states}
    return markdown(COLUMNS, tables[kind].rows()).replace("$", r"\$")


def updated_pages() -> dict[Path, str]:
    return {
        path: BLOCK.sub(lambda m: m[1] + table(m[2], m[3]) + m[4], path.read_text("utf-8"))
        for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    }


if __name__ == "__main__":
    for page, text in updated_pages().items():
        page.write_text(text, "utf-8")
