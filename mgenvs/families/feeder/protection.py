"""The power flow of a step, and the cuts that keep it within the limits.

Where too much flows away from the substation, all that draws power beyond that point is cut by one
share. Where too much flows toward it, all that gives power is. Each pass cuts a little less than
it expects to need, so it comes to a limit from outside.
"""

import math

from mgenvs.core.compiled import Record, helper
from mgenvs.families.feeder.world import World
from mgenvs.physics.feeder import flat_start, sweep_on

MARGIN = 1e-5  # of a limit, by which it aims inside
NEGLIGIBLE_KW = 1e-6
AIMED_PASSES, MAX_PASSES = 25, 100  # after the first so many, it cuts everything
BLIND_SHARE = 0.8  # what such a pass leaves on, and one without a solution
MOST_REACTIVE = 0.9  # of a line's limit; with more, and little load to shed, everything is cut


@helper
def settle(world: World, env: int, import_kw: float) -> float:
    """Solve for the sites' setpoints, and leave in them what was done. Returns the import."""
    buses, passes = world.buses[env], 0
    while True:
        grid_kw = _place_demands(world, env, passes > 0)
        losses_kw = sweep_on(world.branches, buses)
        if losses_kw < 0.0:
            flat_start(buses, world.settings[0].voltage_pu)
        elif _is_within(world, env, grid_kw + losses_kw, import_kw):
            break
        if passes == MAX_PASSES:
            break
        _begin_pass(world, env, passes == 0)
        if losses_kw < 0.0 or passes >= AIMED_PASSES:
            root = world.cuts[env, 0]
            root.next_draws = root.next_gives = root.next_reactive = BLIND_SHARE
        else:
            _aim(world, env, grid_kw + losses_kw, import_kw)
        _hand_down(world, env)
        passes += 1
    if passes:
        _book_cuts(world, env)
    return grid_kw + max(losses_kw, 0.0)


@helper
def _powers_kw(tap: Record, site: Record) -> tuple[float, float, float]:
    """A bus's load, all that it draws, and all that it gives, before any cut."""
    load_kw = tap.load * site.load_kw - tap.curtailed * site.curtailed_kw
    given_kw = tap.renewable * site.renewable_kw - tap.spilled * site.spilled_kw
    given_kw += tap.turbine * site.turbine_kw + tap.battery * max(site.battery_kw, 0.0)
    return load_kw, load_kw + tap.battery * max(-site.battery_kw, 0.0), given_kw


@helper
def _place_demands(world: World, env: int, is_cut: bool) -> float:
    total_kw, draws, gives, reactive = 0.0, 1.0, 1.0, 1.0
    for place in range(len(world.taps)):
        tap, bus = world.taps[place], world.buses[env, place]
        site = world.sites[env, tap.area]
        if is_cut:
            cut = world.cuts[env, place]
            draws, gives, reactive = cut.draws, cut.gives, cut.reactive
        load_kw, drawn_kw, given_kw = _powers_kw(tap, site)
        bus.demand_kw = draws * drawn_kw - gives * given_kw
        bus.demand_kvar = (
            draws * load_kw * tap.kvar_per_kw - reactive * tap.reactive * site.reactive_kvar
        )
        total_kw += bus.demand_kw
    return total_kw


@helper
def _is_within(world: World, env: int, grid_kw: float, import_kw: float) -> bool:
    is_over = (
        not -world.settings[0].export_kw - NEGLIGIBLE_KW <= grid_kw <= import_kw + NEGLIGIBLE_KW
    )
    for place in range(1, len(world.branches)):
        bus, limit_kva = world.buses[env, place], world.branches[place].limit_kva
        square = bus.current_re * bus.current_re + bus.current_im * bus.current_im
        is_over |= square > limit_kva * limit_kva
    return not is_over


@helper
def _begin_pass(world: World, env: int, is_first: bool) -> None:
    for place in range(len(world.taps)):
        cut, tap = world.cuts[env, place], world.taps[place]
        if is_first:
            cut.draws = cut.gives = cut.reactive = 1.0
        cut.next_draws = cut.next_gives = cut.next_reactive = 1.0
        _, drawn_kw, given_kw = _powers_kw(tap, world.sites[env, tap.area])
        cut.drawn_kw, cut.given_kw, cut.relief_kw = cut.draws * drawn_kw, cut.gives * given_kw, 0.0


