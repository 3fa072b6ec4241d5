"""Microgrids that trade power over tie-lines under handshake contracts.

The plant follows Alghamdi, doi:10.1371/journal.pone.0345857.
"""

from mgenvs.families.registry import STANDARD_TASKS, Family

FAMILY = Family(
    name="tieline",
    plant="mgenvs.families.tieline.plant:TielinePlant",
    tasks=STANDARD_TASKS,
    rule="mgenvs.baselines.tieline:RULE",
    bound="mgenvs.baselines.tieline.bound:Bound",
    policies="mgenvs.baselines.tieline:POLICIES",
    reference="rdmpc",
    paper="Alghamdi, doi:10.1371/journal.pone.0345857",
    superseded={"planner": ["0.2.0"]},
    learning="mgenvs.baselines.tieline.learning:SETTINGS",
    reproduce="mgenvs.baselines.tieline.reproduce:reproduce",
)
