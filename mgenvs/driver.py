"""Runs a policy through an episode, with all agents' conversations in lockstep."""

import time
import traceback
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgenvs.catalogue import Task, task_name
from mgenvs.comms.rounds import Inbox, exchange
from mgenvs.compiled import Floats, Observations
from mgenvs.envs.parallel import MicrogridEnv
from mgenvs.errors import InputError, MgenvsError, PolicyError, unknown_name
from mgenvs.jobs import Runner
from mgenvs.policy import Conversation, Message, Policy

MAX_ROUNDS_PAST_AIRTIME = 10_000
MAX_MESSAGE_VALUES = 1_000_000


@dataclass(frozen=True)
class Episode:
    report: dict[str, float]
    """The environment's report at the end."""
    decision_s: float
    """Time spent in the controllers' `act`, summed over agents and steps."""
    counters: dict[str, int]
    """The sum of the `counters` that the controllers keep, if they do."""


class Team:
    """One episode's controllers. The environment must have been reset."""

    def __init__(self, env: MicrogridEnv, policy: Policy) -> None:
        self._plant, self._policy = env.plant, policy
        self.decision_s = 0.0
        briefs: dict[str, Any] = {agent: env.brief(agent) for agent in env.possible_agents}
        if policy.track == "central":
            briefs = {"the team": briefs}
        self._controllers = {who: self._call(who, policy.factory, b) for who, b in briefs.items()}
        self._acts = {who: getattr(c, "act", c) for who, c in self._controllers.items()}
        for who, act in self._acts.items():
            if not callable(act):
                raise PolicyError(
                    f"Given the brief of {who}, the factory returned a {type(act).__name__}. It "
                    f"must return an object with an `act` method, or a function."
                )
        self.decision_s = 0.0

    def act(self, observations: Mapping[str, Observations]) -> Mapping[str, ArrayLike]:
        # The environment's rows are views of one array, through which an agent could see them all.
        observations = {agent: observation.copy() for agent, observation in observations.items()}
        if self._policy.track == "central":
            ((who, act),) = self._acts.items()
            return self._call(who, act, observations)  # type: ignore[no-any-return]
        actions = {who: self._call(who, act, observations[who]) for who, act in self._acts.items()}
        talking = {who: act for who, act in actions.items() if isinstance(act, Generator)}
        return actions | self._converse(talking)

    def counters(self) -> dict[str, int]:
        total: Counter[str] = Counter()
        for controller in self._controllers.values():
            if isinstance(counters := getattr(controller, "counters", None), Counter):
                total.update({str(name): int(count) for name, count in counters.items()})
        return dict(sorted(total.items()))

    def _converse(self, talking: dict[str, Conversation]) -> dict[str, ArrayLike]:
        """Run rounds until every conversation has returned its action."""
        actions: dict[str, ArrayLike] = {}
        inboxes: dict[str, Inbox] = {}
        wasted_rounds = 0
        while True:
            outboxes = {}
            for agent, conversation in list(talking.items()):
                try:
                    message = self._call(agent, conversation.send, inboxes.get(agent))
                    outboxes[agent] = self._address(agent, message)
                except _Finished as finished:
                    actions[agent] = finished.args[0]
                    del talking[agent]
            if not talking:
                return actions
            lossless = self._policy.track == "oracle"
            inboxes = exchange(self._plant.channel, self._plant.graph, outboxes, lossless=lossless)
            speaker = next(iter(talking))
            wasted_rounds += inboxes[speaker].out_of_airtime
            if wasted_rounds > MAX_ROUNDS_PAST_AIRTIME:
                raise PolicyError(
                    f"{speaker!r} is still talking {MAX_ROUNDS_PAST_AIRTIME} rounds after the "
                    f"step's airtime ran out. Return an action once inbox.out_of_airtime is true."
                )

    def _address(self, agent: str, message: Message) -> dict[str, Floats]:
        neighbours = self._plant.graph.neighbours[agent]
        if message is None:
            return {}
        if not isinstance(message, Mapping):
            return dict.fromkeys(neighbours, _as_vector(agent, message))
        for receiver in message:
            if receiver not in neighbours:
                raise unknown_name(f"neighbour of {agent!r}:", receiver, neighbours)
        return {receiver: _as_vector(agent, values) for receiver, values in message.items()}

    def _call(self, who: str, function: Callable[[Any], Any], argument: Any) -> Any:
        start = time.perf_counter()
        try:
            return function(argument)
        except MgenvsError:
            raise
        except Exception as error:
            if isinstance(error, StopIteration) and error.__traceback__.tb_next is None:  # type: ignore[union-attr]
                raise _Finished(error.value) from None
            raise PolicyError(f"{who} raised {describe_exception(error)}") from error
        finally:
            self.decision_s += time.perf_counter() - start


class _Finished(Exception):
    """A conversation returned its action."""


def describe_exception(error: BaseException) -> str:
    """An exception from a user's code in one line, with the place that raised it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if not frame.filename.startswith("<frozen")]
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return " ".join([f"{type(error).__name__}: {error}{place}", *getattr(error, "__notes__", [])])


def _as_vector(agent: str, values: Any) -> Floats:
    try:
        vector = np.array(values, np.float64, ndmin=1)
        if vector.ndim == 1 and len(vector) <= MAX_MESSAGE_VALUES:
            return vector
    except Exception:  # whatever an object's conversion to an array raises
        pass
    raise InputError(
        f"{agent!r} yielded {values!r:.80}. A message is a flat vector of at most "
        f"{MAX_MESSAGE_VALUES} numbers, a dictionary of such vectors by neighbour, or None."
    )


def run_episode(env: MicrogridEnv, policy: Policy, seed: int) -> Episode:
    observations, _ = env.reset(seed=seed)
    step = 0
    try:
        team = Team(env, policy)
        while env.agents:
            observations = env.step(team.act(observations))[0]
            step += 1
    except (InputError, PolicyError) as error:
        raise PolicyError(
            f"Policy {policy.name!r} failed on {env}, episode seed {seed}, step {step}: {error}"
        ) from error.__cause__
    return Episode(env.report(), team.decision_s, team.counters())


def play(task: Task, split: str, policy: Policy, seed: int) -> Episode:
    """Run an episode in an environment of its own."""
    return run_episode(MicrogridEnv(task, split), policy, seed)


def play_all(
    task: Task, split: str, policy: Policy, seeds: Sequence[int], runner: Runner
) -> list[Episode]:
    jobs = [partial(play, task, split, policy, seed) for seed in seeds]
    return runner.run(f"{policy.name} on {task_name(task)}", jobs)
