"""One microgrid's step: limit the setpoints, let the tie-line take the rest, and bill it."""

from mgenvs.compiled import Floats, helper
from mgenvs.families.community.world import World
from mgenvs.physics.battery import battery_step_kw, energy_after_kwh, wear_usd
from mgenvs.physics.flexible_load import demand_usd_per_kwh
from mgenvs.physics.generator import fuel_usd_per_hour
from mgenvs.physics.limits import clip, take_up


@helper
def balance(world: World, env: int, step: int, member: int, action: Floats) -> None:
    """Past the tie-line's limit: the generator, curtailment, the battery; then shed or spill.

    The battery stops giving before anything is spilled, but is not made to charge.
    """
    at, hours = world.action_at[0], world.days.calendar[0].step_hours
    battery, now = world.batteries[member], world.conditions[env, step, member]
    site, line_kw = world.sites[env, member], world.ratings[member].line_kw

    battery_kw, _, discharge_kw = battery_step_kw(
        battery, site.energy_kwh, action[at.battery], hours
    )
    curtailable_kw = world.curtailables[member].share * now.load_kw

    generator_share = (clip(action[at.generator], -1.0, 1.0) + 1.0) / 2.0
    generator_kw = min(generator_share * world.generators[member].power_kw, now.generator_limit_kw)
    curtailed_kw = clip(action[at.curtail], 0.0, 1.0) * curtailable_kw

    deficit_kw = now.load_kw - curtailed_kw - now.renewable_kw - generator_kw - battery_kw
    deficit_kw, site.tie_kw = take_up(deficit_kw, 0.0, -line_kw, line_kw)
    deficit_kw, site.generator_kw = take_up(deficit_kw, generator_kw, 0.0, now.generator_limit_kw)
    deficit_kw, site.curtailed_kw = take_up(deficit_kw, curtailed_kw, 0.0, curtailable_kw)
    deficit_kw, site.battery_kw = take_up(
        deficit_kw, battery_kw, min(battery_kw, 0.0), discharge_kw
    )
    site.shed_kw = max(deficit_kw, 0.0)
    site.spilled_kw = max(-deficit_kw, 0.0)
    site.energy_kwh = energy_after_kwh(battery, site.energy_kwh, site.battery_kw, hours)


@helper
def operating_usd(world: World, env: int, step: int, member: int) -> float:
    """Equations (11), (15) and (16), and lost load."""
    site, hours = world.sites[env, member], world.days.calendar[0].step_hours
    left_kw = world.conditions[env, step, member].load_kw - site.curtailed_kw
    usd_per_hour = (
        fuel_usd_per_hour(world.generators[member], site.generator_kw)
        + site.battery_kw * site.battery_kw * world.ratings[member].curve_usd_per_kw2h
        + site.curtailed_kw * demand_usd_per_kwh(world.curtailables[member], left_kw)
        + site.shed_kw * world.settings[0].lost_load_usd_per_kwh
    )
    return float(usd_per_hour * hours + wear_usd(world.batteries[member], site.battery_kw, hours))
