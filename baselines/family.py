"""What each family supplies, besides its plant."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol, TypeVar

from mgenvs.baselines.learning.settings import Learning
from mgenvs.baselines.silent import Law
from mgenvs.core.compiled import Floats
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.families.common.scenario import Scenario
from mgenvs.jobs.runner import Runner
from mgenvs.policy import Brief, Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Key = TypeVar("_Key")
_Made = TypeVar("_Made")


@dataclass(frozen=True)
class Finding:
    """One result of a paper, beside ours."""

    experiment: str
    paper: str
    ours: str
    holds: bool
    against: str = ""
    """What ours is measured against, where and how."""


def listed(values: Iterable[float], form: str = "g") -> str:
    """Several figures of one finding."""
    return " / ".join(format(value, form) for value in values)


def run_groups(
    runner: Runner, description: str, groups: Mapping[_Key, Sequence[Callable[[], _Made]]]
) -> dict[_Key, list[_Made]]:
    """Run all jobs in one go, and return their results by group."""
    results = iter(runner.run(description, [job for jobs in groups.values() for job in jobs]))
    return {key: [next(results) for _ in jobs] for key, jobs in groups.items()}


def keeping(
    factory: Callable[..., _Made], **options: object
) -> tuple[Callable[[Brief], _Made], list[_Made]]:
    """A factory that keeps its controllers, and their list, to be read after an episode."""
    team: list[_Made] = []

    def make(brief: Brief) -> _Made:
        team.append(factory(brief, **options))
        return team[-1]

    return make, team


class Bound(Protocol):
    cost: float
    """The least that any policy can cost."""

    def actions(self, step: int) -> Mapping[str, Floats]:
        """The plan that reaches it wherever the relaxation is tight."""


@dataclass(frozen=True)
class PaperTable:
    """Our version of one of a paper's tables: a column of names, then numbers."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Reproduction:
    findings: list[Finding]
    figures: Mapping[str, "Figure"] = field(default_factory=dict)  # by name
    tables: Sequence[PaperTable] = ()


@dataclass(frozen=True)
class FamilyBaselines:
    paper: str
    policies: Mapping[str, Policy]
    """`rule`, `silent`, `naive`, `planner`, `central-mpc` and the `reference` are among them."""
    reference: str
    without_messages: tuple[str, ...]
    """The decentralised ones that neither talk nor read a neighbour's status."""
    bound: Callable[[MicrogridEnv], Bound]
    """Solves the episode to which the environment was reset."""
    reproduce: Callable[[Runner, int | None], Reproduction]
    """Repeats the paper's experiments, on so many seeds or on the family's usual number."""
    learning: Learning
    figures: tuple[str, ...] = ()
    """The names of those that `reproduce` draws."""
    earlier: Mapping[str, Sequence[Policy]] = field(default_factory=dict)
    """By name, the revisions of a policy before its present one, oldest first. A correction that
    changes a released policy's costs adds the old behaviour here, which raises its revision."""
    learning_with: Mapping[str, Learning] = field(default_factory=dict)
    """By a switch of the scenario, the settings that replace `learning` where it is on."""
    laws: Sequence[type[Law]] = ()
    """Those whose gains scripts/fit_silent.py fits."""

    def learning_on(self, scenario: Scenario) -> Learning:
        chosen = (own for switch, own in self.learning_with.items() if getattr(scenario, switch))
        return next(chosen, self.learning)

    def __post_init__(self) -> None:
        if "rule" in self.earlier:
            raise ValueError("`rule` is the floor of every score, and has no revisions.")
