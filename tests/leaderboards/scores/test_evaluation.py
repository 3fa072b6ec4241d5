import json
import re

import numpy as np
import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.baselines import anchors
from mgenvs.families.registry import STANDARD
from mgenvs.leaderboards import evaluate, load_result, save_result
from mgenvs.scenarios.catalogue import load_scenario, registered_in
from tests.families.p2p.rings import ring
from tests.families.p2p.rings import site as site_on_a_ring
from tests.families.tieline.networks import network, site
from tests.support import CLEAN, policy_cost, some_seeds, with_distinct_physics

SMALL = network([site(buy=60), site(load=80)], ["ab"], surges={"count": 1, "max_kw": 30})


@with_distinct_physics
def test_the_shipped_anchors_are_what_the_code_computes(task):
    shipped = anchors.shipped_anchors(task)
    for seed in some_seeds(task, 96)[1:] or [31]:
        assert anchors.floor_and_bound(task, seed) == pytest.approx(shipped[seed][:2], rel=1e-8)
    floor = policy_cost(load_scenario(task).with_perfect_links(), "rule", 31)
    assert floor == pytest.approx(anchors.shipped_anchors(task, "validation")[31].floor, rel=1e-8)


@pytest.mark.parametrize("split", ["test", "validation"])
def test_each_task_ships_anchors_and_faults_of_the_links_change_no_floor_or_bound(task, split):
    shipped = anchors.shipped_anchors(task, split)
    seeds = range(128 if task.endswith("-v2") and split == "test" else 32)
    assert list(shipped) == list(seeds), "run scripts/build_board.py"
    assert all(a.bound <= min(a.floor, a.reference) for a in shipped.values())
    planner = anchors.shipped_planner_costs(task, split, seeds)
    assert all(cost >= a.bound for cost, a in zip(planner, shipped.values(), strict=True))
    clean = anchors.shipped_anchors(re.sub("lossy|dos|siege", "clean", task), split)
    assert [a[:2] for a in shipped.values()] == [a[:2] for a in clean.values()]


@pytest.mark.parametrize("family", STANDARD)
@pytest.mark.slow
def test_so_is_the_shipped_cost_of_the_reference(family):
    """On `storm`, which has every kind of fault."""
    task = registered_in(family)[0].replace("clean", "storm")
    shipped = anchors.shipped_anchors(task)[31].reference
    assert policy_cost(task, "reference", 31, "test") == pytest.approx(shipped, rel=1e-4)


@pytest.mark.parametrize("task", [task for task in mgenvs.tasks("suite-1") if "storm" in task])
@pytest.mark.slow
def test_and_that_of_the_planner(task):
    (shipped,) = anchors.shipped_planner_costs(task, "test", [31])
    assert policy_cost(task, "planner", 31, "test") == pytest.approx(shipped, rel=1e-4)


def test_the_difference_to_the_planner_is_that_of_the_two_scores():
    idle, planner = (evaluate(name, CLEAN, 2)["tasks"][CLEAN] for name in ("idle", "planner"))
    assert idle["difference_to_planner"] == pytest.approx(idle["score"] - planner["score"], 1e-4)
    assert planner["planner_interval"] == pytest.approx([0, 0], abs=1e-2)


def test_on_ones_own_scenario_the_planner_is_played_only_when_asked_for_and_once(monkeypatch):
    played, play = [], anchors._planner_cost
    monkeypatch.setattr(anchors, "_planner_cost", lambda t, p, s: played.append(s) or play(t, p, s))

    def figures(**options):
        return next(iter(evaluate("rule", SMALL, 2, **options)["tasks"].values()))

    assert "difference_to_planner" not in figures() and not played
    asked = figures(planner=True)
    assert asked["planner"] == [policy_cost(SMALL, "planner", seed, "test") for seed in range(2)]
    assert asked["difference_to_planner"] == figures(planner=True)["difference_to_planner"] < 0
    assert played == [0, 1] and "planner" not in figures()


def test_the_rule_scores_zero_on_the_official_clean_episodes(cache_folder):
    figures = evaluate("rule", CLEAN)["tasks"][CLEAN]
    assert figures["score"] == pytest.approx(0, abs=1e-9)
    assert np.shape(figures["costs"]) == (1, 32)
    assert not any(path.is_file() for path in cache_folder.rglob("*"))


def test_a_plain_function_is_scored_from_its_costs():
    result = evaluate(lambda observation: np.zeros(8), "tieline", episodes=3)
    assert list(result["tasks"]) == [task for task in mgenvs.tasks() if task.startswith("tieline")]
    for task, figures in result["tasks"].items():
        costs = [policy_cost(task, "idle", seed, "test") for seed in range(3)]
        floor, bound = sum(figures["floor"]), sum(figures["bound"])
        assert figures["costs"] == [costs]
        assert figures["score"] == pytest.approx(100 * (floor - sum(costs)) / (floor - bound))


