"""The family's built-in policies."""

from functools import partial

from mgenvs.baselines.islanding.control import FlexIslanding
from mgenvs.baselines.islanding.mpc import CentralMpc
from mgenvs.baselines.islanding.rule import Rule
from mgenvs.policy import Policy

POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", Rule),
        Policy("naive", partial(FlexIslanding, confidence=None)),
        Policy("flex-islanding", FlexIslanding),
        Policy("central-mpc", CentralMpc, "central"),
    )
}
