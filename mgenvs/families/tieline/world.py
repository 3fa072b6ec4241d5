"""The arrays that the kernel works on."""

from typing import NamedTuple

import numpy as np

from mgenvs.comms.graph import Graph
from mgenvs.core.compiled import Floats, Observations, Records, record, records
from mgenvs.core.features import Table
from mgenvs.families.common.days import BUY, DAY_FIELDS, SELL, Days, build_days
from mgenvs.families.common.scenario import Time
from mgenvs.families.tieline.scenario import Microgrid, Mismatch, Prices, TielineScenario
from mgenvs.families.tieline.tables import OPTIONAL_ACTIONS, OPTIONAL_OBSERVATIONS
from mgenvs.physics.battery import BATTERY
from mgenvs.physics.events import events_record
from mgenvs.physics.flexible_load import Shiftable
from mgenvs.physics.grid import Tariff
from mgenvs.physics.turbine import TURBINE

PRICES = record(**dict.fromkeys(Prices.model_fields, float))
MISMATCH = record(**dict.fromkeys(Mismatch.model_fields, float))
EXTRAS = record(has_turbines=bool, has_priorities=bool)
RATINGS = record(
    import_kw=float,
    export_kw=float,
    curtailable_share=float,
    discomfort_usd_per_kwh=float,
    lost_load_usd_per_kwh=float,
    buy_series=np.uint32,  # of the day's prices
    sell_series=np.uint32,
)
SHIFTABLE = record(energy_kwh=float, power_kw=float, window_step=int, deadline_step=int)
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
    turbine_kw=float,
    battery_kw=float,
    grid_kw=float,
    curtailed_kw=float,
    spilled_kw=float,
    shed_kw=float,
    dumped_kw=float,
    exported_kw=float,  # over its lines, net
)

# What a shiftable load still needs, and what it drew in the last step.
SHIFT = record(due_kwh=float, shifted_kw=float)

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
    extras: Records  # [1]
    grid_faults: Records  # [fault]
    export_limits_kw: Floats  # [step, agent], with one step past the end
    ratings: Records  # [agent]
    batteries: Records  # [agent]
    turbines: Records  # [agent]
    shiftables: Records  # [agent, slot]
    lines: Records  # [edge]
    observation_at: Records  # [1]
    observation_scaling: Observations
    action_at: Records  # [1]

    conditions: Records  # [env, step, agent], with one empty step past the end
    line_back_at: Records  # [env, step, edge]: the step at which the line returns, if it is out
    sites: Records  # [env, agent]
    shifts: Records  # [env, agent, slot]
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
    faults, slots = scenario.fault_records(scenario.grid_faults), scenario.shiftable_slots()
    tariffs = {tariff: number for number, tariff in enumerate(scenario.tariffs())}
    ratings = records(RATINGS, [_ratings(m, scenario, tariffs) for m in microgrids])
    return World(
        days=build_days(scenario, split, num_envs),
        prices=records(PRICES, [scenario.prices.model_dump()]),
        mismatch=records(MISMATCH, [scenario.mismatch.model_dump()]),
        surges=events_record(scenario.surges),
        deratings=events_record(scenario.deratings),
        line_outages=events_record(scenario.line_outages),
        extras=np.array([(scenario.has_turbines(), scenario.has_priorities())], EXTRAS),
        grid_faults=faults,
        export_limits_kw=_export_limits_kw(ratings["export_kw"], faults, time.steps),
        ratings=ratings,
        batteries=records(BATTERY, [m.battery.model_dump() for m in microgrids]),
        turbines=records(TURBINE, [m.turbine.model_dump() for m in microgrids]),
        shiftables=np.array([_shiftables(m, time, slots) for m in microgrids], SHIFTABLE),
        lines=np.array(lines, LINE),
        observation_at=observations.offsets(OPTIONAL_OBSERVATIONS),
        observation_scaling=observations.scaling(),
        action_at=actions.offsets(OPTIONAL_ACTIONS),
        conditions=np.zeros((num_envs, time.steps + 1, agents), CONDITIONS),
        line_back_at=np.zeros((num_envs, time.steps + 1, edges), np.int32),
        sites=np.zeros((num_envs, agents), SITE),
        shifts=np.zeros((num_envs, agents, slots), SHIFT),
        line_states=np.zeros((num_envs, edges), LINE_STATE),
        totals=np.zeros(num_envs, TOTALS),
    )


def _ratings(
    microgrid: Microgrid, scenario: TielineScenario, tariffs: dict[Tariff, int]
) -> dict[str, float]:
    first_series = 2 * tariffs[microgrid.tariff.over(scenario.tariff)]
    return {
        "import_kw": microgrid.grid.import_kw,
        "export_kw": microgrid.grid.export_kw,
        "curtailable_share": microgrid.curtailable.share,
        "discomfort_usd_per_kwh": microgrid.curtailable.discomfort_usd_per_kwh,
        "lost_load_usd_per_kwh": microgrid.lost_load_price(scenario.prices),
        "buy_series": first_series + BUY,
        "sell_series": first_series + SELL,
    }


def _shiftables(microgrid: Microgrid, time: Time, slots: int) -> list[tuple[float, ...]]:
    loads = (*microgrid.shiftables, *[Shiftable()] * slots)[:slots]
    return [
        (s.energy_kwh, s.power_kw, time.step_at(s.start_hour), time.step_at(s.deadline_hour))
        for s in loads
    ]


def _export_limits_kw(ratings_kw: Floats, faults: Records, steps: int) -> Floats:
    limits_kw = np.tile(ratings_kw, (steps + 1, 1))
    for agent, start, end, share in faults.tolist():
        during = limits_kw[start : max(start, end), agent]
        np.minimum(during, ratings_kw[agent] * (1.0 - share), out=during)
    return limits_kw
