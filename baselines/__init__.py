"""The built-in policies, the perfect-foresight bound, and training."""

from mgenvs.baselines.learning.training import train
from mgenvs.baselines.loading.registry import built_in_policies, load_policy

__all__ = ["built_in_policies", "load_policy", "train"]
