"""Drawing an episode: its day, its forecasts, its events and its starting state."""

from mgenvs.core.compiled import helper
from mgenvs.core.numba_internals import prefetch
from mgenvs.core.randomness import Stream
from mgenvs.families.common.days import draw_day
from mgenvs.families.feeder.world import World
from mgenvs.physics.battery import initial_energy_kwh
from mgenvs.physics.events import draw_deratings, draw_event
from mgenvs.physics.feeder import flat_start


@helper
def draw_episode(world: World, env: int, seed: int, key: int) -> None:
    settings, calendar, conditions = (
        world.settings[0],
        world.days.calendar[0],
        world.conditions[env],
    )
    steps, per_hour = calendar.steps, calendar.steps_per_hour
    for agent in range(len(world.ratings)):
        draw_day(world.days, conditions, env, agent, seed, key, 1.0)
        for step in range(steps + 1):
            now = conditions[step, agent]
            now.import_limit_kw = settings.import_kw * (agent == settings.head)
            now.turbine_limit_kw = world.turbines[agent].power_kw
            now.derating_end_step = now.outage_end_step = 0
        site = world.sites[env, agent]
        site.initial_kwh = site.energy_kwh = initial_energy_kwh(world.batteries[agent], key, agent)
        site.turbine_kw = site.shed_kw = site.grid_kw = 0.0
        site.low_pu = site.high_pu = settings.voltage_pu
    for flow in world.flows[env]:
        flow.kw = flow.kvar = 0.0
    flat_start(world.buses[env], settings.voltage_pu)
    for number in range(world.deratings[0].count):
        _, start, end, share = draw_event(
            world.deratings[0], key, Stream.DERATING, number, 1, steps, per_hour
        )
        for step in range(start, end):
            now = conditions[step, settings.head]
            now.import_limit_kw, now.derating_end_step = settings.import_kw * (1.0 - share), end
    turbines = world.turbines.power_kw, conditions.turbine_limit_kw, conditions.outage_end_step
    draw_deratings(world.turbine_outages[0], key, Stream.TURBINE_OUTAGE, per_hour, *turbines)


@helper
def prefetch_step(world: World, env: int, step: int) -> None:
    prefetch(world.conditions[env, step : step + 2])
    prefetch(world.buses[env])
