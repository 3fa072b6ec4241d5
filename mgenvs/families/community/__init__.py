"""Microgrids and a community agent that sells frequency regulation and steers them by price.

The plant follows Wang, Liu, Zhao and Liu, doi:10.35833/MPCE.2019.000090.
"""

from mgenvs.families.registry import STANDARD_TASKS, Family

FAMILY = Family(
    name="community",
    plant="mgenvs.families.community.plant:CommunityPlant",
    tasks=STANDARD_TASKS,
    rule="mgenvs.baselines.community:RULE",
    bound="mgenvs.baselines.community.bound:Bound",
    policies="mgenvs.baselines.community:POLICIES",
    reference="community-market",
    paper="Wang, Liu, Zhao and Liu, doi:10.35833/MPCE.2019.000090",
    learning="mgenvs.baselines.community.learning:SETTINGS",
    reproduce="mgenvs.baselines.community.reproduce:reproduce",
    figures=("consensus",),
    superseded={"community-market": ["0.2.0"], "naive": ["0.2.0"], "planner": ["0.2.0"]},
)
