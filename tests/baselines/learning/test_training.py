import csv
import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

from mgenvs import DataWarning, InputError
from mgenvs.baselines import train
from mgenvs.baselines.learning.checkpoint import Checkpoint, locked
from mgenvs.baselines.learning.curve import Point, picture
from mgenvs.baselines.learning.training import make_recipe
from mgenvs.leaderboards import evaluate, load_result
from mgenvs.scenarios.catalogue import load_scenario
from tests.probes import probe
from tests.support import ROOT, full_disk_at, policy_cost, python

pytestmark = pytest.mark.xdist_group("training")
TASK = "tieline-lossy-v0"


def rows(folder):
    with (folder / "curve.csv").open() as file:
        return list(csv.DictReader(file))


def rollouts(count, task=TASK, algo="ppo"):
    return count * make_recipe(task, algo, 1).checkpoints()[0]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mgenvs.baselines.learning.recipe.CHECKPOINTS", 3)
        return train(TASK, tmp_path_factory.mktemp("run"), steps=200_000, seed=1)


def test_a_short_run_beats_the_rule_and_keeps_its_best_checkpoint(trained):
    curve = rows(trained.parent)
    (saved,) = [row for row in curve if row["is_saved"] == "1"]
    assert float(saved["validation_score"]) == max(float(r["validation_score"]) for r in curve) > 50
    assert sorted(path.name for path in trained.parent.iterdir()) == [
        "curve.csv",
        "curve.png",
        "policy.onnx",
    ]


def test_the_file_scores_in_a_new_process_as_the_network_did_in_the_trainer(trained, tmp_path):
    code = "import sys; sys.modules['torch'] = None; from mgenvs.cli import main; main()"
    options = f"--policy={trained.parent}", "--split=validation", f"--out={tmp_path / 'r.json'}"
    done = python("-c", code, "evaluate", TASK, *options)
    assert done.returncode == 0, done.stderr
    result = load_result(tmp_path / "r.json")["tasks"][TASK]
    (saved,) = [row for row in rows(trained.parent) if row["is_saved"] == "1"]
    assert result["score"] == pytest.approx(float(saved["validation_score"]), abs=1e-3)
    reference = result["score"] - result["difference_to_reference"]
    assert reference == pytest.approx(float(saved["reference_score"]))


def test_the_file_holds_its_format_and_recipe_and_no_local_path(trained):
    data = trained.read_bytes()
    for trace in (b"site-packages", b".py", b"stack_trace", bytes(ROOT), bytes(trained.parent)):
        assert trace not in data
    metadata = {entry.key: entry.value for entry in onnx.load(trained).metadata_props}
    assert metadata["mgenvs.format"] == "1"
    config = json.loads(metadata["mgenvs.training"])
    assert config.items() >= {"algo": "ppo", "seed": 1, "steps": 200_000}.items()
    assert config.items() >= make_recipe(TASK, steps=200_000).settings.model_dump().items()


def test_it_acts_the_same_under_other_scales_and_is_refused_by_other_tables(trained):
    rescaled = load_scenario(TASK).override({"scales": {"power_kw": 15, "usd_per_kwh": 0.1}})
    assert policy_cost(rescaled, trained, 0) == pytest.approx(policy_cost(TASK, trained, 0), 1e-4)
    assert policy_cost(load_scenario(TASK).override({"time": {"steps": 48}}), trained, 0) > 0
    with pytest.raises(InputError, match=r"other observations: it has load_kw\[\d+\] in kW where"):
        policy_cost(load_scenario(TASK).override({"forecast": {"horizon_steps": 2}}), trained, 0)


@pytest.mark.parametrize(
    ("task", "algo"),
    [("p2p-storm-v0", "mappo"), ("islanding-dos-v0", "ppo"), ("community-dos-v0", "sac")],
)
def test_each_algorithm_exports_what_it_validated(task, algo, tmp_path):
    coarse = probe(task).coarse(task)
    path = train(coarse, tmp_path, algo=algo, steps=1, episodes=2, score=False)
    (saved,) = rows(tmp_path)
    costs = [policy_cost(coarse, path, seed) for seed in range(2)]
    assert np.mean(costs) == pytest.approx(float(saved["validation_cost_usd"]), rel=1e-3)
    assert saved["validation_score"] == saved["reference_score"] == ""


def test_a_worse_checkpoint_does_not_replace_a_better(tmp_path, monkeypatch):
    from mgenvs.baselines.learning import learner

    real, penalties = learner.episode_costs, iter([1e6, 0, 1e6])
    monkeypatch.setattr(learner, "episode_costs", lambda *given: real(*given) + next(penalties))
    path, curve = train(TASK, tmp_path, steps=rollouts(3), episodes=1), rows(tmp_path)
    assert [row["is_saved"] for row in curve] == ["0", "1", "0"]
    assert policy_cost(TASK, path, 0) == pytest.approx(float(curve[1]["validation_cost_usd"]), 1e-5)


