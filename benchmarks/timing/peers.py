"""Other environments, each run by the Python of the side environment that has it.

Run as a script, this steps one of them for as long as its parent asks. Nothing is downloaded.
"""

import contextlib
import csv
import importlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

HOURS, BUILDINGS = 24 * 30, 5


def mpe2() -> Iterator[int]:
    modules = importlib.import_module("mpe2.all_modules").mpe_environments
    env = next(one for name, one in modules.items() if "simple_spread" in name).parallel_env()
    env.reset(seed=0)
    drawn = [{a: env.action_space(a).sample() for a in env.agents} for _ in range(13)]
    for actions in itertools.cycle(drawn):
        env.step(actions)
        if not env.agents:
            env.reset()
        yield len(actions)


def python_microgrid() -> Iterator[int]:
    env = importlib.import_module("pymgrid.envs").DiscreteMicrogridEnv.from_scenario(0)
    env.reset()
    for action in itertools.cycle([env.action_space.sample() for _ in range(13)]):
        if env.step(action)[2]:
            env.reset()
        yield 1


def citylearn() -> Iterator[int]:
    with tempfile.TemporaryDirectory() as folder:
        module = importlib.import_module("citylearn.citylearn")
        env = module.CityLearnEnv(_citylearn_schema(Path(folder)), offline=True)
        env.reset()
        for actions in itertools.cycle([[s.sample() for s in env.action_space] for _ in range(13)]):
            if env.step(actions)[2]:
                env.reset()
            yield len(actions)


def _citylearn_schema(folder: Path) -> dict[str, Any]:
    """Buildings with PV and a battery, on made-up data, since its own sets are downloads."""
    hour = np.arange(HOURS)
    sun = np.maximum(np.sin((hour % 24 - 6) * np.pi / 12), 0)
    unused = ("indoor_dry_bulb_temperature", "dhw_demand", "cooling_demand", "heating_demand")
    building = dict.fromkeys(unused, 0 * sun) | {
        "month": 1 + 0 * hour,
        "hour": 1 + hour % 24,
        "day_type": 1 + hour // 24 % 7,
        "non_shiftable_load": 1 + sun,
        "solar_generation": 800 * sun,
    }
    kinds = ["outdoor_dry_bulb_temperature", "outdoor_relative_humidity"]
    kinds += ["diffuse_solar_irradiance", "direct_solar_irradiance"]
    leads = "", "_predicted_1", "_predicted_2", "_predicted_3"
    weather = {kind + lead: 10 + 10 * sun for kind in kinds for lead in leads}
    for name, columns in (("building.csv", building), ("weather.csv", weather)):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])

    def device(kind: str, **attributes: float) -> dict[str, Any]:
        return {
            "type": f"citylearn.energy_model.{kind}",
            "autosize": False,
            "attributes": attributes,
        }

    observed = [*weather, *(name for name in building if name not in unused)]
    observed += ["electrical_storage_soc", "net_electricity_consumption"]
    one = {
        "include": True,
        "energy_simulation": "building.csv",
        "weather": "weather.csv",
        "electrical_storage": device("Battery", capacity=6.4, nominal_power=5.0),
        "pv": device("PV", nominal_power=4.0),
    }
    return {
        "root_directory": str(folder),
        "random_seed": 0,
        "central_agent": False,
        "simulation_start_time_step": 0,
        "simulation_end_time_step": HOURS - 1,
        "seconds_per_time_step": 3600,
        "observations": {n: {"active": True, "shared_in_central_agent": False} for n in observed},
        "actions": {"electrical_storage": {"active": True}},
        "reward_function": {"type": "citylearn.reward_function.RewardFunction"},
        "buildings": {f"building_{number}": one for number in range(BUILDINGS)},
    }


PEERS = {"CityLearn": citylearn, "python-microgrid": python_microgrid, "mpe2": mpe2}


def installed(python: str) -> dict[str, str]:
    """The versions of the peers that an interpreter has, by name."""
    listed = subprocess.run([python, __file__], capture_output=True, text=True, check=True).stdout
    return dict(line.split() for line in listed.splitlines())


def remote(python: str, name: str, turn_s: float) -> Iterator[tuple[int, bool]]:
    """As a `rates.Work`."""
    command, pipe = [python, __file__, name, str(turn_s)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as process:
        assert process.stdin and process.stdout
        while process.stdin.write(b"\n") and (steps := process.stdout.readline()):
            yield int(steps), True
    raise SystemExit(f"{name} failed in {python}.")


def _serve(name: str, turn_s: str) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever the peer prints
    work = PEERS[name]()
    for _ in sys.stdin:
        steps, start = 0, time.perf_counter()
        while time.perf_counter() - start < float(turn_s):
            steps += next(work)
        print(steps, file=answers, flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        _serve(*sys.argv[1:])
    else:
        for peer in PEERS:
            with contextlib.suppress(metadata.PackageNotFoundError):
                print(peer, metadata.version(peer))
