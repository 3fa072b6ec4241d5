"""A feeder's devices that reserve energy for a blackout, and then ride it out.

The plant follows Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805.
"""

from mgenvs.families.registry import STANDARD_TASKS, Family

FAMILY = Family(
    name="islanding",
    plant="mgenvs.families.islanding.plant:IslandingPlant",
    tasks=STANDARD_TASKS,
    rule="mgenvs.baselines.islanding:RULE",
    bound="mgenvs.baselines.islanding.bound:Bound",
    policies="mgenvs.baselines.islanding:POLICIES",
    reference="flex-islanding",
    paper="Danner, Volkova and de Meer, doi:10.48550/arXiv.2406.09805",
    superseded={"planner": ["0.2.0"]},
    learning="mgenvs.baselines.islanding.learning:SETTINGS",
    reproduce="mgenvs.baselines.islanding.reproduce:reproduce",
)
