"""What a family hands over to be drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from mgenvs.core.compiled import Floats

Trace: TypeAlias = Mapping[str, Floats]
"""An episode's ledgers, stacked: each array is shaped [step, agent] or [step, edge]."""


@dataclass(frozen=True)
class Panel:
    """One chart over an episode's steps. Bars stack upwards if positive, downwards if not."""

    title: str
    unit: str
    lines: Mapping[str, Floats] = field(default_factory=dict)
    bars: Mapping[str, Floats] = field(default_factory=dict)
    rows: Mapping[str, Floats] = field(default_factory=dict)  # a heat map, in place of those two
    at_step_end: bool = False  # the lines are levels at the end of each step, not means over it
    caption: str = ""  # for a newcomer; the panels that have one make an episode's overview
    limits: tuple[float, ...] = ()  # levels that are dashed


@dataclass(frozen=True)
class Scene:
    """The last step, as a picture shows it. A node that is no agent is a bus or a pool."""

    flows_kw: Mapping[tuple[str, str], float]  # from the first node to the second; NaN if cut
    stores_kwh: Mapping[str, tuple[float, float]]  # by agent: its energy, and its capacity
    not_served_kw: Mapping[str, float]  # by agent
    scale_kw: float  # a large flow
    note: str = ""
    voltages_pu: Mapping[str, float] = field(default_factory=dict)  # by bus
    band_pu: float = 0.0
