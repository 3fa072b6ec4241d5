import numpy as np
import pytest

import mgenvs
from tests.support import by_agent, with_comms


def test_free_values_arrive_a_step_later_and_age_while_the_link_is_out():
    outage = {"between": ["mg1", "mg2"], "start_step": 3, "steps": 2}
    env = mgenvs.parallel_env(with_comms(outages=[outage]))
    env.reset(seed=0)
    heard = []
    for step in range(6):
        actions = np.zeros((5, 8))
        actions[1] = env.action_table.encode(say=[(step + 1) / 10, -1])
        seen = env.observation_table.decode(env.step(by_agent(env, actions))[0]["mg1"])
        heard.append([seen[name][0] for name in ("neighbour_says_0", "age_steps", "received")])
        assert seen["neighbour_says_1"].tolist() == [-1, 0]
        assert seen["has_neighbour"].tolist() == [1, 0]
    expected = [[0.1, 0, 1], [0.2, 0, 1], [0.2, 1, 0], [0.2, 2, 0], [0.5, 0, 1], [0.6, 0, 1]]
    assert np.array(heard) == pytest.approx(np.array(expected))
