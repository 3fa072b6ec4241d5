"""A microgrid's plan as a function of the present slot's price, from few solves.

A QP's solution is piecewise linear in one of its prices. Its cost is concave in that price, with
the slot's energy as the slope. So where two solves lie on one piece, which their costs show, the
plans between them need no solve.
"""

import math
from bisect import bisect, insort
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from mgenvs.core.compiled import Floats

CELLS = 20  # that the range of prices is cut into
STRAIGHT_USD = 2e-6  # a bend that costs less than this moves a plan by some watts at most


class Plan(NamedTuple):
    cost: float  # less what no decision changes
    tie_kw: Floats  # [lead]
    powers_kw: Floats  # in the present slot, as `member_action` takes them


class Response:
    """For prices from `low` to `high`."""

    def __init__(
        self, solve: Callable[[float], Plan], low: float, high: float, hours: float
    ) -> None:
        self._solve, self._hours = solve, hours
        # A bend that is symmetric about a cell's middle would not show. Odd edges keep the round
        # numbers of a scenario from putting one there.
        margin = (high - low) / CELLS / math.pi
        edges = np.linspace(low - margin, high + margin / math.e, CELLS + 1)
        self._edges: list[float] = edges.tolist()
        self._solved: dict[float, Plan] = {}
        self._prices: list[float] = []  # those solved, in order

    def best(self, buy: float, sell: float) -> Plan:
        """The cheaper of buying at the one price and selling at the other, which is no lower."""
        for price in (self._edges[0], self._edges[-1]):
            self._exactly(price)
        # A concave cost never lies below a chord, which mostly rules one direction out.
        least = self._chord(buy), self._chord(sell)
        likelier, other = (buy, sell) if least[0] <= least[1] else (sell, buy)
        plan = self.at(likelier)
        if plan.cost <= max(least):
            return plan
        return min(plan, self.at(other), key=lambda one: one.cost)

    def held(self, price: float, sells: bool) -> Plan:
        """The plan in one direction. Where the price favours the other, it trades nothing."""
        plan = self.at(price)
        if (plan.tie_kw[0] < 0) == sells:
            return plan
        far = self._edges[-1] if sells else self._edges[0]
        if plan.tie_kw[0] * self.at(far).tie_kw[0] >= 0:
            return plan
        return self.at(brentq(lambda one: self.at(one).tie_kw[0], price, far, xtol=1e-7))

    def at(self, price: float) -> Plan:
        if price in self._solved:
            return self._solved[price]
        cell = min(max(bisect(self._edges, price), 1), CELLS)
        low, high = self._edges[cell - 1 : cell + 1]
        below, above = self._exactly(low), self._exactly(high)
        if not abs(self._cost_from(below, above.tie_kw, high - low) - above.cost) < STRAIGHT_USD:
            return self._exactly(price)
        share = (price - low) / (high - low)
        tie_kw = below.tie_kw + share * (above.tie_kw - below.tie_kw)
        powers_kw = below.powers_kw + share * (above.powers_kw - below.powers_kw)
        return Plan(self._cost_from(below, tie_kw, price - low), tie_kw, powers_kw)

    def _chord(self, price: float) -> float:
        place = bisect(self._prices, price)
        if not 0 < place < len(self._prices):
            return self._solved[self._prices[max(place - 1, 0)]].cost
        low, high = self._prices[place - 1 : place + 1]
        below, above = self._solved[low].cost, self._solved[high].cost
        return (above - below) / (high - low) * (price - low) + below

    def _cost_from(self, start: Plan, tie_kw: Floats, rise: float) -> float:
        """The cost after a rise in price, if the import moved to `tie_kw` in a straight line."""
        return start.cost + rise * self._hours * float(start.tie_kw[0] + tie_kw[0]) / 2

    def _exactly(self, price: float) -> Plan:
        if price not in self._solved:
            self._solved[price] = self._solve(price)
            insort(self._prices, price)
        return self._solved[price]
