import itertools
import pickle

import numpy as np
import pytest

import mgenvs
from mgenvs import InputError
from mgenvs.baselines import load_policy
from mgenvs.comms.graph import Graph
from mgenvs.driver import LoadedTask
from mgenvs.scenarios.catalogue import load_scenario
from tests.interpreter import lines_per_step
from tests.probes import probe
from tests.support import CLEAN, ROOT, action_plan, recorded

SCALE = ROOT / "examples" / "scale"
each_family = pytest.mark.parametrize("family", ["tieline", "p2p"])


def grown(tmp_path, base, count, more=""):
    path = tmp_path / "grown.toml"
    path.write_text(f'format = 1\nbase = "{base}"\nmicrogrid_count = {count}\n{more}')
    return load_scenario(path)


def test_copies_are_joined_into_one_line_and_share_the_events_in_proportion(tmp_path):
    base, scenario = load_scenario(CLEAN), grown(tmp_path, CLEAN, 12)
    names = scenario.agents()
    assert names[4:7] == ["mg5", "mg1-2", "mg2-2"] and names[-1] == "mg2-3"
    assert scenario.links() == list(itertools.pairwise(names))
    assert scenario.microgrids[7].battery == base.microgrids[2].battery
    assert (scenario.surges.count, scenario.reward_scale_usd) == (12, 720)
    assert grown(tmp_path, CLEAN, 5).digest() == base.digest()


def test_links_of_the_users_own_are_copied_and_joined(tmp_path):
    first, *others = load_scenario("p2p-clean-v0").agents()
    star = f"[comms]\nlinks = {[[first, other] for other in others]}"
    scenario = grown(tmp_path, "p2p-clean-v0", 28, star)
    assert len(scenario.links()) == 27
    assert Graph(scenario.agents(), scenario.links()).diameter() == 4
    hub_last = f"[comms]\nlinks = {[[others[-1], other] for other in [first, *others[:-1]]]}"
    with pytest.raises(InputError, match=r"leaves 'b2-2'.* without a link"):
        grown(tmp_path, "p2p-clean-v0", 20, hub_last)


@pytest.mark.parametrize(
    ("base", "count", "message"),
    [
        (CLEAN, 4, "whole number from 5 to 1000, not 4"),
        (CLEAN, 1001, "whole number from 5 to 1000"),
        (CLEAN, '"many"', "not 'many'"),
        ("community-clean-v0", 20, "no meaning in the family 'community'"),
    ],
)
def test_a_bad_count_is_named(base, count, message, tmp_path):
    with pytest.raises(InputError, match=f"grown.toml: microgrid_count .*{message}"):
        grown(tmp_path, base, count)


@each_family
@pytest.mark.slow
def test_work_and_memory_per_agent_do_not_grow_with_their_number(family):
    """Work is counted in lines executed."""
    figures = []
    for task in (f"{family}-storm-v0", SCALE / f"{family}-1000.toml"):
        env = mgenvs.parallel_env(task)
        agents = len(env.reset(seed=0)[0])
        plan = np.random.default_rng(0).uniform(-1, 1, (1, agents, env.action_table.size))
        stored = len(pickle.dumps((env.plant.world._replace(days=None), env.plant.channel)))
        figures.append([lines_per_step(env, plan) / agents, stored / agents])
    assert (np.array(figures[1]) < 1.5 * np.array(figures[0])).all() and agents == 1000


@each_family
def test_the_ledger_closes_with_140_microgrids(family):
    scenario = load_scenario(SCALE / f"{family}-140.toml")
    probe(scenario).check_ledger(recorded(scenario, 0, action_plan(scenario, kind="extreme")))


@each_family
@pytest.mark.slow
def test_the_reference_coordinates_140_microgrids(family):
    """In one hour of the day."""
    scenario = load_scenario(SCALE / f"{family}-140.toml").with_perfect_links()
    changes = {"time": {"start_hour": 12, "steps": 1, "step_minutes": 60}}
    if family == "tieline":
        changes["microgrids"] = {
            name: {"shiftable": {"energy_kwh": 0}} for name in scenario.agents()
        }
    scenario = scenario.override(changes | {"surges": {"count": 40}})
    loaded = LoadedTask.of(scenario, "validation")
    together, alone = (
        loaded.play(load_policy(name, scenario), 0) for name in ("reference", "rule")
    )
    assert together.report["exchanged_kwh"] > 0 == alone.report["exchanged_kwh"]
    assert together.report["energy_not_served_kwh"] < alone.report["energy_not_served_kwh"]
    assert together.counters["solver_failures"] == together.counters.get("restarts", 0) == 0
