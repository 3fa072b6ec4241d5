"""What the three optimising controllers add to the model, and one that sees every observation."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from mgenvs.baselines.feeder.local import Rule
from mgenvs.baselines.feeder.model import Flow, Supply
from mgenvs.baselines.feeder.site import Outlook, Setpoints
from mgenvs.baselines.feeder.view import View
from mgenvs.baselines.optimisation.devices import Model
from mgenvs.baselines.optimisation.solver import KeptSolver, Program
from mgenvs.core.compiled import Floats, Observations
from mgenvs.families.feeder.plant import Constants
from mgenvs.policy import Brief

# Chosen on `validation`. What an hour of holding a kWh earns, as a share of what a derating is
# expected to cost for each kW in that hour.
HELD_SHARE = 0.015
# Losses pay this share of the price of lost load besides their own. A relaxation would else cure a
# high voltage by losses that no line has.
LOSS_SHARE = 0.017
TIERS = 4  # of the import, at which a derating that cannot be seen would begin to shed


def derated_share(constants: Constants) -> float:
    """Of the time, about."""
    deratings, time = constants.deratings, constants.time
    hours = deratings.count * (deratings.min_hours + deratings.max_hours) / 2
    return min(hours / (time.steps * time.step_hours), 1.0)


class Plan:
    """Some areas over the horizon, with two prices that no bill holds."""

    def __init__(self, constants: Constants, areas: Sequence[int]) -> None:
        self.model = model = Model(constants.horizon_steps, constants.time.step_hours)
        self.flow, self._continues = Flow(model, constants, areas), model.series()
        lost_load = constants.prices.lost_load_usd_per_kwh
        for site in self.flow.sites:
            held = HELD_SHARE * derated_share(constants) * lost_load
            model.pay(-held * self._continues, site.battery.energy_kwh)
        model.pay(LOSS_SHARE * lost_load, self.flow.losses_kw)

    def values(self, outlooks: Sequence[Outlook], supply: Supply) -> dict[cp.Parameter, ArrayLike]:
        """Energy that is held after the last step guards against nothing."""
        in_episode = outlooks[0].in_episode
        continues = np.append(in_episode, in_episode[-1])[1:]
        return self.flow.values(outlooks, supply) | {self._continues: continues}


class Dispatch:
    """The whole feeder. It keeps no state, so all who give it the same get the same."""

    def __init__(self, constants: Constants) -> None:
        self.plan = Plan(constants, range(len(constants.layout.areas)))
        model, grid, deratings = self.plan.model, self.plan.flow.grid, constants.deratings
        assert grid is not None
        cuts = np.interp(np.arange(TIERS) + 0.5, [0, TIERS], deratings.size_range())
        self._risk, beyond_kw = cp.Parameter(), cp.Variable(TIERS)
        limits_kw = constants.substation.import_kw * (1 - cuts)
        model.constraints += [beyond_kw >= 0, beyond_kw >= grid.imported_kw[0] - limits_kw]
        model.pay(self._risk * constants.prices.lost_load_usd_per_kwh / TIERS, beyond_kw)
        self.program = Program(model.problem())

    def solve(
        self, outlooks: Sequence[Outlook], supply: Supply, risk: float = 0.0
    ) -> list[Setpoints] | None:
        """`risk` is the chance that a derating holds now, beyond what `supply` says."""
        solver = KeptSolver(self.program)
        solver.set(self.plan.values(outlooks, supply) | {self._risk: max(risk, 1e-6)})
        return (
            [site.setpoints(solver.value) for site in self.plan.flow.sites]
            if solver.solve()
            else None
        )


dispatch = functools.lru_cache(maxsize=4)(Dispatch)


class CentralMpc:
    def __init__(self, briefs: Mapping[str, Brief]) -> None:
        self._briefs = list(briefs.values())
        self._dispatch = dispatch(self._briefs[0].constants)
        self.counters: Counter[str] = Counter(solver_failures=0)

    def act(self, observations: Mapping[str, Observations]) -> dict[str, Floats]:
        briefs = self._briefs
        views = [View(brief, observations[brief.name]) for brief in briefs]
        supply = views[briefs[0].constants.layout.head].supply()
        if (solved := self._dispatch.solve([view.outlook() for view in views], supply)) is None:
            self.counters["solver_failures"] += 1
            return {brief.name: Rule(brief).act(observations[brief.name]) for brief in briefs}
        return {
            b.name: view.action(own) for b, view, own in zip(briefs, views, solved, strict=True)
        }
