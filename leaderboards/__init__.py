"""Evaluating policies, scoring them, and showing the scores."""

from mgenvs.leaderboards.evaluation import evaluate
from mgenvs.leaderboards.result_file import load_result, save_result
from mgenvs.leaderboards.summary import compare, summarise

__all__ = ["compare", "evaluate", "load_result", "save_result", "summarise"]
