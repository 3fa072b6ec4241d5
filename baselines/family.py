"""What each family supplies, besides its plant."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from mgenvs.compiled import Floats
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.jobs import Runner
from mgenvs.policy import Policy


@dataclass(frozen=True)
class Finding:
    """One result of a paper, beside ours."""

    experiment: str
    paper: str
    ours: str
    holds: bool


class Bound(Protocol):
    cost: float
    """The least that any policy can cost."""

    def actions(self, step: int) -> Mapping[str, Floats]:
        """The plan that reaches it wherever the relaxation is tight."""


@dataclass(frozen=True)
class FamilyBaselines:
    paper: str
    policies: Mapping[str, Policy]
    """By name. `rule`, `naive`, `central-mpc` and the `reference` must be among them."""
    reference: str
    bound: Callable[[MicrogridEnv], Bound]
    """Solves the episode to which the environment was reset."""
    reproduce: Callable[[Runner, int | None], list[Finding]]
    """Repeats the paper's experiments, on so many seeds or on as many as the paper used."""
