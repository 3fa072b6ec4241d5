"""The PettingZoo environments."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from mgenvs.comms.consensus import Agreement, Consensus, Request, run_together
from mgenvs.comms.messages import checked_outboxes, checked_requests
from mgenvs.comms.rounds import Inbox, exchange
from mgenvs.comms.siege.seat import Attacker
from mgenvs.core.compiled import Floats, Observations
from mgenvs.envs.core import RENDERING, Core, Frame
from mgenvs.errors import InputError, unknown_name
from mgenvs.policy import Brief, Message
from mgenvs.scenarios.catalogue import Task

Infos = dict[str, dict[str, float]]
StepResult = tuple[
    dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos
]


class MicrogridEnv(ParallelEnv[str, Any, Any]):
    """A PettingZoo parallel environment, as `mgenvs.parallel_env` makes it.

    Attributes:
        observation_table: The `Table` that names an observation's entries.
        action_table: The `Table` that names an action's entries.
        action_choices: The continuous action that each discrete one stands for.
    """

    metadata: ClassVar[dict[str, Any]] = {"name": "mgenvs", **RENDERING}  # type: ignore[misc]

    def __init__(
        self,
        task: Task,
        split: str = "train",
        reward: str = "team",
        render_mode: str | None = None,
        continuous_actions: bool = True,
    ) -> None:
        self._core = Core(task, split, 1, reward, 1, render_mode, continuous_actions)
        self._steps_left = self.resets = 0
        self.plant, self.split = self._core.plant, split
        self.render_mode = render_mode
        self.possible_agents = list(self._core.agents)
        self.agents = []
        self.observation_table, self.action_table = self.plant.observations, self.plant.actions
        self.observation_spaces = {a: self.observation_table.space() for a in self.possible_agents}
        self.action_spaces = {a: self._core.action_space() for a in self.possible_agents}
        self.action_choices = self.plant.choices
        self.state_space = self.plant.states.space()
        # A dictionary is far quicker to copy than to build.
        self._flags = [dict.fromkeys(self.possible_agents, flag) for flag in (False, True)]

    @property
    def name(self) -> str:
        """In errors and pictures."""
        return self._core.name

    @name.setter
    def name(self, name: str) -> None:
        self._core.name = name

    def __str__(self) -> str:
        return self.name

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observations], Infos]:
        """Start an episode.

        Args:
            seed: It fixes the day, the events, the losses and the attacks. Without one, the episode
                follows from the last seed.
            options: Ignored.

        Returns:
            The observations and the infos, by agent.

        Raises:
            InputError: The seed is not a whole number of 0 or more.
        """
        observations = self._core.reset(seed)
        self._steps_left, self.resets = self._core.steps, self.resets + 1
        self.agents = list(self._core.agents)
        infos = {agent: dict.fromkeys(self.plant.outcomes, 0.0) for agent in self.agents}
        return dict(zip(self.agents, observations[0], strict=True)), infos

    def step(self, actions: Mapping[str, ArrayLike]) -> StepResult:
        """Commit the actions, and move the plant on by a step.

        Args:
            actions: One for every agent. Entries beyond -1 and 1 are clipped.

        Returns:
            Observations, rewards, terminations, truncations and infos, by agent. An info holds the
            agent's `cost` in dollars, and its violations.

        Raises:
            InputError: An action is missing, not finite or wrongly shaped, or no episode is under
                way. The state stays as it was.
        """
        core, agents = self._core, self._core.agents
        if not self._steps_left:
            self._refuse()
        rows = core.step(self._stack(actions))[0]
        self._steps_left -= 1
        done = not self._steps_left
        if done:
            self.agents = []

        observations, infos, team_cost = {}, {}, 0.0
        for index, info in enumerate(self.plant.infos(core.outcomes[0].tolist())):
            agent = agents[index]
            observations[agent], infos[agent] = rows[index], info
            team_cost += info["cost"]
        if core.team_reward:
            rewards = dict.fromkeys(agents, team_cost * core.reward_per_usd)
        else:
            rewards = {agent: infos[agent]["cost"] * core.reward_per_usd for agent in agents}
        return observations, rewards, self._flags[done].copy(), self._flags[False].copy(), infos

    def exchange(self, messages: Mapping[str, Message]) -> dict[str, Inbox]:
        """Run one round of messages, between an observation and `step`.

        Args:
            messages: By agent, a vector for all its neighbours, or a dictionary of vectors by
                neighbour. An agent that is left out, or has None, only listens.

        Returns:
            Every agent's `Inbox`.

        Raises:
            InputError: A message is not a finite vector, or is for someone who is no neighbour.
        """
        if not self._steps_left:
            self._refuse()
        return self.run_round(checked_outboxes(self.plant.graph, messages))

    def consensus(
        self,
        values: Mapping[str, ArrayLike],
        rounds: int,
        rule: Literal["average", "max", "best"] = "average",
        step_size: float = 0.0,
        target: ArrayLike = (),
    ) -> dict[str, Agreement]:
        """Run a `mgenvs.Consensus`, between an observation and `step`.

        Args:
            values: The starting vector of each agent that takes part.
            rounds: How many.
            rule: As in `mgenvs.Consensus`.
            step_size: Likewise.
            target: Likewise.

        Returns:
            Each of those agents' `Agreement`.

        Raises:
            InputError: The values or the settings are wrong.
        """
        if not self._steps_left:
            self._refuse()
        graph, settings = self.plant.graph, Consensus((), rounds, rule, step_size, None, target)
        return self.run_requests(checked_requests(graph, values, settings))

    def run_round(
        self, outboxes: Mapping[str, Mapping[str, Floats]], lossless: bool = False
    ) -> dict[str, Inbox]:
        """For the driver: `exchange`, on what it has checked."""
        return exchange(self.plant.channel, self.plant.graph, outboxes, lossless=lossless)

    def run_requests(
        self, requests: Mapping[str, Request], lossless: bool = False
    ) -> dict[str, Agreement]:
        """Likewise `consensus`."""
        return run_together(self.plant.channel, self.plant.graph, requests, lossless=lossless)

    def set_attacker(self, attacker: Attacker | None) -> None:
        """Seat another attacker than the task's own. Then `reset`.

        Args:
            attacker: A function from views to moves, or None for the task's own again.

        Raises:
            InputError: The task has no seat for an attacker.
        """
        self._core.set_attacker(attacker)
        self._steps_left, self.agents = 0, []

    def attack(self, move: ArrayLike) -> None:
        """Make this step's move in place of the seated attacker's, before any round.

        Args:
            move: The jams and the lie.

        Raises:
            InputError: The task has no seat, or the move is wrongly shaped or comes too late.
        """
        if not self._steps_left:
            self._refuse()
        self._core.attack([move])  # type: ignore[arg-type]

    def state(self) -> Observations:
        """The full truth, for centralised critics."""
        self._core.require_start()
        return self.plant.state()[0]  # type: ignore[no-any-return]

    def report(self) -> dict[str, float]:
        """The episode so far: `cost`, `energy_not_served_kwh`, `messages` and more."""
        return {name: values.item() for name, values in self.plant.reports().items()}

    def brief(self, agent: str) -> Brief:
        """What an agent's controller is told about the present episode.

        Args:
            agent: Its name.

        Returns:
            Its `Brief`.

        Raises:
            InputError: There is no such agent.
        """
        self._core.require_start()
        if agent not in self.plant.graph.index:
            raise unknown_name("agent", agent, self._core.agents)
        return self.plant.brief(0, agent)

    def render(self) -> Frame | None:
        """With `render_mode="rgb_array"`, a picture of the last step."""
        return self._core.render(0)

    def _refuse(self) -> None:
        self._core.require_start()
        raise InputError("The episode is over. Call reset() to start another.")

    def _stack(self, actions: Mapping[str, ArrayLike]) -> Floats:
        agents, shape = self._core.agents, self._core.action_shape
        try:
            stacked = np.array([actions[agent] for agent in agents], np.float64)[None]
            if (
                stacked.shape == shape
                and len(actions) == len(agents)
                and not self._core.is_discrete
            ):
                return stacked
        except Exception:  # whatever an object's conversion to an array raises
            pass

        # They are discrete, or something is wrong. Look at each, to say what.
        if not isinstance(actions, Mapping):
            raise InputError(f"step() takes a dictionary with an action for each of {agents}.")
        for agent in actions:
            if agent not in agents:
                raise unknown_name("agent", agent, agents)
        for agent in agents:
            if agent not in actions:
                raise InputError(f"{agent!r} has no action. Every agent acts in every step.")
        return np.array([[self.as_vector(agent, actions[agent]) for agent in agents]])

    def as_vector(self, agent: str, action: Any) -> Floats:
        """What the plant gets for an agent's action. A bad one is an `InputError`."""
        if self._core.is_discrete:
            return self._core.chosen(action, (), f"the action of {agent!r}")
        return checked_action(agent, action, self.action_table.size)


