"""The leaderboard page, built from a folder of result files."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mgenvs.baselines.anchors import OFFICIAL_EPISODES, shipped_anchors
from mgenvs.baselines.registry import REFERENCE, family_baselines
from mgenvs.catalogue import load_scenario, tasks
from mgenvs.errors import InputError
from mgenvs.leaderboards.pages import write_page
from mgenvs.leaderboards.result_file import (
    Result,
    TaskResult,
    load_result,
    on_official_episodes,
    scores,
)

BOARD = Path(__file__).parent / "results"


@dataclass
class Row:
    name: str
    track: str
    result: TaskResult
    is_reference: bool = False
    rank: int | None = None


@dataclass
class Standings:
    tables: dict[str, list[Row]] = field(default_factory=dict)  # by task, best first
    left_out: list[tuple[str, str, str]] = field(default_factory=list)  # policy, task, reason


def standings(results: list[Result]) -> Standings:
    """Scores are computed afresh from the costs and the shipped anchors."""
    board = Standings({task: [] for task in tasks()})
    for result in results:
        for task, figures in result["tasks"].items():
            if reason := _why_not_comparable(task, figures):
                board.left_out.append((result["policy"], task, reason))
                continue
            anchors = shipped_anchors(task)
            figures = {**figures, **scores(np.array(figures["costs"]), list(anchors.values()))}
            reference = family_baselines(load_scenario(task).family).reference
            is_reference = result["runs"] in ([reference], [REFERENCE])
            row = Row(result["policy"], result["track"], figures, is_reference)
            board.tables[task].append(row)
    for rows in board.tables.values():
        rows.sort(key=lambda row: (-row.result["score"], row.name))
        ranked = [row for row in rows if row.track == "decentralised"]
        for row in ranked:
            row.rank = 1 + sum(other.result["score"] > row.result["score"] for other in ranked)
    return board


def _why_not_comparable(task: str, figures: TaskResult) -> str | None:
    if task not in tasks():
        return "not a registered task"
    if figures["task_hash"] != load_scenario(task).digest():
        return "run on a different scenario"
    if not on_official_episodes(figures):
        return f"not run on the {OFFICIAL_EPISODES} official episodes"
    return None


def build_site(out: Path, board: Path = BOARD) -> Path:
    """Write the page for all `.json` files in `board`, and return its path."""
    paths = sorted(board.glob("*.json"))
    if not paths:
        raise InputError(f"{board} holds no result files. Make one with `mgenvs evaluate --out`.")
    return write_page(
        "leaderboard.html",
        out,
        standings=standings([load_result(path) for path in paths]),
        descriptions={task: load_scenario(task).description for task in tasks()},
        episodes=OFFICIAL_EPISODES,
    )
