"""Microgrids on one distribution feeder, with an AC power flow and a price on its voltages.

The task and its reference are ours. The feeder is that of Baran and Wu, doi:10.1109/61.25627.
"""

from mgenvs.families.registry import STANDARD_TASKS, Family

FAMILY = Family(
    name="feeder",
    plant="mgenvs.families.feeder.plant:FeederPlant",
    tasks=STANDARD_TASKS,
    rule="mgenvs.baselines.feeder:RULE",
    bound="mgenvs.baselines.feeder.bound:Bound",
    policies="mgenvs.baselines.feeder:POLICIES",
    reference="border-admm",
    learning="mgenvs.baselines.feeder.learning:SETTINGS",
)
