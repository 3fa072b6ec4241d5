"""Stable-Baselines3's algorithms on twins, with one network for all agents."""

import abc
import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from mgenvs.baselines.learning.export import export_actor
from mgenvs.baselines.learning.learner import LAST_RATE, Arrays, Learner
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.sb3_networks import Actor, SplitPolicy, SplitSacPolicy
from mgenvs.baselines.learning.scaling import Standardise, allowed_entries
from mgenvs.baselines.learning.settings import PpoSettings, SacSettings
from mgenvs.baselines.learning.twins import Twins, check_size, twin_tasks
from mgenvs.core.compiled import Observations
from mgenvs.envs.batch import BatchEnv
from mgenvs.wrappers.sb3 import SB3VecEnv

REPLAY_SIZE = 300_000
SAC_BATCH = 512


class TwinEnv(SB3VecEnv):
    """It shows the actor's inputs, and after them what the critic alone sees."""

    def __init__(self, recipe: Recipe) -> None:
        super().__init__(twin_tasks(recipe), recipe.episodes * recipe.twins, threads=recipe.threads)
        batch, sees_state = self.batch, recipe.algo == "mappo"
        check_size(recipe, batch.observation_table.size + sees_state * batch.plant.states.size)
        self.twins = twins = Twins(recipe, batch, sees_state)
        self.inputs = Standardise(
            twins.seen, allowed_entries(batch.observation_table, recipe.messages)
        )
        self._state_inputs = Standardise(twins.states) if sees_state else None
        differs = [one.differs for one in (self.inputs, self._state_inputs) if one is not None]
        self._steered = torch.from_numpy(np.flatnonzero(np.concatenate(differs)))
        self.observation_space = Box(-np.inf, np.inf, self._shown().shape[1:], np.float32)

    def reset(self) -> Observations:
        self.twins.reset(self._seeds[0])
        return self._shown()

    def step_wait(self) -> VecEnvStepReturn:
        rewards, done = (one.repeat(len(self.agents)) for one in self.twins.step(self._actions))
        return self._shown(), rewards, done, [{}] * self.num_envs

    def _shown(self) -> Observations:
        shown = self.inputs(torch.from_numpy(self.twins.observations).flatten(0, 1))
        if self._state_inputs is not None:
            state = self._state_inputs(torch.from_numpy(self.batch.state()))
            shown = torch.cat([shown, state.repeat_interleave(len(self.agents), dim=0)], dim=1)
        return self.twins.with_differences(shown, self._steered).numpy()


