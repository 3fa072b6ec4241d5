"""Evaluating policies, scoring them, and showing the scores."""

from mgenvs.leaderboards.evaluation import evaluate
from mgenvs.leaderboards.result_file import load_result, save_result

__all__ = ["evaluate", "load_result", "save_result"]
