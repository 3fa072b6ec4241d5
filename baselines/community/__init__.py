"""Baselines of the `community` family."""

from mgenvs.baselines.community.bound import Bound
from mgenvs.baselines.community.market import CommunityMarket
from mgenvs.baselines.community.mpc import CentralMpc, local_mpc
from mgenvs.baselines.community.planner import planner
from mgenvs.baselines.community.reproduce import reproduce
from mgenvs.baselines.community.rule import Rule
from mgenvs.baselines.community.silent import Silent
from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.learning.settings import Learning, PpoSettings, SacSettings, TeamSettings
from mgenvs.policy import Policy

__all__ = ["CommunityMarket"]

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("silent", Silent),
        Policy("local-mpc", local_mpc),
        Policy("naive", CommunityMarket(resilient=False)),
        Policy("community-market", CommunityMarket()),
        Policy("planner", planner),
        Policy("central-mpc", CentralMpc, "central"),
    )
}


BASELINES = FamilyBaselines(
    paper="Wang, Liu, Zhao and Liu, doi:10.35833/MPCE.2019.000090",
    policies=POLICIES,
    reference="community-market",
    without_messages=("rule", "silent", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
    earlier={
        name: [Policy(name, CommunityMarket(resilient=resilient, direction_changes=None))]
        for name, resilient in (("community-market", True), ("naive", False))
    },
    laws=(Silent,),
    figures=("consensus",),
    learning=Learning(
        PpoSettings(
            steps=5_000_000,
            episodes=16,
            rollout=12,
            minibatches=4,
            gamma=0.6,
            gae_lambda=0.5,
            log_std=-2.0,
        ),
        SacSettings(steps=1_000_000, episodes=32, twins=2, gamma=0.3, log_std=-0.7),
        talk=TeamSettings(
            steps=8_000_000,
            episodes=32,
            rollout=12,
            minibatches=6,
            epochs=3,
            critic_epochs=1,
            gamma=0.6,
            gae_lambda=0.5,
            log_std=-2.0,
            max_kl=0.03,  # one large step can end all selling of capacity, for good
            average_rounds=24,
        ),
    ),
)
