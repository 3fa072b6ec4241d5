"""The family's built-in policies."""

from functools import partial

from mgenvs.baselines.p2p.consensus import P2PConsensus
from mgenvs.baselines.p2p.mpc import CentralMpc, LocalMpc
from mgenvs.baselines.p2p.rule import BlindPool, Rule
from mgenvs.policy import Policy

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("blind-pool", BlindPool),
        Policy("local-mpc", LocalMpc),
        Policy("naive", partial(P2PConsensus, preamble=None)),  # the paper's NR
        Policy("p2p-consensus", P2PConsensus),  # RDB
        Policy("central-mpc", CentralMpc, "central"),
    )
}
