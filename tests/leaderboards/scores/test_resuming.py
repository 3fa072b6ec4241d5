import pickle
import shutil
import sys
from functools import partial

import numpy as np
import pytest

from mgenvs import InputError, PolicyError
from mgenvs.baselines import anchors, load_policy
from mgenvs.driver import LoadedTask
from mgenvs.families.community.scenario import AGENT
from mgenvs.leaderboards import evaluate
from mgenvs.leaderboards.scores.journal import fingerprint
from mgenvs.policy import as_policy
from tests.jobs.troubles import Troubled, figures
from tests.support import CLEAN, ROOT, full_disk_at, python

SCRIPT = """
import os, pathlib, numpy, helper
def make(brief):
    if brief.name == "mg1":
        with open("begun", "a") as log:
            log.write("x")
        if pathlib.Path("begun").stat().st_size == 4:
            os._exit(9)
    return lambda observation: numpy.zeros(8)
"""


def interrupt(folder):
    """After three of five episodes."""
    policy = Troubled(folder, "is_interrupted", at=3, battery=0.3)
    with pytest.raises(KeyboardInterrupt):
        evaluate(policy, CLEAN, 5)
    assert policy.begun() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("battery", "resume", "begun"),
    [
        (0.3, None, [2, 3, 4]),
        (0.3, True, [3, 4]),
        (0.3, False, [0, 1, 2, 3, 4]),
        (0.4, None, [0, 1, 2, 2, 3, 4]),  # new weights, which only the replay can show
    ],
)
def test_an_evaluation_resumes_if_the_policy_is_the_same(battery, resume, begun, tmp_path):
    interrupt(tmp_path)
    policy = Troubled(tmp_path, battery=battery)
    resumed = evaluate(policy, CLEAN, 5, resume=resume)
    assert policy.begun() == begun
    assert figures(resumed) == figures(evaluate(policy, CLEAN, 5))
    assert policy.begun() == [0, 1, 2, 3, 4], "a finished evaluation leaves nothing to resume"


def test_the_kept_episodes_of_every_task_are_tested(monkeypatch, capsys):
    tasks, gains = [CLEAN, "p2p-clean-v0", "community-clean-v0"], {80: 0.1}
    monkeypatch.setattr("mgenvs.scenarios.catalogue.expand", lambda target: tasks)

    def factory(brief):
        if brief.name == AGENT and gains[80] == 0.1:
            raise KeyboardInterrupt
        action = np.full(brief.actions.size, gains.get(brief.observations.size, 0.0))
        return lambda observation: action

    with pytest.raises(KeyboardInterrupt):
        evaluate(factory, "all", 1)
    gains[80] = 0.9  # of the first task alone
    assert figures(evaluate(factory, "all", 1)) == figures(evaluate(factory, "all", 1))
    assert "the 2 kept episodes do not repeat" in capsys.readouterr().err


def test_a_shorter_evaluation_leaves_the_episodes_alone(tmp_path):
    interrupt(tmp_path)
    evaluate(policy := Troubled(tmp_path, battery=0.3), CLEAN, 1)
    evaluate(policy, CLEAN, 5, resume=True)
    assert policy.begun() == [0, 3, 4]


def test_the_policies_of_a_sweep_have_fingerprints_of_their_own():
    def sweep(gain):
        class Made:
            def act(self, observation):
                return gain

        class Tuned:
            weights = np.full(3, gain)

        def scaled(observation, by=1.0):
            return by

        made = [Made, Tuned, lambda observation: gain, partial(scaled, by=gain), Made().act]
        return [fingerprint([as_policy(policy, "one name")]) for policy in made]

    assert sweep(1.0) == sweep(1.0) and len({*sweep(1.0), *sweep(2.0)}) == 10


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[:-20], lambda text: '"cost": NaN, "_":'.join(text.rsplit('"cost":', 1))],
)
def test_a_line_that_is_cut_short_or_damaged_is_played_again(damage, tmp_path, cache_folder):
    interrupt(tmp_path)
    (journal,) = cache_folder.rglob("*.jsonl")
    journal.write_text(damage(journal.read_text()))
    evaluate(policy := Troubled(tmp_path, battery=0.3), CLEAN, 5, resume=True)
    assert policy.begun() == [2, 3, 4]


def test_another_task_takes_no_episodes(tmp_path):
    interrupt(tmp_path)
    evaluate(policy := Troubled(tmp_path, battery=0.3), "tieline-lossy-v0", 5, resume=True)
    assert policy.begun() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("edit", "episodes"), [("", 3), ("GAIN = 2", 5)])
@pytest.mark.slow
def test_a_killed_command_resumes_unless_a_module_was_edited(edit, episodes, tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("")
    command = "-m", "mgenvs.cli", "evaluate", CLEAN, "--policy", "mine.py:make", "--episodes", 5
    assert python(*command, cwd=tmp_path).returncode == 9
    (tmp_path / "helper.py").write_text(edit)
    done = python(*command, cwd=tmp_path)
    assert done.returncode == 0 and len((tmp_path / "begun").read_text()) == 4 + episodes
    assert ("resuming after 3 of 5" in done.stderr) == (not edit)


def test_anchors_are_kept_one_by_one(monkeypatch):
    computed = []

    def compute(loaded, seed, reference):
        computed.append(seed)
        if len(computed) == 3:
            raise KeyboardInterrupt
        return anchors.Anchor(2.0, 0.0, 1.0)

    monkeypatch.setattr(anchors, "compute_anchor", compute)
    with pytest.raises(KeyboardInterrupt):
        evaluate("rule", CLEAN, 4, split="train")
    evaluate("rule", CLEAN, 4, split="train")
    assert computed == [0, 1, 2, 2, 3]


def test_an_edited_policy_file_is_read_again_and_never_stands_in_for_the_old(tmp_path, monkeypatch):
    path, costs = tmp_path / "mine.py", set()
    for battery in (0.1, 0.9):
        path.write_text(f"def act(observation): return [{battery}] + [0] * 7")
        costs.add(evaluate(f"{path}:act", CLEAN, 1)["tasks"][CLEAN]["mean_cost"])
    assert len(costs) == 2

    policy = load_policy(f"{path}:act", CLEAN)
    path.write_text("def act(observation): return [0] * 8")
    for name in [name for name in sys.modules if name.startswith("_mgenvs_policy_")]:
        monkeypatch.delitem(sys.modules, name)  # as in a new worker
    with pytest.raises(PolicyError, match="not the file that the work began with"):
        LoadedTask.of(CLEAN, "test").play(policy, 0)


def test_data_that_changes_under_way_is_refused(tmp_path):
    shutil.copytree(ROOT / "examples" / "site", tmp_path / "site")
    loaded, prices = (
        LoadedTask.of(tmp_path / "site" / "site.toml", "test"),
        tmp_path / "site/prices.csv",
    )
    sent = pickle.dumps(loaded)
    *rows, last = prices.read_text().splitlines()
    prices.write_text("\n".join([*rows, last + "1"]))
    with pytest.raises(InputError, match=r"data files of site\.toml are not those"):
        pickle.loads(sent).checked_scenario()


def test_a_result_that_cannot_be_written_is_printed_and_its_episodes_are_kept(run, tmp_path):
    command = f"evaluate {CLEAN} --policy idle --episodes 3 --out"
    with full_disk_at("full.json"):
        status, out, err = run(f"{command} full.json")
    assert status == 2 and "Score [95%]" in out and "No space left" in err
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]
    status, _, err = run(f"{command} other.json")
    assert status == 0 and "resuming after 3 of 3" in err and (tmp_path / "other.json").exists()
