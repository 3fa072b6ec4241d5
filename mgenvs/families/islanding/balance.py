"""A step's power: the setpoints, the power flow, and protection when the GFR is at its limits."""

from mgenvs.core.compiled import Floats, Record, helper
from mgenvs.families.islanding.primary import controlled_kw, relay_closes, take_up_imbalance
from mgenvs.families.islanding.world import GFR_AGENT, Role, World
from mgenvs.physics.feeder import sweep
from mgenvs.physics.limits import clip

DEAD_BAND = 1 / 3
TOLERANCE_KW = 1e-9
MAX_PASSES = 30


@helper
def critical_load_kw(world: World, env: int) -> float:
    total_kw = 0.0
    for number in range(len(world.critical)):
        load = world.critical[number]
        total_kw += load.rating_kw * max(world.days.shares[env, load.profile], 0.0)
    return total_kw


@helper
def follow_setpoints(world: World, env: int, step: int, actions: Floats, key: int = 0) -> None:
    island, has_controls = world.islands[env], world.settings[0].primary_control
    island.critical_kw, island.critical_shed_kw = critical_load_kw(world, env), 0.0
    for agent in range(len(world.devices)):
        device, site, action = world.devices[agent], world.sites[env, agent], actions[agent]
        setpoint = 0.0 if has_controls else clip(action[world.action_at[0].setpoint], -1.0, 1.0)
        site.cut_kw, site.switchings = 0.0, 0
        if has_controls:
            site.moved_kw = 0.0
        if device.role == Role.LOAD:
            if step >= island.blackout_step and has_controls:
                switch(site, relay_closes(world, env, key, step, agent, action), step)
            elif step >= island.blackout_step and abs(setpoint) > DEAD_BAND:
                switch(site, setpoint > 0.0, step)
            site.connected |= step < island.blackout_step
            site.power_kw = site.least_kw if site.connected else 0.0
        elif device.role == Role.GFR:
            site.power_kw = 0.0
        else:
            if has_controls:
                wanted_kw = controlled_kw(world, env, step, agent, action)
            elif device.role == Role.PV:
                wanted_kw = (setpoint + 1.0) / 2.0 * site.most_kw
            else:
                wanted_kw = setpoint * device.rating_kw
            ramped_kw = clip(
                wanted_kw, site.power_kw - device.ramp_kw, site.power_kw + device.ramp_kw
            )
            site.power_kw = clip(ramped_kw, site.least_kw, site.most_kw)


@helper
def switch(site: Record, connected: bool, step: int) -> None:
    if site.connected != connected:
        site.connected, site.switched_step = connected, step
        site.switchings += 1


@helper
def balance(world: World, env: int, step: int) -> None:
    """The grid or the GFR takes what is left. Protection acts before the losses, and then again.

    Primary control comes before both. It expects the last step's losses, and the GFR takes the
    difference to this step's.
    """
    island, gfr = world.islands[env], world.sites[env, GFR_AGENT]
    islanded, losses_kw = step >= island.blackout_step, 0.0
    is_live, has_primary = False, islanded and world.settings[0].primary_control
    if has_primary:
        left_kw = take_up_imbalance(world, env, unbalanced_kw(world, env) + island.losses_kw)
        losses_kw = island.losses_kw if left_kw == 0.0 else 0.0
    island.diverged = True
    for turn in range(MAX_PASSES):
        need_kw = unbalanced_kw(world, env) + losses_kw
        excess_kw = need_kw - clip(need_kw, gfr.least_kw, gfr.most_kw) if islanded else 0.0
        if turn > 0 and abs(excess_kw) <= TOLERANCE_KW:
            is_live, island.diverged = True, False
            break
        if has_primary:
            excess_kw = take_up_imbalance(world, env, excess_kw)
        if excess_kw < -TOLERANCE_KW:
            protect_from_surplus(world, env, -excess_kw)
        elif excess_kw > TOLERANCE_KW and not protect_from_deficit(world, env, step, excess_kw):
            island.diverged = False  # nothing is left even for the losses of the idle lines
            break
        losses_kw = run_power_flow(world, env)
        if losses_kw < 0.0:
            break
    if not is_live:
        black_out(world, env, step)
        losses_kw = 0.0
    need_kw = unbalanced_kw(world, env) + losses_kw
    island.losses_kw, island.grid_kw = losses_kw, 0.0 if islanded else need_kw
    gfr.power_kw = need_kw if islanded else 0.0


