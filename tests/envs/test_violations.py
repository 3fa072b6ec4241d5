import gymnasium
import numpy as np
import pytest

import mgenvs
from mgenvs.wrappers import RecordingEnv, SB3VecEnv
from tests.support import action_plan, by_agent

ON_THE_FEEDER = "voltage_violation_pu", "overload_pu"


@pytest.mark.parametrize("task", ["tieline-storm-v0", "islanding-storm-v1"])
def test_every_form_gives_the_same_violations_and_they_sum_to_the_report(task):
    env, batch, sb3 = mgenvs.parallel_env(task), mgenvs.batch_env(task, 1), SB3VecEnv(task, 1)
    central, vector = gymnasium.make(f"mgenvs/{task}"), gymnasium.make_vec(f"mgenvs/{task}", 1)
    keys = ["cost", "energy_not_served_kwh", *ON_THE_FEEDER * task.startswith("islanding")]
    for own in (env, batch, central, vector):
        own.reset(seed=0)
    sb3.seed(0)
    sb3.reset()
    assert not np.any(list(batch.infos().values()))
    not_served = 0.0
    for actions in action_plan(task):
        infos = list(env.step(by_agent(env, actions))[4].values())
        batch.step(actions[None])
        slots, team = sb3.step(actions)[3], central.step(actions.ravel())[4]
        teams = vector.step(actions.reshape(1, -1))[4]
        assert list(infos[0]) == list(batch.infos()) == keys
        for key in keys:
            values = [info[key] for info in infos]
            assert batch.infos()[key][0].tolist() == [info[key] for info in slots] == values
            assert team[key] == pytest.approx(sum(values)) == teams[key][0]
        not_served += team["energy_not_served_kwh"]
    assert not_served == pytest.approx(env.report()["energy_not_served_kwh"]) and not_served > 0


def test_voltage_and_overload_are_those_of_the_recorded_feeder():
    """The feeder's own figures are checked against pandapower elsewhere."""
    task, band = "islanding-clean-v1", 0.002
    env = RecordingEnv(task, overrides={"feeder.voltage_band_pu": band})
    env.reset(seed=0)
    feeder, seen = env.plant.world.branches, []
    feeder["limit_kva"] /= 8
    for actions in action_plan(task):
        infos = env.step(by_agent(env, actions))[4].values()
        seen.append([[info[key] for info in infos] for key in ON_THE_FEEDER])
    voltage, overload = np.moveaxis(seen, 1, 0)
    trace, buses = env.trace(), env.plant.world.devices["bus"]
    off = (np.abs(trace["voltage_pu"] - 1) - band).clip(0) * (trace["voltage_pu"][:, :1] > 0)
    over = (trace["line_loading"] - 1).clip(0)
    assert voltage[:, 0] == pytest.approx(off.max(1)) and voltage[:, 1:] == pytest.approx(
        off[:, buses[1:]]
    )
    assert overload[:, 0] == pytest.approx(over.max(1))
    for agent, bus in list(enumerate(buses))[1:]:
        path = []
        while bus > 0:
            path, bus = [*path, bus], feeder["parent"][bus]
        assert overload[:, agent] == pytest.approx(over[:, path].max(1, initial=0))
    report = env.report()
    assert 0 < np.count_nonzero(voltage[:, 0]) == report["voltage_violation_steps"]
    assert 0 < np.count_nonzero(overload[:, 0]) == report["overload_steps"]
