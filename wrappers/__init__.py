"""Adapters to other libraries' interfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from mgenvs.errors import needs_extra, optional
from mgenvs.wrappers.attack import AttackEnv
from mgenvs.wrappers.central import CentralEnv
from mgenvs.wrappers.recording import RecordingEnv
from mgenvs.wrappers.vector import CentralVectorEnv

__all__ = [
    "AttackEnv",
    "BenchMARLTask",
    "CentralEnv",
    "CentralVectorEnv",
    "RecordingEnv",
    "Replay",
    "SB3VecEnv",
    "Talk",
    "TorchChannel",
    "TorchRLEnv",
]

# Imported on first use, since they bring in torch. Each has its module and its extra.
_LAZY = {
    "BenchMARLTask": ("bench_marl", "benchmarl"),
    "SB3VecEnv": ("sb3", "train"),
    "TorchRLEnv": ("torch_rl", "torchrl"),
} | dict.fromkeys(("Replay", "Talk", "TorchChannel"), ("torch_channel", "train"))

if TYPE_CHECKING:
    from mgenvs.wrappers.bench_marl import BenchMARLTask
    from mgenvs.wrappers.sb3 import SB3VecEnv
    from mgenvs.wrappers.torch_channel import Replay, Talk, TorchChannel
    from mgenvs.wrappers.torch_rl import TorchRLEnv
else:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module, extra = _LAZY[name]
        if name == "SB3VecEnv":  # programs rely on its import to fail
            with needs_extra(extra, name):
                importlib.import_module(f"{__name__}.{module}")
        return optional(f"{__name__}.{module}", name, extra)
