"""The networks of Stable-Baselines3's algorithms."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor, create_mlp
from stable_baselines3.sac.policies import SACPolicy
from torch import nn

from mgenvs.baselines.learning.scaling import Standardise
from mgenvs.core.compiled import Observations


class Actor(nn.Module):
    """From an agent's own observation to its action, without exploration. This is what is saved."""

    def __init__(self, inputs: Standardise, network: nn.Module) -> None:
        super().__init__()
        self.inputs, self.network = inputs, network

    def forward(self, observation: torch.Tensor) -> torch.Tensor:
        return torch.clamp(self.network(self.inputs(observation)), -1.0, 1.0)

    def act(self, observations: Observations) -> Observations:
        """Shaped [env, agent, entry]."""
        with torch.no_grad():
            rows = torch.from_numpy(observations).flatten(0, 1).to(self.inputs.mean.device)
            return self.forward(rows).cpu().numpy().reshape(*observations.shape[:2], -1)


class SplitPolicy(ActorCriticPolicy):
    """The critic sees all entries, and the actor only the first `actor_inputs`."""

    def __init__(self, *arguments: Any, actor_inputs: int, width: int, **options: Any) -> None:
        self._actor_inputs, self._width = actor_inputs, width
        super().__init__(*arguments, **options)

    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor = _Split(self._actor_inputs, self.features_dim, self._width)  # type: ignore[assignment]


class SplitSacPolicy(SACPolicy):
    """Likewise."""

    def __init__(self, *arguments: Any, actor_inputs: int, **options: Any) -> None:
        self._actor_inputs = actor_inputs
        super().__init__(*arguments, **options)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Any:
        return super().make_actor(_First(self.observation_space, self._actor_inputs))


class _First(BaseFeaturesExtractor):
    def forward(self, features: torch.Tensor) -> torch.Tensor:
        return features[:, : self.features_dim]


class _Split(nn.Module):
    def __init__(self, actor_inputs: int, every: int, width: int) -> None:
        super().__init__()
        self.actor_inputs, self.latent_dim_pi, self.latent_dim_vf = actor_inputs, width, width
        self.policy_net = nn.Sequential(*create_mlp(actor_inputs, -1, [width, width]))
        self.value_net = nn.Sequential(*create_mlp(every, -1, [width, width]))

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.policy_net(features[:, : self.actor_inputs])  # type: ignore[no-any-return]

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        return self.value_net(features)  # type: ignore[no-any-return]
