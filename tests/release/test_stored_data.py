"""The files that a release wrote still open, whole."""

import csv
import functools
import shutil
import warnings
from pathlib import Path

import minari
import numpy as np
import pytest

from mgenvs import DataWarning, InputError
from mgenvs.baselines import train
from mgenvs.baselines.learning.checkpoint import load_checkpoint
from mgenvs.baselines.loading.origin import replayed_by
from mgenvs.leaderboards import attack, compare, evaluate, load_result
from mgenvs.leaderboards.entries.entry import load_entry
from mgenvs.leaderboards.entries.records import load_records
from mgenvs.leaderboards.web.standings import load_standings
from mgenvs.scenarios.catalogue import load_scenario
from tests.release.pinned import RELEASES, read
from tests.support import policy_cost

NETWORK, NAIVE = "tieline-lossy-v0", "community-lossy-v0"
RECOMPUTED = "interquartile_mean", "interquartile_interval"
SIEGE = "tieline-siege-v0"
since_the_second = pytest.mark.parametrize(
    "release", RELEASES[1:], indirect=True, ids=lambda path: path.name
)


@pytest.mark.filterwarnings("ignore:.*write format = 2")
def test_its_scenarios_have_the_same_hash_and_cost_the_same(release):
    for name, then in read(release / "expected.json")["scenarios"].items():
        assert load_scenario(name).digest() == then["hash"]
        assert policy_cost(name, "rule", 0) == pytest.approx(then["rule_cost"], rel=1e-8)


def test_its_result_opens_whole_compares_and_becomes_an_entry(release, run):
    result = load_result("result.json")
    stored = read(release / "result.json")
    middle = {key: result["tasks"][NETWORK][key] for key in RECOMPUTED}
    assert result == stored | {"format": 3, "tasks": {NETWORK: stored["tasks"][NETWORK] | middle}}
    found = compare(result["tasks"], load_result("board/network.json")["tasks"])[NETWORK]
    assert found["difference"] == 0
    assert found["first"]["score"] == pytest.approx(result["tasks"][NETWORK]["score"])
    (model,) = Path("board").glob("*/*.onnx")
    assert run(f"submit result.json --name again --policy {model} --board board")[0] == 0
    assert load_result("board/again.json")["tasks"] == load_result("board/network.json")["tasks"]


def test_its_network_verifies(release, run):
    status, out, _ = run("verify board/network.json --no-fresh")
    assert status == 0 and "1 of 1 tasks were run again" in out


@functools.cache
def naive_today():
    return policy_cost(NAIVE, "naive", 3, "test")


def test_its_entry_of_a_built_in_policy_passes_the_checks_and_an_episode_repeats(release, run):
    assert run("verify board/community-naive.json --no-rerun")[0] == 0
    then = read(release / "board/community-naive.json")["tasks"][NAIVE]
    (origin,) = then["policies"]
    again = naive_today()
    if release_with_it := replayed_by(origin, NAIVE):
        status, out, _ = run("verify board/community-naive.json")
        assert status == 0 and f"can be replayed by release {release_with_it}" in out
    assert (again == pytest.approx(then["costs"][0][3], rel=1e-6)) == (not release_with_it)


def test_its_entries_rank_and_its_records_hold(release):
    standings = load_standings(Path("board"), Path("records"))
    assert not standings.left_out
    for name, task in (("network", NETWORK), ("community-naive", NAIVE)):
        (row,) = [row for row in standings.tables[task] if row.name == name]
        then = read(release / "board" / f"{name}.json")["tasks"][task]
        assert row.rank and row.is_reproduced and row.summary["score"] == then["score"]


def test_its_unfinished_run_with_droop_loops_is_kept_for_the_release_that_has_them(release):
    folder = release / "unfinished" / "islanding"
    before = (folder / "checkpoint.npz").read_bytes()
    with pytest.raises(InputError, match=r"mgenvs 0\.2\.0 can finish"):
        train(out=folder, **read(release / "expected.json")["unfinished"]["islanding"])
    assert (folder / "checkpoint.npz").read_bytes() == before


