"""The arrays that the kernel works on."""

from typing import NamedTuple

import numpy as np

from mgenvs.comms.graph import Graph
from mgenvs.core.compiled import Observations, Records, record, records
from mgenvs.core.features import Table
from mgenvs.families.common.days import DAY_FIELDS, Days, build_days
from mgenvs.families.tieline.scenario import Microgrid, Mismatch, Prices, TielineScenario
from mgenvs.physics.battery import BATTERY
from mgenvs.physics.events import events_record

PRICES = record(**dict.fromkeys(Prices.model_fields, float))
MISMATCH = record(**dict.fromkeys(Mismatch.model_fields, float))
RATINGS = record(
    import_kw=float,
    export_kw=float,
    shiftable_kwh=float,
    shiftable_kw=float,
    window_step=int,
    deadline_step=int,
    curtailable_share=float,
    discomfort_usd_per_kwh=float,
)
LINE = record(limit_kw=float, removed_at_step=int)

# What the outside world does to a microgrid in one step.
CONDITIONS = record(
    **DAY_FIELDS,
    surge_kw=float,
    import_limit_kw=float,
    surge_end_step=np.int32,
    derating_end_step=np.int32,
)

# A microgrid's stores, and what flowed in its last step.
SITE = record(
    initial_kwh=float,
    energy_kwh=float,
    due_kwh=float,
    battery_kw=float,
    grid_kw=float,
    shifted_kw=float,
    curtailed_kw=float,
    spilled_kw=float,
    shed_kw=float,
    dumped_kw=float,
    exported_kw=float,  # over its lines, net
)

# Contracts and flows are positive from a line's first end to its second.
LINE_STATE = record(contract_kw=float, flow_kw=float, stale_steps=int)

TOTALS = record(
    cost=float,
    energy_not_served_kwh=float,
    curtailed_kwh=float,
    spilled_kwh=float,
    dumped_kwh=float,
    imported_kwh=float,
    exported_kwh=float,
    exchanged_kwh=float,
    cut_back_kwh=float,
    stale_line_steps=int,
)


class World(NamedTuple):
    days: Days
    prices: Records  # [1]
    mismatch: Records  # [1]
    surges: Records  # [1]
    deratings: Records  # [1]
    line_outages: Records  # [1]
    ratings: Records  # [agent]
    batteries: Records  # [agent]
    lines: Records  # [edge]
    observation_at: Records  # [1]
    observation_scaling: Observations
    action_at: Records  # [1]

    conditions: Records  # [env, step, agent], with one empty step past the end
    line_back_at: Records  # [env, step, edge]: the step at which the line returns, if it is out
    sites: Records  # [env, agent]
    line_states: Records  # [env, edge]
    totals: Records  # [env]


def build_world(
    scenario: TielineScenario,
    graph: Graph,
    observations: Table,
    actions: Table,
    split: str,
    num_envs: int,
) -> World:
    time, microgrids = scenario.time, scenario.equipped_microgrids()
    agents, edges = len(graph.agents), len(graph.edges)
    lines = [
        (line.limit_kw, time.steps if line.removed_at_step is None else line.removed_at_step)
        for line in scenario.lines
    ]
    lines += [(0.0, 0)] * (edges - len(lines))  # a link without a line is one that is always out
    return World(
        days=build_days(scenario, split, num_envs),
        prices=records(PRICES, [scenario.prices.model_dump()]),
        mismatch=records(MISMATCH, [scenario.mismatch.model_dump()]),
        surges=events_record(scenario.surges),
        deratings=events_record(scenario.deratings),
        line_outages=events_record(scenario.line_outages),
        ratings=records(RATINGS, [_ratings(m, scenario) for m in microgrids]),
        batteries=records(BATTERY, [m.battery.model_dump() for m in microgrids]),
        lines=np.array(lines, LINE),
        observation_at=observations.offsets(),
        observation_scaling=observations.scaling(),
        action_at=actions.offsets(),
        conditions=np.zeros((num_envs, time.steps + 1, agents), CONDITIONS),
        line_back_at=np.zeros((num_envs, time.steps + 1, edges), np.int32),
        sites=np.zeros((num_envs, agents), SITE),
        line_states=np.zeros((num_envs, edges), LINE_STATE),
        totals=np.zeros(num_envs, TOTALS),
    )


def _ratings(microgrid: Microgrid, scenario: TielineScenario) -> dict[str, float]:
    shiftable = microgrid.shiftable
    return {
        "import_kw": microgrid.grid.import_kw,
        "export_kw": microgrid.grid.export_kw,
        "shiftable_kwh": shiftable.energy_kwh,
        "shiftable_kw": shiftable.power_kw,
        "window_step": scenario.time.step_at(shiftable.start_hour),
        "deadline_step": scenario.time.step_at(shiftable.deadline_hour),
        "curtailable_share": microgrid.curtailable.share,
        "discomfort_usd_per_kwh": microgrid.curtailable.discomfort_usd_per_kwh,
    }
