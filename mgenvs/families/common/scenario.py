"""What the scenarios of all families have in common."""

import abc
import datetime
import functools
import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, model_validator

from mgenvs.comms.settings import Comms
from mgenvs.core.schema import Divisor, Fault, Needed, Place, Section, spell_place, written
from mgenvs.errors import InputError, listing, unknown_name
from mgenvs.profiles.bundled import data_digest
from mgenvs.profiles.forecast import Forecast
from mgenvs.profiles.period import (
    Period,
    Recorded,
    Span,
    dealt_days,
    has_weekdays,
    recorded,
    year_2016,
)
from mgenvs.profiles.sources import Source, Sourced, distinct
from mgenvs.profiles.splits import HELD_OUT, MAX_DAYS
from mgenvs.reader.datafile import DataFile
from mgenvs.reader.recording import Timezone

# Every agent's observation has room for as many neighbours as the best-connected one has.
MAX_SLOTS = 200_000
UNSPLIT = "unsplit"  # in place of a split's name, where all splits have the same days


class Omission(NamedTuple):
    """A `Needed` key that is left out."""

    place: Place
    effect: str
    usual: float | None  # in format 2
    default: object  # in format 1
    is_doubt: bool


class Time(Section):
    steps: Annotated[int, Field(ge=1, le=2016)] = 24
    step_minutes: Literal[1, 2, 3, 5, 10, 15, 20, 30, 60] = 60
    start_hour: Annotated[int, Field(ge=0, le=23)] = 0

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_hour(self) -> int:
        return 60 // self.step_minutes

    @property
    def end_hour(self) -> float:
        return self.start_hour + self.steps * self.step_minutes / 60

    @property
    def days(self) -> int:
        """The calendar days that an episode touches."""
        return math.ceil(self.end_hour / 24)

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if self.days > MAX_DAYS:
            raise ValueError(
                f"the episode touches {self.days} days, and must fit in a split's {MAX_DAYS}"
            )
        return self

    def step_at(self, hour: int) -> int:
        """The step that starts so many hours after the first midnight."""
        return (hour - self.start_hour) * self.steps_per_hour

    def edges_minutes(self) -> NDArray[np.int64]:
        """The boundaries of the steps, from the first midnight."""
        return 60 * self.start_hour + self.step_minutes * np.arange(self.steps + 1, dtype=np.int64)