def test_an_unfinished_talker_of_the_second_release_gives_its_policy_and_curve(tmp_path):
    stored = Path(__file__).parent / "0.2.0" / "unfinished" / "talker"
    folder = shutil.copytree(stored, tmp_path / "run")
    with pytest.raises(InputError, match=r"mgenvs 0\.2\.0 can finish"):
        train(NETWORK, folder, algo="ppo-talk", steps=40_000, episodes=2)
    assert all((folder / path.name).read_bytes() == path.read_bytes() for path in stored.iterdir())
    with (folder / "curve.csv").open() as file:
        (saved,) = (row for row in csv.DictReader(file) if row["is_saved"] == "1")
    row = evaluate(folder, NETWORK, 2, split="validation")["tasks"][NETWORK]
    assert row["mean_cost"] == pytest.approx(float(saved["validation_cost_usd"]), rel=1e-4)
    assert row["policies"][0]["unfinished"]


def test_its_unfinished_run_resumes(release, capsys):
    folder = release / "unfinished" / "tieline"
    with np.load(folder / "checkpoint.npz") as file:
        head = file["head"].tobytes().decode()
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # of other versions
        path = train(out=folder, **read(release / "expected.json")["unfinished"]["tieline"])
    with (folder / "curve.csv").open() as file:
        first, *later = csv.DictReader(file)
    assert "resuming after" in capsys.readouterr().err and path.exists()
    assert first["validation_cost_usd"] in head and later


def test_its_finished_run_counts_as_finished(release, capsys):
    (model,) = Path("board").glob("*/*.onnx")
    shutil.copy(model, "policy.onnx")
    assert train(NETWORK, ".", steps=200_000, episodes=2).read_bytes() == model.read_bytes()
    assert "finished already" in capsys.readouterr().err


@since_the_second
def test_its_saved_policies_and_attackers_cost_the_same(release):
    expected = read(release / "expected.json")
    for name, cost in expected["policies"].items():
        assert policy_cost(NETWORK, name, 0) == pytest.approx(cost, rel=1e-5)
    for name, cost in expected["attackers"].items():
        row = evaluate("run", SIEGE, 1, split="validation", attacker=name)["tasks"][SIEGE]
        assert row["mean_cost"] == pytest.approx(cost, rel=1e-5)


@since_the_second
def test_its_attack_verifies(release, run):
    status, out, _ = run("verify attacks --no-fresh")
    assert status == 0 and "1 of 1 tasks were run again" in out


@since_the_second
def test_its_searches_go_on_at_their_users_word(release, capsys):
    options = read(release / "expected.json")["search"]
    with pytest.raises(InputError, match="--resume"):
        attack("run", SIEGE, "search", **options)
    (finished,) = attack("run", SIEGE, "search", resume=True, **options)
    assert finished == read(release / "search" / "search.json")
    (resumed,) = attack("rule", SIEGE, "unfinished/search", resume=True, **options)
    assert "resuming after" in capsys.readouterr().err and resumed["cost"] >= resumed["own_cost"]


@since_the_second
def test_its_data_set_opens_and_replays(release, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(release / "datasets"))
    dataset = minari.load_dataset("rule-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    env.reset(seed=1)
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()


@pytest.mark.filterwarnings("ignore:.*other versions")
def test_its_files_still_open_once_every_format_has_a_newer_version(release, monkeypatch):
    for module in (
        "scenarios.catalogue",
        "baselines.loading.onnx_policy",
        "baselines.learning.checkpoint",
        "leaderboards.entries.records",
    ):
        monkeypatch.setattr(f"mgenvs.{module}.FORMAT", 7)
    (model,) = Path("board").glob("*/*.onnx")
    assert policy_cost("tieline.toml", model, 0) > 0
    assert load_checkpoint(Path("unfinished/tieline"), {}).curve
    entry = load_entry(path := Path("board/network.json"))
    assert list(load_records(Path("records"), path, entry)) == [NETWORK]
