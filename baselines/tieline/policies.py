"""The family's built-in policies."""

from functools import partial

from mgenvs.baselines.tieline.mpc import CentralMpc, LocalMpc
from mgenvs.baselines.tieline.rdmpc import Rdmpc
from mgenvs.baselines.tieline.rule import Rule
from mgenvs.policy import Policy

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("local-mpc", LocalMpc),
        Policy("naive", partial(Rdmpc, reserves=False)),  # the paper's B2
        Policy("rdmpc", Rdmpc),  # B3
        Policy("oracle-dmpc", partial(Rdmpc, reserves=False, lossless=True), "oracle"),  # B1
        Policy("central-mpc", CentralMpc, "central"),
    )
}
