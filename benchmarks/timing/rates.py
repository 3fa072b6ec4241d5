"""Steps per second. What is compared takes short turns, so a busy machine slows all of it alike."""

import contextlib
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import gymnasium
import numpy as np

import mgenvs

BATCH = 1024
TURN_S, LEAST_S = 0.03, 1.5

Work: TypeAlias = Iterator[tuple[int, bool]]
"""Each item stands for the agent-steps just taken, and says whether an episode has just ended."""


def cartpole() -> Work:
    env = gymnasium.make("CartPole-v1")
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=(41, 100)).tolist()
    for some in itertools.cycle(actions):
        for action in some:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        yield len(some), True


def pettingzoo(task: str) -> Work:
    env = mgenvs.parallel_env(task)
    env.reset(seed=0)
    drawn = _actions((13, len(env.agents), env.action_table.size))
    for actions in itertools.cycle([dict(zip(env.agents, one, strict=True)) for one in drawn]):
        env.step(actions)
        if ended := not env.agents:
            env.reset()
        yield len(actions), ended


def batched(task: str | list[str], envs: int = BATCH, threads: int = 1) -> Work:
    env = mgenvs.batch_env(task, envs, threads=threads)
    env.reset(seed=0)
    for actions in itertools.cycle(_actions((7, envs, len(env.agents), env.action_table.size))):
        yield envs * len(env.agents), bool(env.step(actions)[2][0])


def rounds(task: str, values: int = 8) -> Work:
    """Rounds of a batch, with no step between them."""
    env = mgenvs.batch_env(task, BATCH)
    env.reset(seed=0)
    env.stagger()  # so that every time of day, with its attacks, is in the batch
    messages = _actions((BATCH, len(env.agents), values))
    while True:
        env.plant.channel.nodes["airtime_s"] = 0.0  # a spent agent's round would be quicker
        env.exchange(messages)
        yield BATCH * len(env.agents), True


def training(task: str, algo: str) -> Work:
    """From one checkpoint of a run to the next, at the settings of `ppo`."""
    from mgenvs.baselines.learning.learners import make_learner
    from mgenvs.baselines.learning.training import make_recipe

    same = make_recipe(task).settings.model_dump()
    recipe = make_recipe(
        task, algo, settings=same | ({} if algo == "ppo" else {"critic_epochs": same["epochs"]})
    )
    learner, size = make_learner(recipe), recipe.checkpoints()[0]
    while True:
        learner.learn(0, size, lambda _: None)
        yield size, True


def _actions(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32)


def per_second(works: Sequence[Work], least_s: float = LEAST_S) -> list[float]:
    """Each is timed over whole episodes, so that it pays for its share of the resets."""
    for work in works:
        while not next(work)[1]:  # compiles, and touches all its memory
            pass
    running = [(0, 0.0)] * len(works)
    whole = running.copy()
    while min(seconds for _, seconds in whole) < least_s:
        for number, work in enumerate(works):
            (steps, before_s), start = running[number], time.perf_counter()
            for taken, ended in work:
                steps, spent_s = steps + taken, time.perf_counter() - start
                if ended:
                    whole[number] = steps, before_s + spent_s
                if spent_s >= TURN_S:
                    break
            running[number] = steps, before_s + spent_s
    return [steps / seconds for steps, seconds in whole]


@contextlib.contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Where the system allows it. Threads and processes that start inside inherit them."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