class _Sb3Learner(Learner):
    actor: Actor
    kept: Actor

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.env = recipe, TwinEnv(recipe)
        self.batch = self.env.batch
        self.model = self._build(recipe)
        self.model.set_logger(Logger(None, []))  # the default leaves a folder in the temp directory
        self.trained = self.model.policy
        self.actor = Actor(copy.deepcopy(self.env.inputs).to(recipe.device), self._network())
        self.kept = copy.deepcopy(self.actor).cpu()
        total = recipe.checkpoints()[-1]
        self.model.lr_schedule = lambda _: (
            recipe.settings.learning_rate * max(1 - self.model.num_timesteps / total, LAST_RATE)
        )

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> list[float]:
        recipe, model = self.recipe, self.model

        def on_step(*_: object) -> bool:
            advance(self.env.num_envs)
            return True

        model.set_random_seed(recipe.seed_at(start))
        model.set_env(self.env, force_reset=True)
        model.num_timesteps = start
        model.learn(end - start, on_step, None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return self.env.twins.costs

    def player(self, batch: BatchEnv) -> Callable[[Observations], Observations]:
        return self.actor.act

    def export(self, metadata: Mapping[str, str]) -> bytes:
        return export_actor(self.kept, self.env.batch.observation_table.size, metadata)

    @abc.abstractmethod
    def _build(self, recipe: Recipe) -> BaseAlgorithm: ...

    @abc.abstractmethod
    def _network(self) -> nn.Module:
        """From the actor's inputs to its mean outputs."""


class Ppo(_Sb3Learner):
    """It is `mappo` if the environment shows the critic the state."""

    model: PPO

    def _build(self, recipe: Recipe) -> PPO:
        settings = recipe.settings
        assert isinstance(settings, PpoSettings)
        size = recipe.rollout_size
        most = min(settings.minibatches, size // 2)  # fewer, if so many would not be equal
        return PPO(
            SplitPolicy,
            self.env,
            n_steps=settings.rollout,
            batch_size=size // max(n for n in range(1, most + 1) if size % n == 0),
            n_epochs=settings.epochs,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            # Either would give a rare, costly day less weight than the score gives it.
            normalize_advantage=False,
            max_grad_norm=np.inf,
            rollout_buffer_class=_TwinBuffer,
            rollout_buffer_kwargs={"twins": settings.twins},
            policy_kwargs={
                "actor_inputs": self.env.inputs.size,
                "width": settings.width,
                "log_std_init": settings.log_std,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=recipe.seed,
            device=recipe.device,
        )

    def _network(self) -> nn.Module:
        policy = self.model.policy
        return nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]


class _TwinBuffer(RolloutBuffer):
    """Takes the twins' mean from each advantage, and with it the critic's shared error."""

    def __init__(self, *arguments: Any, twins: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._twins = twins

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        by_twin = self.advantages.reshape(self.buffer_size, self._twins, -1)
        by_twin -= by_twin.mean(axis=1, keepdims=True)


class Sac(_Sb3Learner):
    model: SAC
    _REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")

    def _build(self, recipe: Recipe) -> SAC:
        settings = recipe.settings
        assert isinstance(settings, SacSettings)
        model = SAC(
            SplitSacPolicy,
            self.env,
            buffer_size=max(min(REPLAY_SIZE, settings.steps), recipe.rollout_size),
            learning_starts=0,
            batch_size=SAC_BATCH * recipe.capacity,
            tau=0.02,
            gamma=settings.gamma,
            train_freq=settings.rollout,
            gradient_steps=settings.minibatches,
            ent_coef=f"auto_{settings.entropy_weight}",
            target_entropy=self.env.batch.action_table.size * (settings.log_std - 1),
            policy_kwargs={
                "actor_inputs": self.env.inputs.size,
                "net_arch": [settings.width] * 2,
                "optimizer_kwargs": {"fused": True},
            },
            seed=recipe.seed,
            device=recipe.device,
        )
        # It starts as PPO does: near zero, with the exploration that the scales were found by.
        for layer, bias in ((model.actor.mu, 0.0), (model.actor.log_std, settings.log_std)):
            assert isinstance(layer, nn.Linear)
            layer.weight.data *= 0.01
            layer.bias.data[:] = bias
        return model

    def _network(self) -> nn.Module:
        return nn.Sequential(self.model.actor.latent_pi, self.model.actor.mu, nn.Tanh())

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        model = self.model
        assert model.ent_coef_optimizer is not None
        return [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]

    def arrays(self) -> dict[str, NDArray[Any]]:
        replay, entropy = self.model.replay_buffer, self.model.log_ent_coef
        assert replay is not None and entropy is not None
        buffers = {f"replay/{name}": getattr(replay, name) for name in self._REPLAYED}
        buffers |= {"replay/place": np.array([replay.pos, replay.full])}
        return super().arrays() | buffers | {"entropy": entropy.detach().cpu().numpy()}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        replay, entropy = self.model.replay_buffer, self.model.log_ent_coef
        assert replay is not None and entropy is not None
        for name in self._REPLAYED:
            getattr(replay, name)[:] = arrays[f"replay/{name}"]
        replay.pos, replay.full = arrays["replay/place"].tolist()
        entropy.data[:] = torch.tensor(arrays["entropy"], device=entropy.device)
