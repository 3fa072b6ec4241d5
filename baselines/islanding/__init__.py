"""Baselines of the `islanding` family."""

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.baselines.islanding.control import FlexIslanding
from mgenvs.baselines.islanding.policies import POLICIES
from mgenvs.baselines.islanding.reproduce import reproduce
from mgenvs.baselines.learning.settings import Learning, PpoSettings, Settings

__all__ = ["FlexIslanding"]

BASELINES = FamilyBaselines(
    paper="Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805",
    policies=POLICIES,
    reference="flex-islanding",
    without_messages=("rule",),
    bound=Bound,
    reproduce=reproduce,
    learning=Learning(
        PpoSettings(
            steps=300_000_000,
            episodes=52,
            twins=2,
            rollout=26,
            minibatches=28,
            gamma=1.0,
            gae_lambda=0.93,
            log_std=-1.2,
        ),
        Settings(
            steps=80_000_000,
            episodes=16,
            twins=2,
            rollout=1,
            minibatches=4,
            gamma=0.99,
            learning_rate=1e-3,
        ),
        controls="mgenvs.baselines.islanding.droop:Droop",
        decision_minutes=60,
    ),
)
