"""Inverters with controllers of their own: what a scenario's `primary_control` switches on.

An action sets a device's local controller, which gives its power. PV and batteries then take up
what is still unbalanced, within the step and at a price.
"""

from mgenvs.core.compiled import Floats, Record, helper
from mgenvs.core.randomness import Stream, bell
from mgenvs.families.islanding.world import GFR_AGENT, Role, World
from mgenvs.physics.limits import clip

LINEAR_SHARE = 0.05  # of the curve from `change` to power; the rest is cubic
# In units of the GFR's `buffer_hz`: where a relay rests at a `level` of 0, how far a level of 1
# lowers that, and how far to either side it switches.
RELAY_AT, RELAY_SPAN, RELAY_BAND = -0.5, 1.5, 0.1


@helper
def change_share(change: float) -> float:
    """Of a device's whole range. It is fine near zero, where most changes are."""
    return change * (LINEAR_SHARE + (1.0 - LINEAR_SHARE) * change * change)


@helper
def read_frequency_hz(world: World, env: int, key: int, step: int, agent: int) -> float:
    noise_hz = world.settings[0].noise_hz * bell(key, Stream.FREQUENCY, step, 0, agent)
    return float(world.islands[env].frequency_hz + noise_hz)


@helper
def relay_closes(world: World, env: int, key: int, step: int, agent: int, action: Floats) -> bool:
    level = action[world.action_at[0].level]
    if abs(level) >= 1.0:
        return bool(level > 0.0)
    band = -RELAY_BAND if world.sites[env, agent].connected else RELAY_BAND
    limit_hz = world.settings[0].buffer_hz * (RELAY_AT - RELAY_SPAN * level + band)
    return bool(read_frequency_hz(world, env, key, step, agent) > limit_hz)


@helper
def held_kw(site: Record) -> float:
    """Its last power, as far as it can still give it."""
    return clip(site.power_kw, site.least_kw, site.most_kw)


@helper
def controlled_kw(world: World, env: int, step: int, agent: int, action: Floats) -> float:
    """What the local controller of PV or of a battery wants."""
    at, device, site = world.action_at[0], world.devices[agent], world.sites[env, agent]
    if step >= world.islands[env].blackout_step:
        range_kw = device.rating_kw * (1.0 if device.role == Role.PV else 2.0)
        return float(held_kw(site) + range_kw * change_share(clip(action[at.change], -1.0, 1.0)))
    if device.role == Role.PV:
        return float(site.most_kw)
    store, hours = world.stores[agent], world.days.calendar[0].step_hours
    target_kwh = store.capacity_kwh * (clip(action[at.level], -1.0, 1.0) + 1.0) / 2.0
    cell_kw = (site.energy_kwh - target_kwh) / hours
    return float(cell_kw * store.efficiency if cell_kw > 0.0 else cell_kw / store.efficiency)


@helper
def take_up_imbalance(world: World, env: int, deficit_kw: float) -> float:
    """A deficit raises PV and then batteries. A surplus goes to batteries and then curtails PV.

    Returns what is left.
    """
    first, then = (Role.PV, Role.BATTERY) if deficit_kw > 0.0 else (Role.BATTERY, Role.PV)
    return _share_out(world, env, then, _share_out(world, env, first, deficit_kw))


@helper
def _share_out(world: World, env: int, role: Role, deficit_kw: float) -> float:
    """In proportion to the room that each has that way."""
    if deficit_kw == 0.0:
        return 0.0
    room_kw = 0.0
    for agent in range(len(world.devices)):
        if world.devices[agent].role == role:
            room_kw += _room_kw(world.sites[env, agent], deficit_kw)
    if room_kw * deficit_kw <= 0.0:
        return deficit_kw
    share = deficit_kw / room_kw if abs(deficit_kw) < abs(room_kw) else 1.0
    for agent in range(len(world.devices)):
        if world.devices[agent].role == role:
            site = world.sites[env, agent]
            moved_kw = share * _room_kw(site, deficit_kw)
            site.power_kw = clip(site.power_kw + moved_kw, site.least_kw, site.most_kw)
            site.moved_kw += moved_kw
    return deficit_kw - room_kw if share == 1.0 else 0.0


@helper
def _room_kw(site: Record, deficit_kw: float) -> float:
    return float((site.most_kw if deficit_kw > 0.0 else site.least_kw) - site.power_kw)


@helper
def measure(world: World, env: int, step: int, critical_kw: float) -> None:
    """The frequency and the imbalance that a step opens with, once devices have their ranges."""
    island, settings = world.islands[env], world.settings[0]
    deficit_kw, moved_kw = critical_kw + island.losses_kw, world.sites[env, GFR_AGENT].power_kw
    energy_kwh = capacity_kwh = 0.0
    for agent in range(GFR_AGENT + 1, len(world.devices)):
        site = world.sites[env, agent]
        if world.devices[agent].role == Role.LOAD:
            deficit_kw -= site.least_kw * site.connected
        else:
            deficit_kw -= held_kw(site)
            moved_kw += site.moved_kw
            energy_kwh += site.energy_kwh
            capacity_kwh += world.stores[agent].capacity_kwh
    charge = energy_kwh / capacity_kwh if capacity_kwh > 0.0 else 0.0
    droop_hz = settings.droop_hz * moved_kw / settings.power_kw
    islanded = step >= island.blackout_step
    island.frequency_hz = settings.buffer_hz * (2.0 * charge - 1.0) - droop_hz if islanded else 0.0
    island.imbalance_kw = deficit_kw if islanded else 0.0
