"""How a family is learned. The values are chosen on `validation`."""

from dataclasses import dataclass

ALGORITHMS = ("ppo", "mappo", "sac")


@dataclass(frozen=True, kw_only=True)
class Settings:
    steps: int  # agent-steps
    episodes: int  # different ones that run at once
    twins: int = 4  # of each
    rollout: int  # decisions of each agent between updates
    minibatches: int  # that a rollout is split into; for `sac`, that are replayed after it
    gamma: float  # per decision
    learning_rate: float = 1.5e-3  # at the start
    log_std: float = -0.5  # at the start; it also sets the scales of the inputs and the reward
    width: int = 64  # of two hidden layers


@dataclass(frozen=True, kw_only=True)
class PpoSettings(Settings):
    gae_lambda: float
    epochs: int = 3


@dataclass(frozen=True, kw_only=True)
class SacSettings(Settings):
    rollout: int = 1
    minibatches: int = 2
    learning_rate: float = 1e-3
    entropy_weight: float = 0.005  # at the start


@dataclass(frozen=True)
class Learning:
    ppo: PpoSettings
    """`mappo` has the same, so that the two differ in their critics alone."""
    sac: SacSettings
    controls: str | None = None
    """Names a torch module, made from a brief, that turns observations and the network's outputs
    into actions. Without one, the outputs are the actions."""
    decision_minutes: int = 0
    """In training, the network's outputs are held so long, while the controls act in each step."""
    sees: tuple[str, ...] = ()
    """If given, the only features that the actor's network sees. The critic sees them all."""
