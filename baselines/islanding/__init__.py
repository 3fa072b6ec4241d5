"""Baselines of the `islanding` family."""

from functools import partial

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.baselines.islanding.control import FlexIslanding
from mgenvs.baselines.islanding.mpc import CentralMpc
from mgenvs.baselines.islanding.reproduce import reproduce
from mgenvs.baselines.islanding.rule import Rule
from mgenvs.baselines.islanding.silent import Silent
from mgenvs.baselines.learning.settings import Learning, PpoSettings, SacSettings
from mgenvs.policy import Policy

__all__ = ["FlexIslanding"]

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("silent", Silent),
        Policy("naive", partial(FlexIslanding, confidence=None)),
        Policy("flex-islanding", FlexIslanding),
        Policy("central-mpc", CentralMpc, "central"),
    )
}


BASELINES = FamilyBaselines(
    paper="Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805",
    policies=POLICIES,
    reference="flex-islanding",
    without_messages=(
        "rule",
        "silent",
    ),
    bound=Bound,
    reproduce=reproduce,
    learning=Learning(
        PpoSettings(
            steps=200_000_000,
            episodes=26,
            twins=2,
            rollout=6,
            minibatches=6,
            gamma=1.0,
            gae_lambda=1.0,
            epochs=5,
            learning_rate=6e-3,
            log_std=-0.9,
            width=32,
        ),
        SacSettings(
            steps=60_000_000,
            episodes=26,
            twins=2,
            minibatches=8,
            gamma=0.9,
            entropy_weight=0.05,
            width=32,
        ),
        controls="mgenvs.baselines.islanding.droop:Droop",
        decision_minutes=260,
        sees=("step", "season", "is_load", "is_battery", "usd_per_kwh", "neighbour_outlook_kwh"),
    ),
)
