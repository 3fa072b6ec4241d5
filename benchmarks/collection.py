"""How fast BenchMARL collects on the batched simulator, and through TorchRL's PettingZoo wrapper.

    make benchmarl
    build/benchmarl/bin/python benchmarks/collection.py [--keep]

Both sides run the collector of the same MAPPO experiment, with the same network and as many
environments, on one thread. No update is timed.
"""

import dataclasses
import statistics
import tempfile
import time
from typing import Any

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from keeping import parser_of, report
from torchrl.envs import PettingZooWrapper

import mgenvs
from mgenvs.wrappers import BenchMARLTask

TASK, STEPS, TRIES = "tieline-lossy-v0", 24, 3


class Stock(BenchMARLTask):
    """BenchMARL makes the copies itself, as it does for its own PettingZoo tasks."""

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: Any, device: Any) -> Any:
        def make() -> Any:
            env = mgenvs.parallel_env(TASK)
            return PettingZooWrapper(env, True, {"agents": env.possible_agents})

        return make


def steps_per_second(task: BenchMARLTask, envs: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        config = dataclasses.replace(
            ExperimentConfig.get_from_yaml(),
            loggers=[],
            create_json=False,
            save_folder=folder,
            evaluation_interval=envs * STEPS,
            on_policy_n_envs_per_worker=envs,
            on_policy_collected_frames_per_batch=envs * STEPS,
        )
        algorithm, model = MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
        experiment, seconds = Experiment(task, algorithm, model, 0, config), []
        batches = iter(experiment.collector)
        next(batches)
        for _ in range(TRIES):
            start_s = time.perf_counter()
            next(batches)
            seconds.append(time.perf_counter() - start_s)
        experiment.close()
    return envs * STEPS / statistics.median(seconds)


def main() -> None:
    parser = parser_of(__doc__)
    parser.add_argument("--envs", type=int, nargs="+", default=[10, 64, 128])
    torch.set_num_threads(1)
    options, rows = parser.parse_args(), []
    for envs in options.envs:
        stock, ours = (steps_per_second(kind(TASK), envs) for kind in (Stock, BenchMARLTask))
        rows.append([str(envs), f"{stock:,.0f}", f"{ours:,.0f}", f"{ours / stock:.0f}"])
    headers = ["Environments", "PettingZoo, steps/s", "BenchMARLTask, steps/s", "Ratio"]
    report("collection", headers, rows, options.keep)


if __name__ == "__main__":
    main()
