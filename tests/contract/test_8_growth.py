"""Work is counted in lines executed, with the kernels run as plain Python: no clock is read."""

import gc
import pickle
import sys
import tracemalloc

import numpy as np
import pytest

import mgenvs
from mgenvs.scenarios.catalogue import load_scenario
from tests.interpreter import interpreted, lines_per_step
from tests.support import action_plan, by_agent, rollout, with_all_physics


def test_a_step_takes_no_more_work_late_in_a_long_episode_or_after_many_resets(coarse):
    scenario, plan = load_scenario(coarse), action_plan(coarse)[:4]
    env = mgenvs.parallel_env(scenario)
    rollout(env, 0, plan[:1])  # the first step chooses its kernel
    env.reset(seed=0)
    early = lines_per_step(env, plan)
    for _ in range(300):
        env.reset()
    env.reset(seed=0)
    assert lines_per_step(env, plan) == early

    steps = 7 * scenario.time.steps
    long = mgenvs.parallel_env(scenario.override({"time": {"steps": steps}}))
    rollout(long, 0, [plan[0]] * (steps - 10))
    assert lines_per_step(long, plan) == pytest.approx(early, rel=0.25)


@with_all_physics
@pytest.mark.slow
def test_memory_does_not_grow(coarse):
    env, batch, plan = mgenvs.parallel_env(coarse), mgenvs.batch_env(coarse, 1), action_plan(coarse)

    def run(episodes):
        for _ in range(episodes):
            env.reset()
            for actions in plan:
                env.step(by_agent(env, actions))
                batch.step(actions[None])
        gc.collect()
        sys._clear_type_cache()  # bounded, but slow to fill
        return tracemalloc.get_traced_memory()[0], len(pickle.dumps((env, batch)))

    batch.reset()
    run(1)
    tracemalloc.start()
    try:
        (heap, stored), (later_heap, later_stored) = run(3), run(30)
    finally:
        tracemalloc.stop()
    assert later_stored == stored
    assert later_heap - heap < 8 * 30 * len(plan)  # under one pointer per step


def test_the_compiled_kernel_equals_its_source(coarse):
    """Plain Python checks every index, which the compiled code does not."""
    plan = action_plan(coarse, kind="extreme")
    compiled = rollout(mgenvs.parallel_env(coarse), 5, plan)
    with interpreted():
        plain = rollout(mgenvs.parallel_env(coarse), 5, plan)
    np.testing.assert_equal(plain, compiled)
