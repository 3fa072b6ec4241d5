import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from mgenvs import InputError
from mgenvs.baselines import train, train_suite
from mgenvs.baselines.learning import suite
from mgenvs.baselines.learning.sb3_learners import TwinEnv
from mgenvs.baselines.learning.training import make_recipe
from mgenvs.baselines.loading.onnx_policy import CHECKPOINT_KEY, read_json
from mgenvs.leaderboards import evaluate, load_result
from tests.support import CLEAN, foreign_model

pytestmark = pytest.mark.xdist_group("training")
QUICK = {"steps": 1, "episodes": 1}


def fake_runs(root, task, seeds):
    for seed in seeds:
        (folder := root / task / f"seed-{seed}").mkdir(parents=True)
        foreign_model(folder / "policy.onnx", weight=(seed + len(task) / 100) / 1000)


def test_each_task_is_scored_with_its_own_runs_in_the_order_of_their_seeds(tmp_path):
    tasks = [f"tieline-{condition}-v0" for condition in ("clean", "lossy", "dos", "storm")]
    for task in tasks:
        fake_runs(tmp_path / "runs", task, (10, 2))
    result = evaluate(tmp_path / "runs", "suite-0/tieline", 1)
    assert result["policy"] == "runs"
    for task in tasks:
        files = [Path(own["file"]).parts[-3:-1] for own in result["tasks"][task]["policies"]]
        assert files == [(task, "seed-2"), (task, "seed-10")]

    shutil.rmtree(tmp_path / "runs" / tasks[1] / "seed-2")
    with pytest.raises(InputError, match=r"same number of runs.*1 on tieline-lossy-v0"):
        evaluate(tmp_path / "runs", "suite-0/tieline", 1)
    (tmp_path / "runs" / tasks[1] / "seed-2").mkdir()
    with pytest.raises(InputError, match="lossy-v0, training has not finished for 'seed-2'"):
        evaluate(tmp_path / "runs", "suite-0/tieline", 1)
    with pytest.raises(InputError, match="no finished runs for tieline-siege-v0"):
        evaluate(tmp_path / "runs", "tieline-siege-v0", 1)


def test_a_variant_takes_its_tasks_runs_and_any_task_a_named_folders(tmp_path):
    fake_runs(tmp_path, CLEAN, (0, 1))
    changed = evaluate(tmp_path, CLEAN, 1, overrides={"forecast.load_error": 0.01})
    other = evaluate(tmp_path / CLEAN, "tieline-dos-v0", 1)
    assert len(changed["runs"]) == len(other["runs"]) == 2


def test_a_folder_of_runs_with_a_built_in_name_is_not_mistaken_for_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fake_runs(Path("ppo"), CLEAN, (0,))
    with pytest.raises(InputError, match=r"both a built-in policy and a folder.*\./ppo"):
        evaluate("ppo", CLEAN, 1)
    assert evaluate("./ppo", CLEAN, 1)["tasks"][CLEAN]["policies"][0]["kind"] == "onnx"


def test_a_suites_run_is_the_single_commands_and_another_is_not_overwritten(tmp_path):
    (path,) = train_suite(CLEAN, tmp_path / "runs", seeds=1, seed=4, **QUICK)[CLEAN]
    assert path == tmp_path / "runs" / CLEAN / "seed-4" / "policy.onnx"
    model = path.read_bytes()
    assert model == train(CLEAN, tmp_path / "one", seed=4, **QUICK).read_bytes()
    with pytest.raises(InputError, match="another run"):
        train_suite(CLEAN, tmp_path / "runs", seeds=2, seed=3, steps=99_999, episodes=1)
    assert path.read_bytes() == model and len(list(path.parents[1].iterdir())) == 1
    versions = evaluate(tmp_path / "runs", CLEAN, 1)["versions"]
    assert versions["torch"] == sys.modules["torch"].__version__ and "stable-baselines3" in versions


def test_a_familys_tasks_share_one_network_which_evaluate_finds(tmp_path):
    runs = train_suite("suite-1/tieline", tmp_path, seeds=1, algo="ppo-talk", **QUICK)
    path = tmp_path / "tieline" / "seed-0" / "policy.onnx"
    assert list(runs.values()) == [[path]] * 5
    result = evaluate(tmp_path, "tieline", 1, split="validation")["tasks"]
    saved = read_json(path, CHECKPOINT_KEY)["validation_cost_usd"]
    assert saved == pytest.approx(sum(task["mean_cost"] for task in result.values()) / 5, rel=1e-4)
    for target, options in ((CLEAN, {}), ("tieline", {"per_task": True, "overwrite": True})):
        with pytest.raises(InputError, match="tieline holds runs already"):
            train_suite(target, tmp_path, **options)
    fake_runs(tmp_path, CLEAN, (0,))
    with pytest.raises(InputError, match=r"Both .* hold runs for tieline-clean-v0"):
        evaluate(tmp_path, CLEAN, 1)
    with pytest.raises(InputError, match="or add --per-task"):
        train_suite("tieline", tmp_path)


def test_twins_play_the_same_task_of_a_mixture():
    env = TwinEnv(recipe := make_recipe("suite-1/tieline"))
    by_twin = env.batch.tasks.reshape(recipe.settings.twins, -1)
    assert recipe.task == "suite-1/tieline" and (by_twin == by_twin[0]).all()
    assert len(set(by_twin[0])) == 5 and len(by_twin[0]) % 5 == 0


def test_a_worker_without_the_folder_returns_the_files(tmp_path):
    folder = tmp_path / "far" / "seed-0"
    files = suite._run(make_recipe(CLEAN, **QUICK), folder, tmp_path / "far" / "mark", False, False)
    assert files.keys() == {"policy.onnx", "curve.csv", "curve.png"}
    assert not folder.parent.exists() and not list(tmp_path.rglob("*.onnx"))


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"seeds": 0}, "seeds"),
        ({"algo": "ppo-hardened"}, "not on a mixture"),
        ({"algo": "ppo-hardened", "per_task": True}, "no seat"),
        ({"workers": 0}, "workers"),
    ],
)
def test_a_mistake_shows_before_anything_is_written(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train_suite("suite-1/tieline", tmp_path / "runs", **options)
    assert not (tmp_path / "runs").exists()


@pytest.mark.slow
def test_a_killed_suite_loses_no_finished_run_and_ends_as_a_verified_entry(tmp_path, run):
    line = "train tieline --seeds 4 --steps 1 --episodes 1 --workers 2 --out runs"

    def finished():
        folders = [own.parent for own in tmp_path.glob("runs/*/*/policy.onnx")]
        folders = [own for own in folders if not (own / "checkpoint.npz").exists()]
        return {own: (own / "policy.onnx").stat().st_mtime_ns for own in folders}

    command = [sys.executable, "-m", "mgenvs.cli", *line.split()]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not finished():
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGKILL)
    before = finished()
    assert "has not finished" in run("evaluate tieline --policy runs")[2]
    status, printed, notes = run(line)
    assert status == 0 and f"{len(before)} of 4 runs have finished already" in notes
    assert len(finished()) == 4 and finished().items() >= before.items() and "seed-1" in printed

    assert run("evaluate tieline --policy runs --out mine.json")[0] == 0
    assert len(load_result("mine.json")["runs"]) == 4
    assert run("submit mine.json --name mine --board board")[0] == 0
    assert "5 of 5 tasks were run again" in run("verify board/mine.json --no-fresh")[1]
