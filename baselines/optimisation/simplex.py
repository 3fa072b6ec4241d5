"""A kept HiGHS solver for linear programs, which branches only where it must.

Each solve starts from the last one's basis. The relaxation mostly settles the binaries that these
controllers need: that at most one of two variables is above zero, or that a switch is on or off.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import highspy
import numpy as np
from scipy import sparse

from mgenvs.baselines.optimisation.solver import Kept, Program
from mgenvs.core.compiled import Floats

NEGLIGIBLE = 1e-5
MAX_NODES = 10_000


class Exclusive(NamedTuple):
    """In each entry, at most one of two variables is above zero. Neither exceeds `most`."""

    first: cp.Variable
    second: cp.Variable
    most: float


class KeptSimplex(Kept):
    def __init__(self, program: Program, exclusives: Sequence[Exclusive] = ()) -> None:
        if program.quadratic.count_nonzero() or program.cones:
            raise ValueError("the cost and the constraints must be linear")
        super().__init__(program)
        self.branched = False
        """Whether the last solve needed the binaries."""
        self._searched: dict[bytes, Floats | None] = {}

        # A row with one entry is a bound, which costs the simplex method nothing.
        matrix = sparse.csr_array(program.matrix)
        matrix.eliminate_zeros()
        is_equality = np.arange(matrix.shape[0]) < program.equalities
        is_bound = (np.diff(matrix.indptr) == 1) & ~is_equality
        bounds, self._rows = matrix[is_bound], np.flatnonzero(~is_bound)
        self._bound_rows, self._bound_sizes = np.flatnonzero(is_bound), np.abs(bounds.data)
        self._bound_places = bounds.indices + matrix.shape[1] * (bounds.data > 0)
        self._floors = np.where(is_equality[self._rows], 0.0, -np.inf)
        self._all_columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._all_rows = np.arange(len(self._rows), dtype=np.int32)

        def columns(variable: cp.Variable) -> list[int]:
            return list(self._all_columns[program.places[variable.id]])

        self._firsts = np.array([c for pair in exclusives for c in columns(pair.first)], np.int32)
        self._seconds = np.array([c for pair in exclusives for c in columns(pair.second)], np.int32)
        self._most = np.array(
            [float(pair.most) for pair in exclusives for _ in range(pair.first.size)]
        )

        self._highs = _quiet_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.addVars(matrix.shape[1], *np.zeros((2, matrix.shape[1])))
        _add_rows(self._highs, matrix[self._rows], np.zeros(len(self._rows)))

    def _solve(self, cost: Floats, limits: Floats) -> Floats | None:
        highs, columns, rows = self._highs, self._all_columns, self._all_rows
        reach = np.full(2 * len(columns), np.inf)  # below zero, then above
        np.minimum.at(reach, self._bound_places, limits[self._bound_rows] / self._bound_sizes)
        highs.changeColsCost(len(columns), columns, cost)
        highs.changeColsBounds(len(columns), columns, -reach[: len(columns)], reach[len(columns) :])
        ceilings = limits[self._rows]
        floors = ceilings + self._floors
        highs.changeRowsBounds(len(rows), rows, floors, ceilings)  # type: ignore[attr-defined]

        solution = _run(highs)
        if solution is None:
            highs.clearSolver()  # the old basis may be the cause
            solution = _run(highs)
        self.branched = solution is not None and self._has_both(solution)
        if not self.branched:
            return solution
        # While its neighbours' messages stay the same, an agent asks the same in round after round.
        if (problem := cost.tobytes() + limits.tobytes()) not in self._searched:
            self._searched[problem] = self._branch()
        return copy.copy(self._searched[problem])

    def _has_both(self, solution: Floats) -> bool:
        if not len(self._most):
            return False
        return bool(np.minimum(solution[self._firsts], solution[self._seconds]).max() > NEGLIGIBLE)

    def _branch(self) -> Floats | None:
        """With a binary z for each entry: first <= most * z, and second <= most * (1 - z)."""
        highs = self._copy_for_branching(gap=1e-9)
        columns, count = len(self._all_columns), len(self._most)
        highs.addVars(count, np.zeros(count), np.ones(count))
        binaries = np.arange(columns, columns + count, dtype=np.int32)
        highs.changeColsIntegrality(count, binaries, np.ones(count, np.uint8))
        pick, most = sparse.eye_array(columns, format="csr"), sparse.diags_array(self._most)
        switches = sparse.block_array([[pick[self._firsts], -most], [pick[self._seconds], most]])
        _add_rows(highs, switches.tocsr(), np.concatenate([np.zeros(count), self._most]))
        solution = _run(highs)
        return None if solution is None else solution[:columns]

    def _copy_for_branching(self, gap: float) -> highspy.Highs:
        highs = _quiet_highs()
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", MAX_NODES)
        highs.passModel(self._highs.getLp())
        return highs


class RoundingSimplex(KeptSimplex):
    """For a variable of binaries, stated as lying from 0 to 1, that the relaxation mostly settles.

    It rounds the rest, or else branches on the rest alone. Only if that ends more than `gap`
    above the relaxation does it search among them all.
    """

    def __init__(self, program: Program, binaries: cp.Variable, gap: float) -> None:
        super().__init__(program)
        self._binaries, self._gap = self._all_columns[program.places[binaries.id]], gap

    def _solve(self, cost: Floats, limits: Floats) -> Floats | None:
        if (relaxed := super()._solve(cost, limits)) is None:
            return None
        rounded, least = np.round(relaxed[self._binaries]), float(cost @ relaxed)
        settled = np.abs(relaxed[self._binaries] - rounded) < NEGLIGIBLE
        everything, count = np.ones_like(settled), len(settled)
        for fixed, gap in (
            (everything, self._gap / 5),
            (settled, self._gap),
            (~everything, np.inf),
        ):
            highs = self._copy_for_branching(self._gap / (5 if fixed.any() else 1))
            highs.changeColsBounds(
                fixed.sum(), self._binaries[fixed], rounded[fixed], rounded[fixed]
            )
            self.branched = not fixed.all()
            if self.branched:
                highs.changeColsIntegrality(count, self._binaries, np.ones(count, np.uint8))
            else:
                highs.setBasis(self._highs.getBasis())
            solution = _run(highs)
            if solution is not None and cost @ solution - least <= gap * max(
                abs(least), NEGLIGIBLE
            ):
                return solution
        return None


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _add_rows(highs: highspy.Highs, matrix: sparse.csr_array, ceilings: Floats) -> None:
    floors = np.full(len(ceilings), -np.inf)
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    highs.addRows(len(ceilings), floors, ceilings, *entries)


def _run(highs: highspy.Highs) -> Floats | None:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return np.array(highs.getSolution().col_value, np.float64)
