"""Drawing an episode: its day, its forecasts, its events and its starting state."""

from mgenvs.core.compiled import helper
from mgenvs.core.numba_internals import prefetch
from mgenvs.core.randomness import Stream
from mgenvs.families.common.days import draw_day
from mgenvs.families.tieline.world import World
from mgenvs.physics.battery import initial_energy_kwh
from mgenvs.physics.events import draw_deratings, draw_event, draw_surges


@helper
def draw_episode(world: World, env: int, seed: int, key: int) -> None:
    for agent in range(len(world.ratings)):
        draw_day(world.days, world.conditions[env], env, agent, seed, key, 1.0)
        for step in range(world.days.calendar[0].steps):
            now = world.conditions[env, step, agent]
            now.import_limit_kw = world.ratings[agent].import_kw
            now.surge_kw = 0.0
            now.surge_end_step = now.derating_end_step = 0
        site = world.sites[env, agent]
        site.initial_kwh = site.energy_kwh = initial_energy_kwh(world.batteries[agent], key, agent)
        site.turbine_kw = 0.0
        for slot in range(world.shiftables.shape[1]):
            world.shifts[env, agent, slot].due_kwh = world.shiftables[agent, slot].energy_kwh
    for line in world.line_states[env]:
        line.contract_kw = line.flow_kw = 0.0
        line.stale_steps = 0
    conditions, per_hour = world.conditions[env], world.days.calendar[0].steps_per_hour
    draw_surges(world.surges[0], conditions, key, per_hour)
    grid = world.ratings.import_kw, conditions.import_limit_kw, conditions.derating_end_step
    draw_deratings(world.deratings[0], key, Stream.DERATING, per_hour, *grid)
    apply_grid_faults(world, env)
    draw_line_outages(world, env, key)


@helper
def apply_grid_faults(world: World, env: int) -> None:
    """Where one meets another, or a derating, the deeper cut holds."""
    for number in range(len(world.grid_faults)):
        fault = world.grid_faults[number]
        limit_kw = world.ratings[fault.agent].import_kw * (1.0 - fault.share)
        for step in range(fault.start_step, fault.end_step):
            now = world.conditions[env, step, fault.agent]
            if limit_kw == now.import_limit_kw:
                now.derating_end_step = max(now.derating_end_step, fault.end_step)
            elif limit_kw < now.import_limit_kw:
                now.import_limit_kw, now.derating_end_step = limit_kw, fault.end_step


@helper
def draw_line_outages(world: World, env: int, key: int) -> None:
    steps, per_hour = world.days.calendar[0].steps, world.days.calendar[0].steps_per_hour
    back_at, lines = world.line_back_at[env], 0
    for edge in range(len(world.lines)):
        lines += world.lines[edge].limit_kw > 0.0
    for step in range(steps):
        for edge in range(len(world.lines)):
            back_at[step, edge] = steps if step >= world.lines[edge].removed_at_step else 0
    for number in range(world.line_outages[0].count):
        edge, start, end, _ = draw_event(
            world.line_outages[0],
            key,
            Stream.LINE_OUTAGE,
            number,
            lines,
            steps,
            per_hour,
        )
        for step in range(start, end):
            back_at[step, edge] = max(back_at[step, edge], end)


@helper
def prefetch_step(world: World, env: int, step: int) -> None:
    prefetch(world.conditions[env, step : step + 2])
    prefetch(world.line_back_at[env, step : step + 2])
    prefetch(world.shifts[env])