def checked_action(agent: str, action: Any, size: int) -> Floats:
    advice = f"Send {size} finite numbers from -1 to 1. The step was not taken."
    try:
        vector = np.array(action, np.float64)
    except Exception as error:
        is_pair = isinstance(action, tuple) and len(action) == 2
        why = "a pair; of what `predict` returns, take [0]" if is_pair else str(error).rstrip(".")
        raise InputError(f"The action of {agent!r} is not a vector ({why}). {advice}") from None
    if action is None:
        raise InputError(f"The action of {agent!r} is not a vector but None. {advice}")
    if vector.shape != (size,):
        raise InputError(f"The action of {agent!r} has shape {vector.shape}. {advice}")
    if not np.isfinite(vector).all():
        raise InputError(f"The action of {agent!r} holds a NaN or an infinity. {advice}")
    return vector


class _TurnByTurn(parallel_to_aec_wrapper[str, Any, Any]):
    """Refuses a bad action in its agent's own turn, while it can still be sent again."""

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not self.terminations[agent]:
            vector = self.unwrapped.as_vector(agent, action)
            action = vector if np.ndim(action) else int(action)
        super().step(action)


def as_aec(env: MicrogridEnv) -> OrderEnforcingWrapper[str, Any, Any]:
    return OrderEnforcingWrapper(_TurnByTurn(env))