def interrupted(monkeypatch, after, *arguments, **options):
    save = Checkpoint.save

    def save_and_stop(self, folder):
        save(self, folder)
        if len(self.curve) == after:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        train(*arguments, **options)


@pytest.fixture
def weights_for_onnx(monkeypatch):
    """The exporter takes longer than these runs."""

    def export(actor, *_):
        weights = (layer.detach().numpy().tobytes() for layer in actor.parameters())
        return b"mgenvs.training" + b"".join(weights)

    monkeypatch.setattr("mgenvs.baselines.learning.sb3_learners.export_actor", export)
    monkeypatch.setattr("mgenvs.baselines.learning.team_learner.export_calls", export)


@pytest.mark.usefixtures("weights_for_onnx")
@pytest.mark.parametrize("algo", ["ppo", "sac", "ppo-talk", "dagger"])
@pytest.mark.slow
def test_a_run_that_resumes_equals_one_that_never_stopped(algo, tmp_path, monkeypatch, capsys):
    options = {"algo": algo, "steps": rollouts(4, algo=algo), "episodes": 2}
    if algo == "dagger":
        options |= {"steps": 4 * 240, "teacher": "rule", "settings": {"episodes": 2, "epochs": 2}}
    train(TASK, tmp_path / "whole", **options)
    train(TASK, tmp_path / "other", seed=1, **options)
    for after in (2, 4):
        interrupted(monkeypatch, after, TASK, tmp_path / "cut", **options)
    train(TASK, tmp_path / "cut", **options)
    assert capsys.readouterr().err.count("resuming after") == 2
    for name in ("policy.onnx", "curve.csv"):
        whole, cut, other = ((tmp_path / f / name).read_bytes() for f in ("whole", "cut", "other"))
        assert whole == cut != other


@pytest.mark.usefixtures("weights_for_onnx")
def test_a_checkpoint_of_another_run_or_a_damaged_one_is_refused_and_kept(tmp_path, monkeypatch):
    options, path = {"steps": rollouts(2), "episodes": 1}, tmp_path / "checkpoint.npz"
    interrupted(monkeypatch, 1, TASK, tmp_path, **options)
    data, arrays = path.read_bytes(), dict(np.load(path))
    with pytest.raises(InputError, match=f"unfinished run on {TASK} with seed 0"):
        train(TASK, tmp_path, seed=1, **options)
    assert path.read_bytes() == data

    newer = np.frombuffer(arrays["head"].tobytes().replace(b'"format": 1', b'"format": 2'), "u1")
    for write, message in [
        (lambda: path.write_bytes(data[:5000]), "cannot be resumed"),
        (lambda: np.savez(path, **arrays, code=np.array([print])), "allow_pickle"),
        (lambda: np.savez(path, **arrays | {"policy/log_std": np.ones(3)}), "cannot be resumed"),
        (lambda: np.savez(path, **arrays | {"policy/log_std": np.full(8, np.nan)}), "not finite"),
        (lambda: np.savez_compressed(path, **arrays, zeros=np.zeros(10**6)), "compressed"),
        (lambda: np.savez(path, **arrays | {"head": newer}), "Upgrade mgenvs"),
    ]:
        write()
        with pytest.raises(InputError, match=message):
            train(TASK, tmp_path, **options)


