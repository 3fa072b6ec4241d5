"""Finding out whose values went into an average: equations (21) to (30).

Each microgrid starts the consensus with its column of a public matrix. What comes out is that
matrix times the weights x that the consensus gave to each microgrid.
"""

import functools
from typing import Literal, TypeAlias

import cvxpy as cp
import numpy as np

from mgenvs.baselines.optimisation.simplex import KeptSimplex
from mgenvs.baselines.optimisation.solver import Program
from mgenvs.core.compiled import Floats

Form: TypeAlias = Literal["fdp", "rpcs"]
Island: TypeAlias = frozenset[int]  # places on the ring

SEED = 3  # the first whose 11 rows recover every arc of a ring of 14; most miss one or two of 183
TOLERANCE = 0.02  # of (25a), as a share of a member's weight


def length(form: Form, nodes: int) -> int:
    """Short: the paper's 11 values for 14 nodes, and the 42 that its times imply for 140."""
    return nodes if form == "fdp" else min(round(11 * (nodes / 14) ** 0.58), nodes)


@functools.lru_cache(maxsize=8)
def _matrix(rows: int, nodes: int) -> Floats:
    """Phi. Unlike NumPy's newer generators, this one never changes its numbers."""
    return np.random.RandomState(SEED).standard_normal((rows, nodes))


@functools.lru_cache(maxsize=8)
def _inverse(nodes: int) -> Floats:
    return np.asarray(np.linalg.inv(_matrix(nodes, nodes)), np.float64)


class _BasisPursuit:
    """(28) and (29). The basis is a lower triangle of ones, in which an arc has three entries."""

    def __init__(self, rows: int, nodes: int) -> None:
        self.rises, self.falls, self.heard = (
            cp.Variable(nodes),
            cp.Variable(nodes),
            cp.Parameter(rows),
        )
        sensing = _matrix(rows, nodes) @ np.tri(nodes)
        fits = sensing @ (self.rises - self.falls) == self.heard
        size = cp.Minimize(cp.sum(self.rises + self.falls))
        self.program = Program(cp.Problem(size, [fits, self.rises >= 0, self.falls >= 0]))


_basis_pursuit = functools.lru_cache(maxsize=8)(_BasisPursuit)


class Preamble:
    """One microgrid's column, and its reading of the averaged ones."""

    def __init__(self, form: Form, nodes: int, place: int) -> None:
        self._nodes, self._place, rows = nodes, place, length(form, nodes)
        self.column = _matrix(rows, nodes)[:, place].copy()
        if rows < nodes:
            self._pursuit = _basis_pursuit(rows, nodes)
            self._solver = KeptSimplex(self._pursuit.program)

    def weights(self, average: Floats) -> Floats:
        """x."""
        if len(average) == self._nodes:
            return _inverse(self._nodes) @ average
        pursuit, solver = self._pursuit, self._solver
        solver.set({pursuit.heard: average})
        if not solver.solve():
            return np.zeros(self._nodes)
        return np.cumsum(solver.value(pursuit.rises) - solver.value(pursuit.falls))

    def island(self, average: Floats) -> Island | None:
        """The members, if (25) holds: each has the weight 1 / their number, and no other any."""
        with np.errstate(all="ignore"):  # garbage fails the check
            weights = self.weights(average)
            members = weights > 0.5 / self._nodes
            error = np.abs(weights * members.sum() - members).max()
        if members[self._place] and error <= TOLERANCE:
            return frozenset(members.nonzero()[0].tolist())
        return None
