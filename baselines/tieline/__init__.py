"""Baselines of the `tieline` family."""

from functools import partial

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.learning.settings import Learning, PpoSettings, SacSettings, TeamSettings
from mgenvs.baselines.tieline.bound import Bound
from mgenvs.baselines.tieline.mpc import CentralMpc, LocalMpc
from mgenvs.baselines.tieline.planner import Planner
from mgenvs.baselines.tieline.rdmpc import Rdmpc
from mgenvs.baselines.tieline.reproduce import reproduce
from mgenvs.baselines.tieline.rule import Rule
from mgenvs.baselines.tieline.silent import Deaf, Silent
from mgenvs.policy import Policy

__all__ = ["Rdmpc"]

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("silent", Silent),
        Policy("deaf", Deaf),
        Policy("local-mpc", LocalMpc),
        Policy("naive", partial(Rdmpc, reserves=False)),  # the paper's B2
        Policy("rdmpc", Rdmpc),  # B3
        Policy("oracle-dmpc", partial(Rdmpc, reserves=False, lossless=True), "oracle"),  # B1
        Policy("planner", Planner),
        Policy("central-mpc", CentralMpc, "central"),
    )
}


BASELINES = FamilyBaselines(
    paper="Alghamdi, doi:10.1371/journal.pone.0345857",
    policies=POLICIES,
    reference="rdmpc",
    without_messages=("rule", "silent", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
    laws=(Silent, Deaf),
    learning=Learning(
        PpoSettings(
            steps=3_000_000,
            episodes=32,
            rollout=24,
            minibatches=8,
            gamma=0.98,
            gae_lambda=0.8,
            learning_rate=1e-3,
        ),
        SacSettings(steps=600_000, episodes=16, gamma=0.95, log_std=-1.0),
        talk=TeamSettings(
            steps=3_000_000,
            episodes=32,
            rollout=24,
            minibatches=12,
            critic_epochs=2,
            gamma=0.98,
            gae_lambda=0.8,
            hops=1,
            average_rounds=0,
        ),
    ),
)
