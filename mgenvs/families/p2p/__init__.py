"""Microgrids that share energy through a pool while a hurricane cuts them off.

The plant follows Mehri Arsoon, doi:10.61186/joc.17.3.13.
"""

from mgenvs.families.registry import STANDARD_TASKS, Family

FAMILY = Family(
    name="p2p",
    plant="mgenvs.families.p2p.plant:P2PPlant",
    tasks=STANDARD_TASKS,
    rule="mgenvs.baselines.p2p:RULE",
    bound="mgenvs.baselines.p2p.bound:Bound",
    policies="mgenvs.baselines.p2p:POLICIES",
    reference="p2p-consensus",
    paper="Mehri Arsoon, doi:10.61186/joc.17.3.13",
    superseded={"planner": ["0.2.0"]},
    learning="mgenvs.baselines.p2p.learning:SETTINGS",
    reproduce="mgenvs.baselines.p2p.reproduce:reproduce",
    figures=("resilience",),
)
