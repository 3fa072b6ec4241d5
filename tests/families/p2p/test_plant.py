import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import mgenvs
from mgenvs.baselines.p2p.bound import Bound
from mgenvs.scenarios.catalogue import load_scenario
from tests.families.p2p.rings import ring, site, sites
from tests.probes.p2p import check_ledger
from tests.support import action_plan, recorded

CLEAN = "p2p-clean-v0"
BATTERY = {"power_kw": 30, "capacity_kwh": 200, "efficiency": 1}


def play(scenario, *setpoints):
    """The trace of an episode in which each microgrid keeps its setpoints."""
    table = mgenvs.parallel_env(scenario).action_table
    actions = [table.encode(**own) for own in setpoints]
    return recorded(scenario, 0, [actions] * scenario.time.steps).trace()


def test_askers_share_what_is_offered_pro_rata_and_blind_to_priority():
    scenario = ring([site(turbine=60), site(load=40, lost=10), site(load=80)])
    trace = play(scenario, {"pool": 0.6}, {"pool": -0.4}, {"pool": -0.8})
    assert trace["pool_kw"][0] == pytest.approx([60, -20, -40])
    assert trace["shed_kw"][0] == pytest.approx([0, 20, 40])
    # Fuel less sales; then purchases, the imbalance price and lost load.
    assert trace["cost"][0] == pytest.approx([6 - 30, 10 + 40 + 200, 20 + 80 + 160])


def test_an_offer_that_is_not_matched_is_not_generated_and_pays_the_imbalance_price():
    scenario = ring([site(turbine=90), site(turbine=90), site(load=30)])
    trace = play(scenario, {"pool": 0.6}, {"pool": 0.3}, {"pool": -0.3})
    assert trace["turbine_kw"][0] == pytest.approx([20, 10, 0])
    assert trace["cost"][0] == pytest.approx([2 - 10 + 80, 1 - 5 + 40, 15])


def test_a_bid_below_the_smallest_counts_as_none_and_costs_nothing():
    """The last one bids enough, but could supply too little."""
    sites = [site(turbine=90), site(load=50), site(load=49), site(turbine=49)]
    bids = [{"pool": share} for share in (0.5, -0.5, -0.49, 0.9)]
    trace = play(ring(sites, smallest_bid_kw=50), *bids)
    assert trace["bid_kw"][0].tolist() == trace["pool_kw"][0].tolist() == [50, -50, 0, 0]
    assert trace["cost"][0, 2:] == pytest.approx([49 * 4, 0])


def test_the_pool_needs_no_message():
    cut = {"loss": {"model": "independent", "probability": 1}}
    trace = play(ring([site(turbine=50), site(load=50)], comms=cut), {"pool": 0.5}, {"pool": -0.5})
    assert not trace["status_directions"].any() and not trace["shed_kw"].any()


def test_an_offer_comes_before_own_load_but_cannot_exceed_own_supply():
    trace = play(ring([site(load=20, turbine=30), site(load=100)]), {"pool": 1}, {"pool": -1})
    assert trace["bid_kw"][0] == pytest.approx([30, -100])
    assert trace["shed_kw"][0] == pytest.approx([20, 70])


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        (90, (90, 0, 0, 0)),
        (120, (100, 20, 0, 0)),
        (160, (100, 50, 10, 0)),
        (200, (100, 50, 30, 20)),
    ],
)
def test_a_deficit_goes_to_the_grid_the_turbine_and_the_battery(load, expected):
    scenario = ring([site(load, turbine=50, battery=BATTERY)], outage=(0, 0))
    trace = play(scenario, {"turbine": -1})
    flows = [trace[name][0, 0] for name in ("grid_kw", "turbine_kw", "battery_kw", "shed_kw")]
    assert flows == pytest.approx(expected)


@pytest.mark.parametrize(
    ("wind", "expected"),
    [(0, (0, -30, 0, 50, 0)), (90, (0, -100, -20, 50, 0)), (180, (0, -100, -30, 0, 30))],
)
def test_a_surplus_goes_to_shed_load_the_grid_the_battery_and_the_turbine(wind, expected):
    scenario = ring([site(20, turbine=50, wind=wind, battery=BATTERY)], outage=(0, 0))
    trace = play(scenario, {"turbine": 1, "shed": 1})
    names = "shed_kw", "grid_kw", "battery_kw", "turbine_kw", "dumped_kw"
    assert [trace[name][0, 0] for name in names] == pytest.approx(expected)


def test_load_that_is_shed_by_choice_spares_the_battery():
    trace = play(ring([site(20, battery=BATTERY)]), {"shed": 0.75})
    assert (trace["shed_kw"][0, 0], trace["battery_kw"][0, 0]) == pytest.approx((15, 5))


def test_the_pool_and_the_grid_share_one_connection():
    scenario = ring([site(turbine=70), site(load=130)], outage=(0, 0))
    trace = play(scenario, {"turbine": 1, "pool": 0.7}, {"pool": -0.7})
    assert (trace["grid_kw"][0, 1], trace["shed_kw"][0, 1]) == pytest.approx((30, 30))


def test_a_turbine_ramps_but_loses_capacity_at_once():
    fault = {"microgrid": "a", "start_hour": 4, "hours": 1, "share": 0.9}
    scenario = ring([site(100, turbine=100, ramp=30)], steps=7, turbine_faults=[fault])
    trace = play(scenario, {"turbine": 1})
    assert trace["turbine_kw"][:, 0] == pytest.approx([30, 60, 90, 100, 10, 40, 70])


