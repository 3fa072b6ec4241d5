"""What the families' `silent` controllers share: laws on arrays, whose gains a search fits.

One object acts for one agent, in one episode or in a whole batch of them. It sees its meters, its
memory and its brief, and nothing that came by the channel.
"""

import abc
import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.comms.plant_rounds import is_from_messages
from mgenvs.core.compiled import Floats, Observations
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.policy import Brief
from mgenvs.profiles.forecast import Forecast
from mgenvs.scenarios.catalogue import load_scenario

FOLDER = Path(__file__).parent / "gains"


class Gain(NamedTuple):
    """Where the search begins, and how far it first looks."""

    start: float
    spread: float


class Meters:
    """An observation's entries by name, in their units. A run of them has its own axis first."""

    def __init__(self, entries: Mapping[str, tuple[int | slice, float]], observed: Observations):
        self._entries, self._observed = entries, observed.T

    def __getattr__(self, name: str) -> Any:
        place, scale = self._entries[name]
        vars(self)[name] = value = self._observed[place] * np.float64(scale)
        return value


class Law(abc.ABC):
    """Without `gains`, it takes those that were fitted to the task most like the brief's."""

    NAME: ClassVar[str] = "silent"
    GAINS: ClassVar[Mapping[str, Gain]]
    FITTED_TO: ClassVar[tuple[str, ...]]
    STARTS_FROM: ClassVar[Mapping[str, str]] = {}  # for such a task, an earlier one's gains
    EPISODES: ClassVar[int] = 0  # for each candidate of the search, if the usual are too few

    def __init__(self, brief: Brief, gains: Mapping[str, ArrayLike] | None = None) -> None:
        self.brief = brief
        if gains is None:
            gains = self.fitted(_most_like(brief, self.FITTED_TO))
        self.gains = SimpleNamespace(**gains)
        table = brief.observations
        self._entries = {f.name: (table[f.name], f.scale) for f in table if not is_from_messages(f)}

    @classmethod
    def path(cls, task: str) -> Path:
        return FOLDER / f"{cls.NAME}-{task}.json"

    @classmethod
    @functools.cache
    def fitted(cls, task: str) -> Mapping[str, float]:
        return dict(json.loads(cls.path(task).read_bytes())["gains"])

    def act(self, observation: Observations) -> Floats:
        """Shaped [entry], or [env, entry] with gains shaped [env]."""
        action = np.zeros((self.brief.actions.size, *observation.shape[:-1]))
        for name, value in self.setpoints(Meters(self._entries, observation)).items():
            action[self.brief.actions[name]] = value
        return within(action.T, -1.0, 1.0)  # type: ignore[no-any-return]

    @abc.abstractmethod
    def setpoints(self, seen: Meters) -> Mapping[str, Any]:
        """The action's entries by name. The others are zero."""


def within(value: Any, low: Any, high: Any) -> Any:
    """`np.clip`, which is slow on single numbers."""
    return np.minimum(np.maximum(value, low), high)


def ramp(value: Any, middle: Any, width: Any) -> Any:
    """From 0 to 1, over that width."""
    return within((value - middle) / (abs(width) + 1e-6) + 0.5, 0.0, 1.0)


def part(value: Any, whole: Any) -> Any:
    """As a share of a rating, which may be zero."""
    return value / np.maximum(whole, 1e-9)


def _most_like(brief: Brief, tasks: Sequence[str]) -> str:
    """A task whose truth is drawn wins a tie in such scenarios, and is a last resort in others."""
    drawn = {task: _is_drawn(getattr(load_scenario(task), "forecast", None)) for task in tasks}
    eligible = [task for task in tasks if _is_drawn(brief.forecast) or not drawn[task]]
    return max(eligible or tasks, key=lambda task: (_likeness(task, brief), drawn[task]))


def _is_drawn(forecast: Forecast | None) -> bool:
    return forecast is not None and forecast.truth == "drawn"


def _likeness(task: str, brief: Brief) -> int:
    """The public constants in which they agree."""
    ours, theirs = brief.constants, _constants(task)
    names = [field.name for field in fields(ours) if field.compare]
    return sum(getattr(ours, name) == getattr(theirs, name) for name in names)


@functools.cache
def _constants(task: str) -> Any:
    return MicrogridEnv(task).plant.private_brief(0, 0)["constants"]
