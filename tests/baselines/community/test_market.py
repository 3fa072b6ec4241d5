import numpy as np
import pytest

from mgenvs.baselines.community import POLICIES, CommunityMarket
from mgenvs.baselines.community.experiments import Negotiation, negotiate
from mgenvs.driver import run_episode
from mgenvs.policy import Policy
from mgenvs.wrappers.recording import RecordingEnv
from tests.families.community.markets import community, site

# They buy at any price, and together take 30 kW less for each $/MWh.
BUYERS = [site(load=900), site(load=800), site(load=700)]
EXACT = CommunityMarket(max_iterations=60, tolerance_kw=1e-3)
NAIVE = CommunityMarket(resilient=False)


def run(scenario, market=EXACT, seed=0):
    env = RecordingEnv(scenario, "validation")
    episode = run_episode(env, Policy("market", market), seed)
    t = env.trace()
    miss_kw = t["meter_kw"] - t["baseline_kw"] - t["signal"] * t["capacity_kw"]
    return t | {"miss_kw": miss_kw[1:]}, episode


def cut(*pairs, step=1, steps=1, rounds=None):
    outage = {"start_step": step, "steps": steps, "rounds": rounds}
    return {"outages": [outage | {"between": pair} for pair in pairs]}


def test_it_commits_the_limit_and_the_trade_at_the_opening_prices():
    t, _ = run(community(BUYERS))
    assert t["capacity_kw"] == pytest.approx([0, 300, 300, 300])
    assert t["baseline_kw"][1:] == pytest.approx(2400 - 3 * 10 * (60 - 40), abs=0.1)


def test_the_price_is_the_one_at_which_the_target_is_met():
    t, episode = run(community(BUYERS))
    assert np.abs(t["signal"][1:]).min() > 0.01 and np.abs(t["miss_kw"]).max() < 0.01
    expected = 60 - t["signal"][1:] * 300 / 30
    assert 1000 * t["buy_usd_per_kwh"][1:] == pytest.approx(expected, abs=0.01)
    assert episode.counters["unsettled_steps"] == episode.report["penalty_usd"] == 0


@pytest.mark.parametrize(
    ("mu", "factor"), [(4, 0.88), (10, 0.7), (20, 0.4), (50, -0.5), (70, -1.1)]
)
def test_each_iteration_scales_the_mismatch_by_one_less_mu_times_the_slope(mu, factor):
    market = CommunityMarket(mu=mu, max_iterations=4, tolerance_kw=0)
    mismatch_kw = negotiate(community(BUYERS, steps=2), market, 0).mismatch_kw
    assert mismatch_kw[1:] / mismatch_kw[:-1] == pytest.approx([factor] * 3, abs=0.01)


def test_prices_stay_within_their_limits_when_the_target_is_out_of_reach():
    strong = {"signal": {"gain_above": 1e3, "gain_below": 1e3}, "regulation": {"participation": 1}}
    t, episode = run(
        community(BUYERS, steps=8, time={"step_minutes": 15}, **strong), CommunityMarket()
    )
    up = t["signal"][1:] > 0
    assert up.any() and not up.all() and episode.counters["unsettled_steps"] == 7
    assert 1000 * t["buy_usd_per_kwh"][1:] == pytest.approx(np.where(up, 40, 70))
    assert 1000 * t["sell_usd_per_kwh"][1:] == pytest.approx(np.where(up, 70, 100))


def test_a_target_inside_a_jump_settles_only_if_a_microgrid_stops_changing_direction():
    scenario = community([site(load=299, generator=600), *BUYERS], steps=24)
    unsettled = [
        run(scenario, CommunityMarket(direction_changes=changes))[1].counters["unsettled_steps"]
        for changes in (None, 1)
    ]
    assert unsettled[0] > 0 == unsettled[1]


@pytest.mark.parametrize(
    "comms",
    [
        cut(("ca", "a"), steps=2),
        cut(("a", "b"), steps=2),
        cut(("ca", "a"), ("a", "b"), steps=2),
    ],
    ids=["from the agent", "from its neighbour", "from both"],
)
def test_a_member_out_of_contact_plans_at_the_grid_rate_and_the_rest_take_up_its_share(comms):
    scenario = community(BUYERS, comms=comms)
    t, _ = run(scenario)
    assert t["generator_kw"][1:3, 0] == pytest.approx(300, abs=0.05)
    assert t["generator_kw"][3] == pytest.approx(t["generator_kw"][3, 1], abs=0.1)
    assert np.abs(t["miss_kw"]).max() < 0.05


