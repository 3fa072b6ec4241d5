"""The built-in policies, the perfect-foresight bound, training, and saving a network."""

import pkgutil
from typing import TYPE_CHECKING, Any

from mgenvs import moved
from mgenvs.baselines.learning.training import train
from mgenvs.baselines.loading.attackers import load_attacker
from mgenvs.baselines.loading.registry import built_in_policies, load_policy
from mgenvs.errors import needs_extra

__all__ = [
    "built_in_policies",
    "export_policy",
    "export_recurrent_ppo",
    "load_attacker",
    "load_policy",
    "train",
]

# Imported on first use, since they bring in torch.
_LAZY = {"export_policy": "saving", "export_recurrent_ppo": "recurrent_ppo"}

if TYPE_CHECKING:
    from mgenvs.baselines.learning.recurrent_ppo import export_recurrent_ppo
    from mgenvs.baselines.learning.saving import export_policy
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            return moved.former_member(__name__, name)
        with needs_extra("train", name):
            return pkgutil.resolve_name(f"{__name__}.learning.{_LAZY[name]}:{name}")
