"""The reference: the scheme of `tieline`'s RDMPC, carried over to a feeder.

Each microgrid solves its own part of the branch-flow model. ADMM agrees P, Q and the squared
voltage at each border, for every step of the horizon. A border without a handshake keeps its last
values and prices. Like RDMPC, it has no defence against false data.
"""

import functools
import math
from collections import Counter

import cvxpy as cp
import numpy as np

from mgenvs.baselines.feeder.local import Rule
from mgenvs.baselines.feeder.model import base_kw
from mgenvs.baselines.feeder.mpc import Plan, derated_share
from mgenvs.baselines.feeder.view import View
from mgenvs.baselines.optimisation.solver import KeptSolver, Program
from mgenvs.comms.rounds import Inbox
from mgenvs.core.compiled import Floats, Observations
from mgenvs.errors import InputError, whole_number
from mgenvs.families.feeder.plant import Constants
from mgenvs.policy import Brief, Conversation

P, Q, VOLTAGE = range(3)
VOLTAGE_WEIGHT = 2.0  # of the squared voltage, against flows in p.u.
SILENT_ROUNDS = 3  # without a handshake, after which a border counts as cut off
FAR = 20.0  # beyond any of them

# Chosen on `validation`.
MAX_ITERATIONS, TOLERANCE_PU, RELAXATION = 15, 2e-3, 1.5
RHO = 0.5  # times the cost of shedding 1 p.u. for a step
MARGIN = 0.02  # of the substation's rating, left for what ADMM has not settled
RESERVE_SHARE = 0.2  # of the peak load beyond a border
PREMIUM_SHARE = 0.1  # of what a derating is expected to cost for each kW


class _Problem:
    def __init__(self, constants: Constants, area: int, rho: float) -> None:
        self.plan = Plan(constants, [area])
        model, borders = self.plan.model, self.plan.flow.borders
        self.peers = list(borders)
        if borders:
            rows = [row for p, q, v in borders.values() for row in (p, q, VOLTAGE_WEIGHT * (v - 1))]
            self.shared = cp.Variable((len(rows), model.steps))
            self.least, self.most = cp.Parameter(len(rows)), cp.Parameter(len(rows))
            first = self.shared[:, 0]
            model.constraints += [
                self.shared == cp.vstack(rows),
                first >= self.least,
                first <= self.most,
            ]
            # lambda . (x - z) + rho / 2 |x - z|^2, less its constant terms.
            self.linear_term = cp.Parameter(self.shared.shape)
            model.cost += cp.sum(cp.multiply(self.linear_term, self.shared))
            model.cost += rho / 2 * cp.sum_squares(self.shared)
        self.program = Program(model.problem())


_problem = functools.lru_cache(maxsize=1024)(_Problem)


