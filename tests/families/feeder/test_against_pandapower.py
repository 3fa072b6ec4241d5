import copy

import numpy as np
import pytest

import mgenvs
from mgenvs.scenarios.catalogue import load_scenario
from tests.probes.feeder import check_ledger
from tests.support import ROOT, action_plan, recorded

pytestmark = [pytest.mark.xdist_group("pandapower"), pytest.mark.filterwarnings("ignore")]
OBERRHEIN = """
format = 2
base = "feeder-clean-v2"
network = { pandapower = "mv_oberrhein", root_bus = 39 }
substation.voltage_pu = 1.02
[[microgrids]]
name = "town"
buses = [86]
bus = 86
load = { profile = "mv_urban" }
pv = { profile = "PV3" }
turbine = { power_kw = 3000, fuel_usd_per_kwh = 0.3 }
reactive_kvar = 2000
"""


def grid_named(name):
    import pandapower.networks

    return getattr(pandapower.networks, name)()


@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_lv", "mv_oberrhein"])
def test_voltages_and_losses_are_those_of_the_original_grid(name, tmp_path):
    import pandapower as pp

    (tmp_path / "own.toml").write_text(OBERRHEIN)
    others = {"case33bw": "feeder-clean-v2", "mv_oberrhein": tmp_path / "own.toml"}
    scenario = load_scenario(others.get(name, ROOT / "examples" / "cigre_feeder.toml"))
    env, buses = recorded(scenario, 3, action_plan(scenario)), list(scenario.feeder.tree())
    check_ledger(env)
    net, trace = copy.deepcopy(grid_named(name)), env.trace()
    for table in ("load", "sgen", "ext_grid", "trafo"):
        net[table]["in_service"] = False
    pp.create_ext_grid(net, buses[0], scenario.substation.voltage_pu)
    real = np.isin(buses, net.bus.index)  # and not the loose end of a cable
    known = np.array(buses)[real]
    loads = pp.create_loads(net, known, 0.0)
    for step in (0, 12, 19, trace["shed_kw"].sum(axis=1).argmax()):
        net.load.loc[loads, "p_mw"] = trace["demand_kw"][step, real] / 1000
        net.load.loc[loads, "q_mvar"] = trace["demand_kvar"][step, real] / 1000
        pp.runpp(net, tolerance_mva=1e-10, numba=False)
        assert np.abs(trace["voltage_pu"][step, real] - net.res_bus.vm_pu[known]).max() < 1e-6
        losses_kw = 1000 * net.res_line.pl_mw.sum()
        assert trace["losses_kw"][step].sum() == pytest.approx(losses_kw, rel=1e-4)


def test_at_its_nominal_load_the_feeder_has_the_published_losses():
    """Baran and Wu's base case: 202.68 kW, and 0.9131 p.u. at the end of the main line."""
    flat = {"profile": "flat", "peak_kw": 0}
    changes = {f"mg{n}": dict.fromkeys(("load", "pv", "wind"), flat) for n in range(1, 6)}
    exact = {"truth": "recorded", "level_spread": 0, "drift_spread": 0}
    overrides = {"microgrids": changes, "forecast": exact, "deratings": {"count": 0}}
    scenario = load_scenario("feeder-clean-v2").override(overrides)
    trace = recorded(scenario, 0, 0 * action_plan(scenario)[:1]).trace()
    assert trace["load_kw"].sum() == pytest.approx(3715)
    assert trace["demand_kvar"].sum() == pytest.approx(2300)
    assert trace["losses_kw"].sum() == pytest.approx(202.68, abs=0.005)
    assert trace["low_pu"][0, 3] == pytest.approx(0.9131, abs=5e-5)


def test_the_imported_feeder_is_the_tasks(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text('format = 2\nbase = "feeder-clean-v2"\nnetwork.pandapower = "case33bw"')
    own, task = load_scenario(path), load_scenario("feeder-clean-v2")
    assert own.buses == task.buses
    assert [line.model_copy(update={"limit_a": 400}) for line in own.feeder.lines] == list(
        task.feeder.lines
    )


def test_what_a_grid_would_lose_is_named_until_it_is_accepted(tmp_path):
    import pandapower as pp

    net, path = grid_named("case33bw"), tmp_path / "own.toml"
    pp.create_storage(net, 5, 0.1, 0.2)
    pp.create_sgen(net, 7, 0.1, type="CHP")
    pp.create_sgen(net, 7, 0.3, type="PV")
    net.ext_grid["vm_pu"], net.load["profile"] = 1.03, "H0-A"
    pp.to_json(net, tmp_path / "grid.json")
    path.write_text('format = 2\nbase = "feeder-clean-v2"\n[network]\nfile = "grid.json"\n')
    with pytest.raises(
        mgenvs.InputError, match=r"(?s)profiles: .*dispatchable: .*storage: "
    ) as error:
        load_scenario(path)
    path.write_text(path.read_text() + str(error.value).partition("[network]: ")[2])
    scenario = load_scenario(path)
    assert scenario.substation.voltage_pu == 1.03
    assert {bus.bus: bus.pv_kw for bus in scenario.buses if bus.pv_kw} == {7: 300}
