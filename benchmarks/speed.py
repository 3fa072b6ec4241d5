"""Time the environments against Gymnasium's CartPole-v1, on one core, with resets included.

    python benchmarks/speed.py [TARGET]

Each figure is the median of several turns. CartPole is timed again next to every turn, so that
a change in the machine's speed falls on both sides of a ratio. Actions are drawn beforehand.
The last column is the mean time of the reference on three `validation` episodes.
"""

import itertools
import os
import sys
import time
from collections.abc import Callable

import gymnasium
import numpy as np

import mgenvs
from mgenvs.baselines.registry import REFERENCE, load_policy
from mgenvs.catalogue import expand
from mgenvs.cli.printing import figures
from mgenvs.driver import run_episode
from mgenvs.jobs import progress_bar

TURNS, TURN_S = 7, 0.4
BATCH = 1024
REFERENCE_EPISODES = 3

Work = Callable[[], int]  # runs whole episodes, and returns the steps or agent-steps taken


def cartpole() -> Work:
    env = gymnasium.make("CartPole-v1")
    env.reset(seed=0)
    actions = itertools.cycle(np.random.default_rng(0).integers(2, size=4096).tolist())

    def work() -> int:
        for _ in range(1000):
            _, _, terminated, truncated, _ = env.step(next(actions))
            if terminated or truncated:
                env.reset()
        return 1000

    return work


def pettingzoo(task: str) -> Work:
    env = mgenvs.parallel_env(task)
    env.reset(seed=0)
    actions = itertools.cycle(
        [{a: env.action_space(a).sample() for a in env.agents} for _ in range(97)]
    )

    def work() -> int:
        steps = 0
        env.reset()
        while env.agents:
            steps += len(env.step(next(actions))[0])
        return steps

    return work


def batched(task: str) -> Work:
    env = mgenvs.batch_env(task, BATCH)
    env.reset(seed=0)
    shape = 7, BATCH, len(env.agents), env.action_table.size
    actions = itertools.cycle(np.random.default_rng(0).uniform(-1, 1, shape).astype(np.float32))

    def work() -> int:
        steps = 1
        while not env.step(next(actions))[2].all():
            steps += 1
        return steps * BATCH * len(env.agents)

    return work


def reference_s(task: str) -> float:
    env = mgenvs.parallel_env(task, "validation")
    policy = load_policy(REFERENCE, env.plant.scenario.family)
    run_episode(env, policy, REFERENCE_EPISODES)  # compiles its problems
    start = time.perf_counter()
    for seed in range(REFERENCE_EPISODES):
        run_episode(env, policy, seed)
    return (time.perf_counter() - start) / REFERENCE_EPISODES


def per_second(work: Work) -> float:
    done, start = 0, time.perf_counter()
    while time.perf_counter() - start < TURN_S:
        done += work()
    return done / (time.perf_counter() - start)


def measure(task: str) -> list[str]:
    works = pettingzoo(task), cartpole(), batched(task)
    for work in works:
        work()
    single, pole, batch = np.array([[per_second(w) for w in works] for _ in range(TURNS)]).T
    cells = [task, f"{np.median(pole):,.0f}"]
    for rates in (single, batch):
        ratios = rates / pole
        cells.append(f"{np.median(rates):,.0f}")
        cells.append(f"{np.median(ratios):.1f}x ({ratios.min():.1f} to {ratios.max():.1f})")
    return [*cells, f"{reference_s(task):.1f}"]


def main(target: str = "all") -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = []
    with progress_bar("timing", len(expand(target)), show=True) as advance:
        for task in expand(target):
            rows.append(measure(task))
            advance(1)
    headers = ["Task", "CartPole steps/s", "PettingZoo agent-steps/s", "Ratio"]
    figures([*headers, f"batch_env({BATCH}) agent-steps/s", "Ratio", "Reference s"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
