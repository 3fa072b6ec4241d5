"""Adapters to other libraries' interfaces."""

import pkgutil
from typing import TYPE_CHECKING, Any

from mgenvs.errors import needs_extra
from mgenvs.wrappers.attack import AttackEnv
from mgenvs.wrappers.central import CentralEnv
from mgenvs.wrappers.recording import RecordingEnv
from mgenvs.wrappers.vector import CentralVectorEnv

__all__ = [
    "AttackEnv",
    "CentralEnv",
    "CentralVectorEnv",
    "RecordingEnv",
    "Replay",
    "SB3VecEnv",
    "Talk",
    "TorchChannel",
]

# Imported on first use, since they bring in torch.
_LAZY = {"SB3VecEnv": "sb3"} | dict.fromkeys(("Replay", "Talk", "TorchChannel"), "torch_channel")

if TYPE_CHECKING:
    from mgenvs.wrappers.sb3 import SB3VecEnv
    from mgenvs.wrappers.torch_channel import Replay, Talk, TorchChannel
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with needs_extra("train", name):
            return pkgutil.resolve_name(f"{__name__}.{_LAZY[name]}:{name}")
