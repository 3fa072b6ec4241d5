"""A built-in policy is corrected, and what the first release stored still verifies and ranks."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from mgenvs import InputError, Policy
from mgenvs.baselines import anchors, community, load_policy, tieline
from mgenvs.baselines.loading import trained
from mgenvs.baselines.simple import Idle
from mgenvs.driver import LoadedTask
from mgenvs.leaderboards import compare, evaluate, load_result
from mgenvs.leaderboards.entries.rerun import _play
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import registered_in
from tests.leaderboards.boards import enter, shipped_result
from tests.release.pinned import FIRST
from tests.support import CLEAN, policy_cost

pytestmark = pytest.mark.parametrize("release", [FIRST], indirect=True, ids=[FIRST.name])
NETWORK, NAIVE = "tieline-lossy-v0", "community-lossy-v0"


@pytest.fixture
def corrected(release, monkeypatch):
    """In two families, `naive` and the reference now idle, and the new anchors equal the floor."""
    monkeypatch.setattr(anchors, "SHIPPED", shutil.copytree(anchors.SHIPPED, release / "anchors"))
    for module in (tieline, community):
        tasks = registered_in(module.__name__.rpartition(".")[2])
        old, before = module.BASELINES, {task: anchors.shipped_anchors(task) for task in tasks}
        names = "naive", old.reference
        policies = old.policies | {name: Policy(name, Idle) for name in names}
        earlier = {name: [*old.earlier.get(name, ()), old.policies[name]] for name in names}
        monkeypatch.setattr(module, "BASELINES", replace(old, policies=policies, earlier=earlier))
        for task, own in before.items():
            new = {seed: anchor._replace(reference=anchor.floor) for seed, anchor in own.items()}
            anchors.write_anchors(anchors.shipped_path(task), task, new)


@pytest.mark.slow
def test_an_entry_is_verified_against_the_revisions_that_it_used(corrected, run):
    assert run("verify board --no-rerun")[0] == run("verify board/network.json")[0] == 0
    then = load_result("board/community-naive.json")["tasks"][NAIVE]
    loaded = LoadedTask.of(NAIVE, "test")
    again = _play(loaded, then["policies"][0], "decentralised", Path(), 3, 600).report["cost"]
    assert again == pytest.approx(then["costs"][0][3], rel=1e-6)
    assert policy_cost(NAIVE, "naive", 3, "test") != pytest.approx(again, rel=1e-3)


@pytest.mark.slow
def test_that_of_a_corrected_policy_verifies_in_full(corrected, run):
    status, out, _ = run("verify board/community-naive.json --workers 2")
    assert status == 0 and "1 of 1 tasks were run again" in out


def test_it_is_ranked_against_the_present_reference_and_the_page_says_so(corrected, run):
    standings = load_standings(Path("board"), Path("records"))
    assert not standings.left_out
    for name, task in (("network", NETWORK), ("community-naive", NAIVE)):
        (row,) = [row for row in standings.tables[task] if row.name == name]
        then = load_result(f"board/{name}.json")["tasks"]
        score = pytest.approx(then[task]["score"])
        assert row.rank and row.is_reproduced and row.summary["score"] == score
        assert (
            row.summary["difference_to_reference"] == score != then[task]["difference_to_reference"]
        )
        assert compare(then, then)[task]["first"]["difference_to_reference"] == score
        assert ("earlier revision" in row.caution) == (task == NAIVE)
    assert run("leaderboard --board board")[0] == 0
    assert f"corrected since on {NETWORK}" in Path("site/entries/network.html").read_text("utf-8")
    assert (
        "A ran a built-in policy that has been" in run("compare board/community-naive.json idle")[1]
    )


def test_a_result_of_the_release_is_compared_with_todays_reference_and_planner(release, run):
    then = load_result("board/community-naive.json")["tasks"]
    now = compare(then, then)[NAIVE]["first"]
    for name in ("reference", "planner"):
        rival = shipped_result(name, NAIVE)["tasks"][NAIVE]
        assert now[f"difference_to_{name}"] == pytest.approx(then[NAIVE]["score"] - rival["score"])
    out = run("compare board/community-naive.json planner")[1]
    assert "corrected since A was scored" in out and f"{now['difference_to_planner']:+.1f}" in out


def test_a_new_result_records_its_revisions_and_an_old_one_can_be_named(corrected):
    new, old = (evaluate(name, CLEAN, 1)["tasks"][CLEAN] for name in ("naive", "naive-r1"))
    assert old["policies"] == [{"kind": "built-in", "name": "naive", "revision": 1}]
    assert new["policies"][0]["revision"] > 1 and new["reference_revision"] > 1
    assert new["reference"] == new["floor"] and new["costs"] != old["costs"]
    with pytest.raises(InputError, match="'rule' has no revision 2"):
        load_policy("rule-r2", CLEAN)
    with pytest.raises(ValueError, match="floor"):
        replace(tieline.BASELINES, earlier={"rule": []})


def test_a_shipped_agent_that_is_trained_again_leaves_its_entries_whole(release, run, monkeypatch):
    path = enter(shipped_result("ppo"))
    folder = shutil.copytree(trained.FOLDER, release / "agents").resolve()
    monkeypatch.setattr(trained, "FOLDER", folder)
    number = len(trained.revisions("ppo", CLEAN))
    (folder / "ppo" / f"r{number}").mkdir(exist_ok=True)
    for old, new in zip(trained.find("ppo", CLEAN), trained.find("sac", CLEAN), strict=True):
        old.rename(old.parent / f"r{number}" / old.name)
        shutil.copy(new, old)
    assert run(f"verify {path}")[0] == 0
    found = [evaluate(name, CLEAN, 1)["tasks"][CLEAN] for name in ("ppo@1", f"ppo@1-r{number}")]
    assert [own["policies"][0]["revision"] for own in found] == [number + 1, number]
    assert found[0]["costs"] != found[1]["costs"]
