"""Baselines of the `p2p` family."""

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.p2p.bound import Bound
from mgenvs.baselines.p2p.consensus import P2PConsensus
from mgenvs.baselines.p2p.policies import POLICIES
from mgenvs.baselines.p2p.reproduce import reproduce

__all__ = ["P2PConsensus"]

BASELINES = FamilyBaselines(
    paper="Mehri Arsoon, doi:10.61186/joc.17.3.13",
    policies=POLICIES,
    reference="p2p-consensus",
    without_messages=("rule", "blind-pool", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
    figures=("resilience",),
)
