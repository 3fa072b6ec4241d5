"""What a microgrid's turbine and its shiftable loads can do in a step."""

from mgenvs.core.compiled import Floats, helper
from mgenvs.families.tieline.world import World
from mgenvs.physics.flexible_load import shiftable_range_kw
from mgenvs.physics.limits import clip, take_up
from mgenvs.physics.turbine import turbine_range_kw


@helper
def turbine_reach_kw(world: World, env: int, agent: int) -> tuple[float, float]:
    """The least and the most output, before the step is taken."""
    if not world.extras[0].has_turbines:
        return 0.0, 0.0
    turbine, hours = world.turbines[agent], world.days.calendar[0].step_hours
    last_kw = world.sites[env, agent].turbine_kw
    return turbine_range_kw(turbine, last_kw, turbine.power_kw, turbine.power_kw, hours)


@helper
def shiftable_reach_kw(
    world: World, env: int, step: int, agent: int, slot: int
) -> tuple[float, float]:
    load, due_kwh = world.shiftables[agent, slot], world.shifts[env, agent, slot].due_kwh
    hours = world.days.calendar[0].step_hours
    return shiftable_range_kw(
        due_kwh, load.power_kw, load.window_step, load.deadline_step, step, hours
    )


@helper
def start_shiftables(world: World, env: int, step: int, agent: int, action: Floats) -> float:
    """Put each at its setpoint, and return their sum."""
    total_kw = 0.0
    for slot in range(world.shiftables.shape[1]):
        least_kw, most_kw = shiftable_reach_kw(world, env, step, agent, slot)
        share = (clip(action[world.action_at[0].shiftable + slot], -1.0, 1.0) + 1.0) / 2.0
        shifted_kw = clip(share * world.shiftables[agent, slot].power_kw, least_kw, most_kw)
        world.shifts[env, agent, slot].shifted_kw = shifted_kw
        total_kw += shifted_kw
    return total_kw


@helper
def finish_shiftables(world: World, env: int, step: int, agent: int, deficit_kw: float) -> float:
    """Let them take up a deficit or a surplus, in their order. Returns what is left of it."""
    for slot in range(world.shiftables.shape[1]):
        shift = world.shifts[env, agent, slot]
        if deficit_kw != 0.0:
            least_kw, most_kw = shiftable_reach_kw(world, env, step, agent, slot)
            deficit_kw, negated_kw = take_up(deficit_kw, -shift.shifted_kw, -most_kw, -least_kw)
            shift.shifted_kw = -negated_kw
        served_kwh = shift.shifted_kw * world.days.calendar[0].step_hours
        shift.due_kwh = max(shift.due_kwh - served_kwh, 0.0)
    return deficit_kw
