"""Drawing an episode: its day, its forecasts, its events and its starting state."""

from mgenvs.compiled import helper
from mgenvs.families.tieline.world import LOAD, RENEWABLE, World
from mgenvs.physics.battery import initial_energy_kwh
from mgenvs.physics.events import draw_event
from mgenvs.profiles.forecast import forecast_factor, next_error
from mgenvs.randomness import Stream, uniform


@helper
def draw_episode(world: World, env: int, seed: int, key: int) -> None:
    for agent in range(len(world.ratings)):
        draw_day(world, env, agent, seed % len(world.profiles), key)
        site = world.sites[env, agent]
        draw = uniform(key, Stream.INITIAL_CHARGE, 0, 0, agent)
        site.initial_kwh = site.energy_kwh = initial_energy_kwh(world.batteries[agent], draw)
        site.due_kwh = world.ratings[agent].shiftable_kwh
    for line in world.line_states[env]:
        line.contract_kw = line.flow_kw = 0.0
        line.stale_steps = 0
    draw_surges(world, env, key)
    draw_deratings(world, env, key)
    draw_line_outages(world, env, key)


@helper
def draw_day(world: World, env: int, agent: int, day: int, key: int) -> None:
    settings, ratings, profiles = world.settings[0], world.ratings[agent], world.profiles[day]
    correlation = settings.step_correlation
    load_error = renewable_error = 0.0
    for step in range(settings.steps):
        now = world.conditions[env, step, agent]
        now.load_kw = ratings.load_peak_kw * profiles[ratings.load_profile, step]
        now.renewable_kw = (
            ratings.pv_peak_kw * profiles[ratings.pv_profile, step]
            + ratings.wind_peak_kw * profiles[ratings.wind_profile, step]
        )
        now.import_limit_kw = ratings.import_kw
        now.surge_kw = 0.0
        now.surge_end_step = now.derating_end_step = 0

        load_error = next_error(key, 2 * agent + LOAD, step, load_error, correlation)
        renewable_error = next_error(key, 2 * agent + RENEWABLE, step, renewable_error, correlation)
        now.load_factor = forecast_factor(load_error, settings.load_error)
        now.renewable_factor = forecast_factor(renewable_error, settings.renewable_error)
        world.day_ahead[env, agent, step, LOAD] = now.load_kw * now.load_factor
        world.day_ahead[env, agent, step, RENEWABLE] = now.renewable_kw * now.renewable_factor
    past_the_end = world.conditions[env, settings.steps, agent]
    past_the_end.load_factor = past_the_end.renewable_factor = 1.0


@helper
def draw_surges(world: World, env: int, key: int) -> None:
    """While two events of a kind overlap in one place, the later one holds."""
    steps, per_hour = world.settings[0].steps, world.settings[0].steps_per_hour
    for number in range(world.surges[0].count):
        agent, start, end, size_kw = draw_event(
            world.surges[0], key, Stream.SURGE, number, len(world.ratings), steps, per_hour
        )
        for step in range(start, end):
            now = world.conditions[env, step, agent]
            now.surge_kw, now.surge_end_step = size_kw, end


@helper
def draw_deratings(world: World, env: int, key: int) -> None:
    steps, per_hour = world.settings[0].steps, world.settings[0].steps_per_hour
    for number in range(world.deratings[0].count):
        agent, start, end, share = draw_event(
            world.deratings[0], key, Stream.DERATING, number, len(world.ratings), steps, per_hour
        )
        for step in range(start, end):
            now = world.conditions[env, step, agent]
            now.import_limit_kw = world.ratings[agent].import_kw * (1.0 - share)
            now.derating_end_step = end


@helper
def draw_line_outages(world: World, env: int, key: int) -> None:
    steps, per_hour = world.settings[0].steps, world.settings[0].steps_per_hour
    back_at = world.line_back_at[env]
    for step in range(steps):
        for edge in range(len(world.lines)):
            back_at[step, edge] = steps if step >= world.lines[edge].removed_at_step else 0
    for number in range(world.line_outages[0].count):
        edge, start, end, _ = draw_event(
            world.line_outages[0],
            key,
            Stream.LINE_OUTAGE,
            number,
            len(world.lines),
            steps,
            per_hour,
        )
        for step in range(start, end):
            back_at[step, edge] = max(back_at[step, edge], end)
