"""A radial three-phase feeder, and its AC power flow by backward and forward sweeps.

The root holds its voltage. A current is written as the kVA that it would carry at 1 p.u.
"""

import math
from collections import defaultdict
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mgenvs.core.compiled import Floats, Records, helper, kernel, record
from mgenvs.core.schema import Count, Divisor, NonNegative, Positive, Section

TOLERANCE_PU = 1e-7  # of the last sweep's change; the error left is some 50 times smaller
MAX_SWEEPS = 50
COLLAPSED_PU = 0.3


class Line(Section):
    size_keys = ("limit_a",)

    between: tuple[Count, Count]  # buses
    length_km: NonNegative
    r_ohm_per_km: NonNegative
    x_ohm_per_km: NonNegative
    c_nf_per_km: NonNegative = 0.0
    limit_a: Positive


class Feeder(Section):
    root_bus: Count  # at the transformer
    voltage_v: Divisor = 400.0  # between phases
    frequency_hz: Positive = 50.0
    voltage_band_pu: Positive = 0.1
    lines: Annotated[tuple[Line, ...], Field(max_length=5000)] = ()

    def tree(self) -> dict[int, tuple[int, Line] | None]:
        """By bus, its parent and the line to it. Parents come before their children."""
        reach = defaultdict(list)
        for line in self.lines:
            for here, there in (line.between, line.between[::-1]):
                reach[here].append((there, line))
        tree: dict[int, tuple[int, Line] | None] = {self.root_bus: None}
        order = [self.root_bus]
        for here in order:
            for there, line in reach[here]:
                if there not in tree:
                    tree[there] = here, line
                    order.append(there)
        return tree

    @model_validator(mode="after")
    def _check_radial(self) -> Self:
        tree = self.tree()
        for bus in (bus for line in self.lines for bus in line.between if bus not in tree):
            raise ValueError(f"no line leads from the root, bus {self.root_bus}, to bus {bus}")
        if len(self.lines) >= len(tree):
            raise ValueError("the lines form a loop, and the feeder must be radial")
        return self


# One per bus, for the line that feeds it. Impedances are in p.u. per kVA.
BRANCH = record(parent=np.uint32, r=float, x=float, charging_kvar=float, limit_kva=float)
BUS = record(
    demand_kw=float,
    demand_kvar=float,
    voltage_re=float,
    voltage_im=float,
    current_re=float,
    current_im=float,
)


def branch_records(feeder: Feeder) -> Records:
    """In the order of `feeder.tree()`."""
    tree, base_ohm = feeder.tree(), feeder.voltage_v**2 / 1000
    places, branches = {bus: place for place, bus in enumerate(tree)}, np.zeros(len(tree), BRANCH)
    branches["limit_kva"] = np.inf
    for place, fed in enumerate(tree.values()):
        if fed is not None:
            parent, line = places[fed[0]], fed[1]
            per_kva = line.length_km / base_ohm
            limit_kva = math.sqrt(3) * feeder.voltage_v * line.limit_a / 1000
            impedance = line.r_ohm_per_km * per_kva, line.x_ohm_per_km * per_kva
            branches[place] = parent, *impedance, 0.0, limit_kva
            siemens = 2 * math.pi * feeder.frequency_hz * line.c_nf_per_km * 1e-9 * line.length_km
            branches["charging_kvar"][[parent, place]] += siemens * base_ohm / 2
    return branches


@helper
def sweep(branches: Records, buses: Records) -> float:
    """Solve for the buses' demands. Returns the losses in kW, or -1 if it does not converge."""
    flat_start(buses, 1.0)
    return sweep_on(branches, buses)


@helper
def flat_start(buses: Records, root_pu: float) -> None:
    for place in range(len(buses)):
        buses[place].voltage_re, buses[place].voltage_im = root_pu, 0.0


@helper
def sweep_on(branches: Records, buses: Records) -> float:
    """As `sweep`, from the voltages that the buses have."""
    for _ in range(MAX_SWEEPS):
        for place in range(len(buses)):
            bus, shunt = buses[place], branches[place].charging_kvar
            re, im = bus.voltage_re, bus.voltage_im
            square = re * re + im * im
            if not COLLAPSED_PU**2 < square < 1 / COLLAPSED_PU**2:
                return -1.0
            inverse = 1.0 / square
            active, reactive = bus.demand_kw * inverse, bus.demand_kvar * inverse - shunt
            bus.current_re, bus.current_im = (
                active * re + reactive * im,
                active * im - reactive * re,
            )
        for place in range(len(buses) - 1, 0, -1):
            bus, parent = buses[np.uint32(place)], buses[branches[np.uint32(place)].parent]
            parent.current_re += bus.current_re
            parent.current_im += bus.current_im
        change = losses_kw = 0.0
        for place in range(1, len(buses)):
            bus, line = buses[place], branches[place]
            re = buses[line.parent].voltage_re - (line.r * bus.current_re - line.x * bus.current_im)
            im = buses[line.parent].voltage_im - (line.r * bus.current_im + line.x * bus.current_re)
            change = max(change, abs(re - bus.voltage_re) + abs(im - bus.voltage_im))
            bus.voltage_re, bus.voltage_im = re, im
            losses_kw += line.r * (
                bus.current_re * bus.current_re + bus.current_im * bus.current_im
            )
        if change < TOLERANCE_PU:
            return losses_kw
    return -1.0


def power_flow(feeder: Feeder, demand_kw: Floats, demand_kvar: Floats) -> tuple[float, Records]:
    """`sweep` for one set of demands, in the order of `feeder.tree()`, and the solved buses."""
    buses = np.zeros(len(demand_kw), BUS)
    buses["demand_kw"], buses["demand_kvar"] = demand_kw, demand_kvar
    return _sweep(branch_records(feeder), buses), buses


@kernel
def _sweep(branches: Records, buses: Records) -> float:
    return sweep(branches, buses)
