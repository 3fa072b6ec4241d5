"""Keys whose default makes a contest too easy."""

import pytest

from mgenvs import DataWarning
from mgenvs.leaderboards import evaluate
from mgenvs.scenarios.catalogue import load_scenario
from mgenvs.scenarios.template import template
from tests.support import CAMPUS, CLEAN, ROOT


def without(key, task, path):
    lines = [line for line in template(task).splitlines() if not line.startswith(f"{key} =")]
    path.write_text("\n".join(lines))
    return path


def test_no_task_leaves_one_out(task):
    assert not load_scenario(task).omissions()


def test_nor_does_an_example():
    for path in (CAMPUS, ROOT / "examples" / "site" / "site.toml"):
        assert not load_scenario(path).omissions()


@pytest.mark.parametrize(
    ("task", "key"),
    [
        *((f"{f}-clean-v0", "stored_energy_usd_per_kwh") for f in ("tieline", "p2p", "community")),
        (CLEAN, "load_error"),
        (CLEAN, "renewable_error"),
        (CLEAN, "discomfort_usd_per_kwh"),
        ("p2p-clean-v1", "imbalance_usd_per_kwh"),
        ("p2p-clean-v1", "fuel_usd_per_kwh"),
        ("community-clean-v0", "zero_price_kw"),
        ("islanding-clean-v0", "reserve_usd_per_kwh"),
        ("islanding-clean-v0", "protection_usd_per_kwh"),
    ],
)
def test_each_gets_one_note(task, key, tmp_path):
    (note,) = load_scenario(without(key, task, tmp_path / "own.toml")).omissions()
    assert key in note


def test_check_and_evaluate_warn_and_a_written_zero_is_the_same_task(run, tmp_path):
    path = without("stored_energy_usd_per_kwh", CLEAN, tmp_path / "own.toml")
    status, _, notes = run("check own.toml")
    assert status == 0 and "prices.stored_energy_usd_per_kwh is not set" in notes
    with pytest.warns(DataWarning, match="In own.toml, prices.stored_energy.*for free"):
        evaluate("rule", path, 1)
    zero = load_scenario(CLEAN).override({"prices": {"stored_energy_usd_per_kwh": 0}})
    assert not zero.omissions() and zero.digest() == load_scenario(path).digest()
