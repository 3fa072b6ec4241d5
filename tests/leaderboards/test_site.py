import copy

import pytest

from mgenvs.baselines import built_in_policies
from mgenvs.baselines.anchors import shipped_anchors
from mgenvs.catalogue import load_scenario
from mgenvs.leaderboards import evaluate, load_result, save_result
from mgenvs.leaderboards.site import BOARD, build_site, standings
from tests.support import CLEAN, policy_cost


@pytest.fixture(scope="module")
def shipped():
    return standings([load_result(path) for path in BOARD.glob("*.json")])


def test_the_shipped_board_is_current_and_holds_every_built_in_policy(shipped, task):
    rows = {row.name: row for row in shipped.tables[task]}
    names = {policy.name for policy in built_in_policies(load_scenario(task).family).values()}
    assert rows.keys() >= names and not shipped.left_out
    (reference,) = (row for row in rows.values() if row.is_reference)
    assert reference.result["costs"] == [[a.reference for a in shipped_anchors(task).values()]]
    for name in ("random", "rule", "central-mpc"):
        expected = policy_cost(task, name, 5, "test")
        assert rows[name].result["costs"][0][5] == pytest.approx(expected, rel=1e-4)
    for row in rows.values():
        assert (row.rank is None) == (row.track != "decentralised")
        assert all(c >= b for c, b in zip(row.result["costs"][0], row.result["bound"], strict=True))


def test_ranks_follow_the_costs_and_not_the_stated_score():
    idle, rule = evaluate("idle", CLEAN), evaluate("rule", CLEAN)
    idle["tasks"][CLEAN] |= {"score": 99.0, "floor": [1e6] * 32}
    rows = standings([idle, rule, rule | {"policy": "twin"}]).tables[CLEAN]
    assert [(row.rank, row.name) for row in rows] == [(1, "rule"), (1, "twin"), (3, "idle")]
    assert rows[2].result["score"] < 0


def test_results_that_cannot_be_compared_are_listed_with_the_reason():
    short = evaluate("rule", CLEAN, 4)
    changed = copy.deepcopy(short)
    changed["tasks"][CLEAN]["task_hash"] = "0"
    board = standings([short, changed, short | {"tasks": {"site.toml": short["tasks"][CLEAN]}}])
    assert not board.tables[CLEAN]
    assert [reason for _, _, reason in board.left_out] == [
        "not run on the 32 official episodes",
        "run on a different scenario",
        "not a registered task",
    ]


def test_a_result_on_another_split_is_not_ranked():
    result = evaluate("rule", CLEAN)
    result["tasks"][CLEAN]["split"] = "validation"
    assert not standings([result]).tables[CLEAN]


def test_names_stay_text_and_the_page_fetches_nothing(tmp_path):
    for episodes in (32, 2):
        result = evaluate("idle", CLEAN, episodes, name="<script>alert(1)</script>")
        save_result(result, tmp_path / f"{episodes}.json")
    page = build_site(tmp_path / "site", tmp_path).read_text()
    assert page.count("&lt;script&gt;") == 2
    assert "<script" not in page and "http" not in page