class Scenario(Section, abc.ABC):
    """A task's complete description, as its file gives it. A family's subclass adds its own keys.

    Attributes:
        time: Its `steps`, `step_minutes`, `step_hours` and `start_hour`.
    """

    naming_agents: ClassVar[tuple[str, ...]] = (
        "comms.links",
        "comms.outages.between",
        "comms.attacks.node",
        "comms.siege.attackers.links",
    )
    """The keys whose values are agents' names."""
    keeps_default_links: ClassVar[bool] = False  # `comms.links` can then only add
    # What format 2 takes for keys that are left out. Copied once from `suite-1`, and fixed.
    usual_physics: ClassVar[Mapping[str, Any]] = {}

    format: Literal[1, 2]
    base: str | None = Field(None, exclude=True)
    """The registered task that it is, or was made from. It decides nothing in an episode."""
    family: str
    description: str = ""
    timezone: Timezone | None = None  # of the files' times, and of the days; by default UTC
    reward_scale_usd: Divisor = 1.0  # the cost that gives a reward of -1
    official_episodes: Annotated[int, Field(ge=1, le=1000)] = 32  # of `test`
    held_out: Literal["weeks", "dealt"] = "weeks"  # how `validation` and `test` share their days
    time: Time = Time()
    comms: Comms = Comms()
    _variant_name: str = PrivateAttr("")

    @classmethod
    def agents_as_written(cls, table: Mapping[str, Any]) -> list[Any]:
        """The names in a table that is not yet checked, so that all errors can show at once."""
        return []

    @classmethod
    def imports(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Take out of a file's table what stands for other tables, and return those."""
        return {}

    @abc.abstractmethod
    def agents(self) -> list[str]:
        """The agents' names, in order."""

    def roles(self) -> list[str]:
        """By agent, its kind. A false meter is as likely in each kind."""
        return [""] * len(self.agents())

    def default_links(self) -> list[tuple[str, str]]:
        """The pairs that can talk, unless `comms.links` lists others. By default, a line."""
        return list(itertools.pairwise(self.agents()))

    def profiles(self) -> list[Source]:
        """The loads and renewables that the scenario draws on, each once."""
        return distinct(part.source() for _, part in self.sections() if isinstance(part, Sourced))

    def override(self, changes: Mapping[str, Any]) -> Self:
        return super().override({"base": self.base, **changes})

    def as_variant(self, name: str) -> Self:
        """A copy that has this name in results and errors."""
        named = self.model_copy()
        named._variant_name = name
        return named

    def variant_name(self) -> str:
        """Empty, unless overrides made it."""
        return self._variant_name

    def __eq__(self, other: object) -> bool:
        """Whatever their bases."""
        return type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[object, ...]:
        return tuple(value for key, value in self if key != "base")

    def repeated(self, count: object) -> Self:
        """With its microgrids repeated until there are so many."""
        raise InputError(f"microgrid_count has no meaning in the family {self.family!r}.")

    def links(self) -> list[tuple[str, str]]:
        """The pairs of agents that can talk."""
        given = self.comms.links
        usual = self.default_links() if given is None or self.keeps_default_links else []
        known = set(map(frozenset, usual))
        return usual + [link for link in given or () if frozenset(link) not in known]

    def files(self) -> dict[str, DataFile]:
        """The tables that name a file, by their place."""
        return {
            spell_place(place): section
            for place, section in self.sections()
            if isinstance(section, DataFile) and section.file is not None
        }

    def span(self) -> Span:
        first, *_, last = (60 * self.time.edges_minutes()).tolist()
        return Span(first, last, self.time.days)

    def period(self) -> Period:
        timed = {place: file for place, file in self.files().items() if file.quantity != "loss"}
        if not timed:
            return year_2016(self.time.days)
        zone = self.timezone or next((f.timezone for f in timed.values() if f.timezone), "UTC")
        return recorded(
            tuple((p, file.recording()) for p, file in timed.items()), zone, self.span()
        )

    def days(self, split: str) -> NDArray[np.int64]:
        """Those on which episodes start. Seed s takes entry s, modulo their number."""
        period = self.period()
        if self.held_out == "weeks" or split not in HELD_OUT or period.splits_share_days:
            return period.days(split)
        renewables = distinct(
            part.source()
            for place, part in self.sections()
            if isinstance(part, Sourced) and part.size_kw() and {"pv", "wind"}.intersection(place)
        )
        first, *_, last = self.time.edges_minutes().tolist()
        return dealt_days(period, tuple(renewables), first, last)[split]

    def split_name(self, split: str) -> str:
        """What results call it. It is `test` only if its days are held out."""
        is_held_out = not np.isin(self.days("test"), self.days("train")).any()
        return split if is_held_out or split == "train" else UNSPLIT

    def midnight(self, split: str, seed: int) -> datetime.datetime:
        """The one from which an episode counts its hours."""
        days = self.days(split)
        return self.period().midnight(days[seed % len(days)])

    def summary(self) -> list[str]:
        """A few lines for a person to read."""
        return [
            f"Hash: {self.digest()}",
            f"Agents: {listing(self.agents(), str)}",
            f"Links: {listing(map(' - '.join, self.links()), str) or 'none'}",
            f"Time: {self.time.steps} steps of {self.time.step_minutes} min from "
            f"{self.time.start_hour}:00",
            *self.comms.summary(),
        ]

    def omissions(self) -> Iterator[Omission]:
        """Files that all lack a time zone need none, since they agree with each other."""
        timed = [file for file in self.files().values() if file.quantity != "loss"]
        agree = all(not f.timezone and "timezone" in dict(f.recording().doubts) for f in timed)
        for place, section in self.sections():
            for dotted, effect, usual, is_doubt in section.needs():
                *tables, key = dotted.split(".")
                holder = functools.reduce(getattr, tables, section)
                value = getattr(holder, key)
                is_open = key not in holder.model_fields_set or (is_doubt and value is not None)
                if is_open and not (key == "timezone" and agree):
                    yield Omission((*place, *tables, key), effect, usual, value, is_doubt)

    def with_perfect_links(self) -> Self:
        return self.model_copy(update={"comms": self.comms.without_faults()})

    def digest(self) -> str:
        """A hash of everything that decides an episode's cost, data included.

        Defaults are left out, so that a new optional key changes no existing task's hash. So is
        the place of a file, and a new version of the format counts as the first.
        """
        values = self.model_dump(exclude_defaults=True, exclude={"description", "reward_scale_usd"})
        values["format"] = 1
        for table in file_tables(values):
            table["file"] = ""
        bundled = data_digest(name for name in self.profiles() if isinstance(name, str))
        of_files = [file.data_digest() for file in self.files().values()]
        if isinstance(self.period(), Recorded) and any(map(has_weekdays, self.profiles())):
            of_files.append("on the same weekdays")  # 0.2.0's anchors and results are of others
        text = json.dumps([values, bundled, *of_files], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @classmethod
    def faults_as_written(cls, table: Mapping[str, Any]) -> Iterator[Fault]:
        return cls._naming_faults(cls.agents_as_written(table), table)

    @classmethod
    def _naming_faults(cls, names: list[Any], table: object) -> Iterator[Fault]:
        agents = Counter(name for name in names if isinstance(name, str))
        yield from (((), f"two agents are named {name!r}") for name, n in agents.items() if n > 1)
        told: set[str] = set()
        for place, name in (pair for key in cls.naming_agents for pair in written(table, key)):
            if isinstance(name, str) and agents and name not in agents and name not in told:
                advice = "A file with its own agents must list its own links too."
                told.add(name)
                yield (
                    place,
                    str(unknown_name("agent", name, agents, advice))
                    if len(told) < 20
                    else f"Unknown agent {name!r}.",
                )

    def faults(self) -> Iterator[Fault]:
        if not self.agents_as_written(dict(self)):
            yield from self._naming_faults(self.agents(), self)
        links = self.links()
        pairs = Counter(map(frozenset, links))
        for ends, count in pairs.items():
            if len(ends) == 1:
                yield (), f"{min(ends)!r} is joined to itself"
            elif count > 1:
                yield (), f"{min(ends)!r} and {max(ends)!r} are joined more than once"
        for hub, slots in Counter(end for link in links for end in link).most_common(1):
            if slots * len(self.agents()) > MAX_SLOTS:
                yield (
                    (),
                    (
                        f"{hub!r} has {slots} links. Times the number of agents, that is past the "
                        f"limit of {MAX_SLOTS:,}"
                    ),
                )
        for number, outage in enumerate(self.comms.outages):
            if frozenset(outage.between) not in pairs:
                yield (
                    ("comms", "outages", number),
                    "nothing joins {!r} and {!r}".format(*outage.between),
                )
        for number, attack in enumerate(self.comms.attacks):
            if attack.start_step >= self.time.steps:
                yield ("comms", "attacks", number), "it starts after the episode's last step"
        for number, script in enumerate(self.comms.siege.attackers):
            for link in (link for link in script.links or () if frozenset(link) not in pairs):
                place = "comms", "siege", "attackers", number
                yield place, "nothing joins {!r} and {!r}".format(*link)
        try:
            self.period()
        except ValueError as error:
            yield (), str(error)


class ForecastScenario(Scenario):
    """One whose agents observe rolling forecasts."""

    usual_errors: ClassVar[tuple[float, float]] = 0.05, 0.15  # in format 2: load, and PV and wind

    forecast: Forecast = Forecast()

    def summary(self) -> list[str]:
        return [*super().summary(), f"Forecast: {self.forecast.describe()}"]

    def needed_errors(self, has_renewables: bool) -> Iterator[Needed]:
        effect = "the forecast of {} is the truth, which flatters planners".format
        yield Needed("forecast.load_error", effect("load"), self.usual_errors[0])
        if has_renewables:
            yield Needed("forecast.renewable_error", effect("PV and wind"), self.usual_errors[1])


def file_tables(table: Any) -> Iterator[dict[str, Any]]:
    """Those within a table, as written, that name a file."""
    if isinstance(table, dict):
        if isinstance(table.get("file"), str):
            yield table
        table = list(table.values())
    for item in table if isinstance(table, list | tuple) else ():
        yield from file_tables(item)
