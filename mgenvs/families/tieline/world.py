"""The arrays that the kernel works on."""

from typing import NamedTuple

import numpy as np

from mgenvs.comms.graph import Graph
from mgenvs.compiled import Floats, Observations, Records, record, records
from mgenvs.families.tieline.scenario import Microgrid, Mismatch, Prices, TielineScenario
from mgenvs.features import Table
from mgenvs.physics.battery import BATTERY
from mgenvs.physics.events import events_record
from mgenvs.profiles.bundled import episode_profiles, resample
from mgenvs.profiles.splits import SPLITS, split_days

# The two forecast series, and the two rows of the tariff.
LOAD, RENEWABLE = range(2)
BUY, SELL = range(2)

SETTINGS = record(
    steps=int,
    steps_per_hour=int,
    step_hours=float,
    split=int,
    load_error=float,
    renewable_error=float,
    step_correlation=float,
    **dict.fromkeys(Prices.model_fields, float),
)
MISMATCH = record(**dict.fromkeys(Mismatch.model_fields, float))
RATINGS = record(
    load_profile=int,
    load_peak_kw=float,
    pv_profile=int,
    pv_peak_kw=float,
    wind_profile=int,
    wind_peak_kw=float,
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
    load_kw=float,
    renewable_kw=float,
    surge_kw=float,
    import_limit_kw=float,
    load_factor=float,
    renewable_factor=float,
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
    settings: Records  # [1]
    mismatch: Records  # [1]
    surges: Records  # [1]
    deratings: Records  # [1]
    line_outages: Records  # [1]
    ratings: Records  # [agent]
    batteries: Records  # [agent]
    lines: Records  # [edge]
    profiles: Floats  # [day, profile, step]
    tariff: Floats  # [BUY or SELL, step], zero past the end
    fading: Floats  # [lead]
    observation_at: Records  # [1]
    observation_scaling: Observations
    action_at: Records  # [1]

    conditions: Records  # [env, step, agent], with one empty step past the end
    day_ahead: Floats  # [env, agent, step, LOAD or RENEWABLE], zero past the end
    line_back_at: Records  # [env, step, edge]: the step at which the line returns, if it is out
    sites: Records  # [env, agent]
    line_states: Records  # [env, edge]
    totals: Records  # [env]


def step_tariff(scenario: TielineScenario) -> Floats:
    """Prices shaped [BUY or SELL, step]."""
    edges = scenario.time.edges_minutes()
    hours = int(edges[-1]) // 60 + 1
    hourly = scenario.tariff.buy_usd_per_kwh, scenario.tariff.sell_usd_per_kwh
    return np.array([resample(np.resize(prices, hours), 60, edges) for prices in hourly])


def build_world(
    scenario: TielineScenario,
    graph: Graph,
    observations: Table,
    actions: Table,
    split: str,
    num_envs: int,
) -> World:
    time, forecast, microgrids = scenario.time, scenario.forecast, scenario.equipped_microgrids()
    agents, edges, horizon = len(graph.agents), len(graph.edges), forecast.horizon_steps
    days, profiles = split_days(split, time.days), scenario.profiles()
    correlation = forecast.hourly_correlation**time.step_hours
    settings = {
        "steps": time.steps,
        "steps_per_hour": time.steps_per_hour,
        "step_hours": time.step_hours,
        "split": SPLITS.index(split),
        "step_correlation": correlation,
    }
    lines = [
        (line.limit_kw, time.steps if line.removed_at_step is None else line.removed_at_step)
        for line in scenario.lines
    ]
    return World(
        settings=records(
            SETTINGS, [settings | forecast.model_dump() | scenario.prices.model_dump()]
        ),
        mismatch=records(MISMATCH, [scenario.mismatch.model_dump()]),
        surges=events_record(scenario.surges),
        deratings=events_record(scenario.deratings),
        line_outages=events_record(scenario.line_outages),
        ratings=records(RATINGS, [_ratings(m, scenario, profiles) for m in microgrids]),
        batteries=records(BATTERY, [m.battery.model_dump() for m in microgrids]),
        lines=np.array(lines, LINE),
        profiles=episode_profiles(profiles, days, time.edges_minutes()),
        tariff=np.pad(step_tariff(scenario), [(0, 0), (0, horizon)]),
        fading=np.cumprod([1.0] + [correlation] * (horizon - 1)),
        observation_at=observations.offsets(),
        observation_scaling=observations.scaling(),
        action_at=actions.offsets(),
        conditions=np.zeros((num_envs, time.steps + 1, agents), CONDITIONS),
        day_ahead=np.zeros((num_envs, agents, time.steps + horizon, 2)),
        line_back_at=np.zeros((num_envs, time.steps + 1, edges), np.int32),
        sites=np.zeros((num_envs, agents), SITE),
        line_states=np.zeros((num_envs, edges), LINE_STATE),
        totals=np.zeros(num_envs, TOTALS),
    )


def _ratings(
    microgrid: Microgrid, scenario: TielineScenario, profiles: list[str]
) -> dict[str, float]:
    shiftable = microgrid.shiftable
    return {
        "load_profile": profiles.index(microgrid.load.profile),
        "load_peak_kw": microgrid.load.peak_kw,
        "pv_profile": profiles.index(microgrid.pv.profile),
        "pv_peak_kw": microgrid.pv.peak_kw,
        "wind_profile": profiles.index(microgrid.wind.profile),
        "wind_peak_kw": microgrid.wind.peak_kw,
        "import_kw": microgrid.grid.import_kw,
        "export_kw": microgrid.grid.export_kw,
        "shiftable_kwh": shiftable.energy_kwh,
        "shiftable_kw": shiftable.power_kw,
        "window_step": scenario.time.step_at(shiftable.start_hour),
        "deadline_step": scenario.time.step_at(shiftable.deadline_hour),
        "curtailable_share": microgrid.curtailable.share,
        "discomfort_usd_per_kwh": microgrid.curtailable.discomfort_usd_per_kwh,
    }
