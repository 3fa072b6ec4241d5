"""Baselines of the `p2p` family."""

from functools import partial

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.learning.settings import Learning, PpoSettings, SacSettings, TeamSettings
from mgenvs.baselines.p2p.bound import Bound
from mgenvs.baselines.p2p.consensus import P2PConsensus
from mgenvs.baselines.p2p.mpc import CentralMpc, LocalMpc
from mgenvs.baselines.p2p.planner import Planner
from mgenvs.baselines.p2p.reproduce import reproduce
from mgenvs.baselines.p2p.rule import BlindPool, Rule
from mgenvs.baselines.p2p.silent import Silent
from mgenvs.policy import Policy

__all__ = ["P2PConsensus"]

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("silent", Silent),
        Policy("blind-pool", BlindPool),
        Policy("local-mpc", LocalMpc),
        Policy("naive", partial(P2PConsensus, preamble=None)),  # the paper's NR
        Policy("p2p-consensus", P2PConsensus),  # RDB
        Policy("planner", Planner),
        Policy("central-mpc", CentralMpc, "central"),
    )
}


BASELINES = FamilyBaselines(
    paper="Mehri Arsoon, doi:10.61186/joc.17.3.13",
    policies=POLICIES,
    reference="p2p-consensus",
    without_messages=("rule", "silent", "blind-pool", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
    laws=(Silent,),
    figures=("resilience",),
    learning=Learning(
        PpoSettings(
            steps=5_000_000,
            episodes=8,
            rollout=24,
            minibatches=6,
            gamma=0.95,
            gae_lambda=0.7,
            learning_rate=2.5e-3,
            log_std=-1.0,
        ),
        SacSettings(steps=1_000_000, episodes=8, gamma=0.9, log_std=-1.0),
        talk=TeamSettings(
            steps=14_000_000,
            episodes=16,
            rollout=12,
            minibatches=12,
            epochs=2,
            critic_epochs=1,
            gamma=0.95,
            gae_lambda=0.7,
            learning_rate=2.5e-3,
            log_std=-1.0,
            average_rounds=0,
            balance_rounds=16,
            metered="pool=pool_kw",
        ),
    ),
)
