import copy
import os
import signal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mgenvs
from mgenvs import InputError
from mgenvs.envs.threads import BatchThreads
from mgenvs.families.common.kernel_plant import LARGE_BATCH
from mgenvs.families.registry import STANDARD
from mgenvs.scenarios.catalogue import registered_in
from tests.probes import probe
from tests.support import CLEAN, action_plan


def run(batch, plan, envs):
    """What the last environments return, over the end of an episode."""
    results = [batch.reset(seed=5000 - batch.num_envs)[-envs:]]
    for actions in [*plan, plan[0]]:
        same = np.broadcast_to(actions, (batch.num_envs, *actions.shape))
        results.append([part[-envs:] for part in batch.step(same)])
    return results, {name: values[-envs:] for name, values in batch.final_report().items()}


@pytest.mark.parametrize("family", STANDARD)
@pytest.mark.slow
def test_threads_and_the_kernel_of_a_large_batch_change_no_result(family):
    storm = registered_in(family)[0].replace("clean", "storm")
    task = probe(storm).coarse(storm)
    plan, plain = action_plan(task), mgenvs.batch_env(task, 7)
    expected = run(plain, plan, 7)
    np.testing.assert_equal(run(mgenvs.batch_env(task, 7, threads=3), plan, 7), expected)
    large = mgenvs.batch_env(task, LARGE_BATCH // len(plain.agents) + 1, threads=2)
    np.testing.assert_equal(run(large, plan, 7), expected)
    assert large.plant._step.kernel is not plain.plant._step.kernel


def test_a_bad_action_in_one_share_stops_every_share():
    batch, actions = mgenvs.batch_env(CLEAN, 4, threads=2), np.zeros((4, 5, 8))
    batch.reset(seed=0)
    batch.step(actions)
    untouched, spoilt = copy.deepcopy(batch), actions.copy()
    spoilt[3, 1, 0] = np.inf
    with pytest.raises(InputError, match="'mg2' in environment 3"):
        batch.step(spoilt)
    np.testing.assert_equal(batch.step(actions), untouched.step(actions))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_still_work_after_a_fork():
    batch = mgenvs.batch_env(CLEAN, 4, threads=2)
    expected = batch.reset(seed=0)
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(int((batch.reset(seed=0) != expected).any()))
    assert os.waitpid(child, 0)[1] == 0


@given(st.integers(1, 500), st.integers(1, 9))
def test_each_environment_is_worked_on_once(envs, threads):
    seen = []
    BatchThreads(envs, threads).run(lambda share: seen.extend(range(envs)[share]))
    assert sorted(seen) == list(range(envs))


@pytest.mark.parametrize("threads", [0, 1.5, None, 1000])
def test_a_bad_number_of_threads_is_refused(threads):
    with pytest.raises(InputError, match="threads must be a whole number"):
        mgenvs.batch_env(CLEAN, 4, threads=threads)
