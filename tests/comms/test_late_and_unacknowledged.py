import numpy as np
import pytest

import mgenvs
from mgenvs.comms.settings import Comms
from mgenvs.scenarios.catalogue import load_scenario
from tests.comms.listening import watch
from tests.support import policy_cost, with_comms


def test_no_ranked_task_has_either_fault(task):
    comms = load_scenario(task).comms
    assert (comms.delays, comms.acknowledgements) == (Comms().delays, Comms().acknowledgements)


def ages_and_stamps(**delays):
    """Each status says in which step it is sent. By step and episode, what mg1 holds of mg2."""
    batch, rows = mgenvs.batch_env(with_comms(delays=delays), 500), []
    batch.reset(0)
    for step in range(1, 24):
        actions = np.zeros((500, 5, 8))
        actions[..., -2] = step / 100
        seen = batch.observation_table.decode(batch.step(actions)[0][:, 0])
        rows.append([seen["age_steps"][:, 0], step - 100 * seen["neighbour_says_0"][:, 0]])
    return np.round(np.moveaxis(rows[5:], 1, 0))


def test_a_late_status_is_as_old_as_its_age_says():
    ages, stamps = ages_and_stamps(probability=0.6, steps=3)
    np.testing.assert_array_equal(ages, stamps)
    # It is older than k if the status of j steps ago is more than j steps late, for all j to k.
    older = np.cumprod([0.6, 0.4, 0.2, 0.0])
    assert [(ages > k).mean() for k in range(4)] == pytest.approx(older, abs=0.02)


def test_statuses_that_are_always_one_step_late():
    assert (ages_and_stamps(probability=1.0, steps=1) == 1).all()


def test_a_lost_acknowledgement_loses_no_status_and_no_commit():
    unacknowledged, unheard, stale = watch(acknowledgements={"loss": 0.3})
    assert unacknowledged.mean() == pytest.approx(0.3, abs=0.01)
    assert not unheard.any() and not stale.any()


def test_the_two_ends_of_a_link_can_then_disagree():
    env = mgenvs.parallel_env(with_comms(acknowledgements={"loss": 0.3}))
    env.reset(seed=0)
    rounds = [env.exchange({"mg1": [1.0], "mg2": [2.0]}) for _ in range(400)]
    assert all("mg1" in own["mg2"].messages for own in rounds)
    differ = [
        ("mg2" in own["mg1"].handshakes) != ("mg1" in own["mg2"].handshakes) for own in rounds
    ]
    assert np.mean(differ) == pytest.approx(2 * 0.3 * 0.7, abs=0.07)


def test_an_average_then_loses_its_sum():
    sums = []
    for loss in (0.0, 0.3):
        batch = mgenvs.batch_env(with_comms(acknowledgements={"loss": loss}), 20)
        batch.reset(0)
        values = np.tile(np.arange(5.0)[:, None], (20, 1, 1))
        sums.append(batch.consensus(values, 10, step_size=0.3).values.sum(axis=(1, 2)))
    assert sums[0] == pytest.approx(10) and sums[1].std() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["reference", "planner"])
@pytest.mark.parametrize(
    "task", ["tieline-clean-v0", "p2p-clean-v1", "community-clean-v0", "islanding-clean-v1"]
)
def test_the_controllers_get_through_both_faults(task, policy):
    faults = {"delays": {"probability": 0.3, "steps": 3}, "acknowledgements": {"loss": 0.2}}
    assert np.isfinite(policy_cost(with_comms(task, **faults), policy, 0))
