import importlib
import os
import re
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from mgenvs import DataWarning, InputError, MgenvsError, PolicyError
from mgenvs.jobs import runner as runners
from mgenvs.jobs.runner import Job, Runner
from mgenvs.jobs.sources import own_modules
from mgenvs.leaderboards import evaluate
from tests.jobs.troubles import Troubled, figures
from tests.support import CLEAN, python


def test_a_worker_that_dies_costs_one_retry_and_the_result_is_the_serial_one(tmp_path, capfd):
    policy = Troubled(tmp_path, "crashes_once", battery=0.3)
    shared = evaluate(policy, CLEAN, 6, workers=2)
    assert policy.begun() == [0, 0, 1, 2, 2, 3, 4, 5]  # the first is checked here
    assert "(episode seed 2) was run again" in capfd.readouterr().err
    assert figures(shared) == figures(evaluate(policy, CLEAN, 6))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("raises", "mg1 raised ZeroDivisionError: no luck .*troubles.py, line"),
        ("exits", "mg1 raised SystemExit"),
        ("spins", "it was still running after 0.5 s"),
        ("sleeps", "it was still running after 0.5 s .*troubles.py, line"),
    ],
)
def test_a_policy_that_raises_or_hangs_is_named_with_its_episode(trouble, cause, tmp_path):
    timeout = 0.5 if "running" in cause else 600
    policy = Troubled(tmp_path, trouble, at=0)
    with pytest.raises(PolicyError, match=f"on {CLEAN}, episode seed 0, step 0: {cause}"):
        evaluate(policy, CLEAN, 1, timeout=timeout)


def test_a_timeout_that_the_policy_swallows_still_counts(tmp_path):
    with pytest.raises(PolicyError, match="still running"):
        evaluate(Troubled(tmp_path, "swallows", at=0), CLEAN, 1, timeout=0.3)


def test_a_worker_sees_what_was_set_in_a_module_and_refuses_an_edited_one(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "tuned.py").write_text("GAIN = 1\ndef gain(): return GAIN")
    tuned = importlib.import_module("tuned")
    tuned.GAIN = 2
    with Runner(2) as runner:
        assert runner.run("", [tuned.gain]) == [2]
        (tmp_path / "tuned.py").write_text("GAIN = 30")
        with pytest.raises(MgenvsError, match=r"tuned\.py is not the file"):
            runner.run("", [lambda: importlib.import_module("tuned").GAIN])


def test_a_library_behind_a_link_is_not_the_users_and_a_folder_of_theirs_is(tmp_path, monkeypatch):
    (link := tmp_path / "linked").symlink_to(sysconfig.get_path("stdlib"))
    monkeypatch.setattr(sysconfig, "get_path", lambda name: str(link))
    (folder := tmp_path / "my-packages").mkdir()
    (folder / "in_my_packages.py").touch()
    monkeypatch.syspath_prepend(folder)
    importlib.import_module("in_my_packages")
    names = own_modules().keys()
    assert "in_my_packages" in names and names.isdisjoint(sys.stdlib_module_names)


CHANGED_ON_THE_WAY = """
class Mode:
    pass

def act(observation):
    import changed_on_the_way  # in a worker, this is another Mode than the one that was sent
    return [-1.0 if changed_on_the_way.Mode is Mode else 1.0] + [0] * 7
"""


def test_a_policy_that_a_worker_gets_wrong_is_played_here(tmp_path, monkeypatch, capfd):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "changed_on_the_way.py").write_text(CHANGED_ON_THE_WAY)
    policy = importlib.import_module("changed_on_the_way").act
    assert figures(evaluate(policy, CLEAN, 3, workers=2)) == figures(evaluate(policy, CLEAN, 3))
    assert "played again here" in capfd.readouterr().err


def test_one_that_acts_at_random_keeps_its_workers_episodes_with_a_note():
    with pytest.warns(DataWarning, match="could not be checked .* acts at random"):
        evaluate(lambda obs: np.random.default_rng().uniform(-1, 1, 8), CLEAN, 2, workers=2)


def test_a_hang_is_also_ended_outside_the_main_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(evaluate, Troubled(tmp_path, "spins", at=0), CLEAN, 1, timeout=0.3)
        with pytest.raises(PolicyError, match="still running"):
            future.result()


