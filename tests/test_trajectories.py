import runpy

import numpy as np
import pytest

from mgenvs.scenarios.catalogue import load_scenario, registry
from tests.support import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "record_trajectories.py"))


def departures(task, found):
    with np.load(SCRIPT["FOLDER"] / f"{task}.npz") as recorded:
        return [
            name for name in found if name in recorded and not agree(recorded[name], found[name])
        ], set(recorded) - set(found)


def agree(recorded, found):
    if recorded.dtype.kind != "f":
        return np.array_equal(recorded, found)
    return recorded.shape == found.shape and np.allclose(found, recorded, rtol=1e-5, atol=1e-5)


def test_a_task_follows_its_recorded_trajectory(task):
    assert departures(task, SCRIPT["trajectory"](task)) == ([], set()), "this needs a new -vN"


def test_no_recorded_task_has_been_removed():
    assert {path.stem for path in SCRIPT["FOLDER"].glob("*.npz")} == set(registry())


@pytest.mark.parametrize(
    ("change", "shows_in"),
    [
        ({"surges": {"count": 1}}, "train_rewards"),
        ({"comms": {"loss": {"good_loss": 0.2}}}, "train_heard"),
    ],
)
def test_a_change_in_the_physics_or_the_channel_shows(change, shows_in):
    changed = load_scenario("tieline-lossy-v0").override(change)
    assert shows_in in departures("tieline-lossy-v0", SCRIPT["episode"](changed, "train", 0))[0]
