"""Baselines of the `community` family."""

from mgenvs.baselines.community.bound import Bound
from mgenvs.baselines.community.market import CommunityMarket
from mgenvs.baselines.community.policies import POLICIES
from mgenvs.baselines.community.reproduce import reproduce
from mgenvs.baselines.family import FamilyBaselines, PpoSettings

__all__ = ["CommunityMarket"]

BASELINES = FamilyBaselines(
    paper="Wang, Liu, Zhao and Liu, doi:10.35833/MPCE.2019.000090",
    policies=POLICIES,
    reference="community-market",
    without_messages=("rule", "local-mpc"),
    bound=Bound,
    reproduce=reproduce,
    figures=("consensus",),
    ppo=PpoSettings(stagger=True, gamma=0.6, log_std=-1.5),
)
