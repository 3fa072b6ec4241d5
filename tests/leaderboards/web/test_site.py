import csv
import io
import itertools
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt

import mgenvs
from mgenvs.baselines import built_in_policies
from mgenvs.baselines.anchors import shipped_anchors
from mgenvs.baselines.loading.trained import agent_path
from mgenvs.leaderboards import evaluate, load_result, save_result
from mgenvs.leaderboards.web import recipes, traffic
from mgenvs.leaderboards.web.chart import family_charts
from mgenvs.leaderboards.web.downloads import to_csv, to_markdown
from mgenvs.leaderboards.web.standings import load_standings, plant_messages
from mgenvs.scenarios.catalogue import expand, load_scenario
from tests.leaderboards.boards import editing, enter, shipped_result
from tests.support import CLEAN, policy_cost

NAMES = [
    "=1+1",
    "a;@SUM(1)",
    "<b>x</b> | *y* [z](https://example.org) `w` &amp; \\",
    "www.example.org 微电网",
    "_a_ __b__ c_d ~~e~~ f@example.org",
]


@pytest.fixture(scope="module")
def shipped():
    return load_standings()


def test_the_shipped_board_is_current_and_holds_every_built_in_policy(shipped, task):
    rows = {name: row.tasks[0] for name, row in shipped.built_in(task).items()}
    names = {policy.name for policy in built_in_policies(load_scenario(task).family).values()}
    assert rows.keys() >= names and not shipped.left_out
    (reference,) = (row for row in shipped.tables[task] if row.listed.is_reference)
    assert reference.tasks[0]["costs"] == [[a.reference for a in shipped_anchors(task).values()]]
    for name in ("random", "rule", "central-mpc"):
        expected = policy_cost(task, name, 5, "test")
        assert rows[name]["costs"][0][5] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("table", ["suite-0", "suite-1", "suite-2"])
def test_the_overall_score_is_the_mean_of_the_tasks(shipped, table):
    for name, row in shipped.built_in(table).items():
        assert len(row.tasks) == len(mgenvs.tasks(table)), name
        assert row.summary["score"] == pytest.approx(np.mean([own["score"] for own in row.tasks]))


def test_an_entry_is_ranked_where_it_is_complete_and_on_its_own_track(run):
    enter(shipped_result("ppo", *expand("suite-0/tieline"), "p2p-dos-v0"))
    enter(shipped_result("central-mpc"), "team")
    tables = load_standings(Path("board")).tables
    places = {name: {row.name: row.place for row in rows} for name, rows in tables.items()}
    assert [name for name, own in places.items() if "mine" in own] == [
        *("suite-0/tieline", *expand("suite-0/tieline"), "p2p-dos-v0")
    ]
    assert places["p2p-dos-v0"]["mine"] == places["p2p-dos-v0"]["ppo"] == "3"
    assert (places["p2p-dos-v0"]["silent"], places["p2p-dos-v0"]["blind-pool"]) == ("2", "5")
    assert (places[CLEAN]["team"], places[CLEAN]["oracle-dmpc"]) == ("C1", "")


def test_only_the_projects_own_entry_is_marked_as_the_reference(run):
    enter(shipped_result("reference"), "reference")
    rows = load_standings(Path("board")).tables[CLEAN]
    assert [row.name for row in rows if row.listed.is_reference] == ["rdmpc"]
    run("leaderboard --board board")
    assert Path("site/index.html").read_text().count(">submitted<") == 1


def test_an_entry_without_a_policy_or_with_one_of_ours_is_tagged(run):
    enter(shipped_result("idle"), "ours")
    with editing(enter(shipped_result("idle"), "none")) as entry:
        entry["tasks"][CLEAN]["policies"] = [{"kind": "other"}]
    Path("records").mkdir()
    Path("records/ours.json").write_text("{")
    standings = load_standings(Path("board"), Path("records"))
    tags = {row.name: row.caution for row in standings.tables[CLEAN] if row.caution}
    assert tags == {"ours": "uses a built-in policy", "none": "cannot be checked"}
    assert [what for what, _ in standings.left_out] == ["The record of ours.json"]


def test_what_fails_a_check_is_left_out_with_the_reason(run):
    with editing(enter(shipped_result("idle", CLEAN, "p2p-dos-v0"))) as entry:
        entry["tasks"][CLEAN]["score"] = 99.0
    with editing(enter(shipped_result("idle"), "claim")) as entry:
        entry["reproduced"] = True
    save_result(evaluate("idle", CLEAN, 2, name="short"), "board/short.json")
    Path("board/broken.json").write_text("{")
    status, out, _ = run("leaderboard --board board")
    page = Path("site/index.html").read_text()
    assert status == 0 and page.count('href="entries/mine.html"') == 1
    assert "entries/claim" not in page and "entries/short" not in page
    for reason in ("its episodes give", "cannot set", "30 missing", "short.json on", "not valid"):
        assert reason in out and reason in page


