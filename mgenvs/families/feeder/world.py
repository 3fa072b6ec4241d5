"""The arrays that the kernel works on."""

from typing import NamedTuple

import numpy as np

from mgenvs.comms.graph import NOBODY, Graph
from mgenvs.core.compiled import Observations, Records, record, records
from mgenvs.core.features import Table
from mgenvs.families.common.days import DAY_FIELDS, Days, build_days
from mgenvs.families.feeder.layout import Layout
from mgenvs.families.feeder.scenario import Emissions, FeederScenario, Prices, Substation
from mgenvs.physics.battery import BATTERY
from mgenvs.physics.events import events_record
from mgenvs.physics.feeder import BUS, branch_records
from mgenvs.physics.turbine import TURBINE

SETTINGS = record(
    **dict.fromkeys(
        (*Prices.model_fields, *Emissions.model_fields, *Substation.model_fields), float
    ),
    voltage_band_pu=float,
    head=np.uint32,
)
RATINGS = record(
    curtailable_share=float,
    spillable_share=float,
    discomfort_usd_per_kwh=float,
    reactive_kvar=float,
)
BORDER = record(bus=int)  # the first beyond it, or `NOBODY` for a link without a line

# What the outside world does to a microgrid in one step. The import limit is the head's alone.
CONDITIONS = record(
    **DAY_FIELDS,
    import_limit_kw=float,
    turbine_limit_kw=float,
    derating_end_step=np.int32,
    outage_end_step=np.int32,
)

# A microgrid's stores, and its last step.
SITE = record(
    initial_kwh=float,
    energy_kwh=float,
    load_kw=float,
    renewable_kw=float,
    battery_kw=float,
    turbine_kw=float,
    reactive_kvar=float,
    curtailed_kw=float,
    spilled_kw=float,
    shed_kw=float,
    losses_kw=float,
    grid_kw=float,
    low_pu=float,
    high_pu=float,
    outside=float,  # the sum of its squared voltages' distances outside the band
    buses_outside=float,
)
FLOW = record(kw=float, kvar=float)  # into a border's line, at its upstream end

# Protection's notes on a bus. A share is what it leaves on; the powers are of all from that bus on.
CUT = record(
    **dict.fromkeys(
        ("draws", "gives", "reactive", "next_draws", "next_gives", "next_reactive"), float
    ),
    drawn_kw=float,
    given_kw=float,
    relief_kw=float,
)

TOTALS = record(
    cost=float,
    energy_not_served_kwh=float,
    co2_kg=float,
    losses_kwh=float,
    bus_hours_outside_band=float,
    curtailed_kwh=float,
    spilled_kwh=float,
    imported_kwh=float,
    exported_kwh=float,
)


class World(NamedTuple):
    days: Days
    settings: Records  # [1]
    deratings: Records  # [1]
    turbine_outages: Records  # [1]
    ratings: Records  # [agent]
    batteries: Records  # [agent]
    turbines: Records  # [agent]
    branches: Records  # [bus]
    taps: Records  # [bus]
    borders: Records  # [edge]
    observation_at: Records  # [1]
    observation_scaling: Observations
    action_at: Records  # [1]

    conditions: Records  # [env, step, agent], with one empty step past the end
    sites: Records  # [env, agent]
    buses: Records  # [env, bus]
    cuts: Records  # [env, bus]
    flows: Records  # [env, edge]
    totals: Records  # [env]


def build_world(
    scenario: FeederScenario,
    layout: Layout,
    graph: Graph,
    tables: tuple[Table, Table],
    split: str,
    num_envs: int,
) -> World:
    (observations, actions), areas = tables, layout.areas
    days, microgrids = build_days(scenario, split, num_envs), scenario.microgrids
    for key in ("load_peak_kw", "pv_peak_kw", "wind_peak_kw"):
        days.sources[key] = [getattr(area, key) for area in areas]
    sections = scenario.prices, scenario.emissions, scenario.substation
    settings = {key: value for section in sections for key, value in section}
    settings |= {"voltage_band_pu": scenario.feeder.voltage_band_pu, "head": layout.head}
    ratings = [
        (
            a.curtailable_share,
            a.spillable_share,
            m.curtailable.discomfort_usd_per_kwh,
            m.reactive_kvar,
        )
        for a, m in zip(areas, microgrids, strict=True)
    ]
    borders = [
        (areas[second].top if areas[second].above == first else NOBODY,)
        for first, _, second, _ in graph.edges.tolist()
    ]
    return World(
        days=days,
        settings=records(SETTINGS, [settings]),
        deratings=events_record(scenario.deratings),
        turbine_outages=events_record(scenario.turbine_outages),
        ratings=np.array(ratings, RATINGS),
        batteries=records(BATTERY, [m.battery.model_dump() for m in microgrids]),
        turbines=records(TURBINE, [m.turbine.model_dump() for m in microgrids]),
        branches=branch_records(scenario.feeder),
        taps=layout.tap_records(),
        borders=np.array(borders, BORDER),
        observation_at=observations.offsets(),
        observation_scaling=observations.scaling(),
        action_at=actions.offsets(),
        conditions=np.zeros((num_envs, scenario.time.steps + 1, len(areas)), CONDITIONS),
        sites=np.zeros((num_envs, len(areas)), SITE),
        buses=np.zeros((num_envs, len(layout.taps)), BUS),
        cuts=np.zeros((num_envs, len(layout.taps)), CUT),
        flows=np.zeros((num_envs, len(borders)), FLOW),
        totals=np.zeros(num_envs, TOTALS),
    )
