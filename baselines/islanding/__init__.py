"""Baselines of the `islanding` family."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.islanding.bound import Bound
from mgenvs.baselines.islanding.control import FlexIslanding
from mgenvs.baselines.islanding.learning import WITH_DROOP_LOOPS, WITH_PRIMARY_CONTROL
from mgenvs.baselines.islanding.local import SetRule, SetSilent
from mgenvs.baselines.islanding.mpc import CentralMpc
from mgenvs.baselines.islanding.planner import Planner
from mgenvs.baselines.islanding.reproduce import reproduce
from mgenvs.baselines.islanding.rule import Rule
from mgenvs.baselines.islanding.silent import Silent
from mgenvs.policy import Brief, Policy

__all__ = ["FlexIslanding"]


@dataclass(frozen=True)
class ByControl:
    """A factory that is one of two, by whether the plant has primary control."""

    without: Callable[..., Any]
    with_primary: Callable[..., Any]

    def __call__(self, brief: Brief, *gains: Any) -> Any:
        return (self.with_primary if brief.constants.primary_control else self.without)(
            brief, *gains
        )


POLICIES = {
    policy.name: policy
    for policy in (
        Policy("rule", ByControl(Rule, SetRule)),
        Policy("silent", ByControl(Silent, SetSilent)),
        Policy("naive", partial(FlexIslanding, confidence=None)),
        Policy("flex-islanding", FlexIslanding),
        Policy("planner", ByControl(Silent, Planner)),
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
    laws=(Silent, SetRule, SetSilent),
    learning_with={"primary_control": WITH_PRIMARY_CONTROL},
    learning=WITH_DROOP_LOOPS,
)