def test_names_stay_text_in_the_downloads(run):
    for name in NAMES:
        enter(shipped_result("idle"), name, author=name)
    standings = load_standings(Path("board"))

    text = to_csv(standings).removeprefix("\ufeff")
    lines = [line for line in csv.DictReader(io.StringIO(text)) if line["table"] == CLEAN]
    assert {line["author"].replace("'", "") for line in lines} > set(NAMES)
    for line in lines:
        assert not re.search("(^|;)[=+@-]", f"{line['name']};{line['author']}")
    (idle,) = (line for line in lines if line["name"] == "idle")
    figures = shipped_result("idle")["tasks"][CLEAN]
    assert [float(idle[f"score_{end}"]) for end in ("low", "high")] == figures["score_interval"]

    tokens = MarkdownIt().enable("table").parse(to_markdown(standings))
    parts = [child for token in tokens for child in token.children or ()]
    assert {part.type for part in parts} == {"text"}
    assert {part.content for part in parts} > set(NAMES)


def test_an_ordinary_name_is_readable_in_the_markdowns_source(run):
    enter(shipped_result("idle"), name := "my_method v1.2 (it's 50% + more)")
    assert f"| {name} |" in to_markdown(load_standings(Path("board")))


@pytest.mark.slow
def test_a_rebuild_drops_old_pages_and_touches_no_others(run):
    path = enter(shipped_result("idle"), board="leaderboards/results")
    run("leaderboard")
    assert Path("site/entries/mine.html").exists()
    path.unlink()
    Path("site/entries/notes.html").write_text("my own")
    run("leaderboard")
    assert not list(Path("site/entries").glob("mine*")) and Path("site/entries/notes.html").exists()
    for own in map(Path, ("leaderboard.md", "index.html")):
        own.write_text("my own")
        status, _, err = run("leaderboard --out .")
        assert status == 2 and own.name in err and own.read_text() == "my own"
        own.unlink()


def test_an_entry_has_one_colour_in_all_charts_and_shares_it_in_none(shipped):
    legends = [chart.legend for chart in family_charts(shipped).values()]
    pairs = {(row.listed.slug, colour) for legend in legends for row, colour in legend}
    assert len(pairs) == len(dict(pairs)) > 5
    assert all(len({colour for _, colour in legend}) == len(legend) for legend in legends)


def test_a_tasks_chart_places_each_entry_by_its_bytes_and_its_score(shipped):
    chart = traffic.scatter(shipped.tables["p2p-lossy-v1"])
    dots = {dot.row.name: dot for dot in chart.dots}
    assert "central-mpc" not in dots and dots["rule"].y == chart.y_ticks["0"]
    decade = (chart.x_ticks["100 MB"] - chart.x_ticks["1 MB"]) / 2
    for dot in chart.dots:
        megabytes = 10 ** ((dot.x - chart.x_ticks["1 MB"]) / decade)
        assert 1e6 * megabytes == pytest.approx(dot.row.tasks[0]["mean_bytes"], rel=0.02)
    names_y = [dot.name_y for dot in chart.dots]
    assert all(b - a >= traffic.LINE - 1e-6 for a, b in itertools.pairwise(names_y))


def test_the_plants_rounds_are_counted_apart_from_a_policys_own(shipped, task):
    rows = shipped.built_in(task)
    own = {name: row.figures["own_messages"] for name, row in rows.items()}
    quiet = "rule", "silent", "random", *(["ppo"] if not task.endswith("-v2") else [])
    assert {own[name] for name in quiet} == {0}
    assert rows["random"].summary["mean_messages"] == plant_messages()[task] > 0 < own["naive"]


def test_one_round_in_each_step_counts_a_message_each_way_on_each_link(shipped):
    assert shipped.built_in(CLEAN)["ppo-talk"].figures["own_messages"] == 24 * 4 * 2


def test_the_best_learner_is_neither_a_designed_controller_nor_a_central_one(shipped):
    task = "p2p-lossy-v1"
    assert [row.name for row in shipped.tables[task][:2]] == ["central-mpc", "planner"]
    assert shipped.best_learner(task).name == "ppo-talk"


def test_an_entrys_command_plays_its_downloaded_files_again(run):
    Path("it's mine.onnx").write_bytes(agent_path("ppo", CLEAN, 1).read_bytes())
    enter(result := evaluate("it's mine.onnx", CLEAN))
    (listed,) = (one for one in load_standings(Path("board")).entries if one.slug == "mine")
    files = recipes.policy_files(listed)
    (command,), settings = recipes.recipes(listed, files)[CLEAN]
    Path("it's mine.onnx").unlink()
    zipfile.ZipFile(io.BytesIO(recipes.archive(files))).extractall()
    assert run(shlex.join(shlex.split(command)[1:]) + " --out again.json")[0] == 0
    assert load_result("again.json")["tasks"][CLEAN]["costs"] == result["tasks"][CLEAN]["costs"]
    assert settings["algo"] == '"ppo"'


def test_a_shipped_agents_page_says_how_it_was_trained(shipped):
    listed = shipped.built_in(CLEAN)["ppo-no-messages"].listed
    commands, settings = recipes.recipes(listed, recipes.policy_files(listed))[CLEAN]
    assert commands[0].startswith(f"mgenvs train {CLEAN} --algo ppo --no-messages --seeds 3 ")
    assert settings["messages"] == "false"
