import numpy as np

from mgenvs.scenarios.catalogue import load_scenario
from tests.probes.common import (
    check_battery,
    clock_hours,
    grid_usd_per_hour,
    halve_profiles_from,
    hourly_steady,
    negative_nights,
    within,
)

PRIVATE_AGENT = 1


def check_ledger(env):
    """Rebuild every balance and the bill from the scenario and the recorded flows."""
    scenario, t = env.plant.scenario, env.trace()
    hours, grids = scenario.time.step_hours, scenario.equipped_microgrids()

    def rating(read):
        return np.array([read(microgrid) for microgrid in grids])

    exported = np.zeros_like(t["load_kw"])
    for edge, line in enumerate(scenario.lines):
        first, second = map(scenario.agents().index, line.between)
        exported[:, first] += t["flow_kw"][:, edge]
        exported[:, second] -= t["flow_kw"][:, edge]
        within(t["flow_kw"][:, edge], -line.limit_kw, line.limit_kw)
    supply = (
        t["renewable_kw"]
        - t["spilled_kw"]
        + t["battery_kw"]
        + t["grid_kw"]
        + t["turbine_kw"]
        - exported
    )
    load = t["load_kw"] + t["surge_kw"] + t["shifted_kw"] - t["curtailed_kw"]
    np.testing.assert_allclose(supply, load - t["shed_kw"] + t["dumped_kw"], atol=1e-6)

    within(t["shed_kw"], 0, load)
    within(t["dumped_kw"], 0, np.maximum(-exported, 0) + t["turbine_kw"])
    within(t["turbine_kw"], 0, rating(lambda m: m.turbine.power_kw))
    ramp = rating(lambda m: m.turbine.ramp_kw_per_hour) * hours
    within(np.diff(t["turbine_kw"], axis=0, prepend=0), -ramp, ramp)
    within(t["spilled_kw"], 0, t["renewable_kw"])
    within(t["curtailed_kw"], 0, t["load_kw"] * rating(lambda m: m.curtailable.share))
    within(t["grid_kw"], -rating(lambda m: m.grid.export_kw), t["import_limit_kw"])

    clock = clock_hours(scenario)
    for fault in scenario.grid_faults:
        agent = scenario.agents().index(fault.microgrid)
        during = (fault.start_hour <= clock) & (clock < fault.start_hour + fault.hours)
        grid, left = grids[agent].grid, 1 - fault.share
        within(t["grid_kw"][during[:, 0], agent], -left * grid.export_kw, left * grid.import_kw)
    np.testing.assert_allclose(t["each_shifted_kw"].sum(axis=2), t["shifted_kw"])
    for agent, microgrid in enumerate(grids):
        within(t["each_shifted_kw"][:, agent, len(microgrid.shiftables) :], 0, 0)
        for own, drawn in zip(microgrid.shiftables, t["each_shifted_kw"][:, agent].T, strict=False):
            in_window = (own.start_hour <= clock[:, 0]) & (clock[:, 0] < own.deadline_hour)
            within(drawn, 0, in_window * own.power_kw)
            np.testing.assert_allclose(drawn.sum() * hours, own.energy_kwh, atol=1e-6)

    tariffs = [
        scenario.override({"tariff": m.tariff.model_dump(exclude_none=True)})
        if m.tariff.model_dump(exclude_none=True)
        else scenario
        for m in grids
    ]
    prices, battery_usd = scenario.prices, check_battery(scenario, grids, t)
    per_hour = (
        np.array([grid_usd_per_hour(own, t)[:, n] for n, own in enumerate(tariffs)]).T
        + t["turbine_kw"] * rating(lambda m: m.turbine.fuel_usd_per_kwh)
        + t["curtailed_kw"] * rating(lambda m: m.curtailable.discomfort_usd_per_kwh)
        + t["spilled_kw"] * prices.spill_usd_per_kwh
        + t["dumped_kw"] * prices.dump_usd_per_kwh
        + t["shed_kw"] * rating(lambda m: m.lost_load_usd_per_kwh or prices.lost_load_usd_per_kwh)
    )
    bill = per_hour.sum() * hours + battery_usd.sum()
    report = env.report()
    np.testing.assert_allclose([report["cost"], t["cost"].sum()], bill, atol=1e-6)
    np.testing.assert_allclose(report["energy_not_served_kwh"], t["shed_kw"].sum() * hours)


def coarse(task):
    return load_scenario(task)


def tight(task):
    return load_scenario(task)


def steady(task, step_minutes):
    tables = hourly_steady(task, step_minutes)
    for microgrid in tables["microgrids"]:  # a ramp is a staircase, which depends on the step
        del microgrid["turbine"]["ramp_kw_per_hour"]
    return type(load_scenario(task)).model_validate(tables)


def with_negative_prices(task):
    return negative_nights(load_scenario(task), night=-0.08, buy=0.14, sell=-0.02)


change_profiles_from = halve_profiles_from


def spring_surprises_from(plant, step):
    """Change the truth of a drawn episode, and leave its forecasts alone."""
    steps = plant.scenario.time.steps
    future = plant.world.conditions[:, step:steps]
    future["load_kw"] += 20
    future["renewable_kw"] *= 0.5
    future["surge_kw"], future["surge_end_step"] = 123, steps
    future["import_limit_kw"], future["derating_end_step"] = 7, steps
    plant.world.line_back_at[:, step:steps] = steps


def change_private_state(plant, agent):
    plant.world.sites["energy_kwh"][:, agent] *= 0.25
    plant.world.shifts["due_kwh"][:, agent] *= 0.5
    plant.world.conditions["load_kw"][:, :, agent] *= 2
    plant.world.days.day_ahead[:, agent].view(np.float64)[:] *= 2


def ways_to_give_up(actions):
    return [
        actions.encode(battery=1, shiftable=-1),
        actions.encode(battery=-1, shiftable=-1, curtail=1),
        actions.encode(battery=1, shiftable=-1, curtail=1, spill=1, flow=[1, 1]),
    ]
