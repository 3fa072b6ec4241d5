"""The built-in policies, the perfect-foresight bound, and training."""

from mgenvs.baselines.registry import built_in_policies, load_policy
from mgenvs.baselines.training import train

__all__ = ["built_in_policies", "load_policy", "train"]