@pytest.mark.usefixtures("weights_for_onnx")
@pytest.mark.slow
def test_a_second_training_into_a_folder_is_refused_until_the_first_is_killed(tmp_path):
    code = f"""
import sys, mgenvs.baselines.learning.run as run, mgenvs.baselines
run.run_training = lambda *_: print("training", flush=True) or sys.stdin.read()
mgenvs.baselines.train({TASK!r}, ".", seed=1)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as first:
        assert first.stdout.readline().strip() == b"training"
        (tmp_path / f".checkpoint.npz.{first.pid}.partial").touch()
        for overwrite in (False, True):
            with pytest.raises(InputError, match="Another command is writing into"):
                train(TASK, tmp_path, steps=1, episodes=1, seed=2, overwrite=overwrite)
        first.kill()
    train(TASK, tmp_path, steps=1, episodes=1, seed=2)
    assert {path.name for path in tmp_path.iterdir()} == {"curve.csv", "curve.png", "policy.onnx"}


@pytest.mark.usefixtures("weights_for_onnx")
def test_a_curve_that_is_open_elsewhere_loses_no_training(tmp_path, monkeypatch, capsys):
    """As Windows refuses it."""
    replace = Path.replace

    def refusing(source, target):
        if target.name == "curve.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr("mgenvs.baselines.learning.run.WRITE_EVERY_S", -1)
    with (
        pytest.warns(DataWarning, match="open in another program.*The run goes on"),
        pytest.raises(InputError, match="open in another program"),
    ):
        train(TASK, tmp_path, steps=rollouts(2), episodes=1)
    monkeypatch.setattr(Path, "replace", replace)
    train(TASK, tmp_path, steps=rollouts(2), episodes=1)
    assert "resuming after" in capsys.readouterr().err and len(rows(tmp_path)) == 2


@pytest.mark.filterwarnings("ignore:.*cannot be locked")
def test_without_flock_a_killed_run_leaves_no_marker_that_locks_its_folder(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", missing)
    killed = locked(tmp_path)
    killed.__enter__()
    with locked(tmp_path):
        assert not any(path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.usefixtures("weights_for_onnx")
def test_a_full_disk_leaves_the_checkpoint_and_no_partial_file(tmp_path, capsys):
    with full_disk_at("policy.onnx"), pytest.raises(InputError, match="No space left"):
        train(TASK, tmp_path, steps=1, episodes=1)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.npz"]
    assert (
        train(TASK, tmp_path, steps=1, episodes=1).exists()
        and "resuming" in capsys.readouterr().err
    )


def test_a_scenario_without_headroom_is_refused_before_training(tmp_path):
    lone = {"name": "a", "load": {"peak_kw": 5}}
    scenario = load_scenario(TASK).override({"lines": [], "microgrids": [lone]})
    with pytest.raises(InputError, match="no score"):
        train(scenario, tmp_path, episodes=1)
    assert not (tmp_path / "policy.onnx").exists()


@pytest.mark.slow
def test_wandb_logs_offline_and_only_when_asked(trained, tmp_path, monkeypatch):
    assert not (trained.parent / "wandb").exists()
    folders = {f"WANDB_{kind}_DIR": str(tmp_path / kind) for kind in ("CACHE", "CONFIG", "DATA")}
    offline = {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
    for name, value in (offline | folders).items():
        monkeypatch.setenv(name, value)
    import wandb

    try:
        train(TASK, tmp_path / "run", steps=rollouts(2), episodes=2, wandb=True)
    finally:
        wandb.teardown()
    (log,) = (tmp_path / "run" / "wandb").glob("offline-run-*/run-*.wandb")
    scores = [row["validation_score"] for row in rows(tmp_path / "run")]
    for text in ("gae_lambda", load_scenario(TASK).digest(), "saved/validation_score", *scores):
        assert text.encode() in log.read_bytes()


@pytest.mark.slow
def test_wandb_is_imported_only_when_asked_and_after_its_error_reports_are_off(tmp_path):
    code = f"""
import os, sys
os.environ.pop("WANDB_ERROR_REPORTING", None)
sys.modules["wandb"] = None
import mgenvs.baselines.learning.run, mgenvs.baselines.learning.tracking
try:
    mgenvs.baselines.train({TASK!r}, "run", steps=1, wandb=True)
except mgenvs.errors.MissingExtraError as error:
    print(os.environ["WANDB_ERROR_REPORTING"], error)
"""
    done = python("-c", code, cwd=tmp_path)
    assert done.stdout.startswith("false Logging to Weights & Biases"), done.stderr


def test_the_curve_draws_the_references_score_as_a_line(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "mgenvs.drawing.plots.png", lambda figure, *_: figures.append(figure) or b""
    )
    picture("run", [Point(10, None, 9, 40, 83.5), Point(20, None, 7, 60, 83.5)])
    lines = {line.get_label(): list(line.get_ydata()) for line in figures[0].axes[0].lines}
    assert lines["checkpoints"] == [40, 60] and lines["saved"] == [60]
    assert lines["reference: 83.5"] == [83.5, 83.5]


@pytest.mark.parametrize("name", ["ppo", "rule"])
def test_a_folder_with_a_built_in_name_is_not_mistaken_for_it(name, trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained.parent, name)
    with pytest.raises(InputError, match="both a built-in policy and a folder"):
        evaluate(name, TASK, 1)
    for path in (f"./{name}", Path(name)):
        assert evaluate(path, TASK, 1)["runs"] == [f"{name}/policy.onnx"]


def test_a_finished_run_is_replaced_only_when_asked(trained, tmp_path, monkeypatch, capsys):
    folder, data = shutil.copytree(trained.parent, tmp_path / "run"), trained.read_bytes()
    assert train(TASK, folder, steps=200_000, seed=1).read_bytes() == data
    assert "finished already" in capsys.readouterr().err
    with pytest.raises(InputError, match="another run"):
        train(TASK, folder, steps=1)
    assert (folder / "policy.onnx").read_bytes() == data

    monkeypatch.setattr("mgenvs.baselines.learning.run.WRITE_EVERY_S", -1)
    interrupted(monkeypatch, 2, TASK, folder, steps=rollouts(3), episodes=1, overwrite=True)
    (origin,) = evaluate(folder, TASK, 1)["tasks"][TASK]["policies"]
    assert origin["unfinished"].startswith(f"{rollouts(1):,} of {rollouts(3):,}")


@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_each_stretch_between_checkpoints_covers_every_hour(algo, task):
    recipe = make_recipe(task, algo, 1_000_000)
    slots = recipe.rollout_size // recipe.settings.rollout
    shortest = np.diff([0, *recipe.checkpoints()]).min()
    assert recipe.staggers or shortest >= slots * recipe.scenario.time.steps
