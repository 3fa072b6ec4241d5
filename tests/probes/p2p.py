import numpy as np

from mgenvs.families.p2p.world import GRID_OUTAGE
from mgenvs.scenarios.catalogue import load_scenario
from tests.probes.common import (
    check_battery,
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
    hours, prices = scenario.time.step_hours, scenario.prices

    def rating(read):
        return np.array([read(microgrid) for microgrid in scenario.microgrids])

    load, exchange = t["load_kw"] + t["surge_kw"], rating(lambda m: m.exchange_kw)
    supply = t["renewable_kw"] + t["turbine_kw"] + t["battery_kw"] + t["grid_kw"] - t["pool_kw"]
    np.testing.assert_allclose(supply, load - t["shed_kw"] + t["dumped_kw"], atol=1e-6)
    within(t["shed_kw"], 0, load)
    within(np.minimum(t["shed_kw"], t["dumped_kw"]), 0, 0)

    offers, asks = np.maximum(t["bid_kw"], 0), np.maximum(-t["bid_kw"], 0)
    matched = np.minimum(offers.sum(axis=1), asks.sum(axis=1))[:, None]
    shares = [side / np.maximum(side.sum(axis=1, keepdims=True), 1e-12) for side in (offers, asks)]
    np.testing.assert_allclose(t["pool_kw"], matched * (shares[0] - shares[1]), atol=1e-6)
    within(np.abs(t["bid_kw"]), scenario.smallest_bid_kw * (t["bid_kw"] != 0), exchange)
    within(np.abs(t["grid_kw"]), 0, exchange * (1 - t["grid_out"]))
    within(np.abs(t["grid_kw"] - t["pool_kw"]), 0, exchange)

    limit, ramp = t["turbine_limit_kw"], rating(lambda m: m.turbine.ramp_kw_per_hour) * hours
    lost = np.maximum(-np.diff(limit, axis=0, prepend=0), 0)
    within(t["turbine_kw"], 0, np.minimum(limit, rating(lambda m: m.turbine.power_kw)))
    within(np.diff(t["turbine_kw"], axis=0, prepend=0), -ramp - lost, ramp)

    battery_usd = check_battery(scenario, scenario.microgrids, t)
    lost_load = t["shed_kw"] * rating(lambda m: m.lost_load_usd_per_kwh)
    per_hour = (
        grid_usd_per_hour(scenario, t)
        + lost_load
        + t["turbine_kw"] * rating(lambda m: m.turbine.fuel_usd_per_kwh)
        + t["dumped_kw"] * prices.dump_usd_per_kwh
        + np.abs(t["bid_kw"] - t["pool_kw"]) * prices.imbalance_usd_per_kwh
        - t["pool_kw"] * prices.pool_usd_per_kwh
    )
    bills, report = per_hour.sum(axis=0) * hours + battery_usd, env.report()
    np.testing.assert_allclose(t["cost"].sum(axis=0), bills, atol=1e-6)
    expected = {
        "cost": bills.sum(),
        "energy_not_served_kwh": t["shed_kw"].sum() * hours,
        "lost_load_usd": lost_load.sum() * hours,
        "exchanged_kwh": matched.sum() * hours,
        "unmatched_kwh": np.abs(t["bid_kw"].sum(axis=1)).sum() * hours,
        "generated_kwh": t["turbine_kw"].sum() * hours,
        "dumped_kwh": t["dumped_kw"].sum() * hours,
        "imported_kwh": np.maximum(t["grid_kw"], 0).sum() * hours,
        "exported_kwh": np.maximum(-t["grid_kw"], 0).sum() * hours,
    }
    np.testing.assert_allclose([report[n] for n in expected], list(expected.values()), atol=1e-6)


def coarse(task):
    """The task in hourly steps, where a test would be slow in quarter-hours."""
    changes = {"time": {"steps": 24, "step_minutes": 60}, "forecast": {"horizon_steps": 4}}
    return load_scenario(task).override(changes)


def tight(task):
    """The bound ignores the smallest bid."""
    return load_scenario(task).override({"smallest_bid_kw": 0})


def steady(task, step_minutes):
    """A ramp is felt differently in steps of another length, so these turbines have none."""
    tables = hourly_steady(task, step_minutes)
    tables["microgrids"] = tables["microgrids"][3:6]
    for microgrid in tables["microgrids"]:
        del microgrid["turbine"]["ramp_kw_per_hour"]
    return type(load_scenario(task)).model_validate(tables)


def with_negative_prices(task):
    return negative_nights(tight(coarse(task)), night=-0.04, buy=0.05, sell=-0.01)


change_profiles_from = halve_profiles_from


def spring_surprises_from(plant, step):
    """Change the truth of a drawn episode, and leave its forecasts alone."""
    steps, horizon = plant.scenario.time.steps, plant.scenario.forecast.horizon_steps
    future = plant.world.conditions[:, step:steps]
    future["load_kw"] += 20
    future["renewable_kw"] *= 0.5
    future["surge_kw"], future["surge_end_step"] = 123, steps
    future["turbine_limit_kw"], future["turbine_back_step"] = 7, steps
    # The hurricane is forecast, so what lies beyond the forecast is moved.
    assert plant.world.spans["start_step"][0, GRID_OUTAGE] >= step + horizon - 1
    plant.world.spans["start_step"][:, GRID_OUTAGE] = step + horizon - 1
    plant.world.spans["end_step"] += 3


def change_private_state(plant, agent):
    plant.world.sites["energy_kwh"][:, agent] *= 0.25
    plant.world.conditions["load_kw"][:, :, agent] *= 2
    plant.world.days.day_ahead[:, agent].view(np.float64)[:] *= 2


def ways_to_give_up(actions):
    return [
        actions.encode(turbine=-1, battery=1),
        actions.encode(turbine=-1, battery=-1, shed=1),
        actions.encode(turbine=-1, battery=1, pool=-1),
        actions.encode(turbine=1, battery=1, pool=1, shed=1),
    ]
