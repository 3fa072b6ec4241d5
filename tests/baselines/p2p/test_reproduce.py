from dataclasses import replace

import numpy as np
import pytest

from mgenvs.baselines.p2p import experiments
from mgenvs.baselines.p2p.experiments import Broadcast, Outcome
from mgenvs.baselines.p2p.reproduce import (
    TABLE_4_S,
    _exchanged_energy,
    _lost_load,
    _main_loop,
    _table_4,
    _turbine_outages,
    _wrong_totals,
)


def outcome(shed_kw, exchanged_kwh=0, error=0):
    return Outcome(np.ones((1, 14)), np.full((1, 14), shed_kw), exchanged_kwh, [2], [error], [True])


AS_IN_THE_PAPER = {
    "alone": outcome(100),
    "NR": outcome(53, error=0.3),
    "FDP": outcome(31),
    "RPCS": outcome(31),
    "sigma 0": outcome(5, 36),
    "sigma 0.1": outcome(5, 24),
    "sigma 200": outcome(5, 43),
    "outages 0": outcome(9),
    "outages 0.1": outcome(7),
    "outages 200": outcome(8),
}


@pytest.mark.parametrize(
    ("finding", "setting", "fault"),
    [
        (_wrong_totals, "NR", {"errors": [0.001]}),
        (_wrong_totals, "FDP", {"errors": [0.1]}),
        (_wrong_totals, "RPCS", {"islands_found": [False]}),
        (_lost_load, "NR", {"shed_kw": np.full((1, 14), 30)}),
        (_exchanged_energy, "sigma 0", {"exchanged_kwh": 44}),
        (_turbine_outages, "outages 200", {"shed_kw": np.full((1, 14), 10)}),
        (_main_loop, "sigma 200", {"iterations": [2, 3, 3]}),
    ],
)
def test_a_finding_does_not_hold_when_a_run_contradicts_it(finding, setting, fault):
    runs = {name: [run] for name, run in AS_IN_THE_PAPER.items()}
    assert finding(runs).holds
    assert not finding(runs | {setting: [replace(runs[setting][0], **fault)]}).holds


def test_table_4_needs_the_times_and_the_check():
    full, short = (Broadcast(0, list(times), [0.0], True) for times in TABLE_4_S.values())
    assert _table_4(full, short).holds
    assert not _table_4(full, full).holds
    assert not _table_4(full, short._replace(verified=False)).holds


@pytest.mark.parametrize("start_round", [None, 1])
def test_the_error_of_naive_counts_only_what_a_strike_in_mid_negotiation_does(start_round):
    afternoon = {"time": {"start_hour": 15, "steps": 2}, "forecast": {"horizon_steps": 2}}
    tables = experiments.attacked(experiments.papers_day().override(afternoon)).model_dump()
    for attack in tables["comms"]["attacks"]:
        attack["start_round"] = start_round or attack["start_round"]
    errors = experiments.run(
        experiments.papers_day().override(tables), {"preamble": None}, 0
    ).errors
    assert len(errors) == 4
    assert max(errors) < 1e-6 if start_round else min(errors) > 0.02
