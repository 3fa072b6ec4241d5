"""The arrays that the kernel works on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgenvs.core.compiled import Observations, Records, record, records
from mgenvs.core.features import Table
from mgenvs.families.common.days import DAY_FIELDS, Days, build_days
from mgenvs.families.p2p.scenario import P2PScenario, Prices, Spell
from mgenvs.physics.battery import BATTERY
from mgenvs.physics.events import events_record
from mgenvs.physics.turbine import TURBINE

# The hurricane's two spells.
RENEWABLES_STOP, GRID_OUTAGE = range(2)

SETTINGS = record(
    load_spread=float, smallest_bid_kw=float, **dict.fromkeys(Prices.model_fields, float)
)
SPELL = record(**dict.fromkeys(Spell.model_fields, int))
RATINGS = record(exchange_kw=float, lost_load_usd_per_kwh=float, strain=float)

# A spell as an episode drew it.
SPAN = record(start_step=int, end_step=int)

# What the outside world does to a microgrid in one step.
CONDITIONS = record(
    **DAY_FIELDS,
    surge_kw=float,
    turbine_limit_kw=float,
    surge_end_step=np.int32,
    turbine_back_step=np.int32,
)

# A microgrid's store, and what flowed in its last step. The pool's signs are those of an export.
SITE = record(
    strain=float,  # as the episode dealt it
    initial_kwh=float,
    energy_kwh=float,
    turbine_kw=float,
    turbine_least_kw=float,  # in the present step
    turbine_most_kw=float,
    battery_kw=float,
    grid_kw=float,
    bid_kw=float,  # offered, or asked
    pool_kw=float,  # matched
    shed_kw=float,
    dumped_kw=float,
)

TOTALS = record(
    cost=float,
    energy_not_served_kwh=float,
    lost_load_usd=float,
    exchanged_kwh=float,
    unmatched_kwh=float,
    generated_kwh=float,
    dumped_kwh=float,
    imported_kwh=float,
    exported_kwh=float,
)


class World(NamedTuple):
    days: Days
    settings: Records  # [1]
    spells: Records  # [RENEWABLES_STOP or GRID_OUTAGE]
    surges: Records  # [1]
    turbine_outages: Records  # [1]
    turbine_faults: Records  # [fault]
    ratings: Records  # [agent]
    strained: NDArray[np.int64]  # the agents whose strains are shuffled
    batteries: Records  # [agent]
    turbines: Records  # [agent]
    observation_at: Records  # [1]
    observation_scaling: Observations
    action_at: Records  # [1]

    spans: Records  # [env, RENEWABLES_STOP or GRID_OUTAGE]
    conditions: Records  # [env, step, agent], with one empty step past the end
    sites: Records  # [env, agent]
    totals: Records  # [env]


def build_world(
    scenario: P2PScenario, observations: Table, actions: Table, split: str, num_envs: int
) -> World:
    time, microgrids, hurricane = scenario.time, scenario.microgrids, scenario.hurricane
    strains = zip(microgrids, scenario.strains(), strict=True)
    tables = [microgrid.model_dump() | {"strain": strain} for microgrid, strain in strains]
    spells = hurricane.renewables_stop, hurricane.grid_outage
    settings = scenario.prices.model_dump() | scenario.model_dump(
        include={"load_spread", "smallest_bid_kw"}
    )
    return World(
        days=build_days(scenario, split, num_envs),
        settings=records(SETTINGS, [settings]),
        spells=records(SPELL, [spell.model_dump() for spell in spells]),
        surges=events_record(scenario.surges),
        turbine_outages=events_record(scenario.turbine_outages),
        turbine_faults=scenario.fault_records(scenario.turbine_faults),
        ratings=records(RATINGS, tables),
        strained=np.flatnonzero(scenario.strains()),
        batteries=records(BATTERY, [m.battery.model_dump() for m in microgrids]),
        turbines=records(TURBINE, [m.turbine.model_dump() for m in microgrids]),
        observation_at=observations.offsets(),
        observation_scaling=observations.scaling(),
        action_at=actions.offsets(),
        spans=np.zeros((num_envs, len(spells)), SPAN),
        conditions=np.zeros((num_envs, time.steps + 1, len(microgrids)), CONDITIONS),
        sites=np.zeros((num_envs, len(microgrids)), SITE),
        totals=np.zeros(num_envs, TOTALS),
    )
