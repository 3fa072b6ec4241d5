import contextlib
import functools
import gc
import hashlib
import os
import pickle
import shlex
import sys
from unittest import mock

import gymnasium
import numpy as np
import pettingzoo
import pytest
from hypothesis import HealthCheck, settings

import mgenvs
from mgenvs.cli import main
from mgenvs.families.common.kernel_plant import KernelPlant
from mgenvs.families.registry import STANDARD
from mgenvs.leaderboards.scores import scoring
from mgenvs.scenarios.catalogue import registry
from tests.probes import probe
from tests.support import OWN_FAMILY

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(50_000, 20, 100)
os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the workers, which would fight over the cores


@pytest.fixture(scope="session", autouse=True)
def shared_compilation():
    """Each worker compiles some families, and finds the others on disk."""
    if workers := int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0)):
        own = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw"))
        for family in STANDARD[own::workers]:
            batch = mgenvs.batch_env(f"{family}-clean-v2", 1)
            batch.step(np.zeros((*batch.reset().shape[:2], batch.action_table.size)))


@pytest.fixture(scope="session", autouse=True)
def shared_statistics():
    """Dozens of tests load the shipped board, whose intervals take seconds and never change."""

    def remembering(function):
        known = {}

        def call(*arguments, **keywords):
            try:
                key = hashlib.sha256(pickle.dumps((arguments, keywords))).digest()
            except (AttributeError, pickle.PicklingError):  # a test's own statistic
                return function(*arguments, **keywords)
            if key not in known:
                known[key] = function(*arguments, **keywords)
            return known[key]

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("estimate", "probability_of_beating"):
            patch.setattr(scoring, name, remembering(getattr(scoring, name)))
        yield


@pytest.fixture(autouse=True)
def one_step_for_all_sizes(request, monkeypatch):
    """test_threads.py shows that a large batch's own step does the same, and alone compiles it."""
    if request.path.name != "test_threads.py":
        monkeypatch.setattr(KernelPlant, "runs_long", False)


@pytest.fixture(autouse=True, scope="module")
def quick_libraries():
    """Their millions of objects live to the end, so they need not be searched again."""
    gc.collect(1)
    gc.freeze()
    if (registration := sys.modules.get("torch.onnx._internal.exporter._registration")) is not None:
        table = registration.ONNXRegistry  # each export would build it anew
        if not hasattr(table.from_torchlib, "cache_info"):
            table.from_torchlib = staticmethod(functools.cache(table.from_torchlib))


@pytest.fixture(params=registry())
def task(request):
    """Registering a task enrols it in every test that takes this fixture."""
    return request.param


@pytest.fixture
def coarse(task):
    """The task in few steps, for tests that solve or trace many episodes."""
    return probe(task).coarse(task)


@pytest.fixture
def heat(monkeypatch):
    """The example of an outside family, registered for one test."""
    from mgenvs.families import registry as known
    from mgenvs.jobs import packing

    monkeypatch.syspath_prepend(OWN_FAMILY)
    from heat_family import FAMILY

    tables = known._families, known._packages, packing.PREPARATIONS, gymnasium.registry
    with contextlib.ExitStack() as stack:
        for table in (*tables, pettingzoo.parallel_registry, pettingzoo.aec_registry):
            stack.enter_context(mock.patch.dict(table))
        mgenvs.register(FAMILY)
        yield FAMILY


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MGENVS_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(command):
        monkeypatch.setattr(sys, "argv", ["mgenvs", *shlex.split(command)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
