"""Adapters to other libraries' interfaces."""

from typing import TYPE_CHECKING, Any

from mgenvs.errors import needs_extra
from mgenvs.wrappers.central import CentralEnv
from mgenvs.wrappers.vector import CentralVectorEnv

if TYPE_CHECKING:
    from mgenvs.wrappers.sb3 import SB3VecEnv
else:

    def __getattr__(name: str) -> Any:
        if name != "SB3VecEnv":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with needs_extra("train", name):
            from mgenvs.wrappers.sb3 import SB3VecEnv
        return SB3VecEnv


__all__ = ["CentralEnv", "CentralVectorEnv", "SB3VecEnv"]
