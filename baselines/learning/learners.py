"""Stable-Baselines3's algorithms on a `TwinEnv`, with one network for all agents."""

import abc
import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from torch import nn

from mgenvs.baselines.learning.networks import Actor, SplitPolicy, SplitSacPolicy
from mgenvs.baselines.learning.recipe import Recipe
from mgenvs.baselines.learning.settings import PpoSettings, SacSettings
from mgenvs.baselines.learning.twins import TwinEnv

LAST_RATE = 0.02  # of the first learning rate
REPLAY_SIZE = 300_000
SAC_BATCH = 512

Arrays = Mapping[str, NDArray[Any]]


class Learner(abc.ABC):
    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self.env = recipe, TwinEnv(recipe)
        self.model = self._build(recipe)
        self.model.set_logger(Logger(None, []))  # the default leaves a folder in the temp directory
        self.actor = Actor(self.env.inputs, self._network(), self.env.controls)
        self.kept = copy.deepcopy(self.actor)  # as it was when it was last told to `keep`
        total = recipe.checkpoints()[-1] / recipe.hold
        self.model.lr_schedule = lambda _: (
            recipe.settings.learning_rate * max(1 - self.model.num_timesteps / total, LAST_RATE)
        )

    def learn(self, start: int, end: int, advance: Callable[[int], None]) -> None:
        """From one count of agent-steps to another. What came before matters only in `arrays`."""
        recipe, model = self._recipe, self.model

        def on_step(*_: object) -> bool:
            advance(self.env.num_envs * recipe.hold)
            return True

        model.set_random_seed(int(np.random.default_rng([recipe.seed, 1, start]).integers(2**32)))
        model.set_env(self.env, force_reset=True)
        model.num_timesteps, self.env.costs = start // recipe.hold, []
        model.learn((end - start) // recipe.hold, on_step, None, reset_num_timesteps=False)  # type: ignore[arg-type]

    def keep(self) -> None:
        self.kept.load_state_dict(self.actor.state_dict())

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All that has been learned, with the optimisers' moments."""
        tensors = {f"policy/{key}": value for key, value in self.model.policy.state_dict().items()}
        tensors |= {f"kept/{key}": value for key, value in self.kept.state_dict().items()}
        for number, optimiser in enumerate(self._optimisers()):
            for place, state in optimiser.state_dict()["state"].items():
                tensors |= {f"optimiser{number}/{place}/{k}": value for k, value in state.items()}
        return {name: tensor.numpy() for name, tensor in tensors.items()}

    def restore(self, arrays: Arrays) -> None:
        def under(prefix: str) -> dict[str, torch.Tensor]:
            names = [name for name in arrays if name.startswith(prefix)]
            return {name.removeprefix(prefix): torch.tensor(arrays[name]) for name in names}

        self.model.policy.load_state_dict(under("policy/"))
        self.kept.load_state_dict(under("kept/"))
        for number, optimiser in enumerate(self._optimisers()):
            own = optimiser.state_dict()
            places = own["param_groups"][0]["params"]
            own["state"] = {place: under(f"optimiser{number}/{place}/") for place in places}
            optimiser.load_state_dict(own)

    @abc.abstractmethod
    def _build(self, recipe: Recipe) -> BaseAlgorithm: ...

    @abc.abstractmethod
    def _network(self) -> nn.Module:
        """From the actor's inputs to its mean outputs."""

    @abc.abstractmethod
    def _optimisers(self) -> list[torch.optim.Optimizer]: ...


class Ppo(Learner):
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
            # Either would give a rare, dear day less weight than the score gives it.
            normalize_advantage=False,
            max_grad_norm=np.inf,
            rollout_buffer_class=_TwinBuffer,
            rollout_buffer_kwargs={"twins": settings.twins, "mattered": self.env.mattered},
            policy_kwargs={
                "own": self.env.inputs.size,
                "width": settings.width,
                "log_std_init": settings.log_std,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            seed=recipe.seed,
            device="cpu",
        )

    def _network(self) -> nn.Module:
        policy = self.model.policy
        return nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)

    def _optimisers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]


class _TwinBuffer(RolloutBuffer):
    """Takes the twins' mean from each advantage, and with it the critic's shared error."""

    def __init__(
        self, *arguments: Any, twins: int, mattered: Sequence[Any], **options: Any
    ) -> None:
        super().__init__(*arguments, **options)
        self._twins, self._mattered = twins, mattered

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        by_twin = self.advantages.reshape(self.buffer_size, self._twins, -1)
        by_twin -= by_twin.mean(axis=1, keepdims=True)
        self.advantages *= np.array(self._mattered)


class Sac(Learner):
    model: SAC
    _REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")

    def _build(self, recipe: Recipe) -> SAC:
        settings = recipe.settings
        assert isinstance(settings, SacSettings)
        model = SAC(
            SplitSacPolicy,
            self.env,
            buffer_size=max(min(REPLAY_SIZE, settings.steps // recipe.hold), recipe.rollout_size),
            learning_starts=0,
            batch_size=SAC_BATCH,
            tau=0.02,
            gamma=settings.gamma,
            train_freq=settings.rollout,
            gradient_steps=settings.minibatches,
            ent_coef=f"auto_{settings.entropy_weight}",
            target_entropy=self.env.batch.action_table.size * (settings.log_std - 1),
            policy_kwargs={
                "own": self.env.inputs.size,
                "net_arch": [settings.width] * 2,
                "optimizer_kwargs": {"fused": True},
            },
            seed=recipe.seed,
            device="cpu",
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
        own = {f"replay/{name}": getattr(replay, name) for name in self._REPLAYED}
        own |= {"replay/place": np.array([replay.pos, replay.full])}
        return super().arrays() | own | {"entropy": entropy.detach().numpy()}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        replay, entropy = self.model.replay_buffer, self.model.log_ent_coef
        assert replay is not None and entropy is not None
        for name in self._REPLAYED:
            getattr(replay, name)[:] = arrays[f"replay/{name}"]
        replay.pos, replay.full = arrays["replay/place"].tolist()
        entropy.data[:] = torch.tensor(arrays["entropy"])


LEARNERS: dict[str, type[Learner]] = {"ppo": Ppo, "mappo": Ppo, "sac": Sac}
