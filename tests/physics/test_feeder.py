import numpy as np
import pytest

import mgenvs
from mgenvs.physics.feeder import power_flow
from mgenvs.profiles.bundled import per_unit
from mgenvs.scenarios.catalogue import load_scenario
from tests.support import action_plan, by_agent

TASK = "islanding-clean-v0"
pytestmark = pytest.mark.xdist_group("pandapower")


def by_pandapower(feeder, demand_kw, demand_kvar):
    """Voltages and line loadings by bus, in the order of the feeder's tree, and the losses."""
    import pandapower as pp

    net, tree = pp.create_empty_network(f_hz=feeder.frequency_hz), feeder.tree()
    pp.create_buses(net, len(tree), feeder.voltage_v / 1000, index=list(tree))
    pp.create_ext_grid(net, feeder.root_bus)
    pp.create_loads(net, list(tree), demand_kw / 1000, demand_kvar / 1000)
    lines = [fed[1] for fed in tree.values() if fed]
    names = "length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"
    pp.create_lines_from_parameters(
        net,
        *zip(*(line.between for line in lines), strict=True),
        **{name: [getattr(line, name) for line in lines] for name in names},
        max_i_ka=[line.limit_a / 1000 for line in lines],
    )
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    voltages = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    loadings = np.append(0, net.res_line.loading_percent / 100)
    return voltages[list(tree)].to_numpy(), loadings, 1000 * net.res_line.pl_mw.sum()


@pytest.mark.parametrize("most_kw", [0, 5, 120])
def test_voltages_and_losses_are_pandapowers(most_kw):
    feeder = load_scenario(TASK).feeder
    demand_kw, demand_kvar = np.random.default_rng(0).uniform(-most_kw, most_kw, (2, 14))
    losses_kw, buses = power_flow(feeder, demand_kw, demand_kvar)
    voltages, _, expected_kw = by_pandapower(feeder, demand_kw, demand_kvar)
    assert np.abs(buses["voltage_re"] + 1j * buses["voltage_im"] - voltages).max() < 1e-7
    assert losses_kw == pytest.approx(expected_kw, rel=1e-5, abs=1e-7)


def test_so_are_those_that_agents_observe():
    """The demands are rebuilt from the scenario, for an hour, in which the means are the data's."""
    time, blackout = {"steps": 2, "step_minutes": 60, "start_hour": 11}, {"latest_minute": 60}
    changes = {"time": time, "day": 20, "blackout": blackout | {"earliest_minute": 60}}
    scenario = load_scenario(TASK).override(changes)
    env, buses = mgenvs.parallel_env(scenario), list(scenario.feeder.tree())
    env.reset(seed=0)
    observations = env.step(by_agent(env, action_plan(scenario)[0]))[0]
    seen, hour = env.observation_table.decode(list(observations.values())), slice(1868, 1872)

    demand_kw, demand_kvar = np.zeros((2, 14))
    for load in scenario.loads:
        demand_kw[buses.index(load.bus)] += load.rating_kw * per_unit(load.profile)[hour].mean()
        reactive = per_unit(f"{load.profile} reactive")[hour].mean()
        demand_kvar[buses.index(load.bus)] += load.rating_kvar * reactive
    places = [0, *(buses.index(device.bus) for device in scenario.devices())]
    np.subtract.at(demand_kw, places[9:], seen["power_kw"][9:])
    voltages, loadings, losses_kw = by_pandapower(scenario.feeder, demand_kw, demand_kvar)
    np.testing.assert_allclose(1 + seen["voltage_pu"], np.abs(voltages[places]), atol=1e-6, rtol=0)
    np.testing.assert_allclose(seen["line_loading"], loadings[places], atol=5e-4)
    assert env.report()["losses_kwh"] == pytest.approx(losses_kw, rel=1e-3)
