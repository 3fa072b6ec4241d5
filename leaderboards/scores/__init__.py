"""Evaluating a policy, the statistics of its scores, and the result file."""
