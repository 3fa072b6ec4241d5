"""Baselines of the `tieline` family."""

from mgenvs.baselines.family import FamilyBaselines
from mgenvs.baselines.tieline.bound import Bound
from mgenvs.baselines.tieline.policies import POLICIES
from mgenvs.baselines.tieline.reproduce import reproduce

BASELINES = FamilyBaselines(
    paper="Alghamdi, doi:10.1371/journal.pone.0345857",
    policies=POLICIES,
    reference="rdmpc",
    without_messages=("rule", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
)