def test_a_process_that_cannot_be_interrupted_is_killed(monkeypatch):
    monkeypatch.setattr(runners, "GRACE_S", 0.0)
    with Runner(2) as runner:
        (process,) = runner.run("", [os.getpid])
        with pytest.raises(PolicyError, match="run of the sum hung"):
            runner.run("", [Job("the sum", lambda: sum(range(10**15)), 0.3)])
    assert not psutil.pid_exists(process)


def test_a_job_that_kills_every_worker_is_named():
    jobs = [Job("the first", int), Job("the second", lambda: os._exit(1))]
    with Runner(2) as runner, pytest.raises(PolicyError, match="ran the second died"):
        runner.run("", jobs)


def test_workers_last_from_run_to_run_and_no_longer():
    with Runner(2) as runner:
        processes = {process for _ in range(3) for process in runner.run("", [os.getpid] * 4)}
    assert 0 < len(processes) <= 2 and os.getpid() not in processes
    assert not any(map(psutil.pid_exists, processes))


def test_a_worker_with_other_versions_refuses():
    runner = Runner(2, versions=lambda: {"solver": str(os.getpid())})
    with runner, pytest.raises(MgenvsError, match=f"has solver .* this process has {os.getpid()}"):
        runner.run("", [int])


def test_a_policy_that_cannot_be_sent_is_refused_with_advice():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"Cannot send .* or use one worker"):
        evaluate(lambda observation: lock, CLEAN, 2, workers=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers must be"),
        ({"timeout": 0}, "timeout must be"),
        ({"timeout": float("nan")}, "timeout must be"),
        ({"workers": 2, "cluster": "tcp://127.0.0.1:1"}, "not both"),
        ({"cluster": ""}, "cluster is an address"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        evaluate("rule", CLEAN, **options)


STUBBORN = """
import time
caught = []

def sleeps():
    while True:
        try:
            time.sleep(0.2)
        except:
            pass

def nested():
    while True:
        try:
            sleeps()
        except:
            continue

def collects():
    while True:
        try:
            time.sleep(0.2)
        except BaseException as error:
            caught.append(error)
"""


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.slow
def test_a_loop_that_swallows_everything_is_ended(threaded):
    code = f"""{STUBBORN}
import sys, threading, mgenvs.leaderboards

def main():
    for loop in (sleeps, nested, collects):
        try:
            mgenvs.leaderboards.evaluate(lambda observation: loop(), {CLEAN!r}, 1, timeout=0.5)
        except mgenvs.PolicyError as error:
            print(error, sys.gettrace())

threading.Thread(target=main).start() if {threaded} else main()
"""
    done = python("-c", code, timeout=120)
    assert len(re.findall("still running after 0.5 s .* None", done.stdout)) == 3, done.stderr


@pytest.mark.parametrize(
    "body", ["import time; time.sleep(1000)", STUBBORN + "sleeps()"], ids=["sleeps", "loops"]
)
def test_a_policy_that_hangs_in_its_import_is_ended(body, tmp_path):
    (tmp_path / "slow.py").write_text(body)
    command = f"-m mgenvs.cli evaluate {CLEAN} --policy slow.py:act --timeout 0.5"
    done = python(*command.split(), cwd=tmp_path, timeout=120)
    assert done.returncode == 2
    assert re.search(r"Cannot load slow.py:act: it was still running .*slow.py, line", done.stderr)


def test_a_worker_that_has_shown_a_progress_bar_ends_without_a_warning(tmp_path):
    pytest.importorskip("tqdm")
    (tmp_path / "bar.py").write_text(
        "import tqdm\n"
        "class Idle:\n"
        "    def __init__(self, brief):\n"
        "        tqdm.tqdm(disable=True)\n"
        "        self.act = lambda observation: brief.actions.encode()\n"
    )
    command = f"-m mgenvs.cli evaluate {CLEAN} --policy bar.py:Idle --episodes 2 --workers 2"
    done = python(*command.split(), cwd=tmp_path, timeout=300)
    assert done.returncode == 0 and "leaked" not in done.stderr, done.stderr
