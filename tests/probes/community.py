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
    """Rebuild every balance and every party's account from the scenario and the recorded flows."""
    scenario, t = env.plant.scenario, env.trace()
    hours, prices, market = scenario.time.step_hours, scenario.prices, scenario.regulation
    hour = clock_hours(scenario).astype(int)[:, 0] % 24

    def rating(read):
        return np.array([read(microgrid) for microgrid in scenario.microgrids])

    tie, line, cut = t["tie_kw"], rating(lambda m: m.line_kw), t["curtailed_kw"]
    supply = t["renewable_kw"] - t["spilled_kw"] + t["generator_kw"] + t["battery_kw"] + tie
    np.testing.assert_allclose(supply, t["load_kw"] - cut - t["shed_kw"], atol=1e-6)
    within(np.abs(tie), 0, line)
    within(t["generator_kw"], 0, t["generator_limit_kw"])
    within(t["generator_limit_kw"], 0, rating(lambda m: m.generator.power_kw))
    within(cut, 0, rating(lambda m: m.curtailable.share) * t["load_kw"])
    within(t["shed_kw"], 0, np.maximum(t["load_kw"] - t["renewable_kw"] - line, 0))
    within(t["spilled_kw"], 0, np.maximum(t["renewable_kw"] - t["load_kw"] - line, 0))

    slope = rating(lambda m: m.curtailable.slope_kw_per_usd_per_kwh)
    per_hour = (
        rating(lambda m: m.generator.fixed_usd_per_hour)
        + rating(lambda m: m.generator.fuel_usd_per_kwh) * t["generator_kw"]
        + rating(lambda m: m.generator.curve_usd_per_kw2h) * t["generator_kw"] ** 2
        + rating(lambda m: m.battery.curve_usd_per_kw2h) * t["battery_kw"] ** 2
        + (cut**2 + (rating(lambda m: m.curtailable.zero_price_kw) - t["load_kw"]) * cut) / slope
        + t["shed_kw"] * prices.lost_load_usd_per_kwh
    )
    operating = per_hour.sum(axis=0) * hours + check_battery(scenario, scenario.microgrids, t)

    buy, sell, tariff = t["buy_usd_per_kwh"], t["sell_usd_per_kwh"], scenario.tariff
    within(np.array(tariff.buy_usd_per_kwh)[hour] - buy, 0, prices.max_discount_usd_per_kwh)
    within(sell - np.array(tariff.sell_usd_per_kwh)[hour], 0, prices.max_premium_usd_per_kwh)
    as_member = np.maximum(tie, 0) * buy[:, None] + np.minimum(tie, 0) * sell[:, None]
    as_stranger = grid_usd_per_hour(scenario, {"grid_kw": tie})
    payments = np.where(t["in_contact"], as_member, as_stranger) * hours
    lied = t["forged"][:, : tie.shape[1]] * t["in_contact"] * scenario.comms.siege.has_seat > 0
    np.testing.assert_allclose(t["payment_usd"][~lied], payments[~lied], atol=1e-9)
    band = np.where(tie > 0, prices.max_discount_usd_per_kwh, prices.max_premium_usd_per_kwh)
    within((as_stranger * hours - t["payment_usd"])[lied], 0, (band * np.abs(tie) * hours)[lied])
    payments = t["payment_usd"]

    meter, capacity = tie.sum(axis=1), t["capacity_kw"]
    within(capacity, 0, scenario.capacity_limit_kw())
    assert capacity[0] == 0
    miss = np.abs(meter - t["baseline_kw"] - t["signal"] * capacity)
    usd_per_kw = np.array(market.usd_per_kw_hour)[hour] * hours
    missed = np.clip(miss - market.tolerance_kw, 0, capacity)
    expected = {
        "grid_usd": grid_usd_per_hour(scenario, {"grid_kw": meter[:, None]}).sum() * hours,
        "regulation_usd": usd_per_kw @ capacity,
        "penalty_usd": market.penalty_factor * usd_per_kw @ missed,
        "requested_kwh": np.abs(t["signal"]) @ capacity * hours,
        "mismatch_kwh": miss[capacity > 0].sum() * hours,
        "energy_not_served_kwh": t["shed_kw"].sum() * hours,
        "generated_kwh": t["generator_kw"].sum() * hours,
        "curtailed_kwh": cut.sum() * hours,
        "spilled_kwh": t["spilled_kw"].sum() * hours,
    }
    outside = expected["grid_usd"] + expected["penalty_usd"] - expected["regulation_usd"]
    flows, trading = np.column_stack([tie, meter]), [*payments.sum(axis=0), -payments.sum()]
    accounts = {
        "bought_kwh": np.maximum(flows, 0).sum(axis=0) * hours,
        "sold_kwh": np.maximum(-flows, 0).sum(axis=0) * hours,
        "trading_usd": trading,
        "operating_usd": [*operating, 0],
        "cost": np.append(operating, outside) + trading,
    }
    np.testing.assert_allclose(t["cost"].sum(axis=0), accounts["cost"], atol=1e-6)
    expected["cost"] = operating.sum() + outside
    for name, values in accounts.items():
        expected |= {f"{p}/{name}": v for p, v in zip(scenario.agents(), values, strict=True)}
    report = env.report()
    np.testing.assert_allclose([report[n] for n in expected], list(expected.values()), atol=1e-6)


def coarse(task):
    """The task's day in 16 steps, where a test would be slow in 96."""
    time = {"steps": 16, "step_minutes": 60, "start_hour": 4}
    return load_scenario(task).override({"time": time, "forecast": {"horizon_steps": 4}})


def tight(task):
    return load_scenario(task)


def steady(task, step_minutes):
    """A baseline follows the meter of two steps before, so capacity has no price at first."""
    tables = hourly_steady(task, step_minutes)
    tables["regulation"]["usd_per_kw_hour"] = [0, 0] + [0.04] * 22
    tables["signal"], tables["generator_trips"] = {}, {}
    for microgrid in tables["microgrids"]:
        microgrid["battery"]["power_kw"] = 10
    return type(load_scenario(task)).model_validate(tables)


def with_negative_prices(task):
    return negative_nights(coarse(task), night=-0.04, buy=0.08, sell=-0.01)


change_profiles_from = halve_profiles_from


def spring_surprises_from(plant, step):
    """Change the truth of a drawn episode, and leave its forecasts alone."""
    steps = plant.scenario.time.steps
    future = plant.world.conditions[:, step:steps]
    future["load_kw"] += 20
    future["renewable_kw"] *= 0.5
    future["generator_limit_kw"], future["generator_back_step"] = 7, steps
    plant.world.signals[:, step:steps] = 0.9


def change_private_state(plant, agent):
    """The community agent's meter would show a change in the load itself."""
    plant.world.sites["energy_kwh"][:, agent] *= 0.25
    plant.world.days.day_ahead[:, agent].view(np.float64)[:] *= 2


def ways_to_give_up(actions):
    return [
        actions.encode(generator=-1, capacity=-1),
        actions.encode(generator=-1, battery=1, curtail=1, capacity=-1),
        actions.encode(generator=1, battery=1, curtail=1, capacity=1),
        actions.encode(generator=-1, capacity=1, discount=1, premium=1),
    ]
