import json
from pathlib import Path

import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.baselines.loading.units import has_same_tables
from mgenvs.leaderboards import compare
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import expand, load_scenario, registry
from mgenvs.scenarios.suites import SUITES, families_of
from tests.leaderboards.boards import enter, shipped_result
from tests.support import of_each_family


def test_the_short_names_mean_the_current_suite():
    assert mgenvs.tasks() == mgenvs.tasks("suite-1") == expand("all") == expand("suite-1")
    assert expand("p2p") == expand("suite-1/p2p") == mgenvs.tasks()[5:10]
    assert expand("p2p") == [
        *(t.replace("v0", "v1") for t in expand("suite-0/p2p")),
        "p2p-siege-v1",
    ]
    assert set(expand("suite-0/p2p")).isdisjoint(mgenvs.tasks())
    assert all(set(own) <= set(registry()) for own in SUITES.values())


@pytest.mark.parametrize("name", ["suite-7", "suite-1/p2b", "suite-1/"])
def test_an_unknown_suite_names_those_that_there_are(name):
    for ask in (mgenvs.tasks, expand):
        with pytest.raises(InputError, match=r"Unknown suite .* Choose from: .*suite-1/p2p"):
            ask(name)


@pytest.mark.parametrize(("target", "group"), [("p2p", "suite-1/p2p"), ("suite-0/p2p",) * 2])
def test_a_target_is_scored_as_its_suites_group(run, target, group):
    status, out, _ = run(f"evaluate {target} --policy idle --episodes 2 --out r.json")
    assert status == 0 and f" {group} " in out
    assert list(json.loads(Path("r.json").read_text())["tasks"]) == expand(target)


def test_an_entry_is_ranked_and_compared_on_the_suite_that_it_has_in_full(run):
    result = shipped_result("idle", *mgenvs.tasks("suite-1"))
    enter(result)
    tables = load_standings(Path("board")).tables
    ranked = {name for name, rows in tables.items() if any(row.name == "mine" for row in rows)}
    assert {"suite-1", "suite-1/p2p", "suite-1/tieline", "suite-0/tieline"} <= ranked
    assert ranked.isdisjoint({"suite-0", "suite-0/p2p"})
    scores = [own["score"] for own in result["tasks"].values()]
    found = compare(result["tasks"], result["tasks"])["suite-1"]["first"]["score"]
    assert found == pytest.approx(sum(scores) / len(scores))


def test_p2p_v1_differs_by_the_price_of_imbalance_and_the_smallest_bid_alone():
    for task in expand("suite-0/p2p"):
        old, new = load_scenario(task), load_scenario(task.replace("v0", "v1"))
        back = {"smallest_bid_kw": 0, "prices": {"imbalance_usd_per_kwh": 2}}
        assert new.override(back).digest() == old.digest() != new.digest()


@of_each_family
def test_version_2_has_every_change_and_the_spaces_of_the_current_suite(family):
    tasks = [f"{family}-clean-v2", *expand(f"suite-2/{family}")]
    for task in tasks:
        scenario, comms = load_scenario(task), load_scenario(task).comms
        assert (scenario.forecast.truth, scenario.held_out) == ("drawn", "dealt")
        assert (scenario.official_episodes, comms.airtime_for) == (128, "each")
        assert comms.header_bytes > 0
        assert all(one.kind != "false-data" and one.start_round == 1 for one in comms.attacks)
        if family in families_of("suite-1"):
            (current,) = (one for one in expand(family) if one[:-1] == task[:-1])
            assert has_same_tables(scenario, load_scenario(current))
    storm, siege = load_scenario(tasks[2]).comms, load_scenario(tasks[3]).comms.siege
    assert storm.has_false_meters and (siege.lies_at, siege.order) == ("meter", "drawn")
    assert siege.jam_refill > 0 < siege.lie_refill
    assert 2 * sum(one.aims_by == "weakness" for one in siege.attackers) == len(siege.attackers)
