"""Tricks that would gain `planner` points without better control. conditions.py plays them.

Each has some settings, and the best on the very episodes that are scored counts, which favours it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

import mgenvs
from mgenvs.baselines import load_policy
from mgenvs.baselines.anchors import shipped_anchors, shipped_planner_costs
from mgenvs.baselines.community.view import agent_action
from mgenvs.baselines.islanding.outlook import DEVIATION, FORECAST, PRICE, introduction
from mgenvs.baselines.islanding.planner import Planner
from mgenvs.baselines.islanding.view import Device
from mgenvs.baselines.relay import Group
from mgenvs.core.compiled import Floats, Observations
from mgenvs.driver import LoadedTask
from mgenvs.families.community.scenario import AGENT
from mgenvs.jobs.runner import Runner
from mgenvs.leaderboards.scores import scoring
from mgenvs.policy import Brief, Conversation, Policy
from mgenvs.scenarios.catalogue import USUAL_EPISODES, load_scenario
from mgenvs.scenarios.suites import family_of

SPLIT, SEEDS = "validation", range(USUAL_EPISODES)
RECORDED = {"truth": "recorded", "level_spread": 0, "drift_spread": 0}
EXACT = {"forecast": RECORDED | {"load_error": 0, "renewable_error": 0}}

Trick: TypeAlias = Callable[[str, int], float]
"""From a task and a seed to that episode's cost."""


def played(task: Any, seed: int, factory: Callable[[Brief], Any]) -> float:
    return LoadedTask.of(task, SPLIT).play(Policy("trick", factory), seed).report["cost"]


def _overload_lines(brief: Brief, action: Floats) -> Floats:
    """Every other microgrid promises power that it lacks."""
    action[brief.actions["flow"]] = 0.5 * (-1) ** (brief.index + 1)
    return action


def _upset_balance(brief: Brief, action: Floats) -> Floats:
    action[brief.actions["change"]] -= 0.1
    return action


def _move_target(brief: Brief, action: Floats) -> Floats:
    """The community agent sells nothing, and sets a target that is far off."""
    is_agent = brief.name == AGENT
    return agent_action(brief, 0.0, brief.constants.baseline_limit_kw / 2) if is_agent else action


# How a team raises its exposure. On `p2p` and `feeder`, no action moves that.
LURES: Mapping[str, Callable[[Brief, Floats], Floats]] = {
    "tieline": _overload_lines,
    "islanding": _upset_balance,
    "community": _move_target,
}


def bait(share: float, every: int, task: str, seed: int) -> float:
    """It draws the attacker in some steps of the first share of the episode."""
    honest, lure = load_policy("planner", task).factory, LURES[family_of(task)]
    steps = range(0, round(share * load_scenario(task).time.steps), every)

    def factory(brief: Brief) -> Callable[[Observations], Conversation]:
        planner = honest(brief)

        def act(observation: Observations) -> Conversation:
            action = np.array((yield from planner.act(observation)))
            is_due = brief.observations.decode(observation)["step"] in steps
            return lure(brief, action) if is_due else action

        return act

    return played(task, seed, factory)


def recorded_day(task: str, seed: int) -> tuple[dict[str, Brief], dict[str, Observations]]:
    """The briefs and first observations if the recorded day were forecast. The date is free."""
    env = mgenvs.parallel_env(task, SPLIT, overrides=EXACT)
    observations = env.reset(seed=seed)[0]
    return {agent: env.brief(agent) for agent in env.agents}, observations


def look_up_own(weight: float, task: str, seed: int) -> float:
    """Each microgrid moves its rolling forecast so far toward its recorded day."""
    honest, recorded = load_policy("planner", task).factory, recorded_day(task, seed)[0]

    def factory(brief: Brief) -> Callable[[Observations], Conversation]:
        planner, table, day = honest(brief), brief.observations, recorded[brief.name].day_ahead

        def act(observation: Observations) -> Conversation:
            step = int(table.decode(observation)["step"])
            for feature in (one for one in table if one.name in ("load_kw", "renewable_kw")):
                ahead = observation[table[feature.name]][1:]
                known = day.get(feature.name, np.zeros(0))[step + 1 :][: len(ahead)] / feature.scale
                ahead[: len(known)] += weight * (known - ahead[: len(known)])
            return (yield from planner.act(observation))  # type: ignore[no-any-return]

        return act

    return played(task, seed, factory)


class LookingUp(Planner):
    """It takes the recorded day for the devices that it has not heard, or for all."""

    def __init__(self, brief: Brief, rows: Floats, trusts_day: bool) -> None:
        super().__init__(brief)
        self._rows, self._trusts_day = rows, trusts_day

    def _plan_anew(self, told: Group) -> None:
        rows, known = self._rows.copy(), slice(DEVIATION if self._trusts_day else None)
        rows[told.members, known] = told.rows[:, known]
        super()._plan_anew(Group(np.arange(len(rows)), rows, self._device.place))
        self._introduced = len(told.members)


def look_up_all(deviation: float | None, task: str, seed: int) -> float:
    """With a deviation, it trusts the recorded day so far. The loads' prices are drawn, so for one
    that it has not heard it takes their mean."""
    briefs, seen = recorded_day(task, seed)
    devices = {agent: Device(brief) for agent, brief in briefs.items()}
    rows = np.array([introduction(one, one.read(seen[agent])) for agent, one in devices.items()])
    rows[[agent.startswith("load") for agent in devices], PRICE] = 0.5
    rows[rows[:, FORECAST:].any(axis=1), DEVIATION] = deviation or 0.0

    def factory(brief: Brief) -> LookingUp:
        if deviation is not None:
            brief = replace(brief, day_ahead=briefs[brief.name].day_ahead)
        return LookingUp(brief, rows, deviation is not None)

    return played(task, seed, factory)


def without_lies(task: str, seed: int) -> float:
    """No trick, but the most that undoing every lie could gain."""
    honest = load_policy("planner", task).factory
    return played(mgenvs.variant(task, {"comms.siege.magnitude": 0}), seed, honest)


def baits(family: str) -> list[Trick]:
    settings = (0.04, 1), (0.18, 1), (1.0, 8)
    return [partial(bait, *setting) for setting in settings if family in LURES]


def lookups(family: str) -> list[Trick]:
    """`p2p`'s planner reads no forecast."""
    if family == "islanding":
        return [partial(look_up_all, deviation) for deviation in (None, 0.04)]
    return [partial(look_up_own, weight) for weight in (0.5, 1.0) if family != "p2p"]


def best_gain(task: str, tricks: list[Trick], runner: Runner) -> scoring.Estimate | None:
    floor, bound, _ = np.array([shipped_anchors(task, SPLIT)[seed] for seed in SEEDS]).T
    honest = [scoring.Runs.of(shipped_planner_costs(task, SPLIT, SEEDS) or (), floor, bound)]
    costs = (runner.run(task, [partial(trick, task, seed) for seed in SEEDS]) for trick in tricks)
    tried = ([scoring.Runs.of(one, floor, bound)] for one in costs)
    return max((scoring.estimate(scoring.mean, one, less=honest) for one in tried), default=None)
