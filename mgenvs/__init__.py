"""Networked microgrids with lossy and attacked communication, for multi-agent RL."""

import os
import pkgutil
import sys
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from mgenvs import moved
from mgenvs.errors import DataWarning, InputError, MgenvsError, MissingExtraError, PolicyError
from mgenvs.scenarios.catalogue import Overrides, Task, registry, tasks, variant
from mgenvs.version import __version__

if TYPE_CHECKING:
    from mgenvs.advice import Team
    from mgenvs.comms.consensus import Agreement, Consensus
    from mgenvs.comms.rounds import Inbox
    from mgenvs.envs.batch import BatchEnv
    from mgenvs.envs.parallel import MicrogridEnv
    from mgenvs.policy import Brief, Policy
    from mgenvs.reader.profile import read_profile

__all__ = [
    "Agreement",
    "Brief",
    "Consensus",
    "DataWarning",
    "Inbox",
    "InputError",
    "MgenvsError",
    "MissingExtraError",
    "Policy",
    "PolicyError",
    "Team",
    "__version__",
    "batch_env",
    "env",
    "parallel_env",
    "read_profile",
    "tasks",
]

# In a checkout's root, Python finds this folder before the installed one, and this folder lacks
# `baselines` and its siblings.
__path__ = pkgutil.extend_path(__path__, __name__)
sys.meta_path.insert(0, moved.Finder())

# onnxruntime reads this once, when anyone imports it. Its own switch comes too late.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

# Imported on first use, like the environments, since they bring in the compiler or pandas.
_LAZY = {
    "Agreement": "mgenvs.comms.consensus",
    "Brief": "mgenvs.policy",
    "Consensus": "mgenvs.comms.consensus",
    "Inbox": "mgenvs.comms.rounds",
    "Policy": "mgenvs.policy",
    "Team": "mgenvs.advice",
    "read_profile": "mgenvs.reader.profile",
}


def parallel_env(
    task: Task,
    split: str = "train",
    *,
    reward: str = "team",
    render_mode: str | None = None,
    overrides: Overrides = None,
    continuous_actions: bool = True,
) -> "MicrogridEnv":
    """A PettingZoo parallel environment.

    `task` is an id from `tasks()` or the path of a TOML file. `split` is `train`, `validation` or
    `test`. `reward` is `team` or `individual`. `render_mode` may be `rgb_array`.
    `overrides` such as `{"comms.bursts.probability": 0.3}` make a variant of the task. Without
    `continuous_actions`, an action is the index of a row of `action_choices`.
    """
    from mgenvs.envs.parallel import MicrogridEnv

    return MicrogridEnv(variant(task, overrides), split, reward, render_mode, continuous_actions)


def env(
    task: Task,
    split: str = "train",
    *,
    reward: str = "team",
    render_mode: str | None = None,
    overrides: Overrides = None,
    continuous_actions: bool = True,
) -> "pettingzoo.AECEnv[str, Any, Any]":
    """The AEC form of `parallel_env`."""
    from mgenvs.envs.parallel import MicrogridEnv, as_aec

    task = variant(task, overrides)
    return as_aec(MicrogridEnv(task, split, reward, render_mode, continuous_actions))


def batch_env(
    task: Task,
    num_envs: int = 1024,
    split: str = "train",
    *,
    reward: str = "team",
    threads: int = 1,
    overrides: Overrides = None,
    continuous_actions: bool = True,
) -> "BatchEnv":
    """Many environments stepped in one call, as arrays shaped [env, agent, ...].

    `threads` share the environments, with the same results for any number of them. The rest
    is as in `parallel_env`.
    """
    from mgenvs.envs.batch import BatchEnv

    return BatchEnv(variant(task, overrides), num_envs, split, reward, threads, continuous_actions)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            return moved.former_member(__name__, name)
        return pkgutil.resolve_name(f"{_LAZY[name]}:{name}")


def _register() -> None:
    for task in registry():
        name, arguments = f"mgenvs/{task}", {"task": task}
        pettingzoo.register("parallel", name, "mgenvs:parallel_env", kwargs=arguments)
        pettingzoo.register("aec", name, "mgenvs:env", kwargs=arguments)
        gymnasium.register(
            name,
            "mgenvs.wrappers:CentralEnv",
            vector_entry_point="mgenvs.wrappers:CentralVectorEnv",
            kwargs=arguments,
        )


_register()
