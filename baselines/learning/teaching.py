"""What a teacher does, or would have done, in an episode. It runs on a worker, without torch."""

import numpy as np

from mgenvs.advice import Team
from mgenvs.core.compiled import Observations
from mgenvs.driver import LoadedTask
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.errors import InputError, PolicyError
from mgenvs.policy import Policy


def advice(
    task: LoadedTask, teacher: Policy, seed: int, taken: Observations | None
) -> Observations:
    """Shaped [step, agent, entry], as are the actions that were `taken`. Without any, it plays."""
    env = MicrogridEnv(task.checked_scenario(), task.split)
    observations, team, advised = env.reset(seed=seed)[0], Team(env, teacher), []
    while env.agents:
        try:
            advised.append(list(team.act(observations).values()))
        except (InputError, PolicyError) as error:
            where = f"on {task.name}, episode seed {seed}, step {len(advised)}"
            raise PolicyError(
                f"The teacher {teacher.name!r} failed {where}: {error}"
            ) from error.__cause__
        actions = advised[-1] if taken is None else taken[len(advised) - 1]
        observations = env.step(dict(zip(env.agents, actions, strict=True)))[0]
    return np.array(advised, np.float32)
