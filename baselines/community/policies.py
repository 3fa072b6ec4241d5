"""The family's built-in policies."""

from mgenvs.baselines.community.market import CommunityMarket
from mgenvs.baselines.community.mpc import CentralMpc, local_mpc
from mgenvs.baselines.community.rule import Rule
from mgenvs.policy import Policy

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("local-mpc", local_mpc),
        Policy("naive", CommunityMarket(resilient=False)),
        Policy("community-market", CommunityMarket()),
        Policy("central-mpc", CentralMpc, "central"),
    )
}
