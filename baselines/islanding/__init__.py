"""Baselines of the `islanding` family."""

from mgenvs.baselines.family import FamilyBaselines, PpoSettings
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.baselines.islanding.control import FlexIslanding
from mgenvs.baselines.islanding.policies import POLICIES
from mgenvs.baselines.islanding.reproduce import reproduce

__all__ = ["FlexIslanding"]

BASELINES = FamilyBaselines(
    paper="Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805",
    policies=POLICIES,
    reference="flex-islanding",
    without_messages=("rule",),
    bound=Bound,
    reproduce=reproduce,
    ppo=PpoSettings(
        steps=3_000_000,
        stagger=True,
        slots=168,
        rollout_steps=50,
        gamma=0.99,
        gae_lambda=0.9,
        log_std=-1.0,
    ),
)
