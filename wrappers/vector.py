"""A task as a Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from mgenvs.core.compiled import Floats, Observations
from mgenvs.envs.core import RENDERING, Core, Frame, Seeds
from mgenvs.errors import InputError, unknown_name
from mgenvs.families.common.plant import COST
from mgenvs.scenarios.catalogue import Overrides, Task, variant
from mgenvs.wrappers.central import joined

MODES = AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP


class CentralVectorEnv(VectorEnv[Observations, Any, NDArray[Any]]):
    """Many `CentralEnv`s in one batch. Environment i starts on `seed + i`, and all end together.

    Args:
        task: An id from `mgenvs.tasks`, or the path of a scenario file.
        num_envs: How many episodes run at once.
        split: The days to play: `train`, `validation` or `test`.
        autoreset_mode: Gymnasium's `NextStep`, or `SameStep`, which saves the idle step.
        threads: How many share the environments. The results are the same for any number.
        render_mode: None, or `rgb_array` for pictures from `render`.
        overrides: Values by dotted key, such as `{"comms.bursts.probability": 0.3}`. They make an
            unranked variant of the task.

    Raises:
        InputError: The task, its files or an argument is wrong.
    """

    def __init__(
        self,
        task: Task,
        num_envs: int = 1,
        split: str = "train",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
        render_mode: str | None = None,
        overrides: Overrides = None,
    ) -> None:
        if not any(autoreset_mode in (mode, mode.value) for mode in MODES):
            raise unknown_name("autoreset mode", autoreset_mode, (mode.value for mode in MODES))
        self._core = core = Core(
            variant(task, overrides), split, num_envs, "team", threads, render_mode
        )
        self._mode, self._steps_left = AutoresetMode(autoreset_mode), 0
        self.metadata = {**RENDERING, "autoreset_mode": self._mode}
        self.num_envs, self.agents, self.render_mode = int(num_envs), list(core.agents), render_mode
        self.observation_table, self.action_table = core.plant.observations, core.plant.actions
        self.single_observation_space = joined(self.observation_table, len(self.agents))
        self.single_action_space = joined(self.action_table, len(self.agents))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: Seeds | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError("These environments start and end together. Reset all of them.")
        observations = self._core.reset(seed).reshape(self.num_envs, -1)
        super().reset(seed=None if seed is None else int(self._core.seeds[0]))
        self._steps_left = self._core.steps
        return observations, self._info(np.zeros_like(self._core.outcomes[:, 0]))

    def step(
        self, actions: Any
    ) -> tuple[Observations, Floats, NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        core, never = self._core, np.zeros(self.num_envs, np.bool_)
        core.require_start()
        if not self._steps_left:
            observations, info = self.reset()
            return observations, np.zeros(self.num_envs), never.copy(), never, info
        if np.shape(actions) != self.action_space.shape:
            raise InputError(
                f"Actions have shape {np.shape(actions)}. Send {self.action_space.shape}: in each "
                f"row the actions of {self.agents}, end to end. The step was not taken."
            )
        observations = core.step(core.checked(np.reshape(actions, core.action_shape)))
        observations, outcomes = observations.reshape(self.num_envs, -1), core.outcomes.sum(axis=1)
        self._steps_left -= 1
        ended, info = np.full(self.num_envs, not self._steps_left), self._info(outcomes)
        if not self._steps_left and self._mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.fromiter(observations, object), "final_info": info}
            observations, info = self.reset()
            info |= self._with_masks(final)
        return observations, outcomes[:, COST] * core.reward_per_usd, ended, never, info

    def state(self) -> Observations:
        """The full truth, shaped [env, feature]."""
        self._core.require_start()
        return self._core.plant.state()

    def report(self) -> dict[str, NDArray[Any]]:
        """The episodes so far."""
        return self._core.plant.reports()

    def render(self) -> tuple[Frame | None, ...]:  # type: ignore[override]
        return tuple(self._core.render(env) for env in range(self.num_envs))

    def _info(self, outcomes: Floats) -> dict[str, Any]:
        return self._with_masks(dict(zip(self._core.plant.outcomes, outcomes.T, strict=True)))

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium marks which environments have a value. Here all do."""
        return info | {f"_{key}": np.ones(self.num_envs, np.bool_) for key in info}