def test_naive_keeps_its_last_price_and_misses_the_target():
    t, _ = run(community(BUYERS, comms=cut(("ca", "a"), ("a", "b"), step=2)), NAIVE)
    assert t["generator_kw"][2, 0] == pytest.approx(t["generator_kw"][1, 0], abs=0.05)
    assert np.abs(t["miss_kw"][[0, 2]]).max() <= 2 < abs(t["miss_kw"][1])


def test_a_member_that_cannot_hear_the_agent_does_not_hold_the_others_back():
    """Its messages still pass, so its neighbours could average with a price that never moves."""
    scenario = community(BUYERS, steps=24, regulation={"participation": 0.05})
    loss = {"model": "independent", "probability": 0.15}
    t, _ = run(scenario.override({"comms": {"loss": loss}}), CommunityMarket(), seed=3)
    one_way = (t["status_directions"][1:, :3] == 1).sum(axis=1) == 1
    others_whole = (t["status_directions"][1:] == 2).sum(axis=1) == 4
    chosen = one_way & others_whole & (t["buy_usd_per_kwh"][1:] < 0.0699)  # not out of reach
    assert chosen.sum() >= 5 and np.abs(t["miss_kw"][chosen]).max() <= 2.1


def test_a_member_leaves_in_mid_negotiation_and_returns():
    scenario = community(BUYERS, steps=2, comms=cut(("a", "b"), rounds=(19, 58)))
    talk = negotiate(scenario, CommunityMarket(max_iterations=70, tolerance_kw=0), 0)
    away = np.flatnonzero(np.isnan(talk.prices[:, 0, 0])) + 1
    assert (away[0], away[-1], len(away)) == (11, 30, 20)
    assert abs(talk.mismatch_kw[10]) > 50 and abs(talk.mismatch_kw[29]) < 2
    assert 30 < talk.settled_at() < 60 and np.ptp(talk.prices[-1], axis=0).max() < 1e-6


def test_under_jamming_the_agent_counts_on_what_the_members_then_do():
    jam = {"kind": "alternating", "target": "all", "when": "always", "start_step": 1, "duty": 0.3}
    scenario = community(BUYERS, steps=8, comms={"attacks": [jam | {"budget_steps": 8}]})
    t, episode = run(scenario, CommunityMarket(max_iterations=200))
    assert episode.report["messages_lost"] > 100 and np.abs(t["miss_kw"]).max() <= 2.1


@pytest.mark.parametrize("garbage", [[np.nan], [1e300] * 2, [-1e300], [np.inf] * 10, [0.0] * 7, []])
@pytest.mark.parametrize("babbler", ["b", "ca"])
@pytest.mark.parametrize(
    "market", [CommunityMarket(max_iterations=5), NAIVE], ids=["ours", "naive"]
)
def test_garbage_from_any_agent_is_survived(market, babbler, garbage):
    def factory(brief):
        def babble(observation):
            for _ in range(10):
                yield garbage
            return np.zeros(brief.actions.size)

        return babble if brief.name == babbler else market(brief)

    _, episode = run(community(BUYERS, steps=2), factory)
    assert np.isfinite(episode.report["cost"]) and episode.counters["solver_failures"] == 0
    assert (episode.counters.get("garbage_messages", 0) > 0) == (babbler == "b")


def test_when_the_airtime_runs_out_everyone_stops():
    _, episode = run(community(BUYERS, comms={"airtime_s": 0.1}))
    assert episode.counters["iterations"] <= 1 + 3 * 3 and episode.counters["unsettled_steps"] == 3


@pytest.mark.parametrize("changes", [{"forecast": {"horizon_steps": 1}}, {"peers": []}])
@pytest.mark.parametrize("name", ["community-market", "central-mpc"])
def test_without_a_forecast_or_without_peers_no_penalty_is_paid(name, changes):
    env = RecordingEnv(community(BUYERS, **changes))
    assert run_episode(env, POLICIES[name], 0).report["penalty_usd"] < 0.01


def test_central_control_meets_the_target_at_one_marginal_cost():
    env = RecordingEnv(community(BUYERS))
    report, t = run_episode(env, POLICIES["central-mpc"], 0).report, env.trace()
    expected_kw = 300 - t["signal"] * t["capacity_kw"] / 3
    np.testing.assert_allclose(t["generator_kw"], np.repeat(expected_kw[:, None], 3, 1), atol=0.05)
    assert report["regulation_usd"] == pytest.approx(3 * 300 * 0.04)


@pytest.mark.parametrize(
    ("mismatch_kw", "expected"), [([1], 1), ([9, 1, 9, 2, -1], 4), ([1, 1, -9], np.nan)]
)
def test_a_slot_has_settled_once_the_mismatch_stays_within_the_tolerance(mismatch_kw, expected):
    np.testing.assert_equal(Negotiation(np.array(mismatch_kw), None).settled_at(), expected)
