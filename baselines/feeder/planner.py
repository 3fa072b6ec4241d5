"""`planner`: one flood in place of ADMM's iterations.

Each microgrid tells its forecasts and its stores, and all who hear each other solve the same
problem of the whole feeder. Those who cannot reach the substation price the chance of a derating.
Those who can expect that of the others, and make up the rest.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mgenvs.baselines.feeder.local import Silent
from mgenvs.baselines.feeder.model import Supply
from mgenvs.baselines.feeder.mpc import derated_share, dispatch
from mgenvs.baselines.feeder.site import Setpoints
from mgenvs.baselines.feeder.view import View, outlook_of
from mgenvs.baselines.meter_check import LoadCheck
from mgenvs.baselines.optimisation.horizon import Horizon
from mgenvs.baselines.relay import Group, Relay, power_unit
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.feeder.plant import Constants
from mgenvs.policy import Brief, Conversation

PAUSE_ROUNDS, MAX_HOPS = 7, 8
# Chosen on `validation`.
RISK = 0.15  # of the share of time that is derated. It counts on no battery that it has not heard
RISK_AFTER_SHEDDING = 0.5
ABSENT_MARGIN = 0.05  # of the load of those who are not heard
MARGIN = 1e-3  # of the substation's rating; a row has three digits

# A row ends with these, and then with what its sender believes of each microgrid.
LIMIT, DERATED_STEPS, HAS_SHED = range(3)
NEWS, BELIEFS = 3, 3  # of the second: its age, and the load and the renewables now


def planner(brief: Brief) -> "Planner | Silent":
    """Without airtime for its flood, it is `silent`."""
    return made if (made := Planner(brief)).relay.fits else Silent(brief)


class Planner:
    def __init__(self, brief: Brief) -> None:
        self.brief, self._check = brief, LoadCheck(brief)
        constants: Constants = brief.constants
        areas, self._head = constants.layout.areas, constants.layout.head
        self._steps, self._width = constants.horizon_steps, 4 + 2 * constants.horizon_steps
        names, width = [area.name for area in areas], self._width + NEWS + BELIEFS * len(areas)
        hops = min(len(areas) - 1, MAX_HOPS)
        self.relay = Relay(brief, names, hops, PAUSE_ROUNDS, [width], power_unit(brief))
        self.counters, self._decide = self.relay.counters, _decider(constants)
        # Until it hears one, it takes that one's load to run like its own.
        own = brief.day_ahead["load_kw"] / (brief.ratings.load_peak_kw or np.inf)
        self._loads_kw = np.outer([area.load_peak_kw for area in areas], own)
        self._renewables_kw = np.zeros_like(self._loads_kw)
        self._heard_at = np.full(len(areas), -1.0 * constants.time.steps)
        self._limit_kw, self._derated_until = 0.0, 0

    def act(self, observation: Observations) -> Conversation:
        view = View(self.brief, self._check(observation))
        seen, step = view.seen, view.step
        if seen["at_substation"]:
            self._limit_kw, self._derated_until = (
                seen["import_limit_kw"],
                step + seen["derating_steps"],
            )
        beliefs = (
            step - self._heard_at,
            self._loads_kw[:, step],
            self._renewables_kw[:, step],
        )
        news = (
            self._limit_kw,
            max(self._derated_until - step, 0),
            seen["shed_kw"] > 0.01 * seen["load_kw"][0],
        )
        yield from self.relay.connect(step)
        group = yield from self.relay.gather(np.hstack([view.readings(), news, *beliefs]))
        self._remember(group, step)
        prices = np.array(view.supply_at(0, 0)[1:])
        decided = self._decide(
            step, group.members.tobytes(), group.rows.tobytes(), prices.tobytes()
        )
        if decided is None:
            self.counters["solver_failures"] += 1
            return Silent(self.brief).act(observation)
        return view.action(decided[self.brief.index])

    def _remember(self, group: Group, step: int) -> None:
        """Past a forecast's end, a load keeps its last level, and renewables fade."""
        members, rows, left = group.members, group.rows, self._loads_kw.shape[1] - step
        ahead = np.minimum(np.arange(left), self._steps - 1)
        self._loads_kw[members, step:] = rows[:, 4 + ahead]
        self._renewables_kw[members, step:] = rows[:, 4 + self._steps + ahead] * (
            np.arange(left) == ahead
        )
        self._heard_at[members] = step
        self._limit_kw, steps = _derating(members, rows[:, self._width :], self._head)
        self._derated_until = step + steps


def _derating(members: Any, news: Floats, head: int) -> tuple[float, int]:
    """The limit, and for how long, by the head or else by whoever knows of the longest."""
    teller = np.argmax(news[:, DERATED_STEPS] + 1e6 * (members == head))
    return float(news[teller, LIMIT]), round(news[teller, DERATED_STEPS])


@functools.lru_cache(maxsize=4)
def _decider(constants: Constants) -> Callable[..., list[Setpoints] | None]:
    """A group's members all ask the same, so a process that plays them all answers once."""
    return functools.lru_cache(maxsize=len(constants.layout.areas))(
        functools.partial(_decision, constants)
    )


def _decision(
    constants: Constants, step: int, who: bytes, table: bytes, tariff: bytes
) -> list[Setpoints] | None:
    areas, head, steps = constants.layout.areas, constants.layout.head, constants.horizon_steps
    members, horizon = np.frombuffer(who, np.int64), Horizon(step, steps, constants.time.steps)
    readings, news, beliefs = np.split(
        np.frombuffer(table).reshape(len(members), -1), [4 + 2 * steps, 7 + 2 * steps], axis=1
    )
    outlooks, absent = [], [area for area in range(len(areas)) if area not in members]
    for number, area in enumerate(areas):
        believed = beliefs[:, number :: len(areas)]
        _, *powers_kw = believed[believed[:, 0].argmin()]
        guessed = [
            0.0,
            0.0,
            area.microgrid.turbine.power_kw,
            0,
            *np.repeat(powers_kw, steps),
        ]
        told = readings[members == number]
        outlooks.append(outlook_of(area, horizon, told[0] if len(told) else guessed))

    rating_kw, (limit_kw, derated_steps) = (
        constants.substation.import_kw,
        _derating(members, news, head),
    )

    def solved(spare_kw: float, for_steps: int, risk: float) -> list[Setpoints] | None:
        now_kw = max((limit_kw if for_steps else rating_kw) - spare_kw - MARGIN * rating_kw, 0.0)
        limits_kw = np.where(horizon.lead < max(for_steps, 1), now_kw, rating_kw)
        return dispatch(constants).solve(
            outlooks, Supply(limits_kw, *np.frombuffer(tariff).reshape(2, -1)), risk
        )

    spare_kw = ABSENT_MARGIN * sum(outlooks[area].load_kw[0] for area in absent)
    risk = min(RISK * derated_share(constants), 1.0)
    if head not in members:
        risk = RISK_AFTER_SHEDDING if news[:, HAS_SHED].any() else risk
        return solved(spare_kw, derated_steps, 0.0 if derated_steps else risk)
    if absent and (expected := solved(0.0, 0, risk)):
        for number in absent:
            held = expected[number]._replace(battery=0.0)
            outlooks[number] = outlooks[number]._replace(held=held)
    return solved(spare_kw, derated_steps, 0.0)
