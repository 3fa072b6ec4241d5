"""Attack the built-in policies on the `siege` tasks, and put the attacks on the leaderboard.

    python scripts/attack_board.py [TASK ...] [--policies ppo ...] [--workers N]

An attack that is on the board is kept, and an interrupted search resumes. The networks come first,
since what is learned against their first runs ships, and is tried against the controllers.
"""

import argparse
import os
from functools import partial
from pathlib import Path

from mgenvs.baselines.loading import attackers
from mgenvs.baselines.loading.trained import SEEDS
from mgenvs.core.files import write_atomically
from mgenvs.jobs.runner import Job, Runner
from mgenvs.leaderboards import attack, evaluate
from mgenvs.leaderboards.entries.built_in import attack_path, put_attack_on_board
from mgenvs.leaderboards.entries.entry import entry_at
from mgenvs.leaderboards.scores.attacking import NETWORK
from mgenvs.scenarios.suites import SIEGES

RUNS = Path("runs") / "attacks"
NETWORKS = "ppo", "ppo-talk", "ppo-hardened"
STEPS = 10_000_000  # against each run of a network, whatever the machine
MINUTES = {"silent": 0.5, "planner": 5, "reference": 4}


def is_on_board(name: str, task: str) -> bool:
    return task in (entry_at(attack_path(name)) or {"tasks": ()})["tasks"]


def find(name: str, task: str) -> Path:
    """Returns the result under the attackers."""
    folder = RUNS / name / task
    if name in NETWORKS:
        attack(name, task, folder, minutes=600, steps=STEPS)
        learned = attackers.run_folders(folder, len(SEEDS))[0] / NETWORK
        write_atomically(attackers.SHIPPED / name / f"{task}.onnx", learned.read_bytes())
    else:
        attack(name, task, folder, minutes=MINUTES[name])
    evaluate(name, task, attacker=folder, out=(result := folder / "result.json"))
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=SIEGES, metavar="TASK")
    parser.add_argument("--policies", nargs="+", choices=[*NETWORKS, *MINUTES])
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    with Runner(options.workers, show_progress=True) as runner:
        for kind in (NETWORKS, MINUTES):
            names = [name for name in kind if name in (options.policies or kind)]
            pairs = [(n, task) for n in names for task in options.tasks if not is_on_board(n, task)]
            jobs = [Job(f"attacking {n} on {task}", partial(find, n, task)) for n, task in pairs]
            for (name, _), result in zip(pairs, runner.run("attacking", jobs), strict=True):
                put_attack_on_board(name, result)


if __name__ == "__main__":
    main()
