import importlib

import pytest

from mgenvs.moved import MOVED
from tests.support import python


def test_an_old_path_gives_the_very_module_that_the_new_one_does():
    for old, new in MOVED.items():
        if ":" not in new:
            module = importlib.import_module(f"mgenvs.{old}")
            assert module is importlib.import_module(f"mgenvs.{new}")
            assert module.__name__ == module.__spec__.name == f"mgenvs.{new}"


def test_every_way_to_name_a_moved_thing_works_in_a_new_process():
    code = """
import mgenvs, mgenvs.leaderboards
print(mgenvs.catalogue.expand("p2p")[0], mgenvs.leaderboards.scoring.RESAMPLES)
import mgenvs.baselines.registry as registry
from mgenvs import plots
from mgenvs.driver import Stage
from mgenvs.plots import episode_figure, save
print(registry.REFERENCE, plots.save is save, Stage.__name__, episode_figure.__name__)
"""
    done = python("-W", "error::ImportWarning", "-c", code)
    assert done.stdout.split() == [
        *("p2p-clean-v0", "4000", "reference", "True", "LoadedTask", "episode_figure")
    ], done.stderr


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mgenvs.catalog")
    assert not hasattr(importlib.import_module("mgenvs.driver"), "Stages")