def test_the_references_of_several_families_share_one_name(monkeypatch):
    tasks = [SMALL, ring([site_on_a_ring(turbine=9), site_on_a_ring(load=9)])]
    monkeypatch.setattr("mgenvs.scenarios.catalogue.expand", lambda target: tasks)
    assert evaluate("reference", "all", 1)["runs"] == ["reference"]
    assert evaluate("reference", tasks[1], 1)["runs"] == ["p2p-consensus"]


def test_a_seed_draws_other_episodes():
    drawn = [anchors.episode_seeds(32, seed) for seed in (None, 0, 1, 0)]
    assert drawn[1] == drawn[3]
    assert len({seed for seeds in drawn for seed in seeds}) == 3 * 32


def test_other_anchors_are_computed_once_and_again_if_the_cache_is_damaged(
    cache_folder, monkeypatch
):
    computed, compute = [], anchors.compute_anchor
    monkeypatch.setattr(
        anchors, "compute_anchor", lambda t, s, *r: computed.append(s) or compute(t, s, *r)
    )

    def reference(episodes, scenario=SMALL):
        (figures,) = evaluate("reference", scenario, episodes)["tasks"].values()
        assert figures["difference_to_reference"] == 0
        return figures["reference"]

    assert reference(2) == reference(3)[:2] and computed == [0, 1, 2]
    next(cache_folder.rglob("*.json")).write_text('{"episodes": {"0": ')
    reference(1)
    reference(1, SMALL.override({"surges": {"max_kw": 31}}))
    assert computed == [0, 1, 2, 0, 0]


def test_validation_has_anchors_of_its_own():
    (test,), (tuning,) = (
        evaluate("rule", CLEAN, 1, split=s)["tasks"].values() for s in ("test", "validation")
    )
    assert tuning["floor"] == pytest.approx([policy_cost(CLEAN, "rule", 0)], rel=1e-8)
    assert tuning["floor"] != test["floor"]
    assert (tuning["split"], tuning["score"]) == ("validation", pytest.approx(0, abs=1e-6))


def test_a_cache_that_cannot_be_written_is_no_error(cache_folder):
    cache_folder.write_text("a file where the folder should be")
    assert evaluate("central-mpc", SMALL, 2)["tasks"]["tieline (custom)"]["score"] > 90


def test_policies_of_different_tracks_are_not_averaged():
    with pytest.raises(InputError, match="different tracks"):
        evaluate(["rule", "central-mpc"], CLEAN)


def test_a_result_survives_its_file(tmp_path):
    result = evaluate(["idle", "random"], CLEAN, 2, name="two runs")
    save_result(result, tmp_path / "new" / "result.json")
    assert load_result(tmp_path / "new" / "result.json") == result
    assert result["tasks"][CLEAN]["task_hash"] == load_scenario(CLEAN).digest()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result.update(format=4), "Upgrade mgenvs"),
        (lambda result: result.pop("format"), "no result file.*no .format."),
        (lambda result: result["tasks"][CLEAN].pop("floor"), "floor: Field required"),
        (lambda result: result["tasks"][CLEAN]["costs"][0].pop(), "one cost for each"),
        (lambda result: result["tasks"][CLEAN].update(costs=[[np.nan] * 2]), "finite number"),
    ],
)
def test_a_damaged_result_names_its_fault(tmp_path, spoil, message):
    result = evaluate("idle", CLEAN, 2)
    spoil(result)
    (tmp_path / "result.json").write_text(json.dumps(result))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path / "result.json")


@pytest.mark.parametrize("damage", ["NaN", "Infinity", "1e999"])
def test_cached_anchors_that_are_not_finite_are_computed_again(cache_folder, damage):
    score = evaluate("idle", SMALL, 2)["tasks"]["tieline (custom)"]["score"]
    (path,) = cache_folder.rglob("*.json")
    path.write_text(re.sub('"bound": [^,]*', f'"bound": {damage}', path.read_text(), count=1))
    assert evaluate("idle", SMALL, 2)["tasks"]["tieline (custom)"]["score"] == score


def test_a_scenario_that_the_solver_cannot_take_gets_one_error():
    faint = load_scenario(CLEAN).override(
        {"microgrids": {"mg1": {"battery": {"efficiency": 1e-20}}}}
    )
    with pytest.raises(mgenvs.MgenvsError, match="far smaller or larger"):
        anchors.floor_and_bound(faint, 0)