def test_the_hurricane_is_seen_as_far_as_the_forecast_reaches():
    stop, outage = {"start_hour": 3, "end_hour": 5}, {"start_hour": 4, "end_hour": 8}
    hurricane = {"renewables_stop": stop, "grid_outage": outage}
    scenario = ring([site(wind=10)], 10, hurricane=hurricane, forecast={"horizon_steps": 3})
    env, seen = mgenvs.parallel_env(scenario), []
    observations, _ = env.reset(seed=0)
    assert env.brief("a").day_ahead["renewable_kw"] == pytest.approx(10)
    while env.agents:
        seen.append(observations["a"])
        observations = env.step({"a": np.zeros(6)})[0]
    seen = env.observation_table.decode(seen)
    assert seen["steps_to_outage"].tolist() == [3, 3, 2, 1, 0, 0, 0, 0, 3, 3]
    assert seen["outage_steps"].tolist() == [0, 0, 1, 2, 3, 3, 2, 1, 0, 0]
    assert np.flatnonzero(seen["grid_out"]).tolist() == [4, 5, 6, 7]
    expected = [[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1]]
    np.testing.assert_allclose(seen["renewable_kw"][:5] / 10, expected)


def daytime_margins_kw(batch):
    day = batch.plant.world.conditions[:, 32:80]
    return day["turbine_limit_kw"] - day["load_kw"]


def test_episodes_draw_the_hours_and_the_weak_microgrids():
    batch = mgenvs.batch_env(CLEAN, 245)
    batch.reset(seed=0)
    world = batch.plant.world
    hours = {name: world.spans[name] / 4 for name in ("start_step", "end_step")}
    assert [set(column) for column in hours["start_step"].T] == [{3, 4, 5, 6, 7}, {6, 7, 8, 9, 10}]
    assert [set(c) for c in hours["end_step"].T] == [{16, 17, 18, 19, 20}, {18, 19, 20, 21, 22}]

    margin_kw = daytime_margins_kw(batch)
    assert len(set(margin_kw.mean(axis=1).argmin(axis=1))) >= 12
    short = (margin_kw < 0).mean(axis=(0, 1))
    assert 0.25 < short.min() < short.max() < 0.5


def test_unshuffled_the_types_are_short_or_have_spare_as_in_the_paper():
    batch = mgenvs.batch_env(load_scenario(CLEAN).override({"shuffle_strain": False}), 245)
    batch.reset(seed=0)
    shares = (daytime_margins_kw(batch) < 0).mean(axis=(0, 1))
    for name, short in zip(batch.agents, shares, strict=True):
        low, high = {"d": (0, 0.2), "e": (0.2, 0.6), "f": (0, 0.2)}.get(name[0], (0.6, 1))
        assert low <= short <= high, name


def test_a_shuffle_deals_every_order_of_strains_and_keeps_the_total_load():
    microgrids = [site(10, turbine=10), site(7), site(40, turbine=20), site(120, turbine=30)]
    batch = mgenvs.batch_env(ring(microgrids, shuffle_strain=True), 600)
    load_kw = batch.observation_table.decode(batch.reset(seed=0))["load_kw"][:, :, 0]
    np.testing.assert_allclose(load_kw.sum(axis=1), 177, rtol=1e-6)
    np.testing.assert_allclose(load_kw[:, 1], 7)
    strains = load_kw[:, [0, 2, 3]] / [10, 20, 30]
    orders, counts = np.unique(
        np.rint(strains / strains.min(1)[:, None]), axis=0, return_counts=True
    )
    assert np.sort(orders).tolist() == [[1, 2, 4]] * 6 and counts.min() > 70


@given(
    microgrids=st.lists(sites, min_size=1, max_size=4),
    outage=st.sampled_from([(0, 0), (1, 3), (0, 24)]),
    kind=st.sampled_from(["random", "extreme"]),
    seed=st.integers(0, 2**32),
)
def test_any_ring_keeps_its_ledger_and_its_bound(microgrids, outage, kind, seed):
    events = {
        "surges": {"count": 2, "max_kw": 50},
        "turbine_outages": {"count": 2, "min_share": 0.3},
        "load_spread": 0.5,
    }
    scenario = ring(microgrids, outage=outage, **events)
    env = recorded(scenario, seed, action_plan(scenario, seed, kind))
    check_ledger(env)
    cost = env.report()["cost"]
    env.reset(seed=seed)
    assert Bound(env).cost <= cost + 1e-6


def test_the_bound_sheds_cheap_load_to_serve_dear_load():
    env = mgenvs.parallel_env(ring([site(50, turbine=60), site(40, lost=10)], steps=1))
    env.reset(seed=0)
    assert Bound(env).cost == pytest.approx(60 * 0.1 + 30 * 4)


@pytest.mark.parametrize(("count", "links"), [(1, []), (2, ["ab"]), (3, ["ab", "bc", "ca"])])
def test_the_microgrids_talk_over_a_ring(count, links):
    assert ring([site()] * count).links() == [tuple(link) for link in links]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"turbine_faults": [{"microgrid": "f-8", "start_hour": 1, "hours": 1}]}, "mean 'f8'"),
        ({"turbine_faults": [{"microgrid": "f8", "start_hour": 24, "hours": 1}]}, "starts after"),
        ({"hurricane": {"grid_outage": {"start_hour": 21}}}, "start_hour is after end_hour"),
        ({"microgrids": [{"name": "a", **site(lost=0.07)}]}, "of 'a' is below the price of energy"),
        (
            {"microgrids": [{"name": str(n), **site(lost=n)} for n in range(1, 12)]},
            "11 prices of lost load",
        ),
    ],
)
def test_a_scenario_that_makes_no_sense_names_its_fault(changes, message):
    with pytest.raises(ValidationError, match=message):
        load_scenario(CLEAN).override(changes)
