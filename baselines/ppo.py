"""PPO from Stable-Baselines3, with one network shared by all agents."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from mgenvs.baselines.export import export_actor
from mgenvs.baselines.family import PpoSettings
from mgenvs.baselines.onnx_policy import FAMILY_KEY
from mgenvs.baselines.registry import family_baselines
from mgenvs.baselines.training import CURVE_FILE
from mgenvs.catalogue import Task, load_scenario, task_name
from mgenvs.files import write_atomically
from mgenvs.jobs.progress import progress_bar
from mgenvs.wrappers.sb3 import SB3VecEnv

MINIBATCHES = 8


def make_model(env: SB3VecEnv, seed: int, settings: PpoSettings) -> PPO:
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: settings.learning_rate * max(remaining, 0.02),
        n_steps=settings.rollout_steps,
        batch_size=env.num_envs * settings.rollout_steps // MINIBATCHES,
        n_epochs=6,
        gamma=settings.gamma,
        gae_lambda=settings.gae_lambda,
        policy_kwargs={"log_std_init": settings.log_std, "net_arch": [64, 64]},
        seed=seed,
        device="cpu",
    )
    model.set_logger(Logger(None, []))  # the default one leaves a folder in the temp directory
    # Environment i starts on seed + i, so runs with nearby seeds would share most episodes.
    env.seed(int(np.random.default_rng(seed).integers(2**62)))
    return model


def train_ppo(task: Task, path: Path, steps: int, seed: int, show_progress: bool) -> None:
    scenario = load_scenario(task)
    agents, settings = len(scenario.agents()), family_baselines(scenario.family).ppo
    num_envs = MINIBATCHES * max(1, round(settings.slots / agents / MINIBATCHES))
    env = SB3VecEnv(task, num_envs, stagger=settings.stagger)
    rollout = env.num_envs * settings.rollout_steps
    steps = -(-steps // rollout) * rollout  # PPO learns from whole rollouts
    with _one_thread(), progress_bar(f"PPO on {task_name(task)}", steps, show_progress) as advance:
        curve = _Curve(advance, env.num_envs * scenario.time.steps)
        model = make_model(env, seed, settings).learn(steps, callback=curve)
    metadata = {
        FAMILY_KEY: scenario.family,
        "mgenvs.task": task_name(task),
        "mgenvs.agent_steps": str(model.num_timesteps),
        "mgenvs.seed": str(seed),
    }
    write_atomically(path, export_actor(model.policy, metadata))
    write_atomically(path.with_name(CURVE_FILE), "\n".join(curve.lines) + "\n")


@contextmanager
def _one_thread() -> Iterator[None]:
    """A network this small gains nothing from more, and results then ignore the core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class _Curve(BaseCallback):
    """Advances the progress bar, and notes the mean cost of the episodes that end.

    Those that end before `first_step` began before the training did.
    """

    def __init__(self, advance: Callable[[int], None], first_step: int) -> None:
        super().__init__()
        self._advance, self._first_step = advance, first_step
        self.lines = ["agent_steps,mean_episode_cost_usd"]

    def _on_step(self) -> bool:
        self._advance(self.training_env.num_envs)
        costs = [info["episode_cost"] for info in self.locals["infos"] if info]
        if costs and self.num_timesteps >= self._first_step:
            self.lines.append(f"{self.num_timesteps},{np.mean(costs):.2f}")
        return True