class BorderAdmm:
    """One microgrid's controller in `feeder`'s reference.

    Its arrays are shaped [border, quantity, step], and flows are positive away from the substation.

    Args:
        brief: The agent's `Brief`.
        reserves: Whether it provides for borders that are cut off. Without that, it is `naive`.
        max_iterations: The most rounds of ADMM in a step.
        rho: ADMM's penalty, over the cost of shedding the feeder's peak load for a step.
        tolerance_pu: The residual at which it stops, in units of that load.

    Raises:
        InputError: A setting is out of its range.
    """

    def __init__(
        self,
        brief: Brief,
        *,
        reserves: bool = True,
        max_iterations: int = MAX_ITERATIONS,
        rho: float = RHO,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> None:
        if not (0 < rho < math.inf and tolerance_pu >= 0):
            raise InputError(
                f"Give rho above 0 and tolerance_pu from 0, not {rho!r} and {tolerance_pu!r}."
            )
        self.max_iterations = whole_number("max_iterations", max_iterations, 1, 10**9)
        self.brief, self.reserves, self.tolerance_pu = brief, reserves, tolerance_pu
        constants: Constants = brief.constants
        layout, base = constants.layout, base_kw(constants)
        self._kwh = base * constants.time.step_hours  # of 1 p.u. for a step
        shedding_usd = constants.prices.lost_load_usd_per_kwh * self._kwh
        self.rho, self._premium = (
            rho * shedding_usd,
            PREMIUM_SHARE * derated_share(constants) * shedding_usd,
        )
        self.problem = _problem(constants, brief.index, self.rho)
        self.solver, peers = KeptSolver(self.problem.program), self.problem.peers
        self._names = [layout.areas[peer].name for peer in peers]
        self._is_upstream = np.array([peer == brief.ratings.above for peer in peers], np.bool_)
        beyond = np.where(self._is_upstream, brief.index, peers).astype(int).tolist()
        self._beyond_pu = np.array([layout.load_from_kw(area) / base for area in beyond])
        self.consensus = np.zeros((len(peers), 3, constants.horizon_steps))  # z
        self.consensus[:, P] = self._beyond_pu[:, None] / 2
        self.duals = np.zeros_like(self.consensus)  # lambda
        self.counters: Counter[str] = Counter(solver_failures=0, iterations=0)

    def act(self, observation: Observations) -> Conversation:
        view = View(self.brief, observation)
        self.warm_start(view)
        proposal = self.propose()
        for _ in range(self.max_iterations if self._names else 0):
            inbox = yield {
                name: np.append(proposal[border], self.settled_hops)
                for border, name in enumerate(self._names)
            }
            if self.update(proposal, inbox):
                proposal = self.propose()
            if self.settled_hops >= len(self.brief.constants.layout.areas) or inbox.out_of_airtime:
                break
        if not self._is_solved:
            return Rule(self.brief).act(observation)
        return view.action(self.problem.plan.flow.sites[0].setpoints(self.solver.value))

    def warm_start(self, view: View) -> None:
        """Move the last plan on by a step. In a new one, power starts at the grid's price."""
        supply, seen = view.supply(MARGIN), view.seen
        self.solver.set(self.problem.plan.values([view.outlook()], supply))
        for values in (self.consensus, self.duals):
            values[..., :-1] = values[..., 1:]
        new = slice(-1 if view.step else 0, None)
        self.duals[:, P, new] = np.outer(
            2 * self._is_upstream - 1, supply.buy_usd_per_kwh[new] * self._kwh
        )
        slots = [self.brief.neighbours.index(name) for name in self._names]
        self.connected = (seen["received"] * seen["acknowledged"])[slots] == 1
        self._missed = np.zeros(len(slots), np.int64)
        self.settled, self.settled_hops = np.zeros_like(self.connected), 0.0
        self._neighbours_hops, self._is_solved = np.full(len(slots), np.inf), False

    def propose(self) -> Floats:
        """Minimise the local cost plus the ADMM terms."""
        problem, solver = self.problem, self.solver
        if self._names:
            # At a cut-off border, the upstream end holds the flows, the other the voltage.
            fed, feeds = ~self.connected & self._is_upstream, ~self.connected & ~self._is_upstream
            held, terms = self.consensus[..., 0].copy(), self.duals - self.rho * self.consensus
            if self.reserves:
                held[feeds, P] += RESERVE_SHARE * self._beyond_pu[feeds]
                terms[fed, P, 0] += self._premium
            is_held = np.column_stack([feeds, feeds, fed])
            solver.set(
                {
                    problem.least: np.where(is_held, held, -FAR).ravel(),
                    problem.most: np.where(is_held, held, FAR).ravel(),
                    problem.linear_term: terms.reshape(problem.shared.shape),
                }
            )
        solved = solver.solve()
        self._is_solved |= solved
        self.counters.update(iterations=1, solver_failures=not solved)
        if not (solved and self._names):
            return self.consensus.copy()
        return solver.value(problem.shared).reshape(self.consensus.shape)

    def update(self, proposal: Floats, inbox: Inbox) -> bool:
        """Update z and lambda at the borders with a handshake. Returns whether any changed."""
        self._missed = (self._missed + 1) * [name not in inbox.handshakes for name in self._names]
        is_lost = self.connected & ~self.settled & (self._missed >= SILENT_ROUNDS)
        self.connected, has_news = self.connected & ~is_lost, bool(is_lost.any())
        for name, message in inbox.handshakes.items():
            border = self._names.index(name)
            own, before = proposal[border], self.consensus[border].copy()
            if len(message) != own.size + 1 or not np.isfinite(message).all():
                self.counters["garbage_messages"] += 1
                continue
            mean = (own + np.clip(message[:-1], -FAR, FAR).reshape(own.shape)) / 2
            self.settled[border] = np.abs([own - mean, mean - before]).max() < self.tolerance_pu
            if not (self.settled[border] and self.connected[border]):
                self.consensus[border] += RELAXATION * (mean - before)
                self.duals[border] += RELAXATION * self.rho * (own - mean)
                has_news = True
            self.connected[border], self._neighbours_hops[border] = True, message[-1]
        hops = self._neighbours_hops.min(initial=self.settled_hops)
        self.settled_hops = hops + 1 if self.settled.all() else 0.0
        return has_news
