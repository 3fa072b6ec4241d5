"""Baselines of the `feeder` family."""

from functools import partial

from mgenvs.baselines.feeder.admm import BorderAdmm
from mgenvs.baselines.feeder.local import Rule, Silent
from mgenvs.baselines.feeder.mpc import CentralMpc
from mgenvs.baselines.feeder.planner import planner
from mgenvs.policy import Policy

__all__ = ["BorderAdmm"]

RULE = Policy("rule", Rule)
POLICIES = {
    policy.name: policy
    for policy in (
        Policy("silent", Silent),
        Policy("naive", partial(BorderAdmm, reserves=False)),
        Policy("border-admm", BorderAdmm),
        Policy("planner", planner),
        Policy("central-mpc", CentralMpc, "central"),
    )
}
WITHOUT_MESSAGES = ("rule", "silent")  # which hear nothing
LAWS = (Rule, Silent)  # whose gains scripts/fit_silent.py fits