@helper
def _aim(world: World, env: int, grid_kw: float, import_kw: float) -> None:
    """From the far ends inward, so that a line counts what is already cut beyond it."""
    settings, buses, cuts = world.settings[0], world.buses[env], world.cuts[env]
    root = lowest = settings.voltage_pu * settings.voltage_pu
    for place in range(len(buses)):
        lowest = min(lowest, buses[place].voltage_re * buses[place].voltage_re)
    gain = lowest / root  # a kW less at a bus is about so much less than that at the root
    for place in range(len(buses) - 1, 0, -1):
        bus, cut, branch = buses[place], cuts[place], world.branches[place]
        re, im = bus.voltage_re, bus.voltage_im
        flow_kw = re * bus.current_re + im * bus.current_im
        flow_kvar = im * bus.current_re - re * bus.current_im
        limit_kva = (1.0 - MARGIN) * branch.limit_kva
        _relieve_line(cut, flow_kw, flow_kvar, limit_kva * limit_kva * (re * re + im * im), gain)
        parent = cuts[branch.parent]
        parent.drawn_kw += cut.drawn_kw
        parent.given_kw += cut.given_kw
        parent.relief_kw += cut.relief_kw
    margin_kw = MARGIN * (import_kw + settings.export_kw)
    _relieve(cuts[0], grid_kw, margin_kw - settings.export_kw, import_kw - margin_kw, gain)


@helper
def _relieve_line(
    cut: Record, flow_kw: float, flow_kvar: float, square: float, gain: float
) -> None:
    """`square` is that of the apparent power that it may carry."""
    active, reactive = flow_kw * flow_kw, flow_kvar * flow_kvar
    if active + reactive <= square:
        return
    share = math.sqrt(square / (active + reactive))
    if reactive < MOST_REACTIVE * MOST_REACTIVE * square:
        most_kw = math.sqrt(square - reactive)
        # Load takes its reactive power with it, which leaves more room.
        _relieve(cut, flow_kw, -most_kw, most_kw, gain * (1.0 - reactive / square))
    elif 2 * flow_kw > flow_kvar > 0.0:
        _relieve(cut, flow_kw, -flow_kw, share * flow_kw, gain)
    else:
        cut.next_draws = cut.next_gives = cut.next_reactive = share
        cut.relief_kw += (1.0 - share) * (cut.drawn_kw - cut.given_kw)
        cut.drawn_kw, cut.given_kw = share * cut.drawn_kw, share * cut.given_kw


@helper
def _relieve(cut: Record, flow_kw: float, least_kw: float, most_kw: float, gain: float) -> None:
    if flow_kw > most_kw and cut.drawn_kw > 0.0:
        relief_kw = min(max(gain * (flow_kw - most_kw) - cut.relief_kw, 0.0), cut.drawn_kw)
        cut.next_draws = 1.0 - relief_kw / cut.drawn_kw
        cut.drawn_kw -= relief_kw
        cut.relief_kw += relief_kw
    elif flow_kw < least_kw and cut.given_kw > 0.0:
        relief_kw = min(max(least_kw - flow_kw + cut.relief_kw, 0.0), cut.given_kw)
        cut.next_gives = 1.0 - relief_kw / cut.given_kw
        cut.given_kw -= relief_kw
        cut.relief_kw -= relief_kw


@helper
def _hand_down(world: World, env: int) -> None:
    for place in range(len(world.branches)):
        cut = world.cuts[env, place]
        if place:
            parent = world.cuts[env, world.branches[place].parent]
            cut.next_draws *= parent.next_draws
            cut.next_gives *= parent.next_gives
            cut.next_reactive *= parent.next_reactive
        cut.draws *= cut.next_draws
        cut.gives *= cut.next_gives
        cut.reactive *= cut.next_reactive


@helper
def _book_cuts(world: World, env: int) -> None:
    for place in range(len(world.taps)):
        tap, cut = world.taps[place], world.cuts[env, place]
        site = world.sites[env, tap.area]
        site.shed_kw += (1.0 - cut.draws) * _powers_kw(tap, site)[0]
        cut.given_kw = tap.renewable * site.renewable_kw - tap.spilled * site.spilled_kw
    for place in range(len(world.taps)):
        tap, cut = world.taps[place], world.cuts[env, place]
        site = world.sites[env, tap.area]
        site.spilled_kw += (1.0 - cut.gives) * cut.given_kw
        if tap.battery:
            site.battery_kw *= cut.gives if site.battery_kw > 0.0 else cut.draws
        if tap.turbine:
            site.turbine_kw *= cut.gives
        if tap.reactive:
            site.reactive_kvar *= cut.reactive