@helper
def unbalanced_kw(world: World, env: int) -> float:
    need_kw = world.islands[env].critical_kw - world.islands[env].critical_shed_kw
    for agent in range(len(world.devices)):
        need_kw -= world.sites[env, agent].power_kw
    return float(need_kw)


@helper
def run_power_flow(world: World, env: int) -> float:
    island, buses, shares = world.islands[env], world.buses[env], world.days.shares[env]
    for place in range(len(buses)):
        buses[place].demand_kw = buses[place].demand_kvar = 0.0
    served = 1.0 - island.critical_shed_kw / island.critical_kw if island.critical_shed_kw else 1.0
    for number in range(len(world.critical)):
        load = world.critical[number]
        buses[load.bus].demand_kw += served * load.rating_kw * max(shares[load.profile], 0.0)
        buses[load.bus].demand_kvar += served * load.rating_kvar * shares[load.reactive_profile]
    for agent in range(len(world.devices)):
        device, site = world.devices[agent], world.sites[env, agent]
        buses[device.bus].demand_kw -= site.power_kw
        if site.connected:
            buses[device.bus].demand_kvar += device.rating_kvar * shares[device.reactive_profile]
    return sweep(world.branches, buses)


@helper
def protect_from_deficit(world: World, env: int, step: int, lack_kw: float) -> bool:
    """Cut charging pro rata, trip loads in the agents' order, then shed critical load pro rata.

    Returns whether that was enough.
    """
    lack_kw = cut_pro_rata(world, env, Role.BATTERY, -1.0, lack_kw)
    for agent in range(len(world.devices)):
        site = world.sites[env, agent]
        if lack_kw > TOLERANCE_KW and world.devices[agent].role == Role.LOAD and site.connected:
            lack_kw += site.power_kw
            trip(site, step)
    island = world.islands[env]
    left_kw = island.critical_kw - island.critical_shed_kw
    if lack_kw > TOLERANCE_KW:
        island.critical_shed_kw += min(lack_kw, left_kw)
    return bool(lack_kw <= max(left_kw, 0.0) + TOLERANCE_KW)


@helper
def protect_from_surplus(world: World, env: int, surplus_kw: float) -> None:
    """Cut PV, then discharging, each pro rata."""
    cut_pro_rata(world, env, Role.BATTERY, 1.0, cut_pro_rata(world, env, Role.PV, 1.0, surplus_kw))


@helper
def cut_pro_rata(world: World, env: int, role: Role, sign: float, wanted_kw: float) -> float:
    """Cut a role's power of one sign. Returns what is still wanted."""
    total_kw = 0.0
    for agent in range(len(world.devices)):
        if world.devices[agent].role == role:
            total_kw += max(sign * world.sites[env, agent].power_kw, 0.0)
    if total_kw == 0.0 or wanted_kw <= 0.0:
        return wanted_kw
    share = min(wanted_kw / total_kw, 1.0)
    for agent in range(len(world.devices)):
        if world.devices[agent].role == role:
            site = world.sites[env, agent]
            cut_kw = share * max(sign * site.power_kw, 0.0)
            site.power_kw -= sign * cut_kw
            site.cut_kw += cut_kw
    return max(wanted_kw - total_kw, 0.0)


@helper
def trip(site: Record, step: int) -> None:
    site.cut_kw, site.power_kw = site.cut_kw + abs(site.power_kw), 0.0
    switch(site, False, step)


@helper
def black_out(world: World, env: int, step: int) -> None:
    """Protection cuts everything, for this step."""
    world.islands[env].critical_shed_kw = world.islands[env].critical_kw
    for agent in range(len(world.devices)):
        site = world.sites[env, agent]
        if world.devices[agent].role == Role.LOAD:
            trip(site, step)
        else:
            site.cut_kw, site.power_kw = site.cut_kw + abs(site.power_kw), 0.0
    for bus in world.buses[env]:
        bus.voltage_re = bus.voltage_im = bus.current_re = bus.current_im = 0.0
