import numpy as np

from mgenvs.scenarios.catalogue import load_scenario
from tests.probes.common import (
    check_battery,
    grid_usd_per_hour,
    halve_profiles_from,
    hourly_steady,
    within,
)

PRIVATE_AGENT = 1
# Protection aims a little inside a limit, on which an interior-point solver's plan lies.
PLAN_SHARE = 2e-4


def check_ledger(env):
    """Rebuild the balance and the bill from the scenario and the recorded flows."""
    scenario, t = env.plant.scenario, env.trace()
    hours, grids, prices = scenario.time.step_hours, scenario.microgrids, scenario.prices

    def rating(read):
        return np.array([read(microgrid) for microgrid in grids])

    supply = t["renewable_kw"] - t["spilled_kw"] + t["battery_kw"] + t["turbine_kw"]
    load = t["load_kw"] - t["curtailed_kw"] - t["shed_kw"]
    grid = t["grid_kw"].sum(axis=1)
    np.testing.assert_allclose(grid, (load + t["losses_kw"] - supply).sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(grid, t["arriving_kw"][:, 0], atol=1e-2)
    within(grid, -scenario.substation.export_kw, t["import_limit_kw"].sum(axis=1))
    within(t["line_loading"], 0, 1)
    within(load, 0, t["load_kw"])
    within(t["spilled_kw"], 0, t["renewable_kw"])
    within(t["curtailed_kw"], 0, t["load_kw"] * rating(lambda m: m.curtailable.share))
    within(t["turbine_kw"], 0, t["turbine_limit_kw"])
    within(np.abs(t["reactive_kvar"]), 0, rating(lambda m: m.reactive_kvar))

    band, squares = scenario.feeder.voltage_band_pu, t["voltage_pu"] ** 2
    outside = np.abs(squares - squares.clip((1 - band) ** 2, (1 + band) ** 2))
    co2_kg = hours * (
        grid.clip(0).sum() * scenario.emissions.grid_kg_per_kwh
        + t["turbine_kw"].sum() * scenario.emissions.turbine_kg_per_kwh
    )
    per_hour = (
        grid_usd_per_hour(scenario, t)
        + t["turbine_kw"] * rating(lambda m: m.turbine.fuel_usd_per_kwh)
        + t["curtailed_kw"] * rating(lambda m: m.curtailable.discomfort_usd_per_kwh)
        + t["spilled_kw"] * prices.spill_usd_per_kwh
        + t["shed_kw"] * prices.lost_load_usd_per_kwh
    )
    bill = (per_hour.sum() + outside.sum() * prices.voltage_usd_per_hour) * hours
    bill += check_battery(scenario, grids, t).sum() + co2_kg * prices.carbon_usd_per_kg
    report = env.report()
    np.testing.assert_allclose([report["cost"], t["cost"].sum()], bill, atol=1e-6)
    np.testing.assert_allclose(report["co2_kg"], co2_kg)
    np.testing.assert_allclose(report["energy_not_served_kwh"], t["shed_kw"].sum() * hours)


def coarse(task):
    return load_scenario(task)


def tight(task):
    """Without a need to shed, which the bound would do at the far ends alone, or a high voltage."""
    deratings, substation = {"min_share": 0.6, "max_share": 0.7}, {"voltage_pu": 0.98}
    return load_scenario(task).override({"deratings": deratings, "substation": substation})


def steady(task, step_minutes):
    return type(load_scenario(task)).model_validate(hourly_steady(task, step_minutes))


change_profiles_from = halve_profiles_from


def spring_surprises_from(plant, step):
    """Change the truth of a drawn episode, and leave its forecasts alone."""
    steps = plant.scenario.time.steps
    future = plant.world.conditions[:, step:steps]
    future["load_kw"] += 20
    future["renewable_kw"] *= 0.5
    future["turbine_limit_kw"], future["outage_end_step"] = 7, steps
    future["import_limit_kw"][..., 0], future["derating_end_step"][..., 0] = 7, steps


def change_private_state(plant, agent):
    """Its load would show in everyone's voltage."""
    plant.world.sites["energy_kwh"][:, agent] *= 0.25
    plant.world.conditions["turbine_limit_kw"][:, :, agent] *= 0.5
    plant.world.days.day_ahead[:, agent].view(np.float64)[:] *= 2


def ways_to_give_up(actions):
    return [
        actions.encode(battery=1),
        actions.encode(turbine=1, curtail=1, reactive=1),
        actions.encode(battery=1, curtail=1, spill=1),
    ]
